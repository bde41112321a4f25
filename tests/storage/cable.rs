//! A way to PostgreSQL on loopback that can be made to lose the server's answers.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use crate::harness::Postgres;

pub struct Cable {
    /// The database's URL by this way.
    pub url: String,
    is_deaf: Arc<AtomicBool>,
}

impl Cable {
    pub fn to(server: &Postgres) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (near, far) = (listener.local_addr().unwrap(), format!("127.0.0.1:{}", server.port()));
        let url = server.url().replace(&far, &near.to_string());
        let is_deaf = Arc::<AtomicBool>::default();
        let shared = is_deaf.clone();
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (client, server) = (listener.accept()?.0, TcpStream::connect(&far)?);
                carry(client.try_clone()?, server.try_clone()?, Arc::default());
                carry(server, client, shared.clone());
            }
        });
        Self { url, is_deaf }
    }

    /// Requests still arrive, on old connections and new.
    pub fn lose_answers(&self) {
        self.is_deaf.store(true, Ordering::Relaxed);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, is_lost: Arc<AtomicBool>) {
    thread::spawn(move || {
        to.set_nodelay(true)?;
        let mut buffer = [0; 8192];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if !is_lost.load(Ordering::Relaxed) {
                to.write_all(&buffer[..length])?;
            }
        }
        to.shutdown(Shutdown::Both)
    });
}
