//! A save: one transaction, and for all but the largest one statement and one round trip.
//!
//! Each statement first sets the fence's row to the save's number, and does nothing unless the row
//! has this writer's epoch and no later save. So a save whose answer was lost is simply made again,
//! and neither a deposed writer nor a copy that was delayed on its way can change anything.

use std::thread;

use tokio_postgres::{Client, GenericClient, Statement, types::ToSql};

use super::{Url, session::Session};
use crate::{
    clock, limits,
    store::{
        WriterLease,
        backend::{BatchKey, Cause, Edit, LOG, WriteError, is_outage},
    },
};

/// A larger save is split into statements of about this size, within one transaction.
const STATEMENT_BYTES: usize = 4 << 20;

const SAVE: &str = "
    WITH fence AS (
        UPDATE driftless_fence SET save = $2 WHERE epoch = $1 AND save <= $2 RETURNING 1
    ), numbers AS (
        INSERT INTO driftless_meta AS old
        SELECT name, number FROM fence, unnest($3::text[], $4::bigint[]) AS given (name, number)
        ON CONFLICT (name) DO UPDATE SET number = excluded.number WHERE old.number <> excluded.number
    ), removed AS (
        DELETE FROM driftless_rows USING fence WHERE kind = $5 AND key = ANY ($6::bytea[])
    ), added AS (
        INSERT INTO driftless_rows (kind, key, value)
        SELECT $5, key, value FROM fence, unnest($7::bytea[], $8::bytea[]) AS given (key, value)
        ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value
    ), dropped AS (
        DELETE FROM driftless_rows USING fence WHERE $9 AND kind <> $5
    )
    SELECT FROM fence";

const READ: &str =
    "SELECT value FROM driftless_rows WHERE kind = $1 AND key = ANY ($2) ORDER BY key";

/// Forces index lookups, since a plan that is made while the table is small is kept when it is large.
const SETUP: &str = "
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET enable_seqscan = off;
    SET jit = off;
    SET plan_cache_mode = force_generic_plan";

/// The parameters of one statement, as columns.
#[derive(Default)]
struct Part<'a> {
    names: Vec<&'a str>,
    numbers: Vec<i64>,
    removed: Vec<&'a [u8]>,
    keys: Vec<&'a [u8]>,
    values: Vec<&'a [u8]>,
    drops_old_tables: bool,
}

fn split<'a>(edit: &'a Edit) -> Vec<Part<'a>> {
    let (mut parts, mut part, mut bytes) = (Vec::new(), Part::default(), 0);
    (part.names, part.numbers) =
        edit.numbers.0.iter().map(|(name, number)| (name.as_str(), number.cast_signed())).unzip();
    part.removed = edit.removed.iter().map(|key| &key[..]).collect();
    part.drops_old_tables = edit.drops_old_tables;
    for (key, value) in &edit.added {
        if bytes >= STATEMENT_BYTES {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        bytes += value.len();
        part.keys.push(key);
        part.values.push(value);
    }
    parts.push(part);
    parts
}

/// What a save must find in the fence's row.
#[derive(Clone, Copy)]
struct Fence {
    epoch: i64,
    save: i64,
}

impl Fence {
    /// Makes the save, and says whether the fence let it through.
    async fn save(
        self,
        client: &mut Client,
        statement: &Statement,
        parts: &[Part<'_>],
    ) -> Result<bool, Cause> {
        if let [whole] = parts {
            return self.save_part(client, statement, whole).await;
        }
        let transaction = client.transaction().await?;
        for part in parts {
            if !self.save_part(&transaction, statement, part).await? {
                transaction.rollback().await?;
                return Ok(false);
            }
        }
        transaction.commit().await?;
        Ok(true)
    }

    async fn save_part(
        self,
        client: &impl GenericClient,
        statement: &Statement,
        Part { names, numbers, removed, keys, values, drops_old_tables }: &Part<'_>,
    ) -> Result<bool, Cause> {
        let Self { epoch, save } = &self;
        let given: [&(dyn ToSql + Sync); _] =
            [epoch, save, names, numbers, &LOG, removed, keys, values, drops_old_tables];
        let rows = client.execute(statement, &given).await?;
        Ok(rows == 1)
    }
}

/// The node that has the writer lease. Dropping this ends the lease.
pub(super) struct Writer {
    session: Session,
    /// [`SAVE`], as prepared on the session's connection.
    statement: Option<Statement>,
    fence: Fence,
    pub lease: WriterLease,
}

impl Writer {
    pub fn new(url: &Url, epoch: i64, lease: WriterLease) -> Result<Self, Cause> {
        let fence = Fence { epoch, save: 0 };
        Ok(Self { session: Session::new(url, SETUP)?, statement: None, fence, lease })
    }

    pub fn read(&mut self, keys: &[BatchKey]) -> Result<Vec<Vec<u8>>, Cause> {
        let keys = Vec::from_iter(keys.iter().map(|key| &key[..]));
        self.through_outages(|Self { session, statement, lease, .. }| {
            let read = session.until(lease.expired(), async |client| {
                let rows = client.query(READ, &[&LOG, &keys]).await?;
                rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
            });
            read.inspect_err(|_| *statement = None)
        })
    }

    pub fn write(&mut self, edit: &Edit) -> Result<(), WriteError> {
        self.fence.save += 1;
        let (parts, mut is_in_doubt) = (split(edit), false);
        let cause = match self.through_outages(|this| this.attempt(&parts, &mut is_in_doubt)) {
            Ok(true) => return Ok(()),
            Ok(false) => {
                self.lease.end();
                "another node has taken it over".into()
            }
            Err(cause) => cause,
        };
        Err(WriteError { cause, is_in_doubt })
    }

    /// Tries again after an outage, while the lease lasts.
    fn through_outages<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let began = clock::steady();
        loop {
            let (outcome, now) = (attempt(self), clock::steady());
            let has_time = self.lease.covers(now) && now - began < limits::RETRY_SAVE_FOR;
            if !(outcome.as_ref().is_err_and(is_outage) && has_time) {
                return outcome;
            }
            thread::sleep(limits::DATABASE_RETRY_PAUSE);
        }
    }

    fn attempt(&mut self, parts: &[Part], is_in_doubt: &mut bool) -> Result<bool, Cause> {
        let Self { session, statement, fence, lease } = self;
        let mut is_sent = false;
        let outcome = session.until(lease.expired(), async |client| {
            let prepared = match statement {
                Some(prepared) => prepared,
                None => statement.insert(client.prepare(SAVE).await?),
            };
            is_sent = true;
            fence.save(client, prepared, parts).await
        });
        outcome.inspect_err(|cause| {
            *statement = None;
            *is_in_doubt |= is_sent && is_outage(cause);
        })
    }

    /// Ends the connection and the lease, and returns the lease's epoch.
    pub fn close(mut self) -> i64 {
        self.session.close();
        self.fence.epoch
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.lease.end();
    }
}
