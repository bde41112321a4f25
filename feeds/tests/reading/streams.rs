//! Streams, which go as they arrive.

use std::io::{self, Read};

use driftless_feeds::{Feed, Options};

use crate::brief;

/// Delivers its bytes one at a time, and then fails where a live stream would wait.
struct Trickle(std::vec::IntoIter<u8>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer[0] = self.0.next().ok_or_else(|| io::Error::other("this would wait"))?;
        Ok(1)
    }
}

fn trickle(text: &str) -> Feed {
    let bytes = Trickle(text.as_bytes().to_vec().into_iter());
    Feed::from_reader(bytes, "live", &Options::default())
        .unwrap_or_else(|error| panic!("{error} after {text}"))
}

#[test]
fn the_first_row_comes_without_waiting_for_a_second() {
    for text in [
        "time,item,value\n2024-01-02,live,1.125\n",
        "\u{feff}Prices of the day\r\nDate,Open,Close\r\n2024-01-02,1,1.125\r",
        "2024-01-02,live,1.125\n",
        "{\"time\":\"2024-01-02\",\"item\":\"live\",\"value\":1.125}\n",
        "[\n{\"time\":\"2024-01-02\",\n\"price\":1.125}",
    ] {
        let mut feed = trickle(text);
        assert!(feed.is_ready(), "{text}");
        assert_eq!(brief(feed.next().unwrap().unwrap()), "2024-01-02 live 1.125");
        assert!(!feed.is_ready(), "{text}");
        assert!(!feed.next().unwrap().unwrap_err().is_bad_input());
    }
}

#[test]
fn an_ambiguous_row_waits_for_the_rows_that_settle_it() {
    let feed = trickle("Date;Close\n03/02/2024;1,234\n01/02/2024;1,5\n13/02/2024;2\n");
    let rows: Vec<_> = feed.take(3).map(|row| brief(row.unwrap())).collect();
    assert_eq!(rows, ["2024-02-03 live 1.234", "2024-02-01 live 1.5", "2024-02-13 live 2"]);
}

#[test]
fn an_ambiguous_row_does_not_wait_for_ever() {
    let endless = b"Date,Close\n03/02/2024,1\n".chain(io::repeat(b'\n'));
    let mut feed = Feed::from_reader(endless, "live", &Options::default()).unwrap();
    assert!(feed.next().unwrap().unwrap_err().to_string().contains("--date-order"));
}

#[test]
fn an_endless_line_is_refused() {
    for start in ["", "item,value\n", "item,value\nA,1\nA,\"", "{\"item\":\"", "[{\"item\":\""] {
        let endless = start.as_bytes().chain(io::repeat(b'x'));
        let feed = Feed::from_reader(endless, "live", &Options::default());
        let error = feed.and_then(|feed| feed.collect::<Result<Vec<_>, _>>()).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains("2 MiB"), "{error}");
    }
}

#[test]
fn rows_before_a_bad_one_are_delivered() {
    let mut feed = trickle("item,value\nA,1\nA,oops\nA,2\n");
    assert_eq!(brief(feed.next().unwrap().unwrap()), "- A 1");
    assert_eq!(feed.next().unwrap().unwrap_err().line(), Some(3));
    assert!(feed.next().is_none());
}
