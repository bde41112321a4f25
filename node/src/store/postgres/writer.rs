//! A save: one transaction, and for all but the largest one statement and one round trip.
//!
//! Each statement first sets the fence's row to the save's number, and does nothing unless the row
//! has this writer's epoch and no later save. So a save whose answer was lost is simply made again,
//! and neither a deposed writer nor a copy that was delayed on its way can change anything.

use std::thread;

use tokio_postgres::{Client, GenericClient, Statement};

use super::{Url, session::Session};
use crate::{
    clock, limits,
    store::{
        WriterLease,
        backend::{Cause, Changes, WriteError, is_outage},
    },
};

/// A larger save is split into statements of about this size, within one transaction.
const STATEMENT_BYTES: usize = 4 << 20;
/// What a row adds to a statement besides its key and value.
const ROW_BYTES: usize = 32;

const SAVE: &str = "
    WITH fence AS (
        UPDATE driftless_fence SET save = $2 WHERE epoch = $1 AND save <= $2 RETURNING 1
    ), numbers AS (
        INSERT INTO driftless_meta AS old
        SELECT name, number FROM fence, unnest($3::text[], $4::bigint[]) AS given (name, number)
        ON CONFLICT (name) DO UPDATE SET number = excluded.number WHERE old.number <> excluded.number
    ), edits AS (
        SELECT kind, key, value
        FROM fence, unnest($5::text[], $6::bytea[], $7::bytea[]) AS given (kind, key, value)
    ), removed AS (
        DELETE FROM driftless_rows AS old USING edits
        WHERE edits.value IS NULL AND (old.kind, old.key) = (edits.kind, edits.key)
    ), written AS (
        INSERT INTO driftless_rows SELECT * FROM edits WHERE value IS NOT NULL
        ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value
    )
    SELECT FROM fence";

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
    tables: Vec<&'a str>,
    keys: Vec<&'a [u8]>,
    values: Vec<Option<&'a [u8]>>,
}

fn split(changes: &Changes) -> Vec<Part<'_>> {
    let (mut parts, mut part, mut bytes) = (Vec::new(), Part::default(), 0);
    (part.names, part.numbers) =
        changes.numbers.iter().map(|(name, number)| (*name, number.cast_signed())).unzip();
    for (table, rows) in &changes.tables {
        for (key, value) in rows {
            if bytes >= STATEMENT_BYTES {
                parts.push(std::mem::take(&mut part));
                bytes = 0;
            }
            bytes += ROW_BYTES + key.len() + value.as_ref().map_or(0, Vec::len);
            part.tables.push(table.0);
            part.keys.push(key);
            part.values.push(value.as_deref());
        }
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
        Part { names, numbers, tables, keys, values }: &Part<'_>,
    ) -> Result<bool, Cause> {
        let Self { epoch, save } = &self;
        let rows =
            client.execute(statement, &[epoch, save, names, numbers, tables, keys, values]).await?;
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

    pub fn write(&mut self, changes: &Changes) -> Result<(), WriteError> {
        self.fence.save += 1;
        let (parts, began, mut is_in_doubt) = (split(changes), clock::steady(), false);
        loop {
            let cause = match self.attempt(&parts, &mut is_in_doubt) {
                Ok(true) => return Ok(()),
                Ok(false) => {
                    self.lease.end();
                    "another node has taken it over".into()
                }
                Err(cause) => cause,
            };
            let now = clock::steady();
            let has_time = self.lease.covers(now) && now - began < limits::RETRY_SAVE_FOR;
            if !(is_outage(&cause) && has_time) {
                return Err(WriteError { cause, is_in_doubt });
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
