//! Commits that go on through a failover, and the check that none is lost or made twice.

use std::time::Duration;

use driftless::{Client, Error};
use tokio::{runtime::Runtime, sync::watch, task::JoinHandle, time::timeout};

use crate::harness::Node;

const WORKERS: usize = 4;

/// Clients that each count up an item of their own, and check every count that they read.
pub struct Load {
    runtime: Runtime,
    counts: watch::Sender<[i64; WORKERS]>,
    stop: watch::Sender<bool>,
    workers: Vec<JoinHandle<()>>,
}

impl Load {
    pub fn on(home: &Node) -> Self {
        let (runtime, counts, stop) =
            (Runtime::new().unwrap(), Default::default(), Default::default());
        let mut load = Self { runtime, counts, stop, workers: Vec::new() };
        for worker in 0..WORKERS {
            let client = load.runtime.block_on(Client::connect(home.address())).unwrap();
            let work = Self::count(client, worker, load.counts.clone(), load.stop.subscribe());
            load.workers.push(load.runtime.spawn(work));
        }
        load.goes_on();
        load
    }

    async fn count(
        client: Client,
        worker: usize,
        counts: watch::Sender<[i64; WORKERS]>,
        stop: watch::Receiver<bool>,
    ) {
        let item = &format!("counts/{worker}");
        while !*stop.borrow() {
            let acknowledged = counts.borrow()[worker];
            let outcome = client.transaction(|transaction| async move {
                let found = transaction.get(item).await?.map_or(0, |it| it.value.as_i64().unwrap());
                assert_eq!(found, acknowledged, "{item}");
                transaction.put(item, found + 1)
            });
            match outcome.await {
                Ok(()) => counts.send_modify(|counts| counts[worker] += 1),
                Err(Error::Unreachable { .. }) => {}
                Err(other) => panic!("{other}"),
            }
        }
    }

    /// Waits until every client has made some more commits.
    #[track_caller]
    pub fn goes_on(&self) {
        let (before, mut counts) = (*self.counts.borrow(), self.counts.subscribe());
        let more = counts.wait_for(|now| now.iter().zip(before).all(|(now, then)| *now > then + 5));
        let in_time = self.runtime.block_on(async { timeout(Duration::from_secs(60), more).await });
        assert!(in_time.is_ok(), "the commits have stopped, at {before:?}");
    }

    /// Checks that `home` has every commit that was acknowledged, and each once.
    pub fn ends_whole_at(self, home: &Node) {
        self.stop.send_replace(true);
        self.workers.into_iter().for_each(|worker| self.runtime.block_on(worker).unwrap());
        for (worker, acknowledged) in self.counts.borrow().iter().enumerate() {
            assert_eq!(home.get(&format!("counts/{worker}"))["value"], *acknowledged);
        }
    }
}
