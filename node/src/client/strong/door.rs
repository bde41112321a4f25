//! Where the other members of a group come in. Each link goes to the agent for the home that it names.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, Weak},
    time::Duration,
};

use driftless_overlay::{
    backbone::GroupConfig,
    wire::{Group, HomeId, Message},
};
use futures::{StreamExt, stream::poll_fn};
use tokio::{sync::mpsc, time::timeout};

use super::cache::Shared;
use crate::{clock, transport::Link};

/// How long a link may take to say what it is for, and how many are waited for at once.
const KNOCK_WITHIN: Duration = Duration::from_secs(2);
const MAX_KNOCKING: usize = 256;

/// A process's membership of a group, at each home that it uses.
pub(crate) struct GroupListener {
    enrolment: GroupConfig,
    agents: Mutex<BTreeMap<HomeId, Weak<Shared>>>,
}

impl GroupListener {
    pub fn open(enrolment: GroupConfig, mut links: mpsc::Receiver<Link>) -> Arc<Self> {
        let door = Arc::new(Self { enrolment, agents: Mutex::default() });
        let porter = door.clone();
        tokio::spawn(async move {
            let links = poll_fn(|context| links.poll_recv(context));
            links
                .for_each_concurrent(MAX_KNOCKING, async |link| _ = porter.answer(link).await)
                .await;
        });
        door
    }

    fn agents(&self) -> MutexGuard<'_, BTreeMap<HomeId, Weak<Shared>>> {
        self.agents.lock().expect("nothing panics under this lock")
    }

    pub(super) fn join_group(&self, home: HomeId, agent: &Arc<Shared>) {
        self.agents().insert(home, Arc::downgrade(agent));
        agent.state().agent.join_group(clock::steady(), self.enrolment.clone(), rand::random());
    }

    async fn answer(&self, mut link: Link) -> Option<()> {
        let first = timeout(KNOCK_WITHIN, link.recv()).await.ok()?.ok()?;
        let Message::Group(knock) = &first else { return None };
        let Group::Hello { home, .. } = **knock else { return None };
        tokio::spawn(self.agents().get(&home)?.upgrade()?.accept(link, first));
        Some(())
    }
}
