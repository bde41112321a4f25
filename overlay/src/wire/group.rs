//! What the members of a group say to the home and to their redirector, beside a cache's messages.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::{Contact, HomeId, Origin, PeerId};
use crate::{model::GroupName, time::Instant};

/// A message about a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Group {
    /// Guest, to a home: count me a member for as long as this link lasts.
    #[serde(rename = "Enlist")]
    Join { home: HomeId, group: GroupName, contact: Contact, is_standing: bool },
    /// Home: this member is the redirector now.
    Appointed(Contact),
    /// Member, to the home: my reads since I last said, and whether I have gone alone.
    Report { reads: Reads, is_alone: bool },
    /// Member, first on a link to a redirector: this is the group that I seek.
    #[serde(rename = "Knock")]
    Hello { home: HomeId, group: GroupName },
    /// Member: a heartbeat, and my clock.
    Ping(Instant),
    /// Answers `Ping`. A redirector answers only while it can serve.
    Pong(Instant),
    /// Guest, to a home: which groups are there?
    #[serde(rename = "Survey")]
    GetStatus(HomeId),
    /// Answers `Survey`, once for each group and then with `None`.
    #[serde(rename = "Surveyed")]
    Status(Option<GroupStatus>),
}

/// How many reads were answered from where.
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
    /// Counts one more.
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
    /// Its name.
    pub group: GroupName,
    /// Its members, with the redirector first and then in line of succession.
    pub members: Vec<PeerId>,
    /// Those of them that do not use the redirector.
    pub alone: Vec<PeerId>,
    /// The reads of all who have been members since it formed.
    pub reads: Reads,
}
