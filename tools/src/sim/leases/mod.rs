//! Counts the messages that keep caches fresh, under each algorithm of the volume leases paper.
//!
//! Every algorithm with leases is the product's own cache and server, on other terms: a callback
//! is a lease that never ends, and an object lease is one whose volume lease never does. A request
//! and its reply are two messages. Opening a connection is not counted, and neither is the write
//! itself, which the paper's servers make locally.

mod site;
mod trace;

use std::{collections::HashMap, time::Duration};

use driftless_overlay::backbone::LeaseTerms;
use serde::Serialize;

use self::site::Site;
pub(crate) use self::trace::Trace;
use super::side_by_side;

const FOR_EVER: Duration = Duration::from_secs(1 << 40);

/// The messages of each algorithm.
#[derive(Serialize)]
pub(crate) struct Messages {
    pub poll_each_read: u64,
    pub poll: u64,
    pub callback: u64,
    pub object_lease: u64,
    pub volume: u64,
    pub volume_delayed: u64,
    /// The product as it is. All the others fetch one item at a time.
    pub volume_paged: u64,
}

impl Messages {
    pub fn count(trace: &Trace, bound: Duration) -> Self {
        let paged = LeaseTerms { volume: bound, ..LeaseTerms::default() };
        let delayed = LeaseTerms { page_bytes: 0, ..paged.clone() };
        let volume = LeaseTerms { delay: None, ..delayed.clone() };
        let object = LeaseTerms { volume: FOR_EVER, object: bound, ..volume.clone() };
        let callback = LeaseTerms { object: FOR_EVER, ..object.clone() };
        let [callback, object_lease, volume, volume_delayed, volume_paged] =
            side_by_side([callback, object, volume, delayed, paged], |terms| leased(trace, &terms));
        let (poll_each_read, poll) = (polled(trace, Duration::ZERO), polled(trace, bound));
        Self { poll_each_read, poll, callback, object_lease, volume, volume_delayed, volume_paged }
    }
}

/// Each client asks again about any copy that is `timeout` old.
fn polled(trace: &Trace, timeout: Duration) -> u64 {
    let mut messages = 0;
    for volume in &trace.volumes {
        let mut fresh_until = HashMap::new();
        for access in volume.accesses.iter().filter(|access| access.reader.is_some()) {
            let until = fresh_until.entry((access.reader, access.item)).or_default();
            if access.at >= *until {
                (*until, messages) = (access.at + timeout, messages + 2);
            }
        }
    }
    messages
}

/// Each volume has a server of its own, as in the paper.
fn leased(trace: &Trace, terms: &LeaseTerms) -> u64 {
    let run = |volume: &trace::Volume| {
        let mut site = Site::new(terms.clone(), &volume.items);
        for access in &volume.accesses {
            site.access(access.at, access.reader, &volume.items[access.item]);
        }
        site.messages
    };
    trace.volumes.iter().map(run).sum()
}
