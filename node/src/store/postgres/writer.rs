//! The node that has the writer lease: it makes [saves](super::save) and reads batches back, and
//! tries both again through a short outage.

use std::{sync::Arc, thread};

use tokio_postgres::{Statement, types::Type};

use super::{
    connection::Connection,
    database::Database,
    error::{is_refusal, is_silence},
    fence::Fence,
    save::{self, Save},
    session::{Session, patience},
};
use crate::{
    clock, limits,
    store::backend::{BatchKey, Cause, Edit, LOG, WriteError, is_outage},
};

const READ: &str =
    "SELECT value FROM driftless_rows WHERE kind = $1 AND key = ANY ($2) ORDER BY key";

/// Ends a save that the writer has given up, if the server has not noticed and keeps the fence locked.
const END_ABANDONED: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE pid = $1 AND relation = 'driftless_fence'::regclass AND usename = current_user
        AND pid <> pg_backend_pid()";

/// Forces index lookups, since a plan that is made while the table is small is kept when it is large.
const SETUP: &str = "
    SET lock_timeout = '3s';
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET enable_seqscan = off;
    SET jit = off;
    SET plan_cache_mode = force_generic_plan";

/// Dropping this ends the lease.
pub(super) struct Writer {
    session: Session,
    /// [`save::FIRST`], as prepared on the session's connection.
    prepared: Option<Statement>,
    /// The server's process that was last sent a save.
    pid: Option<i32>,
    fence: Fence,
    last_save: i64,
    has_given_way: bool,
}

impl Writer {
    pub fn new(database: &Arc<Database>, fence: Fence) -> Result<Self, Cause> {
        let session = Session::new(database, SETUP)?;
        Ok(Self { session, prepared: None, pid: None, fence, last_save: 0, has_given_way: false })
    }

    pub fn fence(&self) -> &Fence {
        &self.fence
    }

    /// Whether it could save, as far as it knows. If not, a standby may do better.
    pub fn was_able(&self) -> bool {
        self.fence.acknowledged() > 0 && !self.has_given_way
    }

    pub fn read(&mut self, keys: &[BatchKey]) -> Result<Vec<Vec<u8>>, Cause> {
        let keys = Vec::from_iter(keys.iter().map(|key| &key[..]));
        let given = [(&LOG as _, Type::TEXT), (&keys as _, Type::BYTEA_ARRAY)];
        self.through_outages(|Self { session, fence, .. }| {
            let work = async |Connection { client, .. }: &Connection| {
                let read = async { Ok(client.query_typed(READ, &given).await?) };
                // A batch that is missing because the database has gone back in time is no damage.
                let ((), rows) = tokio::try_join!(fence.check(client), read)?;
                rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
            };
            session.run_until(fence.lease.expired(), patience(size_of_val(&keys[..])), work)
        })
    }

    pub fn write(&mut self, edit: &Edit) -> Result<(), WriteError> {
        self.last_save += 1;
        let (save, mut is_in_doubt) = (Save::new(self.last_save, edit), false);
        let outcome = self.through_outages(|this| this.attempt(&save, &mut is_in_doubt));
        outcome.map_err(|cause| WriteError { cause, is_in_doubt })
    }

    fn attempt(&mut self, save: &Save, is_in_doubt: &mut bool) -> Result<(), Cause> {
        let Self { session, prepared, pid, fence, .. } = self;
        let mut is_sent = false;
        let work = async |connection: &Connection| {
            let client = &connection.client;
            let first = match prepared {
                Some(first) => first,
                None => {
                    if let Some(abandoned) = *pid {
                        client.query_typed(END_ABANDONED, &[(&abandoned, Type::INT4)]).await?;
                    }
                    prepared.insert(client.prepare(save::FIRST).await?)
                }
            };
            (*pid, is_sent) = (Some(connection.pid), true);
            if save.make(client, first, fence).await? {
                fence.acknowledge(save.number);
                return Ok(());
            }
            is_sent = false;
            let checked = fence.check(client).await;
            fence.lease.end();
            checked.and(Err("another node has taken it over".into()))
        };
        let outcome = session.run_until(fence.lease.expired(), save.patience(), work);
        outcome.inspect_err(|cause| *is_in_doubt |= is_sent && !is_refusal(cause))
    }

    /// Tries again after an outage, for a while. If the server is silent even then, a standby is
    /// given its chance, since the fault may be on this node's way to the server.
    fn through_outages<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let mut give_up_at = None;
        loop {
            let cause = match attempt(self) {
                Ok(done) => return Ok(done),
                Err(cause) => cause,
            };
            self.prepared = None;
            let (lease, now) = (&self.fence.lease, clock::steady());
            if !is_outage(&cause) || !lease.covers(now) {
                return Err(cause);
            }
            if now >= *give_up_at.get_or_insert(now + limits::RETRY_SAVE_FOR) {
                if is_silence(&cause) && lease.has_standbys() {
                    lease.end();
                    self.has_given_way = true;
                }
                return Err(cause);
            }
            thread::sleep(limits::DATABASE_RETRY_PAUSE);
        }
    }

    /// Ends the connection and the lease, and returns the lease's epoch.
    pub fn close(mut self) -> i64 {
        self.session.close();
        self.fence.epoch
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.fence.lease.end();
    }
}
