//! An HTTP client that sends just what it is told to, and a reader of server-sent events.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
};

use serde_json::Value;

use super::{DEADLINE, process::parse};

/// A server's address, and the headers to send it.
#[derive(Clone)]
pub struct Http {
    pub address: String,
    headers: BTreeMap<String, String>,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// By their names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

/// Text as it is written in a path or a query.
pub fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

impl Http {
    pub fn new(address: &str) -> Self {
        Self { address: address.to_owned(), headers: BTreeMap::new() }.with("host", address)
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut other = self.clone();
        other.headers.insert(name.to_owned(), value.to_owned());
        other
    }

    pub fn without(&self, name: &str) -> Self {
        let mut other = self.clone();
        other.headers.remove(name);
        other
    }

    pub fn bearing(&self, token: &str) -> Self {
        self.with("authorization", &format!("Bearer {token}"))
    }

    /// Sends a request, and reads its answer up to the body.
    #[track_caller]
    fn begin(&self, line: &str, body: &str) -> (Response, BufReader<TcpStream>) {
        let mut stream = TcpStream::connect(&self.address).expect("the server listens");
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        let headers: String = self.headers.iter().map(|(a, b)| format!("{a}: {b}\r\n")).collect();
        let request = format!("{line}\r\n{headers}content-length: {}\r\n\r\n{body}", body.len());
        stream.write_all(request.as_bytes()).expect("the server takes the request");

        let mut reader = BufReader::new(stream);
        let mut lines = reader.by_ref().lines().map(|line| line.expect("the server answers"));
        let status = lines.next().expect("a status")[9..12].parse().expect("a status");
        let headers = lines.map_while(|line| {
            line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()))
        });
        (Response { status, headers: headers.collect(), body: String::new() }, reader)
    }

    /// The body of an event stream is left unread.
    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: &str) -> Response {
        let (mut response, reader) = self.begin(&format!("{method} {path} HTTP/1.1"), body);
        let length = response.headers.get("content-length").filter(|_| method != "HEAD");
        let length = length.map_or(0, |it| it.parse().unwrap());
        reader.take(length).read_to_string(&mut response.body).expect("the body is text");
        response
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.send("GET", path, "")
    }

    #[track_caller]
    pub fn subscribe(&self, query: &str) -> Events {
        // The older version has no chunks to put together.
        let (response, reader) = self.begin(&format!("GET /v1/subscribe?{query} HTTP/1.0"), "");
        assert_eq!(response.is(200).headers["content-type"], "text/event-stream");
        Events(reader)
    }
}

impl Response {
    /// Asserts the status.
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.body);
        self
    }

    /// Asserts the status, the word for the error, and that the message holds `text`.
    #[track_caller]
    pub fn fails(self, status: u16, error: &str, text: &str) -> Self {
        let this = self.is(status);
        assert_eq!(this.json()["error"], error, "{}", this.body);
        assert!(this.json()["message"].as_str().unwrap().contains(text), "{}", this.body);
        this
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        parse(&self.body)
    }
}

/// An event stream, read no further than it is asked to be.
pub struct Events(BufReader<TcpStream>);

impl Iterator for Events {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        // Comments keep a calm stream alive, and would keep a test waiting for ever.
        let start = std::time::Instant::now();
        self.0.by_ref().lines().find_map(|line| {
            assert!(start.elapsed() < DEADLINE, "no event came");
            line.expect("the stream is text").strip_prefix("data: ").map(parse)
        })
    }
}

impl Events {
    /// Reads on to the next event of this kind, such as `live`.
    #[track_caller]
    pub fn wait_for(&mut self, kind: &str) -> Value {
        self.find(|event| event["event"] == kind).expect("the stream goes on")
    }
}
