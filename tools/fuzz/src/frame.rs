//! Frames, and the updates and writes that are packed inside them, on their way into a peer.

#![no_main]

use bytes::BytesMut;
use driftless_overlay::{
    link::Event,
    model::{Form, Value},
    peer::{Config, Input, Peer},
    sim::HostId,
    time::Now,
    wire::{self, HomeId, Message, Packed},
};

/// A write of the item `a`, up to the cells of its new template. A fuzzer would take long to find one.
const RECORD_BEGINS: &[u8] = b"\x27\x01a\x0b{\"a\":[\0,\0]}";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut unread, mut messages) = (BytesMut::from(bytes), Vec::new());
    while let Ok(Some(message)) = wire::decode(&mut unread) {
        let mut frame = Vec::new();
        wire::encode(&message, &mut frame);
        assert!(matches!(wire::decode(&mut frame[..].into()), Ok(Some(_))));
        messages.push(message);
    }
    let mut unread = BytesMut::from(bytes);
    while let Ok(Some(_)) = wire::Revision::V2.receive(&mut unread) {}
    let packed = Packed(bytes.to_vec());
    let items = wire::unpack_items(&packed).unwrap_or_default();
    items.iter().for_each(|(_, sample)| drop(sample.value.deserialize::<Vec<f64>>()));

    let (id, now) = (HomeId::FOUNDER, Now::default());
    let mut home = Peer::new(HostId(0).contact(), Config::default(), 0, now);
    home.host(id, <_>::default(), Vec::new());
    home.host_strong(now, <_>::default(), <_>::default());
    let greeting = Message::Publish { home: id, session: 1, first: 0, expect_every: None, templates: true };
    let write = |writes| vec![greeting.clone(), Message::Writes(writes)];
    let cells = Packed([RECORD_BEGINS, bytes].concat());
    for conversation in [write(packed), write(cells), messages] {
        let link = home.accept(now, HostId(1).contact().peer);
        for message in conversation {
            home.handle(now, Input::Link(link, Event::Received(message)));
        }
        while home.poll().is_some() {}
    }
    for stored in home.last_save().expect("it is a home").records {
        if let Form::Json(json) = Form::of(&stored.sample.value) {
            assert_eq!(json.parse::<Value>().expect("it reads back").to_string(), json);
        }
    }
});
