//! Messages on one libp2p stream.

use std::{
    io,
    net::IpAddr,
    time::{Duration, Instant},
};

use bytes::BytesMut;
use driftless_overlay::wire::{self, Homes, Message};
use futures::{
    AsyncReadExt, AsyncWriteExt,
    io::{ReadHalf, WriteHalf},
};
use libp2p::{Stream, swarm::ConnectionId};

use super::{Atlas, Whereabouts};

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
            notes: None,
        };
        Self { peer, connection, remote_ip, reader, writer: LinkWriter(writer) }
    }
}

pub(crate) struct LinkReader {
    stream: ReadHalf<Stream>,
    unread: BytesMut,
    chunk: Vec<u8>,
    /// On a link that this process opened: its peer, and where to note what that says of itself
    /// and of the homes.
    pub(super) notes: Option<(wire::PeerId, Whereabouts, Atlas)>,
}

impl LinkReader {
    /// The next message. A large one on a slow line is preceded by beats, so that the sender is
    /// not taken for dead. Nothing is lost if the future is dropped.
    pub async fn recv(&mut self) -> io::Result<Message> {
        let mut arriving_since = None;
        loop {
            let decoded = wire::decode(&mut self.unread);
            match decoded.map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why))? {
                Some(Message::Whereabouts(contact)) => {
                    let sender = self.notes.as_ref().filter(|it| it.0 == contact.peer);
                    sender.into_iter().for_each(|(_, known, _)| known.note(&contact));
                    continue;
                }
                Some(Message::Homes(about)) => match (&*about, &self.notes) {
                    (Homes::Directory(directory), Some((.., atlas))) => {
                        atlas.learn(directory);
                        continue;
                    }
                    _ => return Ok(Message::Homes(about)),
                },
                Some(message) => return Ok(message),
                None => {}
            }
            if !self.unread.is_empty()
                && arriving_since.get_or_insert_with(Instant::now).elapsed() > SLOW_FRAME
            {
                return Ok(Message::Beat);
            }
            let length = self.stream.read(&mut self.chunk).await?;
            if length == 0 {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the link"));
            }
            self.unread.extend_from_slice(&self.chunk[..length]);
            if length == self.chunk.len() && length < MAX_READ_BYTES {
                self.chunk.resize(length * 4, 0);
            }
        }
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
