//! Who is let in. Every link passes here before any other part of the process sees it.
//!
//! On a closed network the opener of a link proves that it has the secret, and sends nothing else on a
//! connection until the other end has too. A proof names both peers and which one made it. libp2p has
//! authenticated those names, so it is of no use on a connection between any others.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use driftless_overlay::wire::{Message, Packed, PeerId, Rejection};
use tokio::{
    sync::{Semaphore, mpsc},
    time::{sleep, timeout},
};

use super::{Link, Rate, Secret, link::rejected};
use crate::Key;

/// How long a link has to show its proof, and the most that it may send until then.
const PROVE_WITHIN: Duration = Duration::from_secs(3);
pub(super) const MAX_PROOF_BYTES: usize = 256;

/// How long a connection lasts on which none has.
const PROBATION: Duration = Duration::from_secs(5);

/// How many links of a connection may be waited for until one has shown a proof.
const MAX_UNPROVED: usize = 32;

/// How long a peer has to read why it is refused.
const READ_WITHIN: Duration = Duration::from_secs(1);

/// What a process shows, and what it asks of others.
#[derive(Clone)]
pub(crate) struct Rules {
    pub secret: Option<Secret>,
    pub key: Option<Key>,
    /// The most connections that it serves.
    pub connections: usize,
    /// How often each peer may ask.
    pub rate: Arc<Rate<PeerId>>,
}

impl Default for Rules {
    fn default() -> Self {
        Self { secret: None, key: None, connections: 4096, rate: Rate::new(500_000).into() }
    }
}

/// One connection's gate.
pub(super) struct Gate {
    secret: Option<Secret>,
    me: PeerId,
    peer: PeerId,
    /// Whether the connection is past the limit, and is kept only to say so.
    pub is_surplus: bool,
    is_proved: AtomicBool,
    unproved: Arc<Semaphore>,
    rate: Arc<Rate<PeerId>>,
}

fn statement(is_opener: bool, prover: &PeerId, verifier: &PeerId) -> Vec<u8> {
    [b"driftless link ", &[is_opener.into(), prover.0.len() as u8][..], &prover.0, &verifier.0]
        .concat()
}

impl Gate {
    pub fn new(rules: &Rules, me: PeerId, peer: PeerId, is_surplus: bool) -> Self {
        let (unproved, rate) = (Semaphore::new(MAX_UNPROVED).into(), rules.rate.clone());
        Self {
            secret: rules.secret.clone(),
            me,
            peer,
            is_surplus,
            is_proved: false.into(),
            unproved,
            rate,
        }
    }

    fn proof(&self, secret: &Secret, is_opener: bool) -> Packed {
        Packed(secret.prove(&statement(is_opener, &self.me, &self.peer)).into())
    }

    fn check(&self, secret: &Secret, is_opener: bool, proof: &Packed) -> bool {
        let holds = secret.has_proved(&statement(is_opener, &self.peer, &self.me), &proof.0);
        self.is_proved.fetch_or(holds, Ordering::Relaxed);
        holds
    }

    /// Takes a link that this process has opened through the other end's gate.
    pub async fn enter(&self, link: &mut Link) -> io::Result<()> {
        let Some(secret) = &self.secret else { return Ok(()) };
        let wants_proof = !self.is_proved.load(Ordering::Relaxed);
        let proof = self.proof(secret, true);
        link.writer.send(&Message::Authenticate { proof, wants_proof }).await?;
        if !wants_proof {
            return Ok(());
        }
        match link.reader.recv_proof().await? {
            Message::Proof(proof) if self.check(secret, false, &proof) => Ok(()),
            _ => Err(rejected(Rejection::WrongSecret)),
        }
    }

    /// For an inbound connection that may not stay: waits out its time, and says whether to close it.
    pub fn probation(self: &Arc<Self>) -> Option<impl Future<Output = bool> + use<>> {
        let gate = (self.secret.is_some() || self.is_surplus).then(|| self.clone())?;
        Some(async move {
            sleep(PROBATION).await;
            !gate.is_proved.load(Ordering::Relaxed)
        })
    }

    /// Hands on a link that the other end has opened, if that may.
    pub fn admit(self: &Arc<Self>, mut link: Link, to: &mpsc::Sender<Link>) {
        link.reader.rate = Some(self.rate.clone());
        if self.secret.is_none() && !self.is_surplus {
            return drop(to.try_send(link));
        }
        let turn = self.unproved.clone().try_acquire_owned();
        if turn.is_err() && !self.is_proved.load(Ordering::Relaxed) {
            return;
        }
        let (gate, to) = (self.clone(), to.clone());
        tokio::spawn(async move {
            let _turn = turn;
            match timeout(PROVE_WITHIN, gate.examine(&mut link)).await {
                Ok(Ok(())) => _ = to.try_send(link),
                Ok(Err(rejection)) => {
                    tracing::info!(peer = %crate::PeerId(gate.peer.clone()), from = ?link.remote_ip, ?rejection, "refusing a link");
                    timeout(READ_WITHIN, link.refuse(rejection)).await.ok();
                }
                Err(_) => {}
            }
        });
    }

    async fn examine(&self, link: &mut Link) -> Result<(), Rejection> {
        let secret = self.secret.as_ref().filter(|_| !self.is_surplus).ok_or(Rejection::Full)?;
        let Ok(Message::Authenticate { proof, wants_proof }) = link.reader.recv_proof().await
        else {
            return Err(Rejection::NoSecret);
        };
        if !self.check(secret, true, &proof) {
            return Err(Rejection::WrongSecret);
        }
        if wants_proof {
            link.writer.send(&Message::Proof(self.proof(secret, false))).await.ok();
        }
        Ok(())
    }
}

#[cfg(test)]
mod released;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_holds_only_between_its_two_peers_in_its_own_direction() {
        let secret = Secret::new("secret", b"one").unwrap();
        let gate = |me: u8, peer: u8| {
            Gate::new(&Rules::default(), PeerId([me].into()), PeerId([peer].into()), false)
        };
        let proof = gate(1, 2).proof(&secret, true);
        assert!(gate(2, 1).check(&secret, true, &proof));
        assert!(!gate(2, 1).check(&Secret::new("secret", b"two").unwrap(), true, &proof));
        for (me, peer, is_opener) in
            [(2, 3, true), (3, 1, true), (1, 2, true), (1, 2, false), (2, 1, false)]
        {
            assert!(!gate(me, peer).check(&secret, is_opener, &proof));
        }
    }
}
