//! Frames: a length, as a LEB128 varint, and then one [`Message`] in CBOR.

use bytes::{Buf, BytesMut};

use super::{Message, Reader, packed::put_varint};
use crate::limits::MAX_FRAME_BYTES;

/// What a peer sent makes no sense. The link that it came on is closed, and nothing else.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

pub(super) const NO_MESSAGE: Malformed = Malformed("a frame that holds no known message");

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
pub(super) fn take<T>(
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

#[inline]
pub(super) fn parse(body: &[u8]) -> Option<Message> {
    // Bytes are copied through the scratch buffer, which must be zeroed for every message.
    let scratch: &mut [u8] = if body.len() > 4096 { &mut [0; 4096] } else { &mut [0; 128] };
    ciborium::de::from_reader_with_buffer(body, scratch).ok()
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
