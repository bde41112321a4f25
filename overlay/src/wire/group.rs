//! What the members of a group say to the home and to their redirector, beside a cache's messages.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::{Contact, HomeId, Origin, PeerId};
use crate::{model::GroupName, time::Instant};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Group {
    /// The opener asks a home to count it as a member for as long as this link lasts.
    #[serde(rename = "Enlist")]
    Join { home: HomeId, group: GroupName, contact: Contact, is_standing: bool },
    /// The home tells each member which of them is the redirector now.
    Appointed(Contact),
    /// A member tells the home of its reads since its last report, and whether it is bypassing the
    /// redirector.
    Report { reads: Reads, is_alone: bool },
    /// A member begins a link to a redirector by naming the group that it seeks.
    #[serde(rename = "Knock")]
    Hello { home: HomeId, group: GroupName },
    /// A member sends its clock, as a heartbeat and to measure the round trip.
    Ping(Instant),
    /// The other end answers `Ping`. A redirector answers only while it can serve.
    Pong(Instant),
    /// The opener asks a home which groups it has.
    #[serde(rename = "Survey")]
    GetStatus(HomeId),
    /// The home answers `GetStatus`, once for each group and then with `None`.
    #[serde(rename = "Surveyed")]
    Status(Option<GroupStatus>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Reads {
    /// From the reader's own copy.
    pub cache: u64,
    /// By another process of its group.
    pub peer: u64,
    /// By the home.
    pub home: u64,
}

impl Reads {
    pub fn count(&mut self, origin: Origin) {
        match origin {
            Origin::Cache => self.cache += 1,
            Origin::Peer => self.peer += 1,
            Origin::Home => self.home += 1,
        }
    }
}

impl AddAssign for Reads {
    fn add_assign(&mut self, more: Self) {
        self.cache = self.cache.saturating_add(more.cache);
        self.peer = self.peer.saturating_add(more.peer);
        self.home = self.home.saturating_add(more.home);
    }
}

/// A group, as its home knows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupStatus {
    pub group: GroupName,
    /// Its members, with the redirector first and then in line of succession.
    pub members: Vec<PeerId>,
    /// Those of them that do not use the redirector.
    pub alone: Vec<PeerId>,
    /// The reads of all who have been members since it formed.
    pub reads: Reads,
}
