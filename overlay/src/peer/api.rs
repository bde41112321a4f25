//! A peer's inputs and outputs.

use crate::{
    items::{Save, SaveError},
    link::{self, LinkId},
    tree::{Event, SubscriptionId},
    wire::{Contact, Directory, HomeId, Malformed},
};

/// Names the flow that some events came from. A peer hands out only so many before their acks
/// come back, which is what bounds a subscriber's queue.
#[derive(Clone, Copy, Debug)]
pub struct ReadAck(pub(super) SubscriptionId, pub(super) HomeId);

/// Something that has happened to a peer.
#[derive(Debug)]
pub enum Input {
    /// Something has happened to a link.
    Link(LinkId, link::Event),
    /// Events that came with this ack have been read.
    Consumed(ReadAck),
    /// Whether the peer of an [`Output::Check`] could be dialled.
    Checked(LinkId, bool),
    /// The last [`Output::Save`] is on disk, or has failed.
    Saved(Result<(), SaveError>),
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
    /// Give these to a subscriber, and once it has read them return the ack, if there is one.
    Events { subscription: SubscriptionId, events: Vec<Event>, ack: Option<ReadAck> },
    /// Store this in one transaction.
    Save(Box<Save>),
    /// The process has a new parent in this tree.
    Attached(HomeId),
    /// The directory has changed, and is now this.
    Directory(Directory),
}
