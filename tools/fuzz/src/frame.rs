//! Frames, and the updates and writes that are packed inside them, on their way into a peer.

#![no_main]

use bytes::BytesMut;
use driftless_overlay::{
    link::Event,
    peer::{Config, Input, Peer},
    sim::HostId,
    time::Now,
    wire::{self, HomeId, Message, Packed},
};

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
    wire::unpack_items(&packed).ok();

    let (id, now) = (HomeId::FOUNDER, Now::default());
    let mut home = Peer::new(HostId(0).contact(), Config::default(), 0, now);
    home.host(id, <_>::default(), Vec::new());
    home.host_strong(now, <_>::default(), <_>::default());
    let greeting = Message::Publish { home: id, session: 1, first: 0, expect_every: None };
    for conversation in [vec![greeting, Message::Writes(packed)], messages] {
        let link = home.accept(now, HostId(1).contact().peer);
        for message in conversation {
            home.handle(now, Input::Link(link, Event::Received(message)));
        }
        while home.poll().is_some() {}
    }
});
