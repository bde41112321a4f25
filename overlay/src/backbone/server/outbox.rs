//! What a server's parts hand to its driver, in order.

use std::collections::VecDeque;

use crate::{
    backbone::LinkOutput,
    limits::RESEND_STEPS_EVERY,
    model::{ItemName, Sample, Version},
    time::Instant,
    wire::{HomeId, Step, TxnId},
};

/// Something that a server wants done, before its next input.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Send on a link to a cache, or close it.
    Link(LinkOutput),
    /// This item is about to be strong, so nobody may publish it.
    Claim(ItemName),
    /// It is not strong after all, or not any more.
    Disclaim(ItemName),
    /// Push a committed write to subscribers.
    Set(ItemName, Sample),
    /// Push a committed deletion.
    Delete(ItemName, Version),
    /// Send a step of two-phase commit to another home.
    SendStep(HomeId, TxnId, Step),
    /// The write of the directory has ended, and this says whether it is stored.
    DirectorySaved(bool),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Outbox {
    pub effects: VecDeque<Effect>,
    /// When to repeat the steps of unfinished transactions, since a link between homes may lose them.
    pub resend_at: Option<Instant>,
}

impl Outbox {
    pub fn send_step(&mut self, home: HomeId, txn: TxnId, step: Step) {
        self.effects.push_back(Effect::SendStep(home, txn, step));
    }

    pub fn resend_later(&mut self, now: Instant) {
        self.resend_at.get_or_insert(now + RESEND_STEPS_EVERY);
    }
}
