//! A snapshot of the database, on a connection of its own. It takes no lock that a writer wants.

use std::pin::pin;

use futures::TryStreamExt;
use tokio_postgres::Client;

use super::{Url, database::Access, error::emptied, fence::Fence, open, session::Session};
use crate::store::backend::{Cause, Meta, Snapshot, Visit, outage};

/// With no sort, the first row of a scan comes at once.
const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL enable_sort = off";

pub(in crate::store) struct PostgresSnapshot {
    session: Session,
    has_store: bool,
}

impl PostgresSnapshot {
    /// A snapshot for a tool, which may find no store.
    pub fn begin(url: &Url) -> Result<Self, Cause> {
        let (_, session, location) = open(url, Access::Read)?;
        let mut snapshot = Self::of_store(session, None)?;
        snapshot.has_store = location.has_store;
        Ok(snapshot)
    }

    /// A snapshot of a store that is known to exist. A writer's must have passed its fence.
    pub(super) fn of_store(mut session: Session, fence: Option<&Fence>) -> Result<Self, Cause> {
        session.run(async |client| {
            client.batch_execute(BEGIN).await?;
            match fence {
                Some(fence) => fence.check(client).await,
                None => Ok(()),
            }
        })?;
        Ok(Self { session, has_store: true })
    }

    fn run<T>(&mut self, work: impl AsyncFnOnce(&Client) -> Result<T, Cause>) -> Result<T, Cause> {
        // A new connection would not see this snapshot.
        if !self.session.is_connected() {
            return Err(outage("the connection was lost", None));
        }
        self.session.run(work)
    }
}

impl Snapshot for PostgresSnapshot {
    fn meta(&mut self) -> Result<Meta, Cause> {
        if !self.has_store {
            return Ok(Meta::default());
        }
        let meta = self.run(async |client| {
            let rows = client.query("SELECT name, number FROM driftless_meta", &[]).await?;
            let numbers = rows
                .iter()
                .map(|row| Ok((row.try_get(0)?, row.try_get::<_, i64>(1)?.cast_unsigned())));
            Ok(Meta(numbers.collect::<Result<_, Cause>>()?))
        })?;
        if meta.get("format") == 0 { Err(emptied()) } else { Ok(meta) }
    }

    fn scan(&mut self, table: &str, visit: Visit) -> Result<(), Cause> {
        if !self.has_store {
            return Ok(());
        }
        self.run(async |client| {
            let select = "SELECT key, value FROM driftless_rows WHERE kind = $1 ORDER BY key";
            let mut rows = pin!(client.query_raw(select, [table]).await?);
            while let Some(row) = rows.try_next().await? {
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
