//! A client's side of the backbone: leased copies, and requests that outlast a lost link.
//!
//! A copy is read only while its object lease and its volume's lease both hold. Losing the link
//! gives up the volume leases. The copies stay, and are renewed by their versions.

mod locks;
mod readings;
mod requests;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

pub use self::readings::ViewSnapshot;
use self::{
    locks::Lock,
    readings::Readings,
    requests::{Request, Sent},
};
use super::{MAX_FETCHING, copies::Copies};
use crate::{
    model::{Differ, ItemName, Sample, Value, Version},
    time::Instant,
    wire::{
        Ask, Attempt, Commit, LockId, Origin, Partial, Reads, RequestId, Session, Verdict,
        WireValue,
    },
};

/// Nothing more is sent while commits of this weight are unanswered.
const MAX_COMMITTING_BYTES: usize = 16 << 20;

/// The most that a commit's diffs take. A redirector is sent the whole values too, in the same frame.
const MAX_DIFF_BYTES: usize = 512 << 10;

/// A cache's number for a transaction that is running.
pub type TransactionId = u64;

/// The result of a read.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Read {
    /// The item, unless it is absent.
    pub sample: Option<Sample>,
    /// False for a streamed item.
    pub is_strong: bool,
    /// Where from.
    pub origin: Origin,
}

/// How a request ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Answer {
    /// Of a fetch.
    Read(Read),
    /// Of a look.
    Views(Arc<ViewSnapshot>),
    /// Of a look at a view of this item that is past a limit.
    TooLarge(ItemName),
    /// Of a request for a lock, which is held.
    Locked,
    /// Of one for writing, if this volume may not be written.
    Forbidden(String),
    /// Of any of those, if what it is for has another home.
    Elsewhere,
    /// Of any of those, if it cannot be served now, for this reason.
    Unavailable(String),
    /// Of a commit.
    Decided(Verdict),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Volume {
    /// The end of its lease.
    until: Instant,
    /// The order of the fetch that listed its copies to the home.
    renewed: u64,
    /// The latest fetch that has been granted a lease since then.
    granted: Option<Sent>,
}

/// What a running transaction has read, or else the item that has doomed it.
type Watch = Result<BTreeSet<ItemName>, ItemName>;

/// One client's cache of one home's strong items.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cache {
    session: Session,
    attempts: u64,
    is_welcome: bool,
    /// What the home last said of its data, and of how many commits it has made.
    lineage: Option<u64>,
    commits: u64,

    capacity: usize,
    copies: Copies,
    /// The volumes whose copies the home has been told of on this link.
    volumes: BTreeMap<String, Volume>,
    /// The items that its own unanswered commits write, and how many do.
    writing: BTreeMap<ItemName, usize>,
    watches: BTreeMap<TransactionId, Watch>,
    readings: Readings,
    locks: BTreeMap<LockId, Lock>,

    last_id: u64,
    requests: BTreeMap<RequestId, (Request, Option<Sent>)>,
    unsent: VecDeque<RequestId>,
    sent: u64,
    fetching: usize,
    committing_bytes: usize,
    /// The fetches that only carry a list of copies, and that nobody waits for.
    reports: BTreeSet<RequestId>,
    /// Answers to the other end, which go ahead of requests.
    responses: VecDeque<Ask>,
    answers: VecDeque<(RequestId, Answer)>,
    reads: Reads,
}

impl Cache {
    /// A cache of up to `capacity` bytes. With none it takes no leases. `session` should be random.
    pub fn new(session: Session, capacity: usize) -> Self {
        Self { session, capacity, ..Self::default() }
    }

    /// The copy of an item, if it may be read at `now`.
    pub fn read(&mut self, now: Instant, item: &ItemName) -> Option<&Sample> {
        self.volumes.get(item.volume()).filter(|volume| now < volume.until)?;
        let copy = self.copies.get(item).filter(|copy| now < copy.until)?;
        copy.is_used = true;
        self.reads.count(Origin::Cache);
        Some(&copy.sample)
    }

    /// The reads since this was last asked.
    pub fn take_reads(&mut self) -> Reads {
        std::mem::take(&mut self.reads)
    }

    /// Drops a copy that may be out of date, on the word of another home.
    pub fn forget(&mut self, item: &ItemName) {
        self.copies.retire(item);
    }

    /// Lists all its copies now, so that a new redirector can lend them.
    pub fn report(&mut self) {
        for item in self.copies.one_of_each_volume() {
            let id = self.fetch(item);
            self.reports.insert(id);
        }
    }

    /// Asks the home for an item.
    pub fn fetch(&mut self, item: ItemName) -> RequestId {
        self.request(|_| Request::Fetch(item, None))
    }

    /// Asks the home to make `writes` if the `reads` are still at those versions. There is no
    /// request if that would pass the limits on a transaction.
    pub fn commit(
        &mut self,
        reads: Vec<(ItemName, Version)>,
        writes: BTreeMap<ItemName, Option<Value>>,
    ) -> Option<RequestId> {
        let writes = writes.into_iter().map(|(item, value)| (item, value.map(WireValue))).collect();
        self.submit(Commit { reads, writes, ..Commit::default() })
    }

    /// The same for a commit that may patch, or be under a lock. Large values go as diffs from their copies.
    pub fn submit(&mut self, commit: Commit) -> Option<RequestId> {
        let (mut commit, mut room) = (Some(commit).filter(Commit::fits)?, MAX_DIFF_BYTES);
        let patches = !commit.partial.is_empty();
        for (item, value) in &commit.writes {
            if let Some((copy, WireValue(value))) = self.copies.get(item).zip(value.as_ref())
                && !patches
                && let Some(diff) = Differ::worthwhile(&copy.sample.value, value)
                && let Some(left) = room.checked_sub(diff.size() + item.as_str().len() + 16)
            {
                commit.partial.push((item.clone(), Partial::Diff(copy.sample.version, diff)));
                room = left;
            }
            self.copies.retire(item);
            *self.writing.entry(item.clone()).or_default() += 1;
        }
        Some(self.request(|id| Request::Commit(Commit { id, ..commit })))
    }

    fn request(&mut self, request: impl FnOnce(RequestId) -> Request) -> RequestId {
        self.last_id += 1;
        self.requests.insert(self.last_id, (request(self.last_id), None));
        self.unsent.push_back(self.last_id);
        self.last_id
    }

    fn finish(&mut self, id: RequestId, answer: Answer) {
        self.remove(id);
        if self.reports.remove(&id) {
            return;
        }
        if let Answer::Read(read) = &answer {
            self.reads.count(read.origin);
        }
        self.answers.push_back((id, answer));
    }

    fn remove(&mut self, id: RequestId) -> Option<Request> {
        let (request, _) = self.requests.remove(&id)?;
        if let Request::Commit(commit) = &request {
            for (item, _) in &commit.writes {
                let writers = self.writing.get_mut(item).expect("it is being written");
                *writers -= 1;
                if *writers == 0 {
                    self.writing.remove(item);
                }
            }
        }
        Some(request)
    }

    /// Gives a request up while there is no link. Says whether it is a commit that was ever sent,
    /// and so may yet be applied.
    pub fn abandon(&mut self, id: RequestId) -> bool {
        debug_assert!(!self.is_welcome);
        self.unsent.retain(|unsent| *unsent != id);
        matches!(self.remove(id), Some(Request::Commit(commit)) if commit.is_in_doubt())
    }

    /// Whether any request is unanswered, so that there must be a link.
    pub fn is_busy(&self) -> bool {
        !self.requests.is_empty()
    }

    /// Whether any of them is a commit that writes.
    pub fn is_writing(&self) -> bool {
        !self.writing.is_empty()
    }

    /// Gives up the volume leases, as it must when its link ends and before it says goodbye.
    pub fn disconnect(&mut self) {
        (self.is_welcome, self.fetching, self.committing_bytes) = (false, 0, 0);
        self.volumes.clear();
        self.readings.end_leases();
        self.responses.clear();
        std::mem::take(&mut self.reports).iter().for_each(|id| _ = self.requests.remove(id));
        self.requests.values_mut().for_each(|(_, sent)| *sent = None);
        self.unsent = self.requests.keys().copied().collect();
    }

    /// Who to greet the home as, on a new link.
    pub fn greet(&mut self) -> Attempt {
        self.disconnect();
        self.attempts += 1;
        Attempt { session: self.session, attempt: self.attempts }
    }

    fn welcome(&mut self, lineage: u64, commits: u64) {
        (self.is_welcome, self.commits) = (true, commits);
        if self.lineage.replace(lineage).is_none_or(|known| known == lineage) {
            return;
        }
        // The same versions now stand for other values.
        (self.copies, self.readings) = Default::default();
        for watch in self.watches.values_mut() {
            if let Some(item) = watch.as_mut().ok().and_then(BTreeSet::pop_first) {
                *watch = Err(item);
            }
        }
        let verdict = |(id, (request, _)): (&RequestId, &(Request, _))| match request {
            Request::Commit(commit) if commit.is_in_doubt() => {
                Some((*id, Verdict::Unknown("the home has come back with other data".into())))
            }
            Request::Commit(commit) => {
                Some((*id, Verdict::Conflict(commit.reads.first()?.0.clone())))
            }
            _ => None,
        };
        for (id, verdict) in self.requests.iter().filter_map(verdict).collect::<Vec<_>>() {
            self.finish(id, Answer::Decided(verdict));
        }
    }

    /// The next message to send. It must be sent at `now` or later.
    pub fn poll(&mut self, now: Instant) -> Option<Ask> {
        if let Some(response) = self.responses.pop_front() {
            return Some(response);
        }
        while self.is_welcome
            && self.fetching < MAX_FETCHING
            && self.committing_bytes < MAX_COMMITTING_BYTES
        {
            let id = self.unsent.pop_front()?;
            if let Some(ask) = self.send(now, id) {
                return Some(ask);
            }
        }
        None
    }

    /// The next request that has ended.
    pub fn answer(&mut self) -> Option<(RequestId, Answer)> {
        self.answers.pop_front()
    }

    /// Begins to watch what a transaction reads.
    pub fn begin(&mut self) -> TransactionId {
        self.last_id += 1;
        self.watches.insert(self.last_id, Ok(BTreeSet::new()));
        self.last_id
    }

    /// Notes that a transaction has read an item.
    pub fn watch(&mut self, transaction: TransactionId, item: ItemName) {
        if let Some(Ok(read)) = self.watches.get_mut(&transaction) {
            read.insert(item);
        }
    }

    /// An item that the transaction has read, and that has been invalidated since.
    pub fn doom(&self, transaction: TransactionId) -> Option<&ItemName> {
        self.watches.get(&transaction)?.as_ref().err()
    }

    /// Stops watching a transaction.
    pub fn end(&mut self, transaction: TransactionId) {
        self.watches.remove(&transaction);
    }

    fn invalidate(&mut self, item: &ItemName) {
        self.copies.retire(item);
        for watch in self.watches.values_mut() {
            if watch.as_ref().is_ok_and(|read| read.contains(item)) {
                *watch = Err(item.clone());
            }
        }
    }
}
