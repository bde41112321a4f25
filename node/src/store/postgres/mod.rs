//! The backend in PostgreSQL, which several nodes may have open.
//!
//! One of them is the writer, by a [hold](holding) that it renews. Each of its
//! [writes](writing) checks that no other has taken over.

mod holding;
mod reading;
mod session;
mod tls;
mod url;
mod writing;

use std::time::Duration;

use driftless_overlay::wire::Address;
use libp2p::identity::Keypair;
use tokio_postgres::config::TargetSessionAttrs;

use self::{
    holding::{Candidate, Holder},
    session::Session,
    writing::Writer,
};
pub(super) use self::{reading::Reading, url::Url};
use super::backend::{Backend, Cause, Changes, FORMAT, Snapshot, Turn, WriteError, check_format};

/// How long the server has for a small errand, connecting included.
const ANSWER_WITHIN: Duration = Duration::from_secs(15);

/// Without these, a crash of the server's machine can lose commits or damage the database.
const UNSAFE_SETTINGS: &str = "
    SELECT name FROM pg_settings WHERE name IN ('fsync', 'full_page_writes') AND setting = 'off'";

const KEY: &str = "SELECT key FROM driftless_key";

pub(super) struct Postgres {
    url: Url,
    candidate: Candidate,
    turn: Option<(Holder, Writer)>,
}

impl Postgres {
    /// Connects, and makes the tables if there are none.
    pub fn create(url: &Url) -> Result<Self, Cause> {
        let mut url = url.clone();
        // Of several hosts, only the primary will do.
        url.config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        let format = Reading::begin(&url)?.meta()?.get("format");
        check_format(format)?;
        let mut session = Session::new(&url, "")?;
        session.within(ANSWER_WITHIN, async |client| {
            if format == 0 {
                // As one message it is one transaction, which no client can stop halfway.
                let schema = include_str!("schema.sql");
                let mark = format!("INSERT INTO driftless_meta VALUES ('format', {FORMAT})");
                client.batch_execute(&format!("{schema} {mark} ON CONFLICT DO NOTHING")).await?;
            }
            for setting in client.query(UNSAFE_SETTINGS, &[]).await? {
                let name: &str = setting.try_get(0)?;
                tracing::warn!("{url} runs with {name}=off, so a power cut there can lose commits");
            }
            Ok(())
        })?;
        session.close();
        Ok(Self { candidate: Candidate::new(&url)?, url, turn: None })
    }

    pub fn read_key(url: &Url) -> Result<Vec<u8>, Cause> {
        let mut session = Session::new(url, "")?;
        let key = session.within(ANSWER_WITHIN, async |client| {
            Ok(client.query_opt(KEY, &[]).await?.ok_or("it has no key")?.try_get(0)?)
        });
        session.close();
        key
    }
}

impl Backend for Postgres {
    fn snapshot(&mut self) -> Result<Box<dyn Snapshot>, Cause> {
        Ok(Box::new(Reading::begin(&self.url)?))
    }

    fn key(&mut self, new: Keypair) -> Result<Keypair, Cause> {
        let new = new.to_protobuf_encoding()?;
        let mut session = Session::new(&self.url, "")?;
        let key: Vec<u8> = session.within(ANSWER_WITHIN, async |client| {
            let offer = "INSERT INTO driftless_key (key) VALUES ($1) ON CONFLICT DO NOTHING";
            client.execute(offer, &[&new]).await?;
            Ok(client.query_one(KEY, &[]).await?.try_get(0)?)
        })?;
        session.close();
        let damaged = "its key is damaged; empty driftless_key to get a new identity";
        Ok(Keypair::from_protobuf_encoding(&key).map_err(|_| damaged)?)
    }

    fn ask_turn(&mut self, addresses: &[Address]) -> Result<Turn, Cause> {
        self.turn = None;
        let Some(holder) = self.candidate.try_to_take(addresses)? else {
            return Ok(if self.candidate.is_standby() { Turn::Theirs } else { Turn::Unknown });
        };
        let (hold, writer) = (holder.hold.clone(), Writer::new(&self.url, &holder)?);
        self.turn = Some((holder, writer));
        Ok(Turn::Ours(Some(hold)))
    }

    fn write(&mut self, changes: &Changes) -> Result<(), WriteError> {
        let (_, writer) = self.turn.as_mut().expect("only the writer writes");
        writer.write(changes)
    }

    fn release(&mut self) {
        if let Some((holder, mut writer)) = self.turn.take() {
            writer.close();
            self.candidate.release(holder);
        }
    }
}
