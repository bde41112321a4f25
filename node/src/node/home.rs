//! Runs a home on its store: one run for each time that the store is this node's.
//!
//! A run serves only while its writer lease lasts. When that lapses, the run is dropped with all that it
//! knew, as if the process had died, and the node is a standby like any other.

use driftless_overlay::{
    backbone::LeaseTerms,
    peer::Config,
    wire::{Address, Contact},
};
use tokio::{
    sync::{mpsc, watch},
    time::timeout,
};

use super::{blocking, claim::Claim};
use crate::{
    Result, clock,
    limits::STANDBY_ASK_EVERY,
    runtime::{Command, Commands, Driver, Ending, Handle},
    store::{Role, Run, Store, WriterLease},
    transport::{Link, Transport},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Starting,
    Standby,
    Serving,
}

pub(super) struct Home {
    pub transport: Transport,
    pub advertised: Vec<Address>,
    pub config: Config,
    pub terms: LeaseTerms,
    pub claim: Claim,
}

/// A run that the store has recorded, and that has yet to serve.
struct Begun {
    run: Run,
    store: Option<Store>,
    writer_lease: Option<WriterLease>,
}

impl Home {
    pub fn spawn(
        self,
        accepted: mpsc::Receiver<Link>,
        store: Option<Store>,
    ) -> (Handle, watch::Receiver<State>) {
        let (state, watched) = watch::channel(State::Starting);
        let handle = Handle::spawn(async move |commands| {
            let outcome = self.run(accepted, store, commands, &state).await;
            self.transport.stop().await;
            outcome
        });
        (handle, watched)
    }

    async fn run(
        &self,
        mut accepted: mpsc::Receiver<Link>,
        mut store: Option<Store>,
        mut commands: Commands,
        state: &watch::Sender<State>,
    ) -> Result<()> {
        while let Some(begun) = self.begin(store, &mut commands, state).await? {
            let mut driver = self.host(accepted, begun).await?;
            self.transport.admit();
            state.send_replace(State::Serving);
            let watched = self.claim.watch(driver.peer.hosted().unwrap_or_default());
            let ending = tokio::select! {
                ending = self.serve(&mut driver, &mut commands) => ending,
                replaced = watched => Err(replaced),
            };
            match ending {
                Ok(Ending::Deposed) => self.transport.shut(),
                outcome => return driver.finish(outcome.map(drop)).await,
            }
            tracing::warn!("the writer lease cannot be confirmed, so this node stands by");
            state.send_replace(State::Standby);
            let Some(left) = driver.abandon().await? else { break };
            (accepted, store) = left;
        }
        Ok(())
    }

    /// Waits until the store is this node's, and begins a run. It gives `None` if told to leave.
    async fn begin(
        &self,
        store: Option<Store>,
        commands: &mut Commands,
        state: &watch::Sender<State>,
    ) -> Result<Option<Begun>> {
        let Some(mut store) = store else {
            return Ok(Some(Begun { run: Run::ephemeral(), store: None, writer_lease: None }));
        };
        loop {
            let (addresses, lease) = (self.advertised.clone(), self.terms.volume);
            let (role, run);
            (role, run, store) = blocking(move || {
                let role = store.try_become_writer(&addresses)?;
                let run = if let Role::Writer(_) = role { store.begin_run(lease)? } else { None };
                Ok((role, run, store))
            })
            .await?;
            match (role, run) {
                (Role::Writer(writer_lease), Some(run)) => {
                    return Ok(Some(Begun { run, store: Some(store), writer_lease }));
                }
                (Role::Standby, _) => _ = state.send_replace(State::Standby),
                _ => {}
            }
            if let Ok(None | Some(Command::Leave)) =
                timeout(STANDBY_ASK_EVERY, commands.recv()).await
            {
                return Ok(None);
            }
        }
    }

    /// Makes a driver that is the home, with all that the run begins with.
    async fn host(&self, accepted: mpsc::Receiver<Link>, begun: Begun) -> Result<Driver> {
        let Begun { run, mut store, writer_lease } = begun;
        let me = Contact::new(self.transport.me.clone(), self.advertised.clone());
        let (id, directory) = self.claim.establish(&run, me).await?;
        self.transport.known_homes.settle(directory.clone());
        let mut driver = Driver::new(self.claim.locator.clone(), accepted, self.config);
        driver.peer.listen(self.advertised.clone());
        let terms = self.terms.clone();
        blocking(move || {
            let Run { home, recovered, applied, records, strong } = run;
            store.iter_mut().filter(|_| id != home).try_for_each(|store| store.become_home(id))?;
            (driver.saver.store, driver.writer_lease) = (store, writer_lease);
            let peer = &mut driver.peer;
            peer.host(id, recovered, applied);
            records.into_iter().for_each(|record| peer.restore(record));
            peer.host_strong(clock::now(), terms, strong);
            peer.federate(clock::now(), recovered.epoch, directory);
            Ok(driver)
        })
        .await
    }

    async fn serve(&self, driver: &mut Driver, commands: &mut Commands) -> Result<Ending> {
        let Some(writer_lease) = driver.writer_lease.clone() else {
            return driver.run(commands).await;
        };
        let mut standbys = Vec::new();
        loop {
            standbys = tokio::select! {
                ending = driver.run(commands) => return ending,
                () = writer_lease.expired() => return Ok(Ending::Deposed),
                others = writer_lease.standbys_other_than(&standbys) => others,
            };
            // Its own addresses come first, but leave room for theirs.
            let room = Contact::MAX_ADDRESSES - standbys.len().min(Contact::MAX_ADDRESSES / 2);
            driver.announce(self.advertised.iter().take(room).chain(&standbys).cloned().collect());
        }
    }
}
