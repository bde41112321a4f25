//! Feeds in every format.

#![no_main]

use std::io::Cursor;

use driftless_feeds::{Feed, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let feed = Feed::from_reader(Cursor::new(bytes.to_vec()), "prices", &Options::default());
    if let Err(error) = feed.and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        assert!(error.is_bad_input(), "{error}");
    }
});
