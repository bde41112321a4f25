//! Answers looks, and recalls the leases of the readings that a commit would put out of their slack.
//!
//! A write that leaves a view as it is, or near enough, waits for none of that view's readers. Each
//! piece is judged by itself, so any mix of commits that were each tolerated is tolerated too.

mod table;

use std::{collections::BTreeSet, mem};

pub(super) use self::table::Readings;
use self::table::{Key, Pieces, Reading, weight};
use super::{Server, reads::MAX_DEFERRED};
use crate::{
    items::Streamed,
    link::LinkId,
    model::{Bounds, Bundle, ItemName, ItemView, Sample, Tolerance, Value, Version},
    time::Instant,
    wire::{Changes, Commit, Edited, MAX_SET_BYTES, Piece, Reply, Session, ViewFetch, ViewReply},
};

/// What an item is, or is about to be.
type State<'a> = Option<(&'a Value, Version)>;

/// Whether a reader may go on with its `copy` of a piece when the item is in that `state`.
fn tolerates(
    slack: Option<Tolerance>,
    piece: &ItemView,
    copy: Option<&Sample>,
    state: State,
) -> bool {
    let part = state.and_then(|(value, version)| Some((piece.of(value)?, version)));
    will_do(slack, piece, copy, part.as_ref().map(|(value, version)| (value, *version)))
}

/// The same, given only the piece's own part of the item.
fn will_do(slack: Option<Tolerance>, piece: &ItemView, copy: Option<&Sample>, part: State) -> bool {
    match (copy, part) {
        (Some(copy), Some((value, version))) => {
            copy.value == *value && (piece.view().is_some() || copy.version == version)
                || slack.is_some_and(|slack| Bounds::from(slack).admits(copy, value, version))
        }
        (copy, truth) => copy.is_none() && truth.is_none(),
    }
}

fn changes(old: &Pieces, new: &Pieces) -> Vec<(ItemView, Piece)> {
    let present = |pieces: &Pieces, piece| pieces.get(piece).cloned().flatten();
    let all: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let change = |piece| match (present(old, piece), present(new, piece)) {
        (old, new) if old == new => None,
        (_, None) => Some(Piece::Gone),
        (old, Some(new)) => {
            let edited = old.and_then(|old| Edited::between(&old.value, &new));
            Some(edited.map_or(Piece::Whole(new), Piece::Edited))
        }
    };
    all.into_iter().filter_map(|piece| Some((piece.clone(), change(piece)?))).collect()
}

impl Server {
    pub(super) fn look(
        &mut self,
        now: Instant,
        by: (LinkId, Session),
        look: ViewFetch,
        streamed: &impl Streamed,
    ) {
        match self.see(now, by.1, &look, streamed) {
            Some(sight) => self.lessor.send(by.0, Reply::ViewsFetched(look.id, sight)),
            None => self.deferred_looks.push((by, look)),
        }
    }

    pub(super) fn resume_looks(&mut self, now: Instant, streamed: &impl Streamed) {
        for (by, look) in mem::take(&mut self.deferred_looks) {
            if self.lessor.is_open(by.0) {
                self.look(now, by, look, streamed);
            }
        }
    }

    /// There is nothing to see while a prepared transaction may have written any of it.
    fn see(
        &mut self,
        now: Instant,
        session: Session,
        look: &ViewFetch,
        streamed: &impl Streamed,
    ) -> Option<ViewReply> {
        if !look.views.iter().all(|view| self.ownership.owns(view.item())) {
            return Some(ViewReply::Elsewhere);
        }
        let (current, bytes) = match self.gather(&look.views, streamed) {
            Ok(gathered) => gathered,
            Err(item) => return Some(ViewReply::TooLarge(item.clone())),
        };
        let items = || current.keys().map(ItemView::item);
        match self.is_held_by(now, items().filter_map(|item| self.branches.locks.writer(item))) {
            Ok(false) => {}
            Ok(true) if self.deferred_looks.len() < MAX_DEFERRED => return None,
            Ok(true) => {
                return Some(ViewReply::Unavailable("too many reads are waiting for locks".into()));
            }
            Err(why) => return Some(ViewReply::Unavailable(why)),
        }
        let streamed = items().find(|item| streamed.get(item).is_some()).cloned();
        // Nothing holds up a `pub`, and one could make an item that is absent.
        let is_leasable = items().all(|item| self.items.contains_key(item));

        let key = look.reading.map(|reading| (session, reading));
        let last = key.and_then(|key| self.readings.get(key));
        // A look that was overtaken while it waited must not undo the later one's lease.
        let key = key.filter(|_| last.is_none_or(|last| last.answered <= look.id));
        let last = last.filter(|last| look.have == Some(last.answered));
        let near = last.filter(|last| {
            !look.is_due && last.views == look.views && last.is_near(look.slack, &current)
        });
        let (pieces, bytes) = near.map_or((&current, bytes), |last| (&last.pieces, last.bytes));
        let mut changes = Changes {
            is_relative: last.is_some(),
            pieces: changes(last.map_or(&Pieces::new(), |last| &last.pieces), pieces),
            is_exact: *pieces == current,
            streamed,
            lease: None,
        };
        if let Some(key) = key {
            let is_leased =
                look.wants_lease && is_leasable && self.outlasts_commits(look.slack, pieces);
            let lease = is_leased.then_some(self.lessor.terms.volume);
            let (views, pieces, until) =
                (look.views.clone(), pieces.clone(), now + lease.unwrap_or_default());
            let reading =
                Reading { views, pieces, bytes, answered: look.id, slack: look.slack, until };
            changes.lease = self.readings.insert(now, key, reading).then_some(lease).flatten();
        }
        Some(ViewReply::Changed(changes))
    }

    /// The pieces of some views now, and their weight. An error is the item whose view is too much.
    fn gather<'a>(
        &self,
        views: &'a [ItemView],
        streamed: &impl Streamed,
    ) -> Result<(Pieces, usize), &'a ItemName> {
        let (mut pieces, mut bytes) = (Pieces::new(), 0);
        for view in views {
            let mut add = |piece: ItemView| {
                let whole = self.items.get(piece.item()).or_else(|| streamed.get(piece.item()));
                let sample =
                    whole.and_then(|it| Some(Sample { value: piece.of(&it.value)?, ..*it }));
                pieces.entry(piece).or_insert_with_key(|piece| {
                    bytes += weight(piece, sample.as_ref());
                    sample.clone()
                });
                sample.map(|sample| sample.value)
            };
            if let Some(start) = add(view.follow(0)).filter(|_| view.depth() > 0) {
                Bundle::gather((view.item(), &start), view.depth(), |item| {
                    add(item.clone().into())
                });
            }
            if bytes > MAX_SET_BYTES {
                return Err(view.item());
            }
        }
        Ok((pieces, bytes))
    }

    /// What a commit that writes `value` makes of an item, at the highest version that it could get.
    fn proposed<'a>(&self, item: &ItemName, value: Option<&'a Value>) -> State<'a> {
        let writers = self.fences.get(item).map_or(0, |fence| fence.writers);
        Some((value?, (self.version(item).get() + writers as u64).into()))
    }

    /// Whether pieces stay within a slack whichever of the commits under way are made.
    fn outlasts_commits(&self, slack: Option<Tolerance>, pieces: &Pieces) -> bool {
        let mut fenced = pieces.iter().filter(|(piece, _)| self.fences.contains_key(piece.item()));
        fenced.all(|(piece, copy)| {
            let decided =
                self.staged.iter().chain(&self.saving).map(|(pending, _)| &pending.commit);
            let mut writes =
                self.undecided().chain(decided).filter_map(|it| it.write(piece.item()));
            writes.all(|write| {
                let state = self.proposed(piece.item(), write.as_ref().map(|it| &it.0));
                tolerates(slack, piece, copy.as_ref(), state)
            })
        })
    }

    /// Recalls the readings that cannot tolerate a commit, which has just been fenced.
    pub(super) fn recall_readings(&mut self, now: Instant, commit: &Commit) {
        for (item, write) in &commit.writes {
            let mut readings = self.readings.leased(item, now).peekable();
            if readings.peek().is_none() {
                continue;
            }
            let state = self.proposed(item, write.as_ref().map(|it| &it.0));
            let outdated = readings.filter(|(_, Reading { pieces, slack, .. })| {
                let pieces = pieces.range(ItemView::from(item.clone())..);
                let mut pieces = pieces.take_while(|(piece, _)| piece.item() == item);
                !pieces.all(|(piece, copy)| tolerates(*slack, piece, copy.as_ref(), state))
            });
            for key in outdated.map(|(key, _)| key).collect::<Vec<Key>>() {
                let (items, until) = self.readings.end_lease(now, key).expect("it is leased");
                self.lessor.recall(key, items, until);
            }
        }
    }
}

impl Reading {
    /// Whether its pieces are within a slack of the `current` ones. With none, a reader that has to
    /// ask anyway may as well get the current versions.
    fn is_near(&self, slack: Option<Tolerance>, current: &Pieces) -> bool {
        slack.is_some()
            && self.pieces.keys().eq(current.keys())
            && self.pieces.iter().zip(current.values()).all(|((piece, copy), truth)| {
                will_do(
                    slack,
                    piece,
                    copy.as_ref(),
                    truth.as_ref().map(|it| (&it.value, it.version)),
                )
            })
    }
}
