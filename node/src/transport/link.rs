//! Messages on one libp2p stream.

use std::{io, net::IpAddr, sync::Arc, time::Instant};

use bytes::BytesMut;
use driftless_overlay::wire::{self, Homes, Incoming, Message, Rejection, Revision};
use futures::{
    AsyncReadExt, AsyncWriteExt,
    io::{ReadHalf, WriteHalf},
};
use libp2p::{Stream, swarm::ConnectionId};

use super::{KnownHomes, Rate};
use crate::{
    Key,
    limits::{MAX_PROOF_BYTES, SLOW_FRAME},
};

/// Reads start small, since most links carry little, and grow to this.
const FIRST_READ_BYTES: usize = 1 << 10;
const MAX_READ_BYTES: usize = 64 << 10;

/// An open link: a stream to an authenticated peer, in two halves.
pub(crate) struct Link {
    pub peer: wire::PeerId,
    pub connection: ConnectionId,
    pub remote_ip: Option<IpAddr>,
    pub revision: Revision,
    pub reader: LinkReader,
    pub writer: LinkWriter,
}

impl Link {
    pub(super) fn new(
        stream: Stream,
        revision: Revision,
        peer: wire::PeerId,
        connection: ConnectionId,
        remote_ip: Option<IpAddr>,
    ) -> Self {
        let (reader, writer) = stream.split();
        let reader = LinkReader {
            stream: reader,
            revision,
            unread: BytesMut::new(),
            chunk: vec![0; FIRST_READ_BYTES],
            peer: peer.clone(),
            known_homes: None,
            rate: None,
        };
        Self { peer, connection, remote_ip, revision, reader, writer: LinkWriter(writer) }
    }

    /// The next message, for a caller that uses both halves in turn. Any answer that is due is
    /// written meanwhile, so the link must not be used again if the future is dropped.
    pub async fn recv(&mut self) -> io::Result<Message> {
        loop {
            match self.reader.recv().await? {
                Incoming::Deliver(message) => return Ok(message),
                Incoming::Answer(answer) => self.writer.send(&answer).await?,
            }
        }
    }

    /// Says why the link is rejected, and waits for the other end to read that and close it.
    pub(super) async fn reject(&mut self, rejection: Rejection) -> io::Result<()> {
        self.writer.send(&Message::Rejected(rejection)).await?;
        while self.reader.stream.read(&mut self.reader.chunk).await? > 0 {}
        Ok(())
    }
}

pub(crate) struct LinkReader {
    stream: ReadHalf<Stream>,
    revision: Revision,
    unread: BytesMut,
    chunk: Vec<u8>,
    peer: wire::PeerId,
    /// On a link that this process opened: where to note what its peer says of itself and of the homes.
    pub(super) known_homes: Option<KnownHomes>,
    /// On a link that the peer opened: the limit on that peer's requests.
    pub(super) rate: Option<Arc<Rate<wire::PeerId>>>,
}

fn invalid_data(why: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

impl LinkReader {
    /// The next message, or an answer that the caller must send. A large message on a slow line is
    /// preceded by beats, so that its sender is not taken for dead. This is cancel safe.
    ///
    /// A peer that is past its rate is [`io::ErrorKind::QuotaExceeded`].
    pub async fn recv(&mut self) -> io::Result<Incoming> {
        let mut arriving_since = None;
        loop {
            while let Some(incoming) =
                self.revision.receive(&mut self.unread).map_err(invalid_data)?
            {
                self.check_rate(&incoming)?;
                let Incoming::Deliver(message) = incoming else { return Ok(incoming) };
                if let Some(message) = self.intercept(message)? {
                    return Ok(Incoming::Deliver(message));
                }
            }
            if !self.unread.is_empty()
                && arriving_since.get_or_insert_with(Instant::now).elapsed() > SLOW_FRAME
            {
                return Ok(Incoming::Deliver(Message::Beat));
            }
            self.read_more().await?;
        }
    }

    /// The first message of a peer that has proved nothing yet, and so may not fill a buffer.
    pub(super) async fn recv_proof(&mut self) -> io::Result<Message> {
        loop {
            match wire::decode(&mut self.unread).map_err(invalid_data)? {
                Some(Message::Rejected(rejection)) => return Err(io::Error::other(rejection)),
                Some(message) => return Ok(message),
                None if self.unread.len() > MAX_PROOF_BYTES => {
                    return Err(invalid_data("no proof"));
                }
                None => self.read_more().await?,
            }
        }
    }

    async fn read_more(&mut self) -> io::Result<()> {
        let length = self.stream.read(&mut self.chunk).await?;
        if length == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the link"));
        }
        self.unread.extend_from_slice(&self.chunk[..length]);
        if length == self.chunk.len() && length < MAX_READ_BYTES {
            self.chunk.resize(length * 4, 0);
        }
        Ok(())
    }

    /// Counts anything but a publisher's writes and beats against the peer's rate.
    #[inline]
    fn check_rate(&self, incoming: &Incoming) -> io::Result<()> {
        use Message::{Beat, Flush, Writes};
        if let Some(rate) = &self.rate
            && !matches!(incoming, Incoming::Deliver(Writes(_) | Flush | Beat))
            && !rate.admits(self.peer.clone(), Instant::now())
        {
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, Rejection::TooFast));
        }
        Ok(())
    }

    /// Takes out the messages that are for the transport, and checks credentials.
    #[inline]
    fn intercept(&self, message: Message) -> io::Result<Option<Message>> {
        match (&message, &self.known_homes) {
            (Message::Addresses(contact), Some(known)) if contact.peer == self.peer => {
                known.note_addresses(contact)
            }
            (Message::Addresses(_), _) => {}
            (Message::Homes(about), Some(known_homes)) => match &**about {
                Homes::Directory(directory) => known_homes.hear(&self.peer, directory),
                _ => return Ok(Some(message)),
            },
            // Delivered as an answer, since a caller that saw only a lost link would retry at once.
            (Message::Rejected(rejection @ Rejection::TooFast), _) => {
                return Ok(Some(Message::Unable(rejection.to_string())));
            }
            (Message::Rejected(rejection), _) => return Err(io::Error::other(*rejection)),
            (Message::Credential { key, signature }, _)
                if !Key::has_signed(key, &self.peer, &signature.0) =>
            {
                return Err(invalid_data("a credential that is not its own"));
            }
            _ => return Ok(Some(message)),
        }
        Ok(None)
    }
}

pub(crate) struct LinkWriter(WriteHalf<Stream>);

impl LinkWriter {
    pub async fn send(&mut self, message: &Message) -> io::Result<()> {
        let mut frame = Vec::new();
        wire::encode(message, &mut frame);
        self.send_frames(&frame).await
    }

    pub async fn send_frames(&mut self, frames: &[u8]) -> io::Result<()> {
        self.0.write_all(frames).await?;
        self.0.flush().await
    }

    pub async fn close(&mut self) -> io::Result<()> {
        self.0.close().await
    }
}
