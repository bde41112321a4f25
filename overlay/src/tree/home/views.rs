//! Views at the home. No other part of a tree evaluates one.
//!
//! Each view in demand is an item of its own, such as `lab/grid#/rows/0:10`, which the home writes
//! whenever it writes what the view shows. So tolerances, diffs, relays and repair treat it as any
//! other item. It is never stored, and lasts only while somebody wants it.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::Home;
use crate::{
    items::Slot,
    limits::MAX_ITEMS,
    model::{Bundle, ItemName, Sample, Scope, Selector, Version, View},
    peer::Io,
    tree::flow::Router,
    wire::flow::{Change, SharedChange},
};

/// A home that keeps this many views of items refuses a selector that would add more.
pub const MAX_VIEWS: usize = 1 << 20;

struct Kept {
    root: ItemName,
    view: View,
    /// The other items that its links lead to, whether or not they exist.
    reached: Vec<ItemName>,
    /// A view that follows links changes without its root, and so counts its own versions.
    version: Version,
}

#[derive(Default)]
pub(super) struct Views {
    kept: BTreeMap<ItemName, Kept>,
    /// By item, the views that depend on it.
    watchers: HashMap<ItemName, BTreeSet<ItemName>>,
    /// The views that follow links, and that depend on an item written since they were gathered.
    outdated: BTreeSet<ItemName>,
    /// Counts start above this, so a view that is dropped and wanted again does not go back.
    highest: Version,
}

impl Views {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    /// The item that `name` is a view of, if it is one.
    pub fn root(&self, name: &ItemName) -> Option<&ItemName> {
        self.kept.get(name).map(|kept| &kept.root)
    }

    fn watch(&mut self, item: &ItemName, name: &ItemName) {
        self.watchers.entry(item.clone()).or_default().insert(name.clone());
    }

    fn unwatch(&mut self, item: &ItemName, name: &ItemName) {
        if self.watchers.get_mut(item).is_some_and(|all| all.remove(name) && all.is_empty()) {
            self.watchers.remove(item);
        }
    }

    /// Starts to keep a view, unless it is kept already. Returns its name if it is new.
    fn add(&mut self, root: &ItemName, view: View) -> Option<ItemName> {
        let name = Some(root.with_view(&view)).filter(|name| !self.kept.contains_key(name))?;
        self.watch(root, &name);
        let kept = Kept { root: root.clone(), view, reached: Vec::new(), version: self.highest };
        self.kept.insert(name.clone(), kept);
        Some(name)
    }

    fn remove(&mut self, name: &ItemName) {
        let Some(Kept { root, reached, .. }) = self.kept.remove(name) else { return };
        self.outdated.remove(name);
        reached.iter().chain([&root]).for_each(|item| self.unwatch(item, name));
    }

    /// Notes what a view depends on now, and gives it the version that follows one of `least`.
    fn advance(&mut self, name: &ItemName, reached: Vec<ItemName>, least: Version) -> Version {
        let kept = self.kept.get_mut(name).expect("a view that is kept");
        if Scope::of(&kept.view).follow == 0 {
            return least;
        }
        kept.version = kept.version.next().max(least);
        let (version, before) =
            (kept.version, std::mem::replace(&mut kept.reached, reached.clone()));
        self.highest = self.highest.max(version);
        let same = before.iter().zip(&reached).take_while(|(a, b)| a == b).count();
        before[same..].iter().for_each(|item| self.unwatch(item, name));
        reached[same..].iter().for_each(|item| self.watch(item, name));
        version
    }
}

impl Home {
    fn sample(&self, item: &ItemName, router: &Router) -> Option<&Sample> {
        let slot = router.table.items.find(item.as_str())?;
        self.current[slot as usize].as_ref().map(|current| &current.sample)
    }

    /// What `view` shows of an item, with that item's version, and the other items that it reaches.
    /// Its times are those of the latest write among them all.
    pub(super) fn evaluate(
        &self,
        root: &ItemName,
        view: &View,
        router: &Router,
    ) -> Option<(Sample, Vec<ItemName>)> {
        let whole = self.sample(root, router)?;
        let mut sample = Sample { value: view.of(&whole.value)?, ..*whole };
        let depth = Scope::of(view).follow;
        if depth == 0 {
            return Some((sample, Vec::new()));
        }
        let Bundle { value, reached } = Bundle::gather((root, &sample.value), depth, |item| {
            let linked = self.sample(item, router)?;
            if linked.published > sample.published {
                (sample.time, sample.published) = (linked.time, linked.published);
            }
            Some(linked.value.clone())
        });
        Some((Sample { value, ..sample }, reached))
    }

    /// Keeps the views that a selector in demand names, unless they would pass a limit.
    pub(super) fn add_views(
        &mut self,
        selector: &Selector,
        router: &mut Router,
        io: &mut Io,
    ) -> bool {
        let Some(view) = selector.view() else { return true };
        let items = selector.items();
        let selected = router.table.span(&items).filter_map(|slot| router.table.items.get(slot));
        let is_new = |root: &&ItemName| {
            items.selects(root) && !self.views.kept.contains_key(&root.with_view(&view))
        };
        let roots: Vec<_> = selected.map(|(root, _)| root).filter(is_new).cloned().collect();
        let room = MAX_VIEWS.saturating_sub(self.views.kept.len());
        let fits = roots.len() <= room.min(MAX_ITEMS - router.table.items.len());
        if fits {
            roots.iter().for_each(|root| self.add_view(root, view.clone(), router, io));
        }
        fits
    }

    fn add_view(&mut self, root: &ItemName, view: View, router: &mut Router, io: &mut Io) {
        if let Some(name) = self.views.add(root, view) {
            self.rewrite_view(&name, Version::default(), router, io);
        }
    }

    /// Drops the views that nobody wants now that a selector has lost a lane.
    pub(super) fn remove_views(&mut self, selector: &Selector, router: &mut Router) {
        if selector.view().is_none() {
            return;
        }
        let names: Vec<_> = match selector.exact() {
            Some(name) => ItemName::parse_viewed(name).into_iter().collect(),
            None => self.views.kept.keys().filter(|it| selector.selects(it)).cloned().collect(),
        };
        for name in names {
            if router.demand.matching(&name).is_empty() {
                self.views.remove(&name);
                if let Some(slot) = router.table.items.find(name.as_str()) {
                    self.delete(slot, Version::default(), router);
                }
            }
        }
    }

    /// Keeps the views in demand of an item that has just been made.
    pub(super) fn add_views_of(&mut self, item: &ItemName, router: &Router) {
        router.demand.views_of(item).for_each(|view| _ = self.views.add(item, view));
    }

    /// Brings the views that depend on an item up to its write or deletion at `version`.
    #[inline(never)]
    pub(super) fn review(
        &mut self,
        item: &ItemName,
        version: Version,
        router: &mut Router,
        io: &mut Io,
    ) {
        for name in self.views.watchers.get(item).cloned().unwrap_or_default() {
            let Kept { root, view, .. } = &self.views.kept[&name];
            if root == item && self.sample(item, router).is_none() {
                self.rewrite_view(&name, version, router, io);
                self.views.remove(&name);
            } else if Scope::of(view).follow == 0 {
                self.rewrite_view(&name, version, router, io);
            } else {
                self.views.outdated.insert(name);
            }
        }
    }

    /// Gathers the views that follow links, once for all the writes that came together. So such a
    /// view never shows half of a transaction.
    pub fn gather_views(&mut self, router: &mut Router, io: &mut Io) {
        while let Some(name) = self.views.outdated.pop_first() {
            self.rewrite_view(&name, Version::default(), router, io);
        }
    }

    /// Makes, revises or deletes the item that stands for a view. Its root is at least at `least`.
    fn rewrite_view(&mut self, name: &ItemName, least: Version, router: &mut Router, io: &mut Io) {
        let Kept { root, view, .. } = &self.views.kept[name];
        let (sample, reached) = self.evaluate(root, view, router).unzip();
        let least = sample.as_ref().map_or(least, |sample| sample.version);
        let version = self.views.advance(name, reached.unwrap_or_default(), least);
        let sample = sample.map(|sample| Sample { version, ..sample });
        let slot = match (router.table.items.find(name.as_str()), sample) {
            (Some(slot), Some(sample)) => self.revise(slot, sample, router, io),
            (None, Some(sample)) if !router.table.items.is_full() => {
                self.create(name.clone(), sample, router)
            }
            (Some(slot), None) => return drop(self.delete(slot, version, router)),
            (None, _) => return,
        };
        if self.is_silent(slot, router) {
            self.report_silence(slot, router);
        }
    }

    /// Tells the lanes of an item, and of its views, that it is not being written.
    pub(super) fn report_silence(&mut self, slot: Slot, router: &mut Router) {
        let items = &router.table.items;
        let watchers = self.views.watchers.get(items.name(slot)).into_iter().flatten();
        let own = watchers.filter(|name| self.views.root(name) == Some(items.name(slot)));
        let views: Vec<_> = own.filter_map(|name| items.find(name.as_str())).collect();
        for slot in views.into_iter().chain([slot]) {
            let lanes = router.table.items[slot].held.lanes();
            self.issue(slot, lanes, SharedChange::new(&Change::Silent), router);
        }
    }
}
