//! A connection to PostgreSQL for a thread that may block, made again after any failure.
//!
//! It has a runtime of its own, which runs only during a call. So a call takes no hop between
//! threads, and never waits behind the node's other work.
//!
//! Every call has a deadline, which is on progress and not on time: it fails when its connection is
//! [stuck](Connection::stuck). The time that connecting takes does not count towards that.

use std::{future::pending, sync::Arc, time::Duration};

use tokio::{
    runtime::{Builder, Runtime},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_postgres::Client;

use super::{
    connection::Connection,
    database::Database,
    error::{classify, no_answer},
};
use crate::{limits, store::backend::Cause};

pub(super) struct Session {
    state: State,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

struct State {
    database: Arc<Database>,
    /// Run on each new connection.
    setup: &'static str,
    /// The search for a server, which may outlast a call.
    search: JoinSet<Result<Connection, Cause>>,
    connection: Option<Connection>,
}

impl State {
    /// It is safe to cancel: the next call takes the search up where this one left it.
    async fn connect(&mut self) -> Result<&Connection, Cause> {
        if self.connection.is_none() && self.search.is_empty() {
            let (database, setup) = (self.database.clone(), self.setup);
            self.search.spawn(async move { database.connect(setup).await });
        }
        if let Some(found) = self.search.join_next().await {
            self.connection = Some(found??);
        }
        Ok(self.connection.as_ref().expect("there was one, or the search has found one"))
    }
}

/// How long a connection may be silent once it has been given `bytes` to send. They may wait in
/// buffers on the way, where their progress cannot be seen.
pub(super) fn patience(bytes: usize) -> Duration {
    limits::DATABASE_SILENCE + Duration::from_secs((bytes / limits::DATABASE_LEAST_RATE) as u64)
}

impl Session {
    /// Connects at its first use.
    pub fn new(database: &Arc<Database>, setup: &'static str) -> Result<Self, Cause> {
        let runtime = Some(Builder::new_current_thread().enable_all().build()?);
        let state =
            State { database: database.clone(), setup, search: JoinSet::new(), connection: None };
        Ok(Self { state, runtime })
    }

    pub fn is_connected(&self) -> bool {
        self.state.connection.is_some()
    }

    /// Goes on connecting for at most `limit`, and says whether that is done.
    pub fn connect_for(&mut self, limit: Duration) -> Result<bool, Cause> {
        let runtime = self.runtime.as_ref().expect("it is not dropped");
        let outcome = runtime.block_on(async { timeout(limit, self.state.connect()).await });
        Ok(outcome.ok().transpose()?.is_some())
    }

    /// Runs statements that are small.
    pub fn run<T>(
        &mut self,
        work: impl AsyncFnOnce(&Client) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        self.run_until(pending(), patience(0), async |connection| work(&connection.client).await)
    }

    /// The same, and then closes the connection.
    pub fn run_last<T>(
        mut self,
        work: impl AsyncFnOnce(&Client) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        self.run(work).inspect(|_| self.close())
    }

    /// Runs statements that are small, and gives up after `limit`.
    pub fn run_within<T>(
        &mut self,
        limit: Duration,
        work: impl AsyncFnOnce(&Client) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let limit = async { sleep(limit).await };
        self.run_until(limit, patience(0), async |connection| work(&connection.client).await)
    }

    /// Runs statements, and gives up at `limit` even if they are making progress.
    pub fn run_until<T>(
        &mut self,
        limit: impl Future<Output = ()>,
        patience: Duration,
        work: impl AsyncFnOnce(&Connection) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let database = self.state.database.clone();
        let attempt = async {
            let connection = self.state.connect().await?;
            tokio::select! {
                biased;
                outcome = work(connection) => outcome.map_err(classify),
                () = connection.stuck(&database.url, patience) => Err(no_answer()),
            }
        };
        let outcome = self.runtime.as_ref().expect("it is not dropped").block_on(async {
            tokio::select! {
                biased;
                () = limit => Err(no_answer()),
                outcome = attempt => outcome,
            }
        });
        outcome.inspect_err(|_| self.close())
    }

    /// Ends the connection, and with it any transaction.
    pub fn close(&mut self) {
        if let (Some(connection), Some(runtime)) = (self.state.connection.take(), &self.runtime) {
            runtime.block_on(connection.close());
        }
    }
}

impl Drop for Session {
    /// This may be on another runtime's thread, which must not block.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
