//! What each revision does with the messages of a peer that is newer than this build.

use bytes::BytesMut;
use ciborium::{Value as Cbor, cbor};
use driftless_overlay::{
    limits::MAX_KIND_BYTES,
    wire::{Incoming, Malformed, Message, Revision, encode},
};

use super::{frame, golden, samples};

fn to_cbor(message: &Message) -> Cbor {
    Cbor::serialized(message).unwrap()
}

fn framed(body: &[u8]) -> BytesMut {
    assert!(body.len() < 1 << 14);
    [&[body.len() as u8 | 0x80, (body.len() >> 7) as u8], body].concat()[..].into()
}

/// Receives `message`, and checks that the frame behind it is still read.
fn receive(revision: Revision, message: &Cbor) -> Result<Incoming, Malformed> {
    let (mut body, mut next) = (Vec::new(), Vec::new());
    ciborium::into_writer(message, &mut body).unwrap();
    encode(&Message::Beat, &mut next);
    let mut buffer = framed(&body);
    buffer.extend(next);
    let incoming = revision.receive(&mut buffer)?.unwrap();
    assert_eq!(revision.receive(&mut buffer), Ok(Some(Incoming::Deliver(Message::Beat))));
    Ok(incoming)
}

fn unsupported(kind: &str) -> Message {
    Message::Unsupported { kind: kind.into() }
}

fn step(step: Cbor) -> Cbor {
    let txn = cbor!({ "coordinator" => 1, "epoch" => 2, "number" => 3 }).unwrap();
    cbor!({ "H" => { "Step" => { "from" => 1, "to" => 2, "txn" => txn, "step" => step } } })
        .unwrap()
}

#[test]
fn unsupported_has_its_golden_bytes() {
    golden::assert_written("v2", &[("unsupported", frame(&unsupported("A.Watch")))]);
}

#[test]
fn both_revisions_deliver_every_released_message() {
    for (name, message) in samples::all() {
        for revision in [Revision::V1, Revision::V2] {
            let received = revision.receive(&mut frame(&message)[..].into());
            assert_eq!(received, Ok(Some(Incoming::Deliver(message.clone()))), "{name}");
        }
    }
}

/// Adds a field at each end of every struct, and returns how many there were.
fn add_fields(cbor: &mut Cbor) -> usize {
    match cbor {
        Cbor::Array(elements) => elements.iter_mut().map(add_fields).sum(),
        Cbor::Map(entries) => {
            let inner = entries.iter_mut().map(|(_, value)| add_fields(value)).sum();
            // A variant is a map too, keyed by its capitalized name. A duration is serde's own.
            let first = entries[0].0.as_text().unwrap();
            if first.starts_with(char::is_uppercase) || first == "secs" {
                return inner;
            }
            let (text, bytes) = ("x".repeat(200), Cbor::Bytes(vec![7; 200]));
            let large = cbor!({ "New" => [text, bytes, i64::MIN, 0.5, null, { "a" => [] }] });
            entries.insert(0, ("new_first".into(), large.unwrap()));
            entries.push(("new_last".into(), true.into()));
            inner + 1
        }
        _ => 0,
    }
}

#[test]
fn unknown_fields_are_passed_over_in_every_struct_and_struct_variant() {
    let mut structs = 0;
    for (name, message) in samples::all() {
        let mut grown = to_cbor(&message);
        structs += add_fields(&mut grown);
        assert_eq!(receive(Revision::V2, &grown), Ok(Incoming::Deliver(message)), "{name}");
    }
    assert!(structs > 100, "{structs}");
}

#[test]
fn an_unknown_kind_is_answered_in_the_second_revision_and_malformed_in_the_first() {
    for (kind, message) in [
        ("Gossip", cbor!("Gossip")),
        ("Gossip", cbor!({ "Gossip" => { "about" => [1, 2] } })),
        ("A.Watch", cbor!({ "A" => { "Watch" => 7 } })),
        ("A.Beat", cbor!({ "A" => "Beat" })),
        ("R.Watched", cbor!({ "R" => { "Watched" => [7, "x"] } })),
        ("G.Merge", cbor!({ "G" => "Merge" })),
        ("H.Retire", cbor!({ "H" => { "Retire" => 1 } })),
        ("H.Step.Inquire", Ok(step("Inquire".into()))),
    ] {
        let message = message.unwrap();
        assert_eq!(receive(Revision::V2, &message), Ok(Incoming::Answer(unsupported(kind).into())));
        assert!(receive(Revision::V1, &message).is_err(), "{kind}");
    }
}

#[test]
fn a_known_kind_with_contents_that_make_no_sense_is_still_malformed() {
    for message in [
        cbor!({ "Barred" => "Banned" }),
        cbor!({ "Patched" => [1, "Postponed"] }),
        cbor!({ "R" => { "Locked" => [1, "Queued"] } }),
        cbor!({ "A" => { "Acknowledge" => "seven" } }),
        Ok(step(cbor!({ "No" => "Vetoed" }).unwrap())),
        cbor!("Locate"),
        cbor!({ "A" => 7 }),
        cbor!({ "H" => { "Step" => {} } }),
        cbor!({ "Unsupported" => 7 }),
        cbor!({ "Gossip" => 1, "Rumour" => 2 }),
        cbor!({ 7 => 1 }),
        cbor!(["Gossip"]),
    ] {
        let message = message.unwrap();
        assert!(receive(Revision::V2, &message).is_err(), "{message:?}");
    }
    let (cut_short, too_deep) = (b"\xa1\x66Gossip\x82\x01", [0x81; 10_000]);
    for body in [&cut_short[..], &[&cut_short[..8], &too_deep, &[1]].concat(), b""] {
        assert!(Revision::V2.receive(&mut framed(body)).is_err());
    }
}

#[test]
fn unsupported_is_never_answered_and_is_unknown_in_the_first_revision() {
    let message = to_cbor(&unsupported("A.Watch\n"));
    let Ok(Incoming::Deliver(Message::Unable(why))) = receive(Revision::V2, &message) else {
        panic!("it is not delivered as a refusal");
    };
    assert!(why.contains(r#""A.Watch\n""#), "{why}");
    assert!(receive(Revision::V1, &message).is_err());
}

#[test]
fn a_long_kind_is_cut_short_between_characters_in_both_directions() {
    let (long, kept) = ("€".repeat(1000), "€".repeat(MAX_KIND_BYTES / 3));
    let answer = receive(Revision::V2, &long.as_str().into());
    assert_eq!(answer, Ok(Incoming::Answer(unsupported(&kept).into())));
    let refusal = |kind| receive(Revision::V2, &to_cbor(&unsupported(kind)));
    assert_eq!(refusal(&long), refusal(&kept));
}
