//! Limits and timeouts of a client: its publishing, its strong requests, and its part in a group.

use std::time::Duration;

/// The most that a publisher holds for a home that has yet to store it. Further writers wait.
pub const PUBLISH_WINDOW_BYTES: usize = 16 << 20;
/// A frame of writes ends at the first chance past this size, so that the home can begin on it.
pub const WRITES_FRAME_BYTES: usize = 16 << 10;
/// How many such frames may wait to be written. More than one keeps the link busy while the next is packed.
pub const MAX_UNWRITTEN_FRAMES: usize = 4;
/// The pause before a publisher opens another link, so that it does not hammer a home that is down.
pub const PUBLISHER_RECONNECT_AFTER: Duration = Duration::from_millis(200);

/// The most requests that a cache has unanswered. Further ones wait their turn.
pub const MAX_CACHE_REQUESTS: usize = 1024;
/// The pause before a request that a home has put off is made again.
pub const RETRY_REQUEST_AFTER: Duration = Duration::from_millis(100);
/// How long homes may take to agree on whose a volume is, while a claim is stored and passed on.
pub const HOMES_AGREE_WITHIN: Duration = Duration::from_secs(5);
/// The pause before a cache opens another link. It is short, since a caller is waiting.
pub const CACHE_RECONNECT_AFTER: Duration = Duration::from_millis(50);
/// After this long without a request, a commit begins with a new link. A commit carries the home's count
/// of commits as last heard, and one that is sent again with too old a count is of unknown outcome.
pub const COMMIT_COUNT_LIFETIME: Duration = Duration::from_secs(120);
/// How long the other end has to read a goodbye and close the link, before this end closes it.
pub const GOODBYE_WITHIN: Duration = Duration::from_secs(1);

/// How long requests wait for a group that is forming, before they go straight to the home.
pub const GROUP_FORMS_WITHIN: Duration = Duration::from_millis(1500);
/// The pause before a member replaces a link that had worked, and so is likely to again.
pub const MEMBER_RECONNECT_AFTER: Duration = Duration::from_millis(20);
/// The pause before it replaces one that never worked.
pub const MEMBER_BACKOFF: Duration = Duration::from_millis(500);
/// How long members have to give their leases back to a redirector that stops. After that the group's
/// leases are left to expire.
pub const REDIRECTOR_STOPS_WITHIN: Duration = Duration::from_secs(1);
/// The least time between two starts of a redirector, so that one which fails at once does not spin.
pub const REDIRECTOR_RESTART_AFTER: Duration = Duration::from_millis(250);
