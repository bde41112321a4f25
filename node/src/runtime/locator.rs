//! Finds a home by way of any node, and finds it again when it has moved.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use driftless_overlay::wire::{self, Contact, HomeId, Message, Target};
use futures::future::select_ok;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::{
    Address, Error, Result,
    transport::{Cause, KnownHomes, Link, Transport, interface_towards},
};

/// Refusals are tried again for this long, so that a node started just now is found.
const KEEP_TRYING: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(50);

/// How long finding the home may take in all.
const FIND_WITHIN: Duration = Duration::from_secs(4);

/// How many other homes are asked, besides the entries.
const HOMES_ASKED: usize = 3;

/// How long a peer may be silent when it owes an answer.
pub(crate) const ANSWER_WITHIN: Duration = Duration::from_secs(4);

pub(crate) struct Located {
    pub home: Contact,
    /// The address of the node that answered.
    by_way_of: Option<IpAddr>,
}

impl Located {
    /// The address of the interface that reaches the home.
    ///
    /// A home on this machine that serves other machines too has children there, which could not
    /// dial a relay on loopback. So its other interface is preferred.
    pub fn interface(&self) -> Option<IpAddr> {
        let ip = |text: &String| text.parse::<Address>().ok()?.ip();
        let towards = self.home.addresses.first().and_then(ip).or(self.by_way_of)?;
        let is_outward =
            |ip: &IpAddr| !ip.is_loopback() && interface_towards(*ip).ok() == Some(*ip);
        let mut others =
            self.home.addresses.iter().filter_map(ip).filter(|_| towards.is_loopback());
        others.find(is_outward).or_else(|| interface_towards(towards).ok())
    }
}

#[derive(Clone)]
pub(crate) struct Locator {
    pub transport: Transport,
    entries: Arc<[Address]>,
    pub home: HomeId,
    /// Where it was last found.
    found: Arc<Mutex<Option<Contact>>>,
}

/// The next message on a link, but for beats.
pub(crate) async fn answer(link: &mut Link) -> Result<Message, Cause> {
    loop {
        match timeout(ANSWER_WITHIN, link.recv()).await {
            Ok(Ok(Message::Beat)) => {}
            Ok(Ok(Message::Unable(why))) => return Err(why.into()),
            Ok(message) => return Ok(message?),
            Err(_) => return Err("no answer".into()),
        }
    }
}

/// Sends a request, and returns the first message of its answer.
pub(crate) async fn ask(link: &mut Link, request: &Message) -> Result<Message, Cause> {
    link.writer.send(request).await?;
    answer(link).await
}

pub(crate) const NONSENSE: &str = "its answer makes no sense";

impl Locator {
    /// A finder of the founder.
    pub fn new(transport: Transport, entries: Vec<Address>) -> Self {
        Self { transport, entries: entries.into(), home: HomeId::FOUNDER, found: Arc::default() }
    }

    /// A finder of any home of the same network.
    pub fn of(&self, home: HomeId) -> Self {
        let found = if home == self.home { self.found.clone() } else { Arc::default() };
        Self { home, found, ..self.clone() }
    }

    pub fn known_homes(&self) -> &KnownHomes {
        &self.transport.known_homes
    }

    pub fn entries(&self) -> Vec<wire::Address> {
        self.entries.iter().map(Address::to_string).collect()
    }

    /// Names where a listed home should be, or else the entries.
    pub fn unreachable(&self, cause: impl Into<Cause>) -> Error {
        let cause = cause.into();
        let (tried, source) = (short(self.entries.iter().cloned()), cause.to_source());
        if cause.is_denial() {
            return Error::Denied { tried, cause: cause.to_string(), source };
        }
        let Some(listing) = self.known_homes().directory().get(self.home).cloned() else {
            return Error::Unreachable { tried, cause: cause.to_string(), source };
        };
        let cause = match (self.home, listing.volumes.first()) {
            (HomeId::FOUNDER, _) | (_, None) => format!("the founder: {cause}"),
            (_, Some(volume)) => format!("the home of {volume:?}: {cause}"),
        };
        Error::Unreachable { tried: short(addresses(&listing.contact)), cause, source }
    }

    fn found(&self) -> MutexGuard<'_, Option<Contact>> {
        self.found.lock().expect("nothing panics under this lock")
    }

    /// Its entry in the directory, with an address that has worked.
    fn contact(&self) -> Option<Contact> {
        let listed = self.known_homes().directory().get(self.home).map(|it| it.contact.clone());
        match (listed, self.found().clone()) {
            (Some(listed), Some(found)) if listed.peer == found.peer => {
                Some(found.addresses.first().cloned().into_iter().fold(listed, Contact::reached_at))
            }
            (listed, found) => listed.or(found),
        }
    }

    /// Tries every entry and a few other homes at once, and takes the first that `attempt` succeeds with.
    async fn search<T, F>(&self, attempt: impl Fn(Target) -> F) -> Result<T>
    where
        F: Future<Output = Result<T, Cause>>,
    {
        let start = Instant::now();
        loop {
            let directory = self.known_homes().directory();
            let others = directory.iter().filter(|it| it.id != self.home);
            let others = others.filter(|it| it.contact.peer != self.transport.me).take(HOMES_ASKED);
            let others = others.map(|it| Target::Peer(it.contact.clone()));
            let informants = self.entries().into_iter().map(Target::Address).chain(others);
            let attempts: Vec<_> = informants.map(|it| Box::pin(attempt(it))).collect();
            if attempts.is_empty() {
                return Err(self.unreachable("no answer".to_owned()));
            }
            match timeout_at(start + FIND_WITHIN, select_ok(attempts)).await {
                Ok(Ok((found, _))) => return Ok(found),
                Ok(Err(cause)) if start.elapsed() < KEEP_TRYING && !cause.is_denial() => {
                    sleep(PAUSE).await
                }
                Ok(Err(cause)) => return Err(self.unreachable(cause)),
                Err(_) => return Err(self.unreachable("no answer".to_owned())),
            }
        }
    }

    /// Asks where the home is said to be. It need not be running.
    pub async fn locate(&self) -> Result<Located> {
        let located = self.search(|informant| self.inquire(informant)).await?;
        *self.found() = Some(located.home.clone());
        Ok(located)
    }

    async fn inquire(&self, informant: Target) -> Result<Located, Cause> {
        let mut link = self.transport.open(&informant).await?;
        let Message::Located(mut home) = ask(&mut link, &Message::Locate(self.home)).await? else {
            return Err(NONSENSE.into());
        };
        if let Target::Address(entry) = informant
            && home.peer == link.peer
        {
            home = home.reached_at(entry);
        }
        Ok(Located { home, by_way_of: link.remote_ip })
    }

    /// Has the home itself say what it knows of the others.
    pub async fn refresh(&self) -> Result<()> {
        let located = ask(&mut self.link().await?, &Message::Locate(self.home)).await;
        located.map(drop).map_err(|cause| self.unreachable(cause))
    }

    /// Opens a link to the home, and shows it this process's key.
    pub async fn link(&self) -> Result<Link> {
        let mut link = self.reach().await?;
        if let Some(credential) = &self.transport.credential {
            link.writer.send(credential).await.map_err(|it| self.unreachable(it))?;
        }
        Ok(link)
    }

    async fn reach(&self) -> Result<Link> {
        let by_way_of = |informant| async {
            let home = self.inquire(informant).await?.home;
            let opened = self.transport.open(&Target::Peer(home.clone())).await;
            let link = opened.map_err(|cause| {
                let text = format!("another node answers, but not the home: {cause}");
                cause.described(text)
            })?;
            *self.found() = Some(home);
            Ok(link)
        };
        let attempt = async {
            if let Some(home) = self.contact()
                && let Ok(link) = self.transport.open(&Target::Peer(home)).await
            {
                return Ok(link);
            }
            self.search(by_way_of).await
        };
        let outcome = timeout(FIND_WITHIN, attempt).await;
        outcome.unwrap_or_else(|_| Err(self.unreachable("no answer".to_owned())))
    }
}

/// The addresses of a contact that make sense here.
pub(crate) fn addresses(contact: &Contact) -> impl Iterator<Item = Address> {
    contact.addresses.iter().filter_map(|text| text.parse().ok())
}

pub(crate) fn short(addresses: impl Iterator<Item = Address>) -> String {
    addresses.map(|address| address.short()).collect::<Vec<_>>().join(" or ")
}
