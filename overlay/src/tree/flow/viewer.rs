//! Turns the events of views, which a tree carries as items of their own, back into their items'.

use super::{Event, Refusal};
use crate::model::{ItemName, TooLarge, Value, Version, View, take_in};

/// The last step on the way to a subscriber. It runs in the subscriber's task, so it delays no relaying.
#[derive(Default)]
pub struct Viewer {
    /// The last version delivered of any view that follows links. A home counts those versions afresh
    /// in each run, so they are raised here to keep them from going back.
    followed: Version,
}

impl Viewer {
    /// What the subscriber sees of a value that a tree carries under `name`, unless it is too large.
    pub fn value(name: &ItemName, carried: &Value) -> Option<Value> {
        let follows_links = name.split_view().is_some_and(|(_, view)| view.depth() > 0);
        if follows_links { take_in(carried).ok() } else { Some(carried.clone()) }
    }

    /// The event as the subscriber should see it, and the view that it concerns, if any.
    pub fn present(&mut self, mut event: Event) -> (Event, Option<View>) {
        let (item, version, value) = match &mut event {
            Event::Value { item, sample } => {
                (item, Some(&mut sample.version), Some(&mut sample.value))
            }
            Event::Deleted { item, version } => (item, Some(version), None),
            Event::Silent { item } => (item, None, None),
            _ => return (event, None),
        };
        let Some((root, view)) = item.split_view() else { return (event, None) };
        *item = root;
        if let Some(version) = version.filter(|_| view.depth() > 0) {
            self.followed = self.followed.next().max(*version);
            *version = self.followed;
            if let Some(value) = value {
                match take_in(value) {
                    Ok(whole) => *value = whole,
                    Err(TooLarge) => event = Event::Refused(Refusal::TooLarge(item.clone())),
                }
            }
        }
        (event, Some(view))
    }
}
