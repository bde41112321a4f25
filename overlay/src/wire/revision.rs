//! How the wire grows: what a link does with a message that this build does not know.

use bytes::BytesMut;
use ciborium::Value as Cbor;
use serde::de::{self, DeserializeOwned, value::StrDeserializer};

use super::{Ask, Group, Homes, Malformed, Message, Reply, Step, frame};
use crate::limits::MAX_KIND_BYTES;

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
    /// The first release's. Nothing newer may be sent, and an unknown message closes the link.
    V1,
    /// The same messages, but one of an unknown kind is answered and the link stays open.
    V2,
}

/// What to do about a frame that has arrived.
#[derive(Debug, PartialEq)]
pub enum Incoming {
    /// Hand this message to the link's machine.
    Deliver(Message),
    /// Send this message back. The machine hears nothing.
    Answer(Box<Message>),
}

impl Revision {
    /// Takes the first frame off `buffer`, if all of it has arrived, and decides what to do about it.
    #[inline]
    pub fn receive(self, buffer: &mut BytesMut) -> Result<Option<Incoming>, Malformed> {
        frame::take(buffer, |body| match (frame::parse(body), self) {
            (None | Some(Message::Unsupported { .. }), Self::V1) => Err(frame::NO_MESSAGE),
            (None, Self::V2) => {
                let kind = shortened(unknown_kind(body).ok_or(frame::NO_MESSAGE)?);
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
