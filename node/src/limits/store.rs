//! The limits and timeouts of the stores and of dumps.

use std::time::Duration;

use driftless_overlay::limits::MAX_VALUE_BYTES;

/// The entries of a batch, unless one alone is larger. redb rounds a page up to a power of two, and
/// this leaves room in 64 KiB for its own bytes.
pub const BATCH_BYTES: usize = (64 << 10) - 128;
/// About what a backend and the index spend on a batch besides its bytes.
pub const BATCH_OVERHEAD_BYTES: usize = 128;
/// How much superseded data any log may have, so that a small one is not compacted at every save.
pub const LOG_SLACK_BYTES: usize = 256 << 10;
/// A save compacts this many times its own size, and at least so many bytes. At that pace the log
/// grows by a quarter while compaction passes once through data that never changes.
pub const COMPACTION_PACE: usize = 4;
pub const COMPACT_AT_LEAST_BYTES: usize = 64 << 10;
/// The wholly superseded batches that one save removes, which bounds the time that it spends on them.
pub const MAX_BATCHES_DROPPED: usize = 4096;

/// The home serves from memory, so redb needs room only for the pages that a save touches.
pub const REDB_CACHE_BYTES: usize = 16 << 20;
/// Dumps of a running home at once, and how long one may stall. redb's file grows during each.
pub const MAX_LIVE_DUMPS: usize = 4;
pub const LIVE_DUMP_STALL: Duration = Duration::from_secs(60);
/// A key or value, and all of a dump's requests, on the dump socket: far more than either takes.
pub const MAX_DUMP_FIELD_BYTES: u32 = 64 << 20;
pub const MAX_DUMP_REQUEST_BYTES: u64 = 256;
/// For so long after a failed save, a dump of a running home holds saves back and reads the disk.
pub const DISK_FAILING_FOR: Duration = Duration::from_secs(60);
/// How often a dump begins again because its home broke off, as it does when the disk fills up.
pub const DUMP_ATTEMPTS: usize = 3;
/// A longer row of a home's state takes several lines of a dump.
pub const DUMP_ROW_PART_BYTES: usize = 1 << 20;
/// Room for the largest value after another program has indented its JSON.
pub const MAX_DUMP_LINE_BYTES: usize = 8 * MAX_VALUE_BYTES;

/// How long a renewal of the writer lease lasts, and so how long a standby waits for a dead home.
pub const WRITER_LEASE_TERM: Duration = Duration::from_secs(3);
/// Often enough that several renewals in a row may fail within one term.
pub const RENEW_WRITER_LEASE_EVERY: Duration = Duration::from_millis(400);
/// How often a standby records its addresses. The database forgets them after ten seconds.
pub const REGISTER_STANDBY_EVERY: Duration = Duration::from_secs(2);
/// How often a standby says that it is waiting for its database.
pub const WARN_OF_OUTAGE_EVERY: Duration = Duration::from_secs(60);
/// How long a restore asks for the writer lease, and how often. It outwaits that of a dead home.
pub const RESTORE_LEASE_WITHIN: Duration = Duration::from_secs(20);
pub const RESTORE_ASK_EVERY: Duration = Duration::from_millis(100);

/// Without a `connect_timeout`: how long each address of a server has to accept a connection, and
/// to finish the login. A server has longer if there is no other to try.
pub const DATABASE_ACCEPT_WITHIN: Duration = Duration::from_secs(2);
pub const DATABASE_LOGIN_WITHIN: Duration = Duration::from_secs(5);
pub const DATABASE_ONLY_LOGIN_WITHIN: Duration = Duration::from_secs(10);
/// How long a standby looks for a server before it checks whether it has been told to stop.
pub const DATABASE_SEARCH_SLICE: Duration = Duration::from_secs(1);
/// How long a statement may go with no byte sent or received, unless the server is at work on it,
/// and how much longer if it is.
pub const DATABASE_SILENCE: Duration = Duration::from_secs(5);
pub const DATABASE_WORK_WITHIN: Duration = Duration::from_secs(60);
/// The slowest link that a save allows for, in bytes a second: 32 kbit/s.
pub const DATABASE_LEAST_RATE: usize = 4000;
/// A larger save is split into statements of this size: a full batch, and room for a small one.
pub const SAVE_STATEMENT_BYTES: usize = 80 << 10;
/// How many of those are on their way at once, which keeps a long link busy, as long as each is
/// answered in a small part of the writer lease's term.
pub const SAVE_STATEMENTS_AT_ONCE: usize = 8;
pub const SAVE_STATEMENT_DELAY: Duration = Duration::from_millis(400);
/// How long a connection has to close cleanly before it is dropped.
pub const DATABASE_CLOSE_WITHIN: Duration = Duration::from_millis(200);
/// How long the server's machine may be silent before TCP gives a connection up.
pub const DATABASE_TCP_SILENCE: Duration = Duration::from_secs(30);
/// The certificates from a server's to its root. Real paths have two to four.
pub const MAX_CERTIFICATE_PATH: usize = 10;
/// How long a save is tried again during an outage, and the pause between tries of it or of a
/// renewal.
pub const RETRY_SAVE_FOR: Duration = Duration::from_secs(10);
pub const DATABASE_RETRY_PAUSE: Duration = Duration::from_millis(50);
