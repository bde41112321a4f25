//! What a process knows of its network's homes, shared by all its parts.
//!
//! Any link that the process has opened may bring news. That is noted here before the next message
//! of the link is read, so whoever acts on that message can know it too.

use driftless_overlay::{
    directory::{Directory, Routes},
    wire::HomeId,
};
use tokio::sync::watch;

use crate::ItemName;

#[derive(Clone, Default)]
pub(crate) struct Atlas(watch::Sender<Directory>);

impl Atlas {
    pub fn learn(&self, directory: &Directory) {
        self.0.send_if_modified(|known| known.merge(directory));
    }

    pub fn directory(&self) -> Directory {
        self.0.borrow().clone()
    }

    pub fn routes(&self) -> Routes {
        self.0.borrow().routes().clone()
    }

    pub fn route(&self, item: &ItemName) -> HomeId {
        self.0.borrow().routes().route(item)
    }

    /// Every home, the founder first.
    pub fn homes(&self) -> Vec<HomeId> {
        self.0.borrow().homes().into_iter().collect()
    }

    /// Sees each change, and takes what is known now for the first.
    pub fn follow(&self) -> watch::Receiver<Directory> {
        let mut changes = self.0.subscribe();
        changes.mark_changed();
        changes
    }
}
