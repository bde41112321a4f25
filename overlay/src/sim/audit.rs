//! Checks what subscribers are shown against what was written, knowing nothing of the protocol.

use std::{collections::BTreeMap, ops::Bound::Excluded, time::Duration};

use crate::{
    items::StoredItem,
    model::{Bounds, ItemName, Selector, Tolerance, Value, Version},
    tree::Event,
};

/// The outcome of a check. An error describes the promise that was broken.
pub(super) type Check = Result<(), String>;

/// Every write that the homes have made: the value, or `None` for a deletion, and when.
#[derive(Default)]
pub(super) struct History {
    writes: BTreeMap<ItemName, BTreeMap<Version, (Option<Value>, Duration)>>,
    current: BTreeMap<ItemName, (Version, Value)>,
}

impl History {
    pub fn current(&self, item: &ItemName) -> Option<&Value> {
        self.current.get(item).map(|(_, value)| value)
    }

    pub fn write(
        &mut self,
        item: &ItemName,
        version: Version,
        value: Option<Value>,
        now: Duration,
    ) -> Check {
        let versions = self.writes.entry(item.clone()).or_default();
        if versions.last_key_value().is_some_and(|(last, _)| *last >= version) {
            return Err(format!("the home went back to version {version} of {item}"));
        }
        versions.insert(version, (value.clone(), now));
        match value {
            Some(value) => self.current.insert(item.clone(), (version, value)),
            None => self.current.remove(item),
        };
        Ok(())
    }

    /// The home of `volume` has started with these records, and has forgotten all else.
    pub fn restart(&mut self, volume: &str, records: Vec<StoredItem>, now: Duration) -> Check {
        let before = self.current.clone();
        self.current.retain(|item, _| item.volume() != volume);
        for StoredItem { name, sample, .. } in records {
            let stored = (sample.version, sample.value);
            if before.get(&name) == Some(&stored) {
                self.current.insert(name, stored);
            } else {
                self.write(&name, stored.0, Some(stored.1), now)?;
            }
        }
        Ok(())
    }
}

/// One subscriber's copies.
pub(super) struct Observer {
    selectors: Vec<Selector>,
    bounds: Bounds,
    /// The last version shown of each item, and its value unless it was a deletion.
    shown: BTreeMap<ItemName, (Version, Option<Value>)>,
    /// Since when it has been promised a complete stream.
    live_since: Option<Duration>,
    /// Whether its tolerance has been changed, so that it is unclear which held when.
    is_retuned: bool,
}

impl Observer {
    pub fn new(selectors: Vec<Selector>, tolerance: Tolerance) -> Self {
        Self {
            selectors,
            bounds: tolerance.into(),
            shown: BTreeMap::new(),
            live_since: None,
            is_retuned: false,
        }
    }

    pub fn is_live(&self) -> bool {
        self.live_since.is_some()
    }

    pub fn retune(&mut self, tolerance: Tolerance) {
        (self.bounds, self.is_retuned) = (tolerance.into(), true);
    }

    fn wants(&self, item: &ItemName) -> bool {
        self.selectors.iter().any(|selector| selector.matches(item))
    }

    pub fn see(&mut self, event: &Event, history: &History, now: Duration) -> Check {
        match event {
            Event::Value { item, sample } => {
                let written =
                    history.writes.get(item).and_then(|writes| writes.get(&sample.version));
                if written.and_then(|(value, _)| value.as_ref()) != Some(&sample.value) {
                    return Err(format!("it was shown {sample:?} of {item}, which nobody wrote"));
                }
                return self.show(item, sample.version, Some(sample.value.clone()), history);
            }
            Event::Deleted { item, version } => return self.show(item, *version, None, history),
            Event::Live { .. } => self.live_since = self.live_since.or(Some(now)),
            Event::Stale(_) | Event::Refused(_) => self.live_since = None,
            Event::Silent { .. } => return Err("it was told of a silence".to_owned()),
        }
        Ok(())
    }

    fn show(
        &mut self,
        item: &ItemName,
        version: Version,
        value: Option<Value>,
        history: &History,
    ) -> Check {
        if !self.wants(item) {
            return Err(format!("it was shown {item}, which it did not ask for"));
        }
        let Some((last, copy)) = self.shown.insert(item.clone(), (version, value)) else {
            return Ok(());
        };
        if version <= last {
            return Err(format!("it was shown version {version} of {item} after version {last}"));
        }
        let Some(since) = self.live_since.filter(|_| !self.is_retuned) else { return Ok(()) };
        let skipped = history.writes[item].range((Excluded(last), Excluded(version)));
        for (count, (skipped, (write, _))) in (1..).zip(skipped.filter(|(_, (_, at))| *at > since))
        {
            let both = copy.as_ref().zip(write.as_ref());
            let is_covered = both.is_some_and(|(copy, write)| self.bounds.covers(copy, write));
            if !is_covered || self.bounds.versions.is_some_and(|allowed| count > allowed) {
                return Err(format!(
                    "while live it held {copy:?} of {item}, and missed version {skipped}"
                ));
            }
        }
        Ok(())
    }

    /// Checks the copies once all has been quiet for longer than any age limit.
    pub fn check_at_rest(&self, history: &History) -> Check {
        if !self.is_live() {
            return Err("it is not live".to_owned());
        }
        for item in history.writes.keys().filter(|item| self.wants(item)) {
            let (bounds, current) = (&self.bounds, history.current.get(item));
            let shown = self.shown.get(item).and_then(|(held, copy)| Some((held, copy.as_ref()?)));
            let is_right = match (shown, current) {
                (Some((held, copy)), Some((version, value))) => {
                    bounds.covers(copy, value)
                        && (bounds.age.is_none() || copy == value)
                        && bounds.versions.is_none_or(|most| version.get() - held.get() <= most)
                }
                (shown, current) => shown.is_none() && current.is_none(),
            };
            if !is_right {
                return Err(format!(
                    "it ends with {shown:?} of {item}, and the home with {current:?}"
                ));
            }
        }
        Ok(())
    }
}
