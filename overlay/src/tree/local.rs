//! A process's own subscriptions in one tree.

use super::{
    Amendment, Reader, Source, Tree,
    flow::{Entry, HomeClock, Router, Subscription, Surroundings},
};
use crate::{
    model::{Selector, Tolerance},
    peer::{Io, SubscriptionId},
};

impl Tree {
    pub fn subscribe(
        &mut self,
        id: SubscriptionId,
        selectors: Vec<Selector>,
        tolerance: Tolerance,
        io: &mut Io,
    ) {
        let subscription = Subscription::new(id, selectors, tolerance, &mut self.router, io);
        self.readers.insert(subscription.outlet, Reader::Local(id));
        self.subscriptions.insert(id, subscription);
        io.reshape();
    }

    pub fn amend(&mut self, id: SubscriptionId, amendment: &Amendment, io: &mut Io) {
        if let Some(subscription) = self.subscriptions.get_mut(&id) {
            subscription.amend(amendment.clone(), &mut self.router);
            self.is_amending = true;
            io.reshape();
        }
    }

    pub fn unsubscribe(&mut self, id: SubscriptionId, io: &mut Io) {
        if let Some(subscription) = self.subscriptions.remove(&id) {
            self.readers.remove(&subscription.outlet);
            subscription.close(&mut self.router);
            io.reshape();
            if !self.is_wanted() {
                self.leave(io);
            }
        }
    }

    pub fn consumed(&mut self, id: SubscriptionId) {
        if let Some(subscription) = self.subscriptions.get(&id) {
            self.router.acknowledge(subscription.outlet);
        }
    }

    pub(super) fn judge_subscriptions(&mut self, io: &mut Io) {
        let mut refused = Vec::new();
        for subscription in self.subscriptions.values_mut() {
            judge(subscription, &self.source, &self.router, false, io);
            refused.extend(subscription.is_refused().then_some(subscription.id));
        }
        refused.into_iter().for_each(|id| self.unsubscribe(id, io));
    }

    /// Gives a frame to a subscription, and says whether that left the router more to do.
    pub(super) fn read_locally(
        &mut self,
        id: SubscriptionId,
        frame: Vec<Entry>,
        receipt: bool,
        io: &mut Io,
    ) -> bool {
        let Some(subscription) = self.subscriptions.get_mut(&id) else { return false };
        let has_asked = subscription.read(frame, &mut self.router);
        judge(subscription, &self.source, &self.router, receipt, io);
        if subscription.is_refused() {
            io.reshape();
        }
        let refresh = subscription.take_refresh();
        has_asked | refresh.map(|(lane, items)| self.refresh(lane, items, io)).is_some()
    }
}

/// Decides whether a subscription is live, and delivers its events.
fn judge(
    subscription: &mut Subscription,
    source: &Source,
    router: &Router,
    receipt: bool,
    io: &mut Io,
) {
    match source {
        Source::Member(member) => subscription.judge(member.surroundings().as_ref(), io),
        Source::Home(_) => {
            let (parent, clock) = (&io.me.peer.clone(), HomeClock::new(io.now(), io.now()));
            let epoch = router.progress.position.epoch;
            subscription.judge(Some(&Surroundings { parent, depth: 0, clock, epoch }), io);
        }
    }
    subscription.deliver(receipt, io);
}
