//! The messages, by the kind of link that carries them.
//!
//! A link begins as a guest's: its opener asks questions. `Join` turns it into a tree's edge,
//! `Publish` into a publisher's link and `Hello` into a cache's, for the rest of its life.
//! Since a link is one conversation, closing it says goodbye, and nothing from an earlier
//! conversation can arrive on it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Ask, Contact, Group, HomeId, Homes, LaneId, LeaseCount, Packed, Patched, PeerId, Position,
    Reply, Session,
};
use crate::{
    model::{ItemName, Lane, Selector, Tolerance, Version},
    time::Instant,
};

/// Everything that travels on a link. Variants and fields go by name, so more can be added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Message {
    /// Guest: where is this home?
    Locate(HomeId),
    /// Answers `Locate`.
    Located(Contact),
    /// Guest, to a home: the current values of a selector, from a cursor that starts at 0.
    Read { home: HomeId, selector: Selector, from: u32 },
    /// Answers `Read`, with the cursor of the next page if there is one.
    Page { items: Packed, next: Option<u32> },
    /// Guest: whom do you feed?
    Describe(HomeId),
    /// Answers `Describe`, once for each child and then with `None`.
    Child(Option<Box<Edge>>),
    /// Guest, to a home: what is leased?
    #[serde(rename = "Tally")]
    CountLeases(HomeId),
    /// Answers `LeaseCount`.
    #[serde(rename = "Tallied")]
    LeaseCounts(Vec<LeaseCount>),
    /// Guest: is there a place for me?
    Probe(Box<Probe>),
    /// Answers `Probe`, and a `Join` that found no place.
    Offer(Box<Offer>),
    /// Guest: you are my backup parent, so keep this connection.
    #[serde(rename = "Standby")]
    KeepOpen,
    /// The request cannot be served now, for the reason given.
    Unable(String),
    /// Either end answers a message of a kind that it does not know. This is never answered itself.
    Unsupported { kind: String },
    /// Home, on any link and to the transport alone: where it and its standbys listen.
    #[serde(rename = "Whereabouts")]
    Addresses(Contact),
    /// First on each link of a closed network, and to the transport alone: the opener has the secret.
    #[serde(rename = "Knock")]
    Authenticate { proof: Packed, wants_proof: bool },
    /// Answers that, if it is asked to: so has the other end.
    Proof(Packed),
    /// To the transport alone: the link is refused.
    #[serde(rename = "Barred")]
    Rejected(Rejection),
    /// Guest, to a home: this key has signed my identity. The transport passes on only one that has.
    Credential { key: PeerId, signature: Packed },

    /// Guest: take me as a child.
    Join { home: HomeId, report: Box<Report> },
    /// Child: something that you know about me has changed.
    Report(Box<Report>),
    /// Child: start the flow, or start it again, once you have come at least this far.
    Resume(Position),
    /// Child: tell me when you have come this far, even if nothing on the way was for me.
    Reach(Position),
    /// Child: send me these.
    Want(Vec<Request>),
    /// Child: send me these no more.
    Unwant(Vec<Want>),
    /// Child, and on up to the home: a subscriber holds newer versions than this lane does.
    Refresh { lane: Lane, items: Vec<(Selector, Version)> },
    /// Child: try dialling me.
    Check,
    /// Child, and on up for `levels` ancestors: a newcomer has room to spare.
    Spare { contact: Contact, rank: Rank, levels: u8 },
    /// Child: I am leaving, so give my seat to one of my children.
    Leaving,

    /// Parent: where I stand. The first one accepts a `Join`.
    Place(Box<Place>),
    /// Parent: updates and marks.
    #[serde(rename = "F")]
    Flow(Packed),
    /// Parent: find another, and I will feed you meanwhile.
    Move(Notice),
    /// Parent: this peer could feed you in my stead.
    Suggest(Contact),
    /// Answers `Check`.
    Checked(bool),
    /// Parent or child: still here.
    #[serde(rename = "B")]
    Beat,

    /// Guest, to a home: writes follow, numbered from `first` within the session.
    Publish { home: HomeId, session: u64, first: u64, expect_every: Option<Duration> },
    /// Publisher: the next writes.
    #[serde(rename = "W")]
    Writes(Packed),
    /// Publisher: store what you have now.
    Flush,
    /// Home: this many of the session's writes are on disk. Repeated as a heartbeat.
    Stored(u64),
    /// Home: a write to this item was passed over, because it is strong.
    Strong(ItemName),
    /// Home: a write to this item was passed over, because the publisher may not make it.
    Forbidden(ItemName),
    /// Home: what became of the patch that came after so many of the session's writes.
    Patched(u64, Patched),

    /// To a home or a redirector: this link is a cache's, in place of any from an earlier attempt.
    Hello { home: HomeId, session: Session, attempt: u64 },
    /// Cache.
    #[serde(rename = "A")]
    Ask(Box<Ask>),
    /// Home, to a cache. It also answers each `Beat`.
    #[serde(rename = "R")]
    Reply(Box<Reply>),
    /// About a group of caches.
    #[serde(rename = "G")]
    Group(Box<Group>),
    /// About the homes of a network.
    #[serde(rename = "H")]
    Homes(Box<Homes>),
}

/// Why a link is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Rejection {
    /// The network is closed, and the opener showed no secret.
    #[error("the network is closed, and no secret was given")]
    NoSecret,
    /// It showed another.
    #[error("the secret is not that network's")]
    WrongSecret,
    /// It showed one, and the network has none.
    #[error("a secret was given, and the node has none")]
    Open,
    /// There are too many connections.
    #[error("it has as many connections as it may")]
    Full,
    /// It has made too many requests.
    #[error("it refuses so many requests a second from one peer")]
    TooFast,
}

impl From<Ask> for Message {
    fn from(ask: Ask) -> Self {
        Self::Ask(Box::new(ask))
    }
}

impl From<Reply> for Message {
    fn from(reply: Reply) -> Self {
        Self::Reply(Box::new(reply))
    }
}

impl From<Group> for Message {
    fn from(group: Group) -> Self {
        Self::Group(Box::new(group))
    }
}

impl From<Homes> for Message {
    fn from(homes: Homes) -> Self {
        Self::Homes(Box::new(homes))
    }
}

/// A delay in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delay(u32);

impl From<Duration> for Delay {
    fn from(duration: Duration) -> Self {
        Self(duration.as_micros().try_into().unwrap_or(u32::MAX))
    }
}

impl Delay {
    /// The delay as a duration.
    pub fn get(self) -> Duration {
        Duration::from_micros(self.0.into())
    }
}

/// How near the home a peer belongs. Trees keep every parent at or before its children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Rank {
    /// The home, or a node that is there only to relay.
    Standing,
    /// A subscriber that relays, by its tightest lane.
    Relay(Lane),
    /// A peer that has lately frozen or fallen behind: it relays only when nobody else can.
    Reluctant,
    /// A peer that will not relay, or that cannot be dialled.
    Leaf,
}

/// A unit of demand.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Want {
    /// Which items.
    pub selector: Selector,
    /// Which of their updates.
    pub lane: Lane,
}

/// Ties the flow's `Begin`, `Ready` and `Refused` to the request that they answer.
pub type Ticket = u64;

/// A child's request for a [`Want`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// Never used twice on a link.
    pub ticket: Ticket,
    /// What is asked for.
    pub want: Want,
    /// The child's number for the lane.
    pub alias: LaneId,
    /// False when the child has the values already, from the parent that it is leaving.
    pub first_values: bool,
}

/// Where a peer stands in a tree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// The home, each peer between, and last the peer itself.
    pub path: Vec<Contact>,
    /// The time that an update takes from the home.
    pub delay: Delay,
    /// The peer's rank.
    pub rank: Rank,
    /// Which run of the home it follows.
    pub epoch: u64,
    /// Its estimate of the home's steady clock, as it sends this.
    pub clock: Instant,
}

/// A joiner's question to a candidate parent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Probe {
    /// The tree to join.
    pub home: HomeId,
    /// The joiner's rank.
    pub rank: Rank,
    /// A sample of its demand.
    pub wants: Vec<Want>,
}

/// The kind of place that a candidate has for a joiner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Vacancy {
    /// It feeds the joiner already, so one more tree takes no seat.
    Shared,
    /// A seat is free.
    Free,
    /// A child of later rank would have to move.
    Displacing,
}

/// A candidate's answer to a [`Probe`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    /// Where the candidate stands.
    pub place: Place,
    /// Its place for the joiner, if it has one.
    pub vacancy: Option<Vacancy>,
    /// Whether it or a child is changing parent, so that there may soon be places that this omits.
    pub in_flux: bool,
    /// The percentage of its seats that are taken.
    pub load: u8,
    /// The percentage of the probe's wants that it carries already.
    pub carried: u8,
    /// Its children that relay: where the search goes next.
    pub leads: Vec<Referral>,
}

/// A child that a joiner may try.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Referral {
    /// Where to find it.
    pub contact: Contact,
    /// Its rank.
    pub rank: Rank,
    /// Whether it or a descendant has a free seat.
    pub room: bool,
}

/// What a parent knows about a child.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Where to find it.
    pub contact: Contact,
    /// Its rank.
    pub rank: Rank,
    /// Whether it or a descendant has a free seat.
    pub room: bool,
    /// Whether it has children.
    pub feeds: bool,
    /// The one-way delay of the edge.
    pub delay: Delay,
    /// What it subscribes to itself, for `status`.
    pub subscriptions: Vec<(Selector, Tolerance)>,
}

/// An edge of a tree, as its parent sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    /// The child.
    pub child: Report,
    /// Updates a second, over the last few seconds.
    pub rate: f64,
}

/// Why a child must find another parent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    /// The parent is leaving.
    Leaving,
    /// This peer has taken its seat.
    Displaced(Contact),
}
