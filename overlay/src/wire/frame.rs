//! Frames: a length, as a LEB128 varint, and then one [`Message`] in CBOR.
//!
//! A link's [`Revision`] decides what becomes of a frame whose message this build does not know.

use bytes::{Buf, BytesMut};
use ciborium::Value as Cbor;
use serde::de::{self, DeserializeOwned, value::StrDeserializer};

use super::{Ask, Group, Homes, Message, Reader, Reply, Step, packed::put_varint};
use crate::limits::{MAX_FRAME_BYTES, MAX_KIND_BYTES};

/// What a peer sent makes no sense. The link that it came on is closed, and nothing else.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

const NO_MESSAGE: Malformed = Malformed("a frame that holds no known message");

/// Appends `message` to `out` as one frame.
pub fn encode(message: &Message, out: &mut Vec<u8>) {
    let start = out.len();
    ciborium::into_writer(message, &mut *out).expect("a message encodes into memory");
    let length = out.len() - start;
    put_varint(out, length as u64);
    let prefix = out.len() - start - length;
    out[start..].rotate_right(prefix);
}

/// Takes the first frame off `buffer`, if all of it has arrived. It must hold a known message.
pub fn decode(buffer: &mut BytesMut) -> Result<Option<Message>, Malformed> {
    take(buffer, |body| parse(body).ok_or(NO_MESSAGE))
}

/// Takes the first frame off `buffer`, if all of it has arrived, and has `read` read its body.
#[inline]
fn take<T>(
    buffer: &mut BytesMut,
    read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
) -> Result<Option<T>, Malformed> {
    const LONGEST_PREFIX: usize = 4;
    const OVERSIZED: Malformed = Malformed("a frame over 4 MiB");
    if buffer.iter().take(LONGEST_PREFIX).all(|byte| *byte >= 0x80) {
        return if buffer.len() < LONGEST_PREFIX { Ok(None) } else { Err(OVERSIZED) };
    }
    let mut reader = Reader::new(buffer);
    let length = reader.varint()? as usize;
    if length > MAX_FRAME_BYTES {
        return Err(OVERSIZED);
    }
    let Ok(body) = reader.bytes(length) else { return Ok(None) };
    let outcome = read(body);
    buffer.advance(buffer.len() - reader.remaining());
    outcome.map(Some)
}

/// Never inlined, or every crate that reads frames would compile the deserializers of all messages.
#[inline(never)]
fn parse(body: &[u8]) -> Option<Message> {
    // Bytes are copied through the scratch buffer, which must be zeroed for every message.
    let scratch: &mut [u8] = if body.len() > 4096 { &mut [0; 4096] } else { &mut [0; 128] };
    ciborium::de::from_reader_with_buffer(body, scratch).ok()
}

/// The revision of the protocol that a link's two ends agreed on when it opened.
///
/// Every request gets an answer or a closed link, so no sender waits for one that was passed over.
/// These can be added without a new revision:
///
/// - A field of a struct or of a struct variant, with `#[serde(default)]`. Older peers skip it.
/// - A *kind* of message: a variant of [`Message`], [`Ask`], [`Reply`], [`Group`], [`Homes`] or
///   [`Step`]. Older peers answer it with [`Message::Unsupported`].
///
/// Nothing else can grow: not the other enums, tuples (a [`Contact`](super::Contact) is one),
/// variants without named fields, durations, or the contents of packed byte strings and diffs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Revision {
    /// The first release's. An unknown message closes the link, so [`Revision::adapt`] what is sent.
    V1,
    /// Tolerances may have fields. A message of an unknown kind is answered, and the link stays open.
    V2,
}

/// What to do about a frame that has arrived.
#[derive(Debug, PartialEq)]
pub enum Incoming {
    Deliver(Message),
    /// Send this message back. The machine hears nothing.
    Answer(Box<Message>),
}

impl Revision {
    /// Takes the first frame off `buffer`, if all of it has arrived, and decides what to do about it.
    pub fn receive(self, buffer: &mut BytesMut) -> Result<Option<Incoming>, Malformed> {
        take(buffer, |body| match (parse(body), self) {
            (None | Some(Message::Unsupported { .. }), Self::V1) => Err(NO_MESSAGE),
            (None, Self::V2) => {
                let kind = shortened(unknown_kind(body).ok_or(NO_MESSAGE)?);
                Ok(Incoming::Answer(Message::Unsupported { kind }.into()))
            }
            (Some(Message::Unsupported { kind }), Self::V2) => {
                let why = format!("it is too old to support the request {:?}", shortened(kind));
                Ok(Incoming::Deliver(Message::Unable(why)))
            }
            (Some(message), _) => Ok(Incoming::Deliver(message)),
        })
    }
}

fn shortened(mut kind: String) -> String {
    kind.truncate(kind.floor_char_boundary(MAX_KIND_BYTES));
    kind
}

/// The kind of the message in `body`, such as `A.Watch`, if that is well formed and unknown.
#[cold]
fn unknown_kind(body: &[u8]) -> Option<String> {
    let message = ciborium::from_reader(body).ok()?;
    match variant(&message)? {
        ("A", ask) => unknown_variant::<Ask>("A.", ask),
        ("R", reply) => unknown_variant::<Reply>("R.", reply),
        ("G", group) => unknown_variant::<Group>("G.", group),
        ("H", homes) => match variant(homes)? {
            ("Step", Cbor::Map(fields)) => {
                let (_, step) = fields.iter().find(|(name, _)| name.as_text() == Some("step"))?;
                unknown_variant::<Step>("H.Step.", step)
            }
            _ => unknown_variant::<Homes>("H.", homes),
        },
        _ => unknown_variant::<Message>("", &message),
    }
}

/// The name and contents of a variant, which serde writes as a name or as a map of one entry.
fn variant(cbor: &Cbor) -> Option<(&str, &Cbor)> {
    match cbor.as_map().map(Vec::as_slice) {
        Some([(name, contents)]) => Some((name.as_text()?, contents)),
        _ => Some((cbor.as_text()?, &Cbor::Null)),
    }
}

/// The name of the variant in `cbor` after `prefix`, unless the enum `T` has that variant.
fn unknown_variant<T: DeserializeOwned>(prefix: &str, cbor: &Cbor) -> Option<String> {
    let (name, _) = variant(cbor)?;
    let lookup = T::deserialize(StrDeserializer::new(name));
    matches!(lookup, Err(Lookup { is_unknown: true })).then(|| format!("{prefix}{name}"))
}

/// Why a bare name is not a value of some enum. With this, serde's own list of variants decides.
#[derive(Debug, thiserror::Error)]
#[error("not a unit variant")]
struct Lookup {
    is_unknown: bool,
}

impl de::Error for Lookup {
    fn custom<T>(_: T) -> Self {
        Self { is_unknown: false }
    }

    fn unknown_variant(_: &str, _: &[&str]) -> Self {
        Self { is_unknown: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{HomeId, Packed};

    fn frame(message: &Message) -> BytesMut {
        let mut out = Vec::new();
        encode(message, &mut out);
        out.as_slice().into()
    }

    #[test]
    fn a_message_is_decoded_only_once_it_is_whole() {
        let selector = "x".repeat(1000).parse().unwrap();
        let long = [Message::Read { home: HomeId::FOUNDER, selector, from: 7 }];
        for message in long.into_iter().chain([Message::Flow(Packed(vec![9; 100_000]))]) {
            let whole = frame(&message);
            for cut in [0, 1, 2, whole.len() - 1] {
                assert_eq!(decode(&mut whole[..cut].into()), Ok(None));
            }
            let mut buffer = whole;
            assert_eq!(decode(&mut buffer), Ok(Some(message)));
            assert!(buffer.is_empty());
        }
    }

    #[test]
    fn an_oversized_frame_is_refused_from_its_length_alone() {
        let mut prefix = Vec::new();
        put_varint(&mut prefix, MAX_FRAME_BYTES as u64 + 1);
        assert!(decode(&mut prefix.as_slice().into()).is_err());
        assert!(decode(&mut [0xff; 4].as_slice().into()).is_err());
    }

    #[test]
    fn a_heartbeat_is_a_few_bytes() {
        assert!(frame(&Message::Beat).len() <= 6);
    }
}
