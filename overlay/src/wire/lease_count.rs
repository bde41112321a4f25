//! A count of a home's leases, for `status`.

use serde::{Deserialize, Serialize};

/// The most volumes whose leases are reported.
pub const MAX_LEASE_COUNTS: usize = 1024;

/// The leases on one volume. A group counts as one holder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LeaseCount {
    /// Its name.
    pub volume: String,
    /// Whether its writes wait for nobody.
    pub is_best_effort: bool,
    /// The caches that the home keeps track of.
    pub holders: usize,
    /// Those of them whose volume lease holds.
    pub active: usize,
    /// Their object leases.
    pub objects: usize,
}
