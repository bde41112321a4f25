//! A cache's fetches and commits: sending them, and taking their answers.

use std::time::Duration;

use super::{Answer, Cache, Read, Volume, readings::Looking};
use crate::{
    backbone::{MAX_VOLUMES, copies::Copy, less_drift},
    model::{Differ, ItemName, Sample},
    time::Instant,
    wire::{
        Ask, Commit, Fetch, Found, Grant, LockId, LockRequest, Malformed, PageItem, Reply,
        RequestId, Verdict,
    },
};

/// A look's answer may be as large as those of this many fetches.
const LOOK_FETCHES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Request {
    /// With the copy that the home was told of, which may be evicted before it answers.
    Fetch(ItemName, Option<Sample>),
    Commit(Commit),
    ViewFetch(Looking),
    Lock(LockRequest),
    Extend(LockId),
}

/// When a request was sent on the present link, and how many were sent before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sent {
    pub at: Instant,
    order: u64,
}

impl Sent {
    /// A lease counts from the request, since the home cannot have granted it before that.
    pub fn expiry(self, term: Duration) -> Instant {
        self.at + less_drift(term)
    }
}

impl Cache {
    pub(super) fn send(&mut self, now: Instant, id: RequestId) -> Option<Ask> {
        let (request, sent) = self.requests.get_mut(&id)?;
        self.sent += 1;
        *sent = Some(Sent { at: now, order: self.sent });
        Some(match request {
            Request::Lock(wish) => Ask::Lock(id, wish.clone()),
            Request::Extend(lock) => Ask::Extend { id, lock: *lock },
            Request::ViewFetch(looking) => {
                let looking = looking.clone();
                let (looking, ask) = self.send_look(now, id, looking);
                self.requests.get_mut(&id)?.0 = Request::ViewFetch(looking);
                self.fetching += LOOK_FETCHES;
                ask
            }
            Request::Commit(commit) => {
                self.committing_bytes += commit.weight();
                let ask = Ask::Commit(commit.clone());
                commit.resent_since.get_or_insert(self.commits);
                ask
            }
            Request::Fetch(item, have) => {
                self.fetching += 1;
                let (leases, volume) = (self.capacity > 0, item.volume());
                *have = self.copies.get(item).map(|copy| copy.sample.clone());
                let renew = (leases && !self.volumes.contains_key(volume)).then(|| {
                    if self.volumes.len() == MAX_VOLUMES
                        && let Some((dropped, _)) = self.volumes.pop_first()
                    {
                        self.copies.retain(|item, _| item.volume() != dropped);
                    }
                    let known = Volume { until: Instant(0), renewed: self.sent, granted: None };
                    self.volumes.insert(volume.to_owned(), known);
                    self.copies.list(volume, now)
                });
                let have = have.as_ref().map(|sample| sample.version);
                let (item, adopt) = (item.clone(), Vec::new());
                Ask::Fetch(Fetch { id, item, leases, have, renew, adopt, whole: false })
            }
        })
    }

    /// Takes a message from the home, or from a redirector in its place.
    pub fn receive(&mut self, reply: Reply) -> Result<(), Malformed> {
        const UNASKED: Malformed = Malformed("an answer to nothing that was asked");
        match reply {
            Reply::Welcome { lineage, commits } => self.welcome(lineage, commits),
            Reply::Invalidate { number, items } => {
                items.iter().for_each(|item| self.invalidate(item));
                self.responses.push_back(Ask::Acknowledge(number));
            }
            Reply::Borrow { id, item } => {
                self.responses.push_back(Ask::Lend { id, page: self.copies.lend(&item) });
            }
            Reply::Update { items, term } => items.into_iter().for_each(|it| self.update(it, term)),
            Reply::Closing => {
                self.disconnect();
                self.responses.push_back(Ask::Goodbye);
            }
            Reply::Outdated { number, reading } => {
                self.outdate(reading);
                self.responses.push_back(Ask::Acknowledge(number));
            }
            Reply::ViewsFetched(id, sight) => {
                let Some((Request::ViewFetch(looking), sent @ Some(_))) =
                    self.requests.get_mut(&id)
                else {
                    return Err(UNASKED);
                };
                let (looking, sent) = (looking.clone(), sent.take().expect("it was sent"));
                self.fetching -= LOOK_FETCHES;
                match self.looked(id, looking, sent, sight) {
                    Some(answer) => self.finish(id, answer),
                    None => self.unsent.push_back(id),
                }
            }
            Reply::Locked(id, tenure) => match self.requests.get(&id) {
                Some(&(Request::Lock(_), Some(sent))) => {
                    let answer = self.locked(id, sent, tenure);
                    self.finish(id, answer);
                }
                Some(&(Request::Extend(lock), Some(sent))) => {
                    self.remove(id);
                    self.locked(lock, sent, tenure);
                }
                // It was given back meanwhile.
                _ => {}
            },
            Reply::Wanted(lock) => self.wanted(lock),
            Reply::Introduced { .. } | Reply::Released(_) => return Err(UNASKED),
            Reply::MustRenew(id) => {
                let (item, _, sent) = self.land(id).ok_or(UNASKED)?;
                if self.is_current(&item, sent) {
                    self.volumes.remove(item.volume());
                }
                self.unsent.push_back(id);
            }
            Reply::Fetched { id, found, grant, origin, commits } => {
                let (item, have, sent) = self.land(id).ok_or(UNASKED)?;
                let read = |sample, is_strong| Answer::Read(Read { sample, is_strong, origin });
                let answer = match found {
                    Found::Absent => read(None, true),
                    Found::Unchanged => read(Some(have.ok_or(UNASKED)?), true),
                    Found::Strong(sample) => read(Some(sample), true),
                    Found::Edited(edited) => match edited.apply(&have.ok_or(UNASKED)?.value) {
                        Some(sample) => read(Some(sample), true),
                        None => {
                            self.fetched(&item, None, sent, grant);
                            self.unsent.push_back(id);
                            return Ok(());
                        }
                    },
                    Found::Streamed(sample) => read(Some(sample), false),
                    Found::Elsewhere => Answer::Elsewhere,
                    Found::Unavailable(why) => Answer::Unavailable(why),
                };
                let sample = if let Answer::Read(read) = &answer { &read.sample } else { &None };
                self.commits = commits;
                self.fetched(&item, sample.as_ref(), sent, grant);
                self.finish(id, answer);
            }
            Reply::Decided { id, verdict: Verdict::MissedBase, .. } => {
                let Some((Request::Commit(commit), sent @ Some(_))) = self.requests.get_mut(&id)
                else {
                    return Err(UNASKED);
                };
                std::mem::take(&mut commit.partial).pop().ok_or(UNASKED)?;
                (*sent, self.committing_bytes) = (None, self.committing_bytes - commit.weight());
                self.unsent.push_back(id);
            }
            Reply::Decided { id, verdict, leased, commits } => {
                let Some(&(Request::Commit(_), Some(sent))) = self.requests.get(&id) else {
                    return Err(UNASKED);
                };
                let Some(Request::Commit(commit)) = self.remove(id) else { unreachable!() };
                self.commits = commits;
                self.committing_bytes -= commit.weight();
                self.answers.push_back((id, Answer::Decided(verdict.clone())));
                self.decided(commit, sent, verdict, leased);
            }
        }
        Ok(())
    }

    /// Notes that a fetch has been answered, and returns what was asked.
    fn land(&mut self, id: RequestId) -> Option<(ItemName, Option<Sample>, Sent)> {
        let (Request::Fetch(item, have), sent) = self.requests.get_mut(&id)? else { return None };
        let sent = sent.take()?;
        self.fetching -= 1;
        Some((item.clone(), have.take(), sent))
    }

    /// Whether a request was sent since its volume's copies were last listed. The home has
    /// forgotten any lease from an earlier one.
    fn is_current(&self, item: &ItemName, sent: Sent) -> bool {
        self.volumes.get(item.volume()).is_some_and(|volume| sent.order >= volume.renewed)
    }

    fn keep(&mut self, item: ItemName, copy: Copy, sent: Sent) {
        // The home ends a writer's own lease without a word.
        if self.is_current(&item, sent) && !self.writing.contains_key(&item) {
            self.copies.insert(item, copy, self.capacity);
        }
    }

    /// Takes another member's write. Nothing was asked, so its lease counts from an earlier fetch.
    fn update(&mut self, PageItem(item, sample): PageItem, term: Duration) {
        if let Some(sent) = self.volumes.get(item.volume()).and_then(|volume| volume.granted) {
            self.keep(item, Copy { sample, until: sent.expiry(term), is_used: false }, sent);
        }
    }

    fn fetched(
        &mut self,
        item: &ItemName,
        sample: Option<&Sample>,
        sent: Sent,
        grant: Option<Grant>,
    ) {
        self.copies.remove(item);
        if let Some(sample) = sample.filter(|it| Differ::suits(&it.value)).cloned() {
            // It is a base for the next diff even if it gets no lease.
            self.copies.insert(
                item.clone(),
                Copy { sample, until: Instant(0), is_used: true },
                self.capacity,
            );
        }
        let Some(Grant { volume, object, invalid, is_leased, page, .. }) = grant else { return };
        invalid.iter().for_each(|item| self.invalidate(item));
        let until = sent.expiry(object);
        for PageItem(item, sample) in page {
            self.keep(item, Copy { sample, until, is_used: false }, sent);
        }
        if let Some(sample) = sample.filter(|_| is_leased).cloned() {
            self.keep(item.clone(), Copy { sample, until, is_used: true }, sent);
        }
        if self.is_current(item, sent) {
            let known = self.volumes.get_mut(item.volume()).expect("it is current");
            known.until = sent.expiry(volume);
            if known.granted.replace(sent).is_none() {
                // The copies that were listed are leased on these terms now.
                self.copies.shorten(item.volume(), until);
            }
        }
    }

    fn decided(
        &mut self,
        commit: Commit,
        sent: Sent,
        verdict: Verdict,
        (leased, term): (Vec<ItemName>, Duration),
    ) {
        if let Verdict::Conflict(item) = &verdict {
            self.copies.retire(item);
        }
        let until = sent.expiry(term);
        for PageItem(item, sample) in commit.into_leased(&verdict, &leased) {
            // At a redirector a commit can overtake the list of copies, which then ends this lease.
            if self.volumes.get(item.volume()).is_some_and(|volume| volume.granted.is_some()) {
                self.keep(item, Copy { sample, until, is_used: false }, sent);
            }
        }
    }
}
