//! The terms between a peer and whatever drives it.

use std::time::Duration;

use crate::{
    items::{Save, SaveError},
    link::{self, LinkId},
    tree::Event,
    wire::{Contact, Directory, HomeId, Malformed},
};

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

/// A peer's settings.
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

/// Something that has happened to a peer.
#[derive(Debug)]
pub enum Input {
    /// Something has happened to a link.
    Link(LinkId, link::Event),
    /// Events that asked for a receipt have been read.
    Consumed(SubscriptionId),
    /// Whether the peer of an [`Output::Check`] could be dialled.
    Checked(LinkId, bool),
    /// The last [`Output::Save`] is on disk.
    Saved(HomeId),
    /// It has failed.
    Unsaved(HomeId, SaveError),
    /// Its deadline has come.
    Tick,
}

/// Something that a peer wants done.
#[derive(Debug)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Output {
    /// Do this with a link.
    Link(LinkId, link::Action),
    /// This link is being closed for what its peer sent. For the log.
    Rejected(LinkId, Malformed),
    /// Dial a child afresh, to see whether others could.
    Check(LinkId, Contact),
    /// Give these to a subscriber, and answer with [`Input::Consumed`] if `receipt` is set.
    Events { subscription: SubscriptionId, events: Vec<Event>, receipt: bool },
    /// Store this in one transaction.
    Save(HomeId, Box<Save>),
    /// The process has a new parent in this tree.
    Attached(HomeId),
    /// It knows of a new home, or of one that has moved, and this is now all that it knows.
    Directory(Directory),
}
