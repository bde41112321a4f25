//! The faults that a scenario can inject into hosts and the network between them.

use std::mem;

use super::{HostId, Network};
use crate::wire::Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// It is killed, and its kernel closes its connections.
    Process,
    /// Its machine stops, and nobody is told.
    Machine,
}

impl Network {
    pub fn crash(&mut self, id: HostId, how: Crash) {
        let (traffic, host) = (self.traffic(id), self.host_mut(id));
        (host.peer, host.timer, host.traffic) = (None, None, traffic);
        host.machines = <_>::default();
        (host.is_frozen, host.is_off) = (false, how == Crash::Machine);
        for remote in mem::take(&mut host.links).into_values().flatten() {
            if how == Crash::Process {
                self.hang_up(id, remote);
            }
        }
        self.release_held();
    }

    /// Stops or resumes a host's process, whose clock runs on.
    pub fn set_frozen(&mut self, id: HostId, is_frozen: bool) {
        let host = self.host_mut(id);
        host.is_frozen = is_frozen && host.peer.is_some();
        self.release_held();
    }

    pub fn set_disk_full(&mut self, id: HostId, is_full: bool) {
        self.host_mut(id).disk.is_full = is_full;
    }

    /// Puts a host behind a firewall, so that it can dial but not be dialled.
    pub fn hide(&mut self, id: HostId) {
        self.host_mut(id).is_hidden = true;
    }

    /// Cuts the hosts for which `is_cut_off` holds off from the rest, and ends any earlier partition.
    pub fn partition(&mut self, is_cut_off: impl Fn(HostId) -> bool) {
        (0..).zip(&mut self.hosts).for_each(|(id, host)| host.is_cut_off = is_cut_off(HostId(id)));
        self.release_held();
    }

    /// Passes every message that is sent from now on through `tamper`.
    pub fn tamper(&mut self, tamper: impl FnMut(Message) -> Message + Send + 'static) {
        self.tamper = Some(Box::new(tamper));
    }

    fn release_held(&mut self) {
        mem::take(&mut self.held).into_iter().for_each(|scheduled| self.perform(scheduled));
    }
}
