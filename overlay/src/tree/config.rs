//! The settings of a process's trees.

use std::time::Duration;

/// A local subscription. The driver picks the number, and never uses it twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubscriptionId(pub u64);

/// How a joiner picks its way down a tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// By measured delay from the home, and it moves when it finds better.
    #[default]
    Locality,
    /// At random, measuring nothing.
    Random,
}

/// A peer's settings, which all its trees share.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// The most child peers to feed, over all trees.
    pub fanout: usize,
    /// How to choose a parent.
    pub policy: Policy,
    /// How old the home's last mark may be before subscribers are stale.
    pub stale_after: Duration,
    /// The most bytes that wait for one child or one local subscriber.
    pub backlog: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            fanout: 8,
            policy: Policy::default(),
            stale_after: Duration::from_secs(3),
            backlog: 8 << 20,
        }
    }
}
