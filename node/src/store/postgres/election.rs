//! Electing the writer: taking the writer lease, renewing it, and releasing it.
//!
//! The lease is the one row of `driftless_hold`. Its holder counts up a number there, and each
//! renewal lasts a term from when it was requested. Another node may take over once it has watched
//! that number stand still for longer than a term, and only if it still has not moved. Each node
//! measures a length of time on its own clock, so no two clocks need agree.

use std::{mem, sync::Arc, thread, time::Duration};

use driftless_overlay::{time::Instant, wire::Address};
use tokio_postgres::{error::SqlState, types::Type};

use super::{
    database::Database,
    error::emptied,
    fence::Fence,
    session::{Session, patience},
    writer::Writer,
};
use crate::{
    clock, limits,
    store::{
        WriterLease,
        backend::{Cause, check_format, is_outage},
        least_epoch,
    },
};

/// A term is waited out this many times over, since clocks run at slightly different rates.
const CLOCK_DRIFT_FACTOR: f64 = 1.02;

/// A node that keeps a row locked for longer has frozen, or is saving after its lease has expired.
const SETUP: &str = "SET lock_timeout = '250ms'";

const READ_LEASE: &str = "
    SELECT epoch, renewals, term_ms, number FROM driftless_hold, driftless_meta
    WHERE name = 'format' AND EXISTS (TABLE driftless_fence)";

/// Takes the lease and moves the fence. It waits for any save that has passed the old fence, so what
/// is read afterwards is final.
const TAKE: &str = "
    WITH taken AS (
        UPDATE driftless_hold SET epoch = $3, renewals = 0, term_ms = $4
        WHERE (epoch, renewals) = ($1, $2) RETURNING epoch
    )
    UPDATE driftless_fence SET epoch = taken.epoch, save = 0 FROM taken";

/// Ends the transactions that stand in the way of [`TAKE`], if they are this role's.
const EVICT: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE relation IN ('driftless_hold'::regclass, 'driftless_fence'::regclass)
        AND mode = 'RowExclusiveLock' AND datname = current_database() AND usename = current_user
        AND pid <> pg_backend_pid()";

const RENEW: &str = "
    UPDATE driftless_hold SET renewals = renewals + 1 WHERE epoch = $1 AND term_ms > 0
    RETURNING ARRAY(
        SELECT address FROM driftless_standbys WHERE seen > now() - interval '10s'
        ORDER BY address LIMIT 64
    )";

const RELEASE: &str = "UPDATE driftless_hold SET term_ms = 0 WHERE epoch = $1";

const REGISTER: &str = "
    WITH gone AS (
        DELETE FROM driftless_standbys WHERE seen < now() - interval '10s' AND address <> ALL ($1)
    )
    INSERT INTO driftless_standbys SELECT DISTINCT unnest($1), now()
    ON CONFLICT (address) DO UPDATE SET seen = excluded.seen";

#[derive(Clone, Copy, PartialEq)]
struct Row {
    epoch: i64,
    renewals: i64,
    /// Zero once it is released.
    term: Duration,
}

/// A node that does not have the lease.
pub(super) struct Candidate {
    database: Arc<Database>,
    session: Session,
    /// The row, and when it was first seen so. That is later than its holder requested the renewal,
    /// so a term counted from here ends after the holder's. It is forgotten with the connection,
    /// since the next may be to a server that has gone back to this row from later renewals.
    seen: Option<(Row, Instant)>,
    /// How often it has been seen to change since this node's addresses were registered.
    changes: u32,
    register_at: Instant,
    /// The epoch of this node's last lease, which it need not wait out.
    own_epoch: Option<i64>,
    /// When an outage is next worth a warning.
    warn_at: Instant,
}

impl Candidate {
    pub fn new(database: &Arc<Database>) -> Result<Self, Cause> {
        Ok(Self {
            database: database.clone(),
            session: Session::new(database, SETUP)?,
            seen: None,
            changes: 0,
            register_at: Instant(0),
            own_epoch: None,
            warn_at: Instant(0),
        })
    }

    /// Whether a holder is alive and has read this node's addresses. The first renewal that is seen
    /// may have begun before they were there.
    pub fn is_standby(&self) -> bool {
        self.changes >= 2
    }

    /// Ends this node's last lease. It may take the next at once, unless it was unable to save.
    pub fn follow(&mut self, last: Writer) {
        let was_able = last.was_able();
        self.own_epoch = Some(last.close()).filter(|_| was_able);
    }

    /// Takes the lease if it is free. An outage is no error, but only a reason to try again.
    pub fn try_to_take(&mut self, addresses: &[Address]) -> Result<Option<Writer>, Cause> {
        if !self.session.is_connected() {
            self.seen = None;
        }
        let outcome = match self.session.connect_for(limits::DATABASE_SEARCH_SLICE) {
            Ok(false) => return Ok(None),
            connected => connected.and_then(|_| self.step(addresses)),
        };
        match outcome {
            Err(cause) if is_outage(&cause) => {
                if clock::steady() >= self.warn_at {
                    self.warn_at = clock::steady() + limits::WARN_OF_OUTAGE_EVERY;
                    tracing::warn!("waiting for {}: {cause}", self.database.url);
                }
                Ok(None)
            }
            outcome => outcome,
        }
    }

    fn step(&mut self, addresses: &[Address]) -> Result<Option<Writer>, Cause> {
        let row = self.read_row()?;
        let now = clock::steady();
        self.changes = self.changes.saturating_add(self.seen.is_some_and(|it| it.0 != row).into());
        let (_, since) =
            *self.seen.insert(self.seen.filter(|it| it.0 == row).unwrap_or((row, now)));
        if now - since >= row.term.mul_f64(CLOCK_DRIFT_FACTOR) || self.own_epoch == Some(row.epoch)
        {
            return self.take(row);
        }
        if now >= self.register_at && !addresses.is_empty() {
            self.register_at = now + limits::REGISTER_STANDBY_EVERY;
            self.session.run_within(limits::WRITER_LEASE_TERM, async |client| {
                Ok(client.execute_typed(REGISTER, &[(&addresses, Type::TEXT_ARRAY)]).await?)
            })?;
        }
        Ok(None)
    }

    fn read_row(&mut self) -> Result<Row, Cause> {
        self.session.run_within(limits::WRITER_LEASE_TERM, async |client| {
            let rows = client.query_typed(READ_LEASE, &[]).await?;
            let row = rows.first().ok_or_else(emptied)?;
            check_format(row.try_get::<_, i64>(3)?.cast_unsigned())?;
            let term = Duration::from_millis(row.try_get::<_, i64>(2)?.try_into()?);
            Ok(Row { epoch: row.try_get(0)?, renewals: row.try_get(1)?, term })
        })
    }

    fn take(&mut self, row: Row) -> Result<Option<Writer>, Cause> {
        let epoch = (row.epoch + 1).max(least_epoch().cast_signed());
        let (term_ms, asked) = (limits::WRITER_LEASE_TERM.as_millis() as i64, clock::steady());
        let is_taken = self.session.run_within(limits::WRITER_LEASE_TERM, async |client| {
            match client.execute(TAKE, &[&row.epoch, &row.renewals, &epoch, &term_ms]).await {
                Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                    client.batch_execute(EVICT).await?;
                    Ok(false)
                }
                rows => Ok(rows? == 1),
            }
        })?;
        if !is_taken {
            return Ok(None);
        }
        let session = mem::replace(self, Self::new(&self.database)?).session;
        let fence = Fence::new(epoch, WriterLease::new(asked + limits::WRITER_LEASE_TERM));
        let writer = Writer::new(&self.database, fence.clone())?;
        let thread = thread::Builder::new().name("writer-lease".to_owned());
        thread.spawn(move || renew(session, &fence))?;
        Ok(Some(writer))
    }

    /// Gives the lease up. If this fails, the next holder only has to wait for it to expire.
    pub fn release(&mut self, writer: Writer) {
        let epoch = writer.close();
        let released = self.session.run_within(limits::WRITER_LEASE_TERM, async |client| {
            Ok(client.execute(RELEASE, &[&epoch]).await?)
        });
        if let Err(cause) = released {
            tracing::debug!("the writer lease is not released: {cause}");
        }
        self.session.close();
    }
}

/// Renews the lease until it expires or is ended. Each renewal checks the fence too, so that even a
/// home with nothing to save notices a database that has gone back in time.
fn renew(mut session: Session, fence: &Fence) {
    let Fence { epoch, lease, .. } = fence;
    while lease.covers(clock::steady()) {
        let asked = clock::steady();
        let renewed = session.run_until(lease.expired(), patience(0), async |connection| {
            let client = &connection.client;
            let renewal = async { Ok(client.query_typed(RENEW, &[(epoch, Type::INT8)]).await?) };
            let ((), rows) = tokio::try_join!(biased; fence.check(client), renewal)?;
            Ok(rows.first().map(|row| row.try_get(0)).transpose()?)
        });
        match renewed {
            Ok(Some(standbys)) => {
                lease.extend(asked + limits::WRITER_LEASE_TERM, standbys);
                thread::sleep(asked + limits::RENEW_WRITER_LEASE_EVERY - clock::steady());
            }
            Ok(None) => lease.end(),
            Err(cause) => {
                tracing::debug!("the writer lease is not renewed: {cause}");
                thread::sleep(limits::DATABASE_RETRY_PAUSE);
            }
        }
    }
    session.close();
}
