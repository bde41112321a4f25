//! A connection to PostgreSQL for a thread that may block, made again after any failure.
//!
//! It has a runtime of its own, which runs only during a call. So a call takes no hop between
//! threads, and never waits behind the node's other work.

use std::{error::Error as _, iter, time::Duration};

use tokio::{
    runtime::{Builder, Runtime},
    task::JoinHandle,
    time::{sleep, timeout},
};
use tokio_postgres::{Client, Error, error::SqlState};

use super::Url;
use crate::{
    limits,
    store::backend::{Cause, Explained, outage},
};

/// What the protocol needs, whatever the server's defaults. A commit must wait for the disk, and a
/// client that has frozen must not keep its locks.
const SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = 0;
    SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = '3s';
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct Session {
    url: Url,
    /// Run on each new connection.
    setup: &'static str,
    connection: Option<(Client, JoinHandle<()>)>,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Session {
    /// Connects at its first use.
    pub fn new(url: &Url, setup: &'static str) -> Result<Self, Cause> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let mut url = url.clone();
        if url.config.get_connect_timeout().is_none() {
            url.config.connect_timeout(limits::DATABASE_HOST_WITHIN);
        }
        Ok(Self { url, setup, connection: None, runtime: Some(runtime) })
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    pub fn within<T>(
        &mut self,
        limit: Duration,
        work: impl AsyncFnOnce(&mut Client) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        self.until(async { sleep(limit).await }, work)
    }

    pub fn until<T>(
        &mut self,
        limit: impl Future<Output = ()>,
        work: impl AsyncFnOnce(&mut Client) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let Self { url, setup, connection, runtime } = self;
        let attempt = async {
            let (client, _) = match connection {
                Some(connection) => connection,
                None => connection.insert(connect(url, setup).await?),
            };
            work(client).await.map_err(classify)
        };
        let outcome = runtime.as_ref().expect("it is not dropped").block_on(async {
            tokio::select! {
                biased;
                () = limit => Err(no_answer()),
                outcome = attempt => outcome,
            }
        });
        if outcome.is_err() {
            self.close();
        }
        outcome
    }

    /// Ends the connection, and with it any transaction.
    pub fn close(&mut self) {
        let (Some((client, mut task)), Some(runtime)) = (self.connection.take(), &self.runtime)
        else {
            return;
        };
        drop(client);
        runtime.block_on(async {
            if timeout(limits::DATABASE_CLOSE_WITHIN, &mut task).await.is_err() {
                task.abort();
                task.await.ok();
            }
        });
    }
}

impl Drop for Session {
    /// This may be on another runtime's thread, which must not block.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub(super) fn no_answer() -> Cause {
    outage("no answer", None)
}

async fn connect(url: &Url, setup: &str) -> Result<(Client, JoinHandle<()>), Cause> {
    let attempt = async {
        let (client, connection) = url.config.connect(url.tls.connector()?).await?;
        let task = tokio::spawn(async { _ = connection.await });
        client.batch_execute(SETTINGS).await?;
        client.batch_execute(setup).await?;
        Ok((client, task))
    };
    let outcome = timeout(limits::DATABASE_LOGIN_WITHIN, attempt).await.map_err(|_| no_answer())?;
    outcome.map_err(|cause: Cause| {
        outage(cause.downcast_ref().map_or_else(|| cause.to_string(), explain), Some(cause))
    })
}

/// Puts the driver's errors in words, and marks those that trying again may cure.
fn classify(cause: Cause) -> Cause {
    let Some(error) = cause.downcast_ref::<Error>() else { return cause };
    let may_pass = |state: &SqlState| {
        // The classes of connections, of transactions' states, of deadlocks, and of shutdowns.
        ["08", "25", "40", "57"].iter().any(|class| state.code().starts_with(class))
            || *state == SqlState::LOCK_NOT_AVAILABLE
    };
    let (message, is_outage) = (explain(error), error.code().is_none_or(may_pass));
    Explained { message, is_outage, source: Some(cause) }.into()
}

pub(super) fn explain(error: &Error) -> String {
    if let Some(error) = error.as_db_error() {
        return error.message().to_owned();
    }
    let causes = iter::successors(error.source(), |&cause| cause.source());
    causes.last().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
