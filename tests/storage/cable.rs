//! A way to PostgreSQL on loopback that can be made slow, deaf or stuck, or be led elsewhere.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use crate::harness::{Postgres, eventually};

pub struct Cable {
    /// The database's URL by this way.
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    server: String,
    wires: Vec<Wire>,
    is_deaf: bool,
    /// Bytes a second towards the server.
    rate: Option<u32>,
    /// The text at which a connection gets stuck, and how many more do.
    trap: Option<(&'static str, usize)>,
}

/// One connection.
struct Wire {
    ends: [TcpStream; 2],
    /// It stays open at both ends, and carries nothing.
    is_stuck: bool,
}

impl Cable {
    pub fn to(server: &Postgres) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (near, far) = (listener.local_addr().unwrap(), format!("127.0.0.1:{}", server.port()));
        let url = server.url().replace(&far, &near.to_string());
        let state = Arc::new(Mutex::new(State { server: far, ..State::default() }));
        let shared = state.clone();
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (client, mut state) = (listener.accept()?.0, shared.lock().unwrap());
                let (server, wire) = (TcpStream::connect(&state.server)?, state.wires.len());
                carry(client.try_clone()?, server.try_clone()?, shared.clone(), wire, true);
                carry(server.try_clone()?, client.try_clone()?, shared.clone(), wire, false);
                state.wires.push(Wire { ends: [client, server], is_stuck: false });
            }
        });
        Self { url, state }
    }

    /// Requests still arrive, on old connections and new.
    pub fn lose_answers(&self) {
        self.state.lock().unwrap().is_deaf = true;
    }

    pub fn slow_to(&self, bytes_a_second: u32) {
        self.state.lock().unwrap().rate = Some(bytes_a_second);
    }

    /// The next `count` connections that send `text` get stuck just before it arrives.
    pub fn stick_at(&self, text: &'static str, count: usize) {
        self.state.lock().unwrap().trap = Some((text, count));
    }

    pub fn wait_until_stuck(&self) {
        let is_stuck = || self.state.lock().unwrap().wires.iter().any(|wire| wire.is_stuck);
        eventually(|| is_stuck().then_some(()).ok_or_else(|| "nothing is stuck".to_owned()));
    }

    /// Closes the stuck connections at the client's end, so that only the server is left waiting.
    pub fn cut_off_clients(&self) {
        for wire in self.state.lock().unwrap().wires.iter().filter(|wire| wire.is_stuck) {
            wire.ends[0].shutdown(Shutdown::Both).unwrap();
        }
    }

    /// How many connections have been made.
    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().wires.len()
    }

    /// Cuts the connections that are not stuck, and leads new ones to another server.
    pub fn switch_to(&self, server: &Postgres) {
        let mut state = self.state.lock().unwrap();
        state.server = format!("127.0.0.1:{}", server.port());
        for end in state.wires.iter().filter(|wire| !wire.is_stuck).flat_map(|wire| &wire.ends) {
            end.shutdown(Shutdown::Both).ok();
        }
    }
}

fn carry(
    mut from: TcpStream,
    mut to: TcpStream,
    state: Arc<Mutex<State>>,
    wire: usize,
    is_up: bool,
) {
    thread::spawn(move || {
        to.set_nodelay(true)?;
        let mut buffer = [0; 8192];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let (bytes, mut state) = (&buffer[..length], state.lock().unwrap());
            if let Some((text, count @ 1..)) = &mut state.trap
                && String::from_utf8_lossy(bytes).contains(*text)
            {
                *count -= 1;
                state.wires[wire].is_stuck = true;
            }
            if state.wires[wire].is_stuck {
                return Ok(());
            }
            let (is_lost, rate) = (state.is_deaf && !is_up, state.rate.filter(|_| is_up));
            drop(state);
            rate.inspect(|rate| thread::sleep(Duration::from_secs(length as u64) / *rate));
            if !is_lost {
                to.write_all(bytes)?;
            }
        }
        match state.lock().unwrap().wires[wire].is_stuck {
            true => Ok(()),
            false => to.shutdown(Shutdown::Both),
        }
    });
}
