//! A server, its disk, some caches and the links between them, moved one step at a time.
//!
//! A link is ordered. Its messages may wait for any time, and are lost when it breaks, which each
//! end learns apart from the other or never.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use driftless_overlay::{
    backbone::{Answer, Batch, Cache, Effect, Failure, Server, Stored, Terms},
    model::{ItemName, Sample, Timestamp},
    peer::LinkId,
    time::{Instant, Now},
    wire::{Ask, Reply, RequestId},
};

pub fn name(text: &str) -> ItemName {
    text.parse().unwrap()
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Up {
    Hello(u64, u64),
    Ask(Ask),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Client {
    pub cache: Cache,
    /// Its link, and what is on its way down.
    link: Option<(LinkId, VecDeque<Reply>)>,
    /// How much faster its clock runs than the home's, in millionths.
    pub drift: i64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rig {
    pub terms: Terms,
    pub now: Instant,
    pub disk: Stored,
    pub server: Server,
    saving: Option<Batch>,
    pub clients: Vec<Client>,
    /// The links that the home takes to be open, and what is on its way up.
    links: BTreeMap<LinkId, VecDeque<Up>>,
}

impl Rig {
    /// Each item starts at version 1.
    pub fn new(terms: Terms, clients: u64, items: &[(&str, i64)]) -> Self {
        let (version, time) = (1.into(), Timestamp(0));
        let sample = |value: i64| Sample { value: value.into(), version, time, published: time };
        let items = items.iter().map(|(item, value)| (name(item), sample(*value))).collect();
        let client = |session| Client { cache: Cache::new(session, 1 << 20), link: None, drift: 0 };
        let mut rig = Self {
            terms,
            now: Instant(0),
            disk: Stored { items, ..Stored::default() },
            server: Server::default(),
            saving: None,
            clients: (0..clients).map(client).collect(),
            links: BTreeMap::new(),
        };
        rig.restart(false);
        rig
    }

    fn home_time(&self) -> Now {
        Now { steady: self.now, wall: Timestamp(0) }
    }

    pub fn time_at(&self, client: usize) -> Instant {
        let gain = self.now.0 as i64 * self.clients[client].drift / 1_000_000;
        Instant(self.now.0.strict_add_signed(gain))
    }

    /// The copy that a client may read now.
    pub fn cached(&mut self, client: usize, item: &ItemName) -> Option<Sample> {
        let now = self.time_at(client);
        self.clients[client].cache.read(now, item).cloned()
    }

    pub fn fetch(&mut self, client: usize, item: &ItemName) -> RequestId {
        let id = self.clients[client].cache.fetch(item.clone());
        self.speak(client);
        id
    }

    pub fn commit(
        &mut self,
        client: usize,
        reads: &[(ItemName, u64)],
        writes: &[(ItemName, Option<i64>)],
    ) -> RequestId {
        let reads = reads.iter().map(|(item, version)| (item.clone(), (*version).into()));
        let writes = writes.iter().map(|(item, value)| (item.clone(), value.map(Into::into)));
        let id = self.clients[client].cache.commit(reads.collect(), writes.collect()).unwrap();
        self.speak(client);
        id
    }

    pub fn answer(&mut self, client: usize) -> Option<(RequestId, Answer)> {
        self.clients[client].cache.answer()
    }

    fn speak(&mut self, client: usize) {
        let (now, Client { cache, link, .. }) = (self.time_at(client), &mut self.clients[client]);
        if link.is_none() && cache.is_busy() {
            let (session, attempt) = cache.greet();
            let id = LinkId(session << 32 | attempt);
            *link = Some((id, VecDeque::new()));
            self.links.insert(id, [Up::Hello(session, attempt)].into());
        }
        while let Some(ask) = cache.poll(now) {
            let up = link.as_ref().and_then(|(link, _)| self.links.get_mut(link));
            up.into_iter().for_each(|up| up.push_back(Up::Ask(ask.clone())));
        }
    }

    fn settle(&mut self) {
        while let Some(effect) = self.server.poll() {
            match effect {
                Effect::Send(to, reply) => {
                    let link =
                        self.clients[owner(to)].link.as_mut().filter(|(link, _)| *link == to);
                    link.into_iter().for_each(|(_, down)| down.push_back(reply.clone()));
                }
                Effect::Close(link) => _ = self.links.remove(&link),
                _ => {}
            }
        }
        if self.saving.is_none() && self.server.wants_save() {
            self.saving = Some(self.server.take_batch(self.now));
        }
    }

    /// The links with a message on its way to the home.
    pub fn rising(&self) -> Vec<LinkId> {
        self.links.iter().filter(|(_, up)| !up.is_empty()).map(|(link, _)| *link).collect()
    }

    pub fn deliver_up(&mut self, link: LinkId) {
        let now = self.home_time();
        match self.links.get_mut(&link).and_then(VecDeque::pop_front).unwrap() {
            Up::Hello(session, attempt) => self.server.greet(self.now, link, session, attempt),
            Up::Ask(ask) => self.server.receive(now, link, ask, &()).unwrap(),
        }
        self.wait(Duration::ZERO);
    }

    /// Gives a client its next message, and says whether there was one.
    pub fn deliver_down(&mut self, client: usize) -> bool {
        let Client { cache, link, .. } = &mut self.clients[client];
        let Some(reply) = link.as_mut().and_then(|(_, down)| down.pop_front()) else {
            return false;
        };
        cache.receive(reply).unwrap();
        self.speak(client);
        true
    }

    pub fn link(&self, client: usize) -> Option<LinkId> {
        self.clients[client].link.as_ref().map(|(link, _)| *link)
    }

    /// Whether a client has a link that the home has not.
    pub fn is_orphaned(&self, client: usize) -> bool {
        self.link(client).is_some_and(|link| !self.links.contains_key(&link))
    }

    /// The client gives its link up. What it has sent may still arrive.
    pub fn cut_at_client(&mut self, client: usize) {
        self.clients[client].link = None;
        self.clients[client].cache.disconnect();
        self.speak(client);
    }

    pub fn cut_at_home(&mut self, link: LinkId) {
        self.links.remove(&link);
        self.server.closed(link);
    }

    pub fn is_saving(&self) -> bool {
        self.saving.is_some()
    }

    pub fn end_save(&mut self, outcome: Result<(), &Failure>) {
        let batch = self.saving.take().unwrap();
        if outcome.err().is_none_or(|failure| failure.is_in_doubt) {
            self.disk.apply(batch);
        }
        self.server.saved(self.home_time(), outcome, &());
        self.settle();
    }

    /// The home crashes and starts again. A save that was under way may have reached the disk.
    pub fn restart(&mut self, keeps_save: bool) {
        self.saving.take().filter(|_| keeps_save).into_iter().for_each(|it| self.disk.apply(it));
        self.server = Server::new(self.now, self.terms.clone(), self.disk.clone());
        self.disk.outstanding = self.disk.outstanding.max(self.terms.volume);
        self.links.clear();
    }

    pub fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        self.server.tick(self.home_time(), &());
        self.settle();
    }

    /// Lets all happen that takes no time, apart from anything on the links of `stalled` clients.
    pub fn run(&mut self, stalled: &[usize]) {
        let moving: Vec<_> = (0..self.clients.len()).filter(|it| !stalled.contains(it)).collect();
        loop {
            if let Some(link) = self.rising().into_iter().find(|it| moving.contains(&owner(*it))) {
                self.deliver_up(link);
            } else if self.is_saving() {
                self.end_save(Ok(()));
            } else if !moving.iter().any(|client| self.deliver_down(*client)) {
                let Some(client) = moving.iter().find(|it| self.is_orphaned(**it)) else { return };
                self.cut_at_client(*client);
            }
        }
    }
}

pub fn owner(link: LinkId) -> usize {
    (link.0 >> 32) as usize
}
