//! Finds the home by way of any node, and finds it again when it has moved.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use driftless_overlay::wire::{self, Contact, HomeId, Message, Target};
use futures::future::select_ok;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::{
    Address, Error, Result,
    transport::{Cause, Link, Transport, interface_towards},
};

/// Refusals are tried again for this long, so that a node started just now is found.
const KEEP_TRYING: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(50);

/// How long finding the home may take in all.
const FIND_WITHIN: Duration = Duration::from_secs(4);

/// How long a peer may be silent when it owes an answer.
pub(super) const ANSWER_WITHIN: Duration = Duration::from_secs(4);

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
pub(crate) struct Finder {
    pub transport: Transport,
    entries: Arc<[Address]>,
    home: Arc<Mutex<Option<Contact>>>,
}

/// The next message on a link, but for beats.
pub(super) async fn answer(link: &mut Link) -> Result<Message, Cause> {
    loop {
        match timeout(ANSWER_WITHIN, link.reader.recv()).await {
            Ok(Ok(Message::Beat)) => {}
            Ok(Ok(Message::Unable(why))) => return Err(why),
            Ok(message) => return message.map_err(|error| error.to_string()),
            Err(_) => return Err("no answer".to_owned()),
        }
    }
}

/// Sends a request, and returns the first message of its answer.
pub(super) async fn ask(link: &mut Link, request: &Message) -> Result<Message, Cause> {
    link.writer.send(request).await.map_err(|error| error.to_string())?;
    answer(link).await
}

pub(super) const NONSENSE: &str = "its answer makes no sense";

impl Finder {
    /// There must be at least one entry.
    pub fn new(transport: Transport, entries: Vec<Address>) -> Self {
        Self { transport, entries: entries.into(), home: Arc::default() }
    }

    pub fn entries(&self) -> Vec<wire::Address> {
        self.entries.iter().map(Address::to_string).collect()
    }

    pub fn unreachable(&self, cause: Cause) -> Error {
        let tried: Vec<_> = self.entries.iter().map(Address::short).collect();
        Error::Unreachable { tried: tried.join(" or "), cause }
    }

    fn known(&self) -> std::sync::MutexGuard<'_, Option<Contact>> {
        self.home.lock().expect("nothing panics under this lock")
    }

    /// Asks every entry where the home is, and takes the first answer.
    pub async fn locate(&self) -> Result<Located> {
        let start = Instant::now();
        loop {
            let asking = self.entries.iter().map(|entry| Box::pin(self.ask_entry(entry)));
            match timeout_at(start + FIND_WITHIN, select_ok(asking)).await {
                Ok(Ok((located, _))) => {
                    *self.known() = Some(located.home.clone());
                    return Ok(located);
                }
                Ok(Err(_)) if start.elapsed() < KEEP_TRYING => sleep(PAUSE).await,
                Ok(Err(cause)) => return Err(self.unreachable(cause)),
                Err(_) => return Err(self.unreachable("no answer".to_owned())),
            }
        }
    }

    async fn ask_entry(&self, entry: &Address) -> Result<Located, Cause> {
        let mut link = self.transport.open(&Target::Address(entry.to_string())).await?;
        let Message::Located(mut home) = ask(&mut link, &Message::Locate(HomeId::FOUNDER)).await?
        else {
            return Err(NONSENSE.to_owned());
        };
        if home.peer == link.peer {
            home = home.reached_at(entry.to_string());
        }
        Ok(Located { home, by_way_of: link.remote_ip })
    }

    /// Opens a link to the home.
    pub async fn link(&self) -> Result<Link> {
        let attempt = async {
            let known = self.known().clone();
            if let Some(home) = known
                && let Ok(link) = self.transport.open(&Target::Peer(home)).await
            {
                return Ok(link);
            }
            let home = Target::Peer(self.locate().await?.home);
            let opened = self.transport.open(&home).await;
            opened.map_err(|cause| {
                self.unreachable(format!("a relay answers, but not its home: {cause}"))
            })
        };
        let outcome = timeout(FIND_WITHIN, attempt).await;
        outcome.unwrap_or_else(|_| Err(self.unreachable("no answer".to_owned())))
    }
}
