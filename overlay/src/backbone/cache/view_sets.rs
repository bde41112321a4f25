//! A cache's view sets: when a copy is recent enough, and whether to poll or to take a lease.
//!
//! A lease saves the two messages of a fetch on each read, and costs two on each change. So a reader
//! keeps score of which comes oftener, with or without a lease, and takes one only while reads do.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Answer,
    requests::{Requests, Sent},
};
use crate::{
    backbone::less_drift,
    limits::MAX_CACHED_VIEW_SETS,
    model::{
        Bounds, Bundle, Coherence, ItemName, ItemView, Sample, Tolerance, Value, take_in, weight,
    },
    time::Instant,
    wire::{Ask, Changes, Piece, RequestId, ViewFetch, ViewReply, ViewSetId},
};

/// The score stays within this of zero, so that a few reads can change the mode.
const MAX_SCORE: i8 = 4;

/// Reads that are further apart than this would outlast most leases, and gain nothing from one.
const FAR_APART: Duration = Duration::from_secs(10);

type Pieces = BTreeMap<ItemView, Sample>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ViewSnapshot {
    /// The value of each, in the order asked for.
    pub values: Vec<Option<Sample>>,
    /// The items that they were made from.
    pieces: Pieces,
    /// The items that their links lead to, whether or not they exist.
    reached: Vec<ItemName>,
    /// One of the items that is streamed, if any is.
    pub streamed: Option<ItemName>,
}

impl ViewSnapshot {
    /// The items that it was made from or links to, some perhaps more than once.
    pub fn items(&self) -> impl Iterator<Item = &ItemName> {
        self.pieces.keys().map(ItemView::item).chain(&self.reached)
    }

    /// An error is the item whose view is too large.
    fn new(
        views: &[ItemView],
        pieces: Pieces,
        streamed: Option<ItemName>,
    ) -> Result<Self, ItemName> {
        let mut reached = Vec::new();
        let value = |view: &ItemView| {
            let Some(mut sample) = pieces.get(&view.follow(0)).cloned() else { return Ok(None) };
            if view.depth() > 0 {
                let bundle =
                    Bundle::gather((view.item(), &sample.value.clone()), view.depth(), |item| {
                        let linked = pieces.get(&item.clone().into())?;
                        if linked.published > sample.published {
                            (sample.time, sample.published) = (linked.time, linked.published);
                        }
                        Some(linked.value.clone())
                    });
                reached.extend(bundle.reached);
                sample.value = take_in(&bundle.value).map_err(|_| view.item().clone())?;
            }
            Ok(Some(sample))
        };
        let values = views.iter().map(value).collect::<Result<_, ItemName>>()?;
        Ok(Self { values, pieces, reached, streamed })
    }

    fn bare_values(&self) -> impl Iterator<Item = Option<&Value>> {
        self.values.iter().map(|sample| Some(&sample.as_ref()?.value))
    }

    fn weight(&self) -> usize {
        let piece = |(piece, sample): (&ItemView, &Sample)| {
            160 + piece.item().as_str().len() + weight(&sample.value)
        };
        160 * self.values.len() + self.pieces.iter().map(piece).sum::<usize>()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct ViewSet {
    views: Vec<ItemView>,
    snapshot: Arc<ViewSnapshot>,
    bytes: usize,
    /// The fetch that brought it.
    fetch: RequestId,
    /// When it was last known to be current. There is no such time after this client's own write,
    /// or a restart of the home.
    exact_at: Option<Instant>,
    /// The tolerance that the home keeps it within, and until when.
    lease: Option<(Option<Tolerance>, Instant)>,
    /// Reads that found no change, less those that found one.
    score: i8,
    used: Instant,
}

impl ViewSet {
    fn count_read(&mut self, now: Instant, is_unchanged: bool) {
        let gains = is_unchanged && now - self.used < FAR_APART;
        self.score = (self.score + if gains { 1 } else { -1 }).clamp(-MAX_SCORE, MAX_SCORE);
        self.used = now;
    }

    /// Whether it meets the coherence model's bound on age, if that has one.
    fn is_young(&self, now: Instant, coherence: Coherence) -> bool {
        let age = tolerance(coherence).and_then(|it| Bounds::from(it).shortest_age());
        self.exact_at.is_some_and(|at| age.is_none_or(|age| now - at < less_drift(age)))
    }
}

/// A fetch of views that has yet to be answered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct ViewRequest {
    pub set: ViewSetId,
    views: Vec<ItemView>,
    coherence: Coherence,
    /// What the home was told that the reader has, which may be evicted before it answers.
    base: Option<Arc<ViewSnapshot>>,
    /// Whether the home has been told something newer of the set, so that the answer is not kept.
    pub is_overtaken: bool,
    /// Whether this client has written since it was sent.
    is_outdated: bool,
}

impl ViewRequest {
    pub fn new(set: ViewSetId, views: Vec<ItemView>, coherence: Coherence) -> Self {
        Self { set, views, coherence, base: None, is_overtaken: false, is_outdated: false }
    }
}

fn tolerance(coherence: Coherence) -> Option<Tolerance> {
    if let Coherence::Within(tolerance) = coherence { Some(tolerance) } else { None }
}

/// Whether the reader can tell by itself, with no lease, if its copy is recent enough.
fn is_checked_locally(coherence: Coherence) -> bool {
    coherence == Coherence::Null
        || tolerance(coherence).is_some_and(|it| Bounds::from(it).is_temporal())
}

fn apply(base: Option<&ViewSnapshot>, changes: Vec<(ItemView, Piece)>) -> Option<Pieces> {
    let mut pieces = base.map(|base| base.pieces.clone()).unwrap_or_default();
    for (piece, change) in changes {
        let sample = match (change, pieces.remove(&piece)) {
            (Piece::Gone, _) => continue,
            (Piece::Whole(sample), _) => sample,
            (Piece::Edited(edited), old) => edited.apply(&old?.value)?,
        };
        pieces.insert(piece, sample);
    }
    Some(pieces)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct ViewSets {
    capacity: usize,
    by_id: BTreeMap<ViewSetId, ViewSet>,
    bytes: usize,
}

impl ViewSets {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn read(
        &mut self,
        now: Instant,
        id: ViewSetId,
        views: &[ItemView],
        coherence: Coherence,
    ) -> Option<Arc<ViewSnapshot>> {
        let set = self.by_id.get_mut(&id).filter(|set| set.views == views)?;
        let is_leased = set.lease.is_some_and(|it| it.0 == tolerance(coherence) && now < it.1);
        (set.is_young(now, coherence) && (is_leased || is_checked_locally(coherence))).then(|| {
            set.count_read(now, true);
            set.snapshot.clone()
        })
    }

    /// Makes the message of a request, which ends the set's lease.
    pub fn fetch(&mut self, now: Instant, id: RequestId, request: &mut ViewRequest) -> ViewFetch {
        self.end_lease(request.set);
        let (set, coherence) = (self.by_id.get(&request.set), request.coherence);
        request.base = set.map(|set| set.snapshot.clone());
        (request.is_overtaken, request.is_outdated) = (false, false);
        ViewFetch {
            id,
            set: (self.capacity > 0).then_some(request.set),
            views: request.views.clone(),
            have: set.map(|set| set.fetch),
            tolerance: tolerance(coherence).map(Box::new),
            is_due: !set.is_some_and(|set| set.is_young(now, coherence)),
            wants_lease: !is_checked_locally(coherence) && set.is_none_or(|set| set.score >= 0),
        }
    }

    /// Takes the answer to a fetch. Returns `None` if the fetch must be made again.
    pub fn fetched(
        &mut self,
        (fetch, sent): (RequestId, Sent),
        ViewRequest { set: id, views, coherence, base, is_overtaken, is_outdated }: ViewRequest,
        reply: ViewReply,
        requests: &mut Requests,
    ) -> Option<Answer> {
        let Changes { is_relative, pieces, is_exact, streamed, lease } = match reply {
            ViewReply::Changed(changes) => changes,
            ViewReply::Elsewhere => return Some(Answer::Elsewhere),
            ViewReply::Unavailable(why) => return Some(Answer::Unavailable(why)),
            ViewReply::TooLarge(item) => return Some(Answer::TooLarge(item)),
        };
        let last = if is_overtaken { None } else { self.take(id) };
        let pieces = apply(base.as_deref().filter(|_| is_relative), pieces)?;
        let snapshot = match ViewSnapshot::new(&views, pieces, streamed) {
            Ok(snapshot) => Arc::new(snapshot),
            Err(item) => return Some(Answer::TooLarge(item)),
        };
        if !is_overtaken && self.capacity > 0 {
            let exact_at = is_exact.then_some(sent.at).or_else(|| last.as_ref()?.exact_at);
            let mut set = ViewSet {
                views,
                bytes: snapshot.weight(),
                snapshot: snapshot.clone(),
                fetch,
                exact_at: exact_at.filter(|_| !is_outdated),
                lease: lease.map(|term| (tolerance(coherence), sent.expiry(term))),
                score: 0,
                used: sent.at,
            };
            if let Some(last) = last {
                (set.score, set.used) = (last.score, last.used);
                set.count_read(sent.at, last.snapshot.bare_values().eq(snapshot.bare_values()));
            }
            self.insert(id, set, requests);
        }
        Some(Answer::Views(snapshot))
    }

    /// Evicts the least recently used, but first any set that could never fit.
    fn insert(&mut self, id: ViewSetId, set: ViewSet, requests: &mut Requests) {
        self.bytes += set.bytes;
        self.by_id.insert(id, set);
        while self.bytes > self.capacity || self.by_id.len() > MAX_CACHED_VIEW_SETS {
            let victim =
                self.by_id.iter().min_by_key(|(_, it)| (it.bytes <= self.capacity, it.used));
            self.remove(*victim.expect("something takes the room").0, requests);
        }
    }

    pub fn remove(&mut self, id: ViewSetId, requests: &mut Requests) {
        requests.overtake(id);
        if self.take(id).is_some() {
            requests.notify(Ask::Forget(id));
        }
    }

    fn take(&mut self, id: ViewSetId) -> Option<ViewSet> {
        self.by_id.remove(&id).inspect(|set| self.bytes -= set.bytes)
    }

    pub fn end_lease(&mut self, id: ViewSetId) {
        self.by_id.entry(id).and_modify(|set| set.lease = None);
    }

    pub fn end_leases(&mut self) {
        self.by_id.values_mut().for_each(|set| set.lease = None);
    }

    /// Makes the next read of each set ask the home, however relaxed it is.
    pub fn outdate_all(&mut self) {
        self.by_id.values_mut().for_each(|set| set.exact_at = None);
    }

    pub fn note_write(&mut self, is_written: impl Fn(&ItemName) -> bool, requests: &mut Requests) {
        requests.sent_view_requests().for_each(|request| request.is_outdated = true);
        for set in self.by_id.values_mut() {
            if set.views.iter().map(ItemView::item).chain(set.snapshot.items()).any(&is_written) {
                set.exact_at = None;
            }
        }
    }
}
