//! The limits and timeouts of the commands and of standard error, each with its reason.

//! The limits and timeouts of the commands, each with its reason.

use std::time::Duration;

/// The text that may wait for a reader that has fallen behind: several thousand lines of log.
pub const STDERR_QUEUE_BYTES: usize = 1 << 20;
/// How long a message waits to be written, so that it comes before what its command prints next.
pub const MESSAGE_WRITTEN_WITHIN: Duration = Duration::from_millis(100);
/// At exit, how long a reader may take nothing before the last lines are given up. A script that
/// never reads them is delayed by about this much.
pub const STDERR_SILENCE_AT_EXIT: Duration = Duration::from_secs(2);
/// The pause after a failed write, so that a quiet log still reports its gap once the disk has room.
pub const RETRY_STDERR_AFTER: Duration = Duration::from_secs(1);
/// The pause while a descriptor that was inherited in non-blocking mode is full.
pub const POLL_STDERR_EVERY: Duration = Duration::from_millis(10);
/// How often a progress bar is redrawn in a second, which is indicatif's own default.
pub const PROGRESS_HZ: u8 = 20;

/// The opening of a feed, from which `feed tune` chooses tolerances: enough to show how each field
/// moves, and little enough to hold in memory.
pub const TUNE_OPENING_WRITES: usize = 50_000;
pub const TUNE_OPENING_BYTES: usize = 8 << 20;
/// The fields that `feed tune` tells apart. Records that are keyed by ids have new ones without end.
pub const TUNE_FIELDS: usize = 4_096;
/// How many tolerances share one of its homes, which is well within a home's lanes.
pub const TUNE_LANES_A_HOME: usize = 64;

/// The largest watchlist file: 256 bytes for each of the most selectors that a process may have.
pub const MAX_WATCHLIST_BYTES: usize = 16 << 20;
/// How often a table on a terminal looks for a change or a resize, which is soon enough to seem at once.
pub const REDRAW_TABLE_EVERY: Duration = Duration::from_millis(100);
/// The least time between two tables in a pipe, each of which has every item.
pub const PRINT_TABLE_EVERY: Duration = Duration::from_secs(1);
/// The most fields that a table has columns for, since every row is padded to them all.
pub const MAX_TABLE_FIELDS: usize = 64;
/// The widest that one long value makes its column.
pub const MAX_CELL_WIDTH: usize = 48;

/// The fields of one item that `fidelity` reports whatever they lost: more than any table of them shows.
pub const MAX_LISTED_FIELDS: usize = 100;
/// The fields of one copy that have figures of their own, at some 250 bytes each. Further ones are
/// judged as well, and count in their item's loss.
pub const MAX_TRACKED_FIELDS: usize = 1000;
