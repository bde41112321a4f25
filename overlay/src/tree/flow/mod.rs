//! How updates move through one process, whatever the shape of the tree around it.
//!
//! An [`Inlet`] reads a parent's flow into the [`Router`], which keeps the last value of each lane
//! in demand and copies updates to its outlets. An outlet feeds a child, or a local
//! [`Subscription`], which reads the same flow without packing it.
//!
//! There is one way to recover from lost updates, whatever lost them: the flow says `Gap`, and its
//! reader asks for everything again and gets each lane's newest value.

mod clock;
mod delivered;
mod demand;
mod inlet;
mod outbox;
mod outlet;
mod router;
mod subscription;
mod table;
mod viewer;

pub(crate) use self::{
    clock::HomeClock,
    demand::{Demand, DemandChange, WantKey},
    inlet::Inlet,
    outbox::{Entry, Frame},
    outlet::Reader,
    router::{OutletId, Router},
    subscription::{Amendment, Attachment, Subscription},
    table::{LaneValues, RoutedItem},
};
pub use self::{
    subscription::{Event, Refusal},
    viewer::Viewer,
};
