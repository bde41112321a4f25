//! The backend in PostgreSQL, which several nodes may have open.
//!
//! The node that has won the [writer lease](election) is the writer. Each of its [saves](writer) is
//! fenced, so that it changes nothing once another node has taken over.

mod election;
mod session;
mod tls;
mod url;
mod writer;

use std::{future::pending, pin::pin};

use driftless_overlay::wire::Address;
use futures::TryStreamExt;
use libp2p::identity::Keypair;
use tokio::time::timeout;
use tokio_postgres::{Client, config::TargetSessionAttrs};

use self::{
    election::Candidate,
    session::{Session, no_answer},
    writer::Writer,
};
use super::{
    backend::{
        Backend, BatchKey, Cause, Edit, Meta, Role, Snapshot, Visit, WriteError, check_format,
        outage,
    },
    log::numbers,
};
use crate::limits;

pub(super) use self::url::Url;

/// Without these, a crash of the server's machine can lose commits or damage the database.
const UNSAFE_SETTINGS: &str = "
    SELECT name FROM pg_settings WHERE name IN ('fsync', 'full_page_writes') AND setting = 'off'";

const KEY: &str = "SELECT key FROM driftless_key";

pub(super) struct Postgres {
    url: Url,
    candidate: Candidate,
    writer: Option<Writer>,
}

/// Does a little work on a connection of its own.
fn once<T>(url: &Url, work: impl AsyncFnOnce(&mut Client) -> Result<T, Cause>) -> Result<T, Cause> {
    let mut session = Session::new(url, "")?;
    session.within(limits::DATABASE_ANSWER_WITHIN, work).inspect(|_| session.close())
}

/// The statement that gives a new store its numbers, unless another node has done so.
fn first_numbers() -> String {
    let rows =
        numbers::of_a_new_store().0.into_iter().map(|(name, it)| format!("('{name}', {it})"));
    let (rows, is_new) = (Vec::from_iter(rows).join(", "), "NOT EXISTS (TABLE driftless_meta)");
    format!("INSERT INTO driftless_meta SELECT * FROM (VALUES {rows}) AS new WHERE {is_new}")
}

fn decode_key(key: &[u8]) -> Result<Keypair, Cause> {
    let damaged = "its key is damaged; empty driftless_key to get a new identity";
    Ok(Keypair::from_protobuf_encoding(key).map_err(|_| damaged)?)
}

impl Postgres {
    /// Connects, and makes the tables if there are none.
    pub fn create(url: &Url) -> Result<Self, Cause> {
        let mut url = url.clone();
        // Of several hosts, only the primary will do.
        url.config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        let format = PostgresSnapshot::begin(&url)?.meta()?.get("format");
        check_format(format)?;
        once(&url, async |client| {
            if format == 0 {
                // As one message it is one transaction, which no client can stop halfway.
                let schema = include_str!("schema.sql");
                client.batch_execute(&format!("{schema} {}", first_numbers())).await?;
            }
            for setting in client.query(UNSAFE_SETTINGS, &[]).await? {
                let name: &str = setting.try_get(0)?;
                tracing::warn!("{url} runs with {name}=off, so a power cut there can lose commits");
            }
            Ok(())
        })?;
        Ok(Self { candidate: Candidate::new(&url)?, url, writer: None })
    }

    pub fn read_key(url: &Url) -> Result<Option<Keypair>, Cause> {
        once(url, async |client| {
            client.query_opt(KEY, &[]).await?.map(|row| decode_key(row.try_get(0)?)).transpose()
        })
    }
}

impl Backend for Postgres {
    fn snapshot(&mut self) -> Result<Box<dyn Snapshot>, Cause> {
        Ok(Box::new(PostgresSnapshot::begin(&self.url)?))
    }

    fn key(&mut self, new: Keypair) -> Result<Keypair, Cause> {
        let new = new.to_protobuf_encoding()?;
        let key: Vec<u8> = once(&self.url, async |client| {
            let offer = "INSERT INTO driftless_key (key) VALUES ($1) ON CONFLICT DO NOTHING";
            client.execute(offer, &[&new]).await?;
            Ok(client.query_one(KEY, &[]).await?.try_get(0)?)
        })?;
        decode_key(&key)
    }

    fn try_become_writer(&mut self, addresses: &[Address]) -> Result<Role, Cause> {
        self.writer = None;
        self.writer = self.candidate.try_to_take(addresses)?;
        Ok(match &self.writer {
            Some(writer) => Role::Writer(Some(writer.lease.clone())),
            None if self.candidate.is_standby() => Role::Standby,
            None => Role::Undecided,
        })
    }

    fn read(&mut self, keys: &[BatchKey]) -> Result<Vec<Vec<u8>>, Cause> {
        self.writer.as_mut().expect("only the writer reads back").read(keys)
    }

    fn write(&mut self, edit: &Edit) -> Result<(), WriteError> {
        self.writer.as_mut().expect("only the writer writes").write(edit)
    }

    fn release(&mut self) {
        if let Some(writer) = self.writer.take() {
            self.candidate.release(writer);
        }
    }
}

/// A dump goes only as fast as it is read, so its transaction may be idle for long.
const BEGIN_SNAPSHOT: &str = "
    SET idle_in_transaction_session_timeout = 0;
    BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// A snapshot of the database, on a connection of its own. It takes no lock that a writer wants.
pub(super) struct PostgresSnapshot {
    session: Session,
    has_tables: bool,
}

impl PostgresSnapshot {
    pub fn begin(url: &Url) -> Result<Self, Cause> {
        let mut session = Session::new(url, "")?;
        let has_tables = session.within(limits::DATABASE_ANSWER_WITHIN, async |client| {
            let exists = "SELECT to_regclass('driftless_meta') IS NOT NULL";
            let has_tables = client.query_one(exists, &[]).await?.try_get(0)?;
            client.batch_execute(BEGIN_SNAPSHOT).await?;
            Ok(has_tables)
        })?;
        Ok(Self { session, has_tables })
    }

    /// The session, unless it has lost its connection: a new one would not see this snapshot.
    fn session(&mut self) -> Result<&mut Session, Cause> {
        match self.session.is_connected() {
            true => Ok(&mut self.session),
            false => Err(outage("the connection was lost", None)),
        }
    }
}

impl Snapshot for PostgresSnapshot {
    fn meta(&mut self) -> Result<Meta, Cause> {
        if !self.has_tables {
            return Ok(Meta::default());
        }
        self.session()?.within(limits::DATABASE_ANSWER_WITHIN, async |client| {
            let rows = client.query("SELECT name, number FROM driftless_meta", &[]).await?;
            let numbers = rows
                .iter()
                .map(|row| Ok((row.try_get(0)?, row.try_get::<_, i64>(1)?.cast_unsigned())));
            Ok(Meta(numbers.collect::<Result<_, Cause>>()?))
        })
    }

    fn scan(&mut self, table: &str, visit: Visit) -> Result<(), Cause> {
        if !self.has_tables {
            return Ok(());
        }
        let silent = |_| no_answer();
        self.session()?.until(pending(), async |client| {
            let select = "SELECT key, value FROM driftless_rows WHERE kind = $1 ORDER BY key";
            let rows = timeout(limits::DATABASE_ROW_WITHIN, client.query_raw(select, [table]));
            let mut rows = pin!(rows.await.map_err(silent)??);
            while let Some(row) =
                timeout(limits::DATABASE_ROW_WITHIN, rows.try_next()).await.map_err(silent)??
            {
                visit(row.try_get(0)?, row.try_get(1)?)?;
            }
            Ok(())
        })
    }
}

impl Drop for PostgresSnapshot {
    fn drop(&mut self) {
        self.session.close();
    }
}
