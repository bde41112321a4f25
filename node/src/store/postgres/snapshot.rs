//! A snapshot of the database, on a connection of its own. It takes no lock that a writer wants.

use std::{future::pending, pin::pin};

use futures::TryStreamExt;
use tokio::time::timeout;

use super::{
    Url,
    session::{Session, no_answer},
};
use crate::{
    limits,
    store::backend::{Cause, Meta, Snapshot, Table, Visit, outage},
};

/// A dump goes only as fast as it is read, so its transaction may be idle for long.
const BEGIN: &str = "
    SET idle_in_transaction_session_timeout = 0;
    BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

pub(in crate::store) struct PostgresSnapshot {
    session: Session,
    has_tables: bool,
}

impl PostgresSnapshot {
    pub fn begin(url: &Url) -> Result<Self, Cause> {
        let mut session = Session::new(url, "")?;
        let has_tables = session.within(limits::DATABASE_ANSWER_WITHIN, async |client| {
            let exists = "SELECT to_regclass('driftless_meta') IS NOT NULL";
            let has_tables = client.query_one(exists, &[]).await?.try_get(0)?;
            client.batch_execute(BEGIN).await?;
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

    fn scan(&mut self, table: Table, visit: Visit) -> Result<(), Cause> {
        let silent = |_| no_answer();
        self.session()?.until(pending(), async |client| {
            let select = "SELECT key, value FROM driftless_rows WHERE kind = $1 ORDER BY key";
            let rows = timeout(limits::DATABASE_ROW_WITHIN, client.query_raw(select, [table.0]));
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
