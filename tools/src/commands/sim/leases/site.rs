//! One server and its clients' caches, with no delay and no faults between them.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    backbone::{Cache, Effect, LeaseTerms, LinkOutput, Server},
    items::StrongState,
    link::LinkId,
    model::{ItemName, Sample, Timestamp},
    time::{Instant, Now},
    wire::Reply,
};
use indexmap::IndexSet;

/// The link and the session of the writer, whose messages are not counted.
const WRITER: u64 = u64::MAX;

const CACHE_BYTES: usize = 16 << 20;

pub(super) struct Site {
    server: Server,
    /// By its number, which is its session's and its link's too: each cache, and whether it is linked.
    caches: BTreeMap<u64, (Cache, bool)>,
    now: Now,
    pub messages: u64,
}

impl Site {
    pub fn new(terms: LeaseTerms, items: &IndexSet<ItemName>) -> Self {
        let time = Timestamp(0);
        let sample = Sample { value: 0.into(), version: 1.into(), time, published: time };
        let items = items.iter().map(|item| (item.clone(), sample.clone())).collect();
        let server =
            Server::new(Instant(0), terms, StrongState { items, ..StrongState::default() });
        Self { server, caches: BTreeMap::new(), now: Now::default(), messages: 0 }
    }

    /// Reads an item at a client or, with no `reader`, writes it.
    pub fn access(&mut self, at: Duration, reader: Option<u32>, item: &ItemName) {
        self.now.steady = Instant(0) + at;
        self.server.tick(self.now, &());
        self.deliver();
        let client = reader.map_or(WRITER, u64::from);
        let new = || (Cache::new(client, CACHE_BYTES), false);
        let (cache, is_linked) = self.caches.entry(client).or_insert_with(new);
        match reader {
            Some(_) if cache.read(self.now.steady, item).is_some() => return,
            Some(_) => _ = cache.fetch(item.clone()),
            None => _ = cache.commit(Vec::new(), [(item.clone(), Some(0.into()))].into()),
        }
        if !std::mem::replace(is_linked, true) {
            self.server.greet(self.now.steady, LinkId(client), cache.greet());
        }
        self.send_requests(client);
        self.deliver();
        if self.server.wants_save() {
            self.server.begin_save(self.now.steady);
            self.server.saved(self.now, Ok(()), &());
            self.deliver();
        }
        let (cache, _) = self.caches.get_mut(&client).expect("it was just added");
        cache.answer().expect("with no faults, all is answered at once");
    }

    fn send_requests(&mut self, client: u64) {
        let (cache, _) = self.caches.get_mut(&client).expect("a known client");
        while let Some(ask) = cache.poll(self.now.steady) {
            self.messages += u64::from(client != WRITER);
            self.server.receive(self.now, LinkId(client), ask, &()).expect("our own message");
        }
    }

    fn deliver(&mut self) {
        while let Some(effect) = self.server.poll() {
            let Effect::Link(output) = effect else { continue };
            let (LinkOutput::Send(LinkId(client), _) | LinkOutput::Close(LinkId(client))) = output;
            let (cache, is_linked) = self.caches.get_mut(&client).expect("a known client");
            if let LinkOutput::Send(_, reply) = output {
                self.messages +=
                    u64::from(client != WRITER && !matches!(reply, Reply::Welcome { .. }));
                cache.receive(reply).expect("our own message");
                self.send_requests(client);
            } else {
                cache.disconnect();
                *is_linked = false;
            }
        }
    }
}
