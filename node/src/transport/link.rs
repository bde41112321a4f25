//! Messages on one libp2p stream.

use std::{
    io,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::BytesMut;
use driftless_overlay::wire::{self, Homes, Message, Rejection};
use futures::{
    AsyncReadExt, AsyncWriteExt,
    io::{ReadHalf, WriteHalf},
};
use libp2p::{Stream, swarm::ConnectionId};

use super::{
    AddressBook, KnownHomes, Rate,
    gate::{MAX_PROOF_BYTES, explain},
};
use crate::Key;

/// Reads start small, since most links carry little, and grow to this.
const FIRST_READ_BYTES: usize = 1 << 10;
const MAX_READ_BYTES: usize = 64 << 10;

/// A frame that has been arriving for this long counts as a sign of life.
const SLOW_FRAME: Duration = Duration::from_millis(500);

pub(crate) struct Link {
    pub peer: wire::PeerId,
    pub connection: ConnectionId,
    pub remote_ip: Option<IpAddr>,
    pub reader: LinkReader,
    pub writer: LinkWriter,
}

impl Link {
    pub(super) fn new(
        stream: Stream,
        peer: wire::PeerId,
        connection: ConnectionId,
        remote_ip: Option<IpAddr>,
    ) -> Self {
        let (reader, writer) = stream.split();
        let reader = LinkReader {
            stream: reader,
            unread: BytesMut::new(),
            chunk: vec![0; FIRST_READ_BYTES],
            peer: peer.clone(),
            notes: None,
            rate: None,
        };
        Self { peer, connection, remote_ip, reader, writer: LinkWriter(writer) }
    }

    /// Says why it is refused, and waits for the other end to have read that and closed it.
    pub(super) async fn refuse(&mut self, bar: Rejection) -> io::Result<()> {
        self.writer.send(&Message::Rejected(bar)).await?;
        while self.reader.stream.read(&mut self.reader.chunk).await? > 0 {}
        Ok(())
    }
}

pub(crate) struct LinkReader {
    stream: ReadHalf<Stream>,
    unread: BytesMut,
    chunk: Vec<u8>,
    peer: wire::PeerId,
    /// On a link that this process opened: where to note what its peer says of itself and of the homes.
    pub(super) notes: Option<(AddressBook, KnownHomes)>,
    /// On one that its peer opened: how often that may ask.
    pub(super) rate: Option<Arc<Rate<wire::PeerId>>>,
}

fn nonsense(why: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

impl LinkReader {
    /// The next message. A large one on a slow line is preceded by beats, so that the sender is
    /// not taken for dead. Nothing is lost if the future is dropped.
    ///
    /// A peer that is past its rate is [`io::ErrorKind::QuotaExceeded`].
    pub async fn recv(&mut self) -> io::Result<Message> {
        let mut arriving_since = None;
        loop {
            while let Some(message) = wire::decode(&mut self.unread).map_err(nonsense)? {
                if let Some(message) = self.sift(message)? {
                    return Ok(message);
                }
            }
            if !self.unread.is_empty()
                && arriving_since.get_or_insert_with(Instant::now).elapsed() > SLOW_FRAME
            {
                return Ok(Message::Beat);
            }
            self.read_more().await?;
        }
    }

    /// The first message of a peer that has proved nothing yet, and so may not fill a buffer.
    pub(super) async fn recv_proof(&mut self) -> io::Result<Message> {
        loop {
            match wire::decode(&mut self.unread).map_err(nonsense)? {
                Some(Message::Rejected(bar)) => return Err(io::Error::other(explain(bar))),
                Some(message) => return Ok(message),
                None if self.unread.len() > MAX_PROOF_BYTES => return Err(nonsense("no proof")),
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

    /// Takes out the messages that are for the transport, and checks the rest.
    #[inline]
    fn sift(&self, message: Message) -> io::Result<Option<Message>> {
        if let Some(rate) = &self.rate
            && !matches!(message, Message::Writes(_) | Message::Flush | Message::Beat)
            && !rate.admits(self.peer.clone(), Instant::now())
        {
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, explain(Rejection::TooFast)));
        }
        match (&message, &self.notes) {
            (Message::Addresses(contact), Some((known, _))) if contact.peer == self.peer => {
                known.note(contact)
            }
            (Message::Addresses(_), _) => {}
            (Message::Homes(about), Some((_, known_homes))) => match &**about {
                Homes::Directory(directory) => known_homes.hear(&self.peer, directory),
                _ => return Ok(Some(message)),
            },
            // An answer, and not a lost link, which its reader would open again at once.
            (Message::Rejected(bar @ Rejection::TooFast), _) => {
                return Ok(Some(Message::Unable(explain(*bar).into())));
            }
            (Message::Rejected(bar), _) => return Err(io::Error::other(explain(*bar))),
            (Message::Credential { key, signature }, _)
                if !Key::has_signed(key, &self.peer, &signature.0) =>
            {
                return Err(nonsense("a credential that is not its own"));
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
