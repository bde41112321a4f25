//! What the parts of an agent share: the time, and the links.
//!
//! A member that is its group's redirector reaches itself by a pair of links in a loop, and so
//! needs no case of its own.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::{
    link::LinkId,
    time::Instant,
    wire::{Attempt, Contact, HomeId, Message, PeerId},
};

/// How long the other end has to read a last message, and close the link.
const PART_WITHIN: Duration = Duration::from_secs(1);

/// Whom to open a link to.
#[derive(Clone, Debug)]
pub enum Towards {
    /// The home, wherever it is now.
    Home,
    /// A group's redirector.
    Redirector(Contact),
}

/// Something that an agent wants done.
#[derive(Debug)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Action {
    /// Open a link.
    Open(LinkId, Towards),
    /// Send a message.
    Send(LinkId, Message),
    /// Close a link, after what has been sent on it.
    Close(LinkId),
    /// Close a link and distrust its connection: the other end has gone silent.
    Abort(LinkId),
    /// The home has been out of reach since it last `served`. Requests may be abandoned now.
    Unreachable { cause: String, served: Instant },
    /// Something about the group, for the log.
    Note(String),
}

/// Something that has happened to a link.
pub(super) enum Event {
    Accepted,
    Opened,
    Received(Message),
    Closed(String),
}

pub(super) struct Wires {
    pub home: HomeId,
    pub me: Option<PeerId>,
    pub now: Instant,
    /// Silence counts from no earlier than this.
    pub thawed: Instant,
    /// When the home, or a redirector for it, last answered a request.
    pub served: Instant,
    pub deadline: Instant,
    pub actions: VecDeque<Action>,
    pub looped: VecDeque<(LinkId, Event)>,
    /// Each end of a loop, and the other.
    loops: BTreeMap<LinkId, LinkId>,
    /// The links that the other end is to close, and by when.
    parting: BTreeMap<LinkId, Instant>,
    last_link: u64,
}

impl Wires {
    pub fn new(home: HomeId) -> Self {
        Self {
            home,
            me: None,
            now: Instant(0),
            thawed: Instant(0),
            served: Instant(0),
            deadline: Instant::NEVER,
            actions: VecDeque::new(),
            looped: VecDeque::new(),
            loops: BTreeMap::new(),
            parting: BTreeMap::new(),
            last_link: 0,
        }
    }

    pub fn add(&mut self) -> LinkId {
        self.last_link += 1;
        LinkId(self.last_link)
    }

    pub fn open(&mut self, towards: Towards) -> LinkId {
        let link = self.add();
        match towards {
            Towards::Redirector(contact) if Some(&contact.peer) == self.me.as_ref() => {
                let other = self.add();
                self.loops.extend([(link, other), (other, link)]);
                self.looped.extend([(other, Event::Accepted), (link, Event::Opened)]);
            }
            _ => self.actions.push_back(Action::Open(link, towards)),
        }
        link
    }

    pub fn send(&mut self, link: LinkId, message: impl Into<Message>) {
        match self.loops.get(&link) {
            Some(other) => self.looped.push_back((*other, Event::Received(message.into()))),
            None => self.actions.push_back(Action::Send(link, message.into())),
        }
    }

    pub fn greet(&mut self, link: LinkId, Attempt { session, attempt }: Attempt) {
        self.send(link, Message::Hello { home: self.home, session, attempt });
    }

    pub fn close(&mut self, link: LinkId) {
        self.end(link, Action::Close(link));
    }

    pub fn abort(&mut self, link: LinkId) {
        self.end(link, Action::Abort(link));
    }

    fn end(&mut self, link: LinkId, action: Action) {
        match self.loops.remove(&link) {
            Some(other) => {
                self.loops.remove(&other);
                self.looped.push_back((other, Event::Closed(String::new())));
            }
            None => self.actions.push_back(action),
        }
    }

    /// Leaves a link for the other end to close, so that it is known to have read all of it.
    pub fn part(&mut self, link: LinkId) {
        self.parting.insert(link, self.now + PART_WITHIN);
    }

    /// Takes an event if it is for a link that is being parted from.
    pub fn is_parting(&mut self, link: LinkId, event: &Event) -> bool {
        let is_parting = self.parting.contains_key(&link);
        if is_parting && matches!(event, Event::Closed(_)) {
            self.parting.remove(&link);
            self.close(link);
        }
        is_parting
    }

    pub fn is_quiet(&self) -> bool {
        self.parting.is_empty() && self.actions.is_empty()
    }

    pub fn note(&mut self, note: impl Into<String>) {
        self.actions.push_back(Action::Note(note.into()));
    }

    /// Whether `at` has come. If not, it asks to be polled then.
    pub fn is_due(&mut self, at: Instant) -> bool {
        if self.now < at {
            self.deadline = self.deadline.min(at);
        }
        self.now >= at
    }

    /// Whether nothing has been `heard` for that long, while this process was running.
    pub fn is_silent(&mut self, heard: Instant, silence: Duration) -> bool {
        self.is_due(heard.max(self.thawed) + silence)
    }

    pub fn advance(&mut self) {
        for (link, at) in self.parting.clone() {
            if self.is_due(at) {
                self.parting.remove(&link);
                self.close(link);
            }
        }
    }
}
