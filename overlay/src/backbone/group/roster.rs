//! A home's list of groups, by which their members find each other.
//!
//! The redirector is the standing node that has been a member longest, or else the member that has.
//! One that most of the others cannot use goes to the end of the line. When all have been tried,
//! the one that served most stays for a while.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::MAX_MEMBERS;
use crate::{
    link::LinkId,
    model::GroupName,
    time::Instant,
    wire::{Contact, Group, GroupStatus, Malformed, Message, Reads},
};

const MAX_GROUPS: usize = 1024;

/// A member that is silent for this long is dropped.
const SILENCE: Duration = Duration::from_millis(2500);

/// How long most members must have been alone before the next in line is tried.
const SHUNNED_FOR: Duration = Duration::from_secs(3);

/// How long that while is: at first, and at the most. It doubles each time.
const REST: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(3600));

const CHECK_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Node,
    Client,
}

struct Member {
    link: LinkId,
    contact: Contact,
    rank: Rank,
    /// How many others it served, if it has been tried and replaced.
    served: Option<usize>,
    is_alone: bool,
    heard: Instant,
}

#[derive(Default)]
struct Roll {
    /// In line of succession.
    members: Vec<Member>,
    reads: Reads,
    /// Since when most of those who are not the redirector have been alone.
    shunned_since: Option<Instant>,
    /// The last rest: its length and its end.
    rest: (Duration, Instant),
}

impl Roll {
    /// Says whether the members must be told who the redirector is.
    fn replace_if_shunned(&mut self, now: Instant) -> bool {
        let others = &self.members[1..];
        let alone = others.iter().filter(|it| it.is_alone).count();
        let is_shunned = alone >= 2 && 2 * alone > others.len() && now >= self.rest.1;
        self.shunned_since = is_shunned.then(|| self.shunned_since.unwrap_or(now));
        let is_due = self.shunned_since.take_if(|since| now - *since >= SHUNNED_FOR).is_some();
        if is_due {
            self.members[0].served = Some(others.len() - alone);
            self.members.rotate_left(1);
            if self.members[0].served.is_some() {
                self.members.sort_by_key(|it| (Reverse(it.served), it.rank));
                self.members.iter_mut().for_each(|it| it.served = None);
                let length = (self.rest.0 * 2).clamp(REST.0, REST.1);
                self.rest = (length, now + length);
            }
        }
        is_due
    }
}

/// The groups of one home.
#[derive(Default)]
pub struct Roster {
    groups: BTreeMap<GroupName, Roll>,
    links: BTreeMap<LinkId, GroupName>,
    check_at: Instant,
    outputs: VecDeque<(LinkId, Option<Message>)>,
}

impl Roster {
    /// Adds a member, which stays one until its link ends or falls silent.
    pub fn enlist(
        &mut self,
        now: Instant,
        link: LinkId,
        group: GroupName,
        contact: Contact,
        is_standing: bool,
    ) {
        let refusal = match self.groups.get(&group) {
            Some(roll) if roll.members.len() >= MAX_MEMBERS => Some("the group has 64 members"),
            None if self.groups.len() >= MAX_GROUPS => Some("the home has 1,024 groups"),
            _ => None,
        };
        if let Some(why) = refusal {
            return self.outputs.extend([(link, Some(Message::Unable(why.into()))), (link, None)]);
        }
        self.links.insert(link, group.clone());
        let members = &mut self.groups.entry(group).or_default().members;
        let rank = if is_standing { Rank::Node } else { Rank::Client };
        let place = members.iter().take_while(|it| it.served.is_none() && it.rank <= rank).count();
        let member = Member { link, contact, rank, served: None, is_alone: false, heard: now };
        members.insert(place, member);
        let told = if place == 0 { &members[..] } else { &members[place..=place] };
        self.outputs.extend(appoint(&members[0], told));
    }

    /// Takes a message from a member.
    pub fn receive(
        &mut self,
        now: Instant,
        link: LinkId,
        message: Message,
    ) -> Result<(), Malformed> {
        let Some(group) = self.links.get(&link) else { return Ok(()) };
        let Roll { members, reads: total, .. } =
            self.groups.get_mut(group).expect("a link's group");
        let member = members.iter_mut().find(|it| it.link == link).expect("a link's member");
        member.heard = now;
        match message {
            Message::Beat => {}
            Message::Group(message) => match *message {
                Group::Ping(sent) => self.outputs.push_back((link, Some(Group::Pong(sent).into()))),
                Group::Report { reads, is_alone } => {
                    *total += reads;
                    member.is_alone = is_alone;
                }
                _ => return Err(STRANGE),
            },
            _ => return Err(STRANGE),
        }
        Ok(())
    }

    /// Drops the member on a link, if there is one.
    pub fn closed(&mut self, link: LinkId) {
        let Some(group) = self.links.remove(&link) else { return };
        let members = &mut self.groups.get_mut(&group).expect("a link's group").members;
        let was_redirector = members[0].link == link;
        members.retain(|it| it.link != link);
        match members.first() {
            Some(successor) if was_redirector => self.outputs.extend(appoint(successor, members)),
            Some(_) => {}
            None => _ = self.groups.remove(&group),
        }
    }

    /// Counts silence from `now`, since this process was not running.
    pub fn forgive(&mut self, now: Instant) {
        self.groups.values_mut().flat_map(|it| &mut it.members).for_each(|it| it.heard = now);
    }

    /// Drops the members that have fallen silent, and replaces redirectors that are of no use.
    pub fn tick(&mut self, now: Instant) {
        if now < self.check_at {
            return;
        }
        self.check_at = now + CHECK_EVERY;
        // From the end of each line, so that none of them is appointed.
        let members = self.groups.values().flat_map(|it| it.members.iter().rev());
        let silent: Vec<_> =
            members.filter(|it| now - it.heard >= SILENCE).map(|it| it.link).collect();
        for link in silent {
            self.outputs.push_back((link, None));
            self.closed(link);
        }
        for roll in self.groups.values_mut() {
            if roll.replace_if_shunned(now) {
                self.outputs.extend(appoint(&roll.members[0], &roll.members));
            }
        }
    }

    /// When it next needs a tick.
    pub fn deadline(&self) -> Instant {
        if self.links.is_empty() { Instant::NEVER } else { self.check_at }
    }

    /// The next message to send, or with none the next link to close.
    pub fn poll(&mut self) -> Option<(LinkId, Option<Message>)> {
        self.outputs.pop_front()
    }

    /// Each group, in order of name.
    pub fn survey(&self) -> impl Iterator<Item = GroupStatus> {
        let peer = |member: &Member| member.contact.peer.clone();
        self.groups.iter().map(move |(group, Roll { members, reads, .. })| GroupStatus {
            group: group.clone(),
            members: members.iter().map(peer).collect(),
            alone: members.iter().filter(|it| it.is_alone).map(peer).collect(),
            reads: *reads,
        })
    }
}

const STRANGE: Malformed = Malformed("a message that no member sends to the home");

fn appoint(
    redirector: &Member,
    told: &[Member],
) -> impl Iterator<Item = (LinkId, Option<Message>)> {
    told.iter().map(|it| (it.link, Some(Group::Appointed(redirector.contact.clone()).into())))
}
