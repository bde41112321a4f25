//! A cache's readings: when a copy is recent enough, and whether to ask or to be told.
//!
//! A lease saves the two messages of a look on each read, and costs two on each change. So a reader
//! keeps score of which comes oftener, with or without a lease, and takes one only while reads do.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Answer, Cache,
    requests::{Request, Sent},
};
use crate::{
    backbone::less_drift,
    model::{Bounds, Bundle, Coherence, Form, ItemName, ItemView, Sample, Tolerance, take_in},
    time::Instant,
    wire::{Ask, Changes, Piece, RequestId, ViewFetch, ViewReply, ViewSetId},
};

/// The most readings that are kept. They take at most as many bytes as the copies may.
const MAX_READINGS: usize = 4096;

/// The score stays within this of even, so that a few reads can change the mode.
const MOST_LEAD: i8 = 4;

/// Reads that are further apart than this would outlast most leases, and gain nothing from one.
const FAR_APART: Duration = Duration::from_secs(10);

type Pieces = BTreeMap<ItemView, Sample>;

/// Some views as of one moment.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ViewSnapshot {
    /// What each has, in the order asked for.
    pub values: Vec<Option<Sample>>,
    /// The items that they were made from.
    pieces: Pieces,
    /// Those that their links lead to, whether or not they exist.
    reached: Vec<ItemName>,
    /// One of those that is streamed, if any is.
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

    fn weight(&self) -> usize {
        let piece = |(piece, sample): (&ItemView, &Sample)| {
            160 + piece.item().as_str().len() + Form::of(&sample.value).weight()
        };
        160 * self.values.len() + self.pieces.iter().map(piece).sum::<usize>()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Reading {
    views: Vec<ItemView>,
    seen: Arc<ViewSnapshot>,
    bytes: usize,
    /// The look that brought it.
    look: RequestId,
    /// When it was last known to be current. There is no such time after this client's own write.
    exact_at: Option<Instant>,
    /// The slack that the home keeps it within, and until when.
    lease: Option<(Option<Tolerance>, Instant)>,
    /// Reads that found no change, less those that found one.
    lead: i8,
    used: Instant,
}

impl Reading {
    fn score(&mut self, now: Instant, is_unchanged: bool) {
        let gains = is_unchanged && now - self.used < FAR_APART;
        self.lead = (self.lead + if gains { 1 } else { -1 }).clamp(-MOST_LEAD, MOST_LEAD);
        self.used = now;
    }

    fn is_young(&self, now: Instant, coherence: Coherence) -> bool {
        let age = slack(coherence).and_then(|slack| Bounds::from(slack).age);
        self.exact_at.is_some_and(|at| age.is_none_or(|age| now - at < less_drift(age)))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Readings {
    by_id: BTreeMap<ViewSetId, Reading>,
    bytes: usize,
}

/// A look that has yet to be answered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Looking {
    reading: ViewSetId,
    views: Vec<ItemView>,
    coherence: Coherence,
    /// What the home was told that the reader has, which may be evicted before it answers.
    base: Option<Arc<ViewSnapshot>>,
    /// Whether the home has been told something later of the reading, so that nothing is kept of this.
    is_overtaken: bool,
    /// Whether this client has written since it was sent.
    is_outdated: bool,
}

fn slack(coherence: Coherence) -> Option<Tolerance> {
    if let Coherence::Within(tolerance) = coherence { Some(tolerance) } else { None }
}

/// Whether the reader can tell by itself if its copy will do.
fn needs_no_word(coherence: Coherence) -> bool {
    coherence == Coherence::Null
        || slack(coherence).is_some_and(|it| Bounds::from(it).is_temporal())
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

impl Cache {
    /// A reading's copy, if it is of these views and may be read at `now`.
    pub fn glance(
        &mut self,
        now: Instant,
        reading: ViewSetId,
        views: &[ItemView],
        coherence: Coherence,
    ) -> Option<Arc<ViewSnapshot>> {
        let reading = self.readings.by_id.get_mut(&reading).filter(|it| it.views == views)?;
        let is_leased =
            reading.lease.is_some_and(|(kept, until)| kept == slack(coherence) && now < until);
        (reading.is_young(now, coherence) && (is_leased || needs_no_word(coherence))).then(|| {
            reading.score(now, true);
            reading.seen.clone()
        })
    }

    /// Asks the home for a reading. Its number is the caller's choice, and its views may change.
    pub fn look(
        &mut self,
        reading: ViewSetId,
        views: Vec<ItemView>,
        coherence: Coherence,
    ) -> RequestId {
        let looking = Looking {
            reading,
            views,
            coherence,
            base: None,
            is_overtaken: false,
            is_outdated: false,
        };
        self.request(|_| Request::ViewFetch(looking))
    }

    fn lookings(&mut self) -> impl Iterator<Item = &mut Looking> {
        self.requests.values_mut().filter_map(|request| match request {
            (Request::ViewFetch(looking), Some(_)) => Some(looking),
            _ => None,
        })
    }

    pub(super) fn send_look(
        &mut self,
        now: Instant,
        id: RequestId,
        mut looking: Looking,
    ) -> (Looking, Ask) {
        let Looking { reading: number, coherence, .. } = looking;
        self.lookings().filter(|it| it.reading == number).for_each(|it| it.is_overtaken = true);
        self.outdate(number);
        let reading = self.readings.by_id.get(&number);
        (looking.base, looking.is_overtaken, looking.is_outdated) =
            (reading.map(|it| it.seen.clone()), false, false);
        let look = ViewFetch {
            id,
            reading: (self.capacity > 0).then_some(number),
            views: looking.views.clone(),
            have: reading.map(|it| it.look),
            slack: slack(coherence),
            is_due: !reading.is_some_and(|it| it.is_young(now, coherence)),
            wants_lease: !needs_no_word(coherence) && reading.is_none_or(|it| it.lead >= 0),
        };
        (looking, Ask::FetchViews(look))
    }

    /// Returns nothing if the look must be made again.
    pub(super) fn looked(
        &mut self,
        id: RequestId,
        looking: Looking,
        sent: Sent,
        sight: ViewReply,
    ) -> Option<Answer> {
        let Changes { is_relative, pieces, is_exact, streamed, lease } = match sight {
            ViewReply::Changed(changes) => changes,
            ViewReply::Elsewhere => return Some(Answer::Elsewhere),
            ViewReply::Unavailable(why) => return Some(Answer::Unavailable(why)),
            ViewReply::TooLarge(item) => return Some(Answer::TooLarge(item)),
        };
        let Looking { reading: number, views, coherence, base, is_overtaken, is_outdated } =
            looking;
        let last = if is_overtaken { None } else { self.readings.take(number) };
        let pieces = apply(base.as_deref().filter(|_| is_relative), pieces)?;
        let seen = match ViewSnapshot::new(&views, pieces, streamed) {
            Ok(seen) => Arc::new(seen),
            Err(item) => return Some(Answer::TooLarge(item)),
        };
        if !is_overtaken && self.capacity > 0 {
            let exact_at =
                if is_exact { Some(sent.at) } else { last.as_ref().and_then(|it| it.exact_at) };
            let mut reading = Reading {
                views,
                bytes: seen.weight(),
                seen: seen.clone(),
                look: id,
                exact_at: exact_at.filter(|_| !is_outdated),
                lease: lease.map(|term| (slack(coherence), sent.expiry(term))),
                lead: 0,
                used: sent.at,
            };
            if let Some(last) = last {
                let values = |seen: &ViewSnapshot| {
                    Vec::from_iter(seen.values.iter().map(|it| Some(it.as_ref()?.value.clone())))
                };
                (reading.lead, reading.used) = (last.lead, last.used);
                reading.score(sent.at, values(&last.seen) == values(&seen));
            }
            self.keep_reading(number, reading);
        }
        Some(Answer::Views(seen))
    }

    fn keep_reading(&mut self, number: ViewSetId, reading: Reading) {
        self.readings.bytes += reading.bytes;
        self.readings.by_id.insert(number, reading);
        while self.readings.bytes > self.capacity || self.readings.by_id.len() > MAX_READINGS {
            let oldest = self
                .readings
                .by_id
                .iter()
                .min_by_key(|(_, it)| (it.bytes <= self.capacity, it.used));
            self.drop_reading(*oldest.expect("something takes the room").0);
        }
    }

    /// Drops a reading, and gives its lease back.
    pub fn drop_reading(&mut self, reading: ViewSetId) {
        self.lookings().filter(|it| it.reading == reading).for_each(|it| it.is_overtaken = true);
        if self.readings.take(reading).is_some() && self.is_welcome {
            self.responses.push_back(Ask::Forget(reading));
        }
    }

    pub(super) fn outdate(&mut self, reading: ViewSetId) {
        self.readings.by_id.entry(reading).and_modify(|it| it.lease = None);
    }

    /// Makes the next read of an item that this client has written ask, however relaxed it is.
    pub fn note_write(&mut self, is_written: impl Fn(&ItemName) -> bool) {
        self.lookings().for_each(|it| it.is_outdated = true);
        for reading in self.readings.by_id.values_mut() {
            if reading.views.iter().map(ItemView::item).chain(reading.seen.items()).any(&is_written)
            {
                reading.exact_at = None;
            }
        }
    }
}

impl Readings {
    fn take(&mut self, reading: ViewSetId) -> Option<Reading> {
        self.by_id.remove(&reading).inspect(|it| self.bytes -= it.bytes)
    }

    pub fn end_leases(&mut self) {
        self.by_id.values_mut().for_each(|reading| reading.lease = None);
    }
}
