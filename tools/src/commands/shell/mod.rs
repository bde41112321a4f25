//! `driftless shell`: one long-lived client with a cache, which answers each line with one line.

mod line;
mod session;

use std::io::{self, IsTerminal};

use driftless::{Address, ClientBuilder, Coherence};
use serde_json::json;

use self::session::{Answer, Session};
use super::{read::print_read, write::print_written};
use crate::{
    failure::Result,
    flags::{BY_FIELD, size},
    join::Join,
    output::{Output, tell},
    runtime::{Stop, block_on_all_cores},
};

#[derive(clap::Args)]
#[command(after_help = format!("Each line is {}.\n\n{BY_FIELD}", line::FORMS))]
pub(crate) struct Args {
    /// How much to keep under leases
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = size)]
    cache: usize,

    /// How recent a get must be: full, strict, null, or a tolerance such as 10v, 2s, diff:5% or bid=0.05,*=any
    #[arg(long, value_name = "MODEL", default_value = "full", allow_hyphen_values = true)]
    coherence: Coherence,

    /// Share the cache with the nearby shells, clients and nodes that give the same name
    #[arg(long, value_name = "NAME")]
    group: Option<String>,

    /// Where to listen for the group; may be repeated [default: a free port of the interface that reaches the home]
    #[arg(long, value_name = "ADDR", requires = "group")]
    listen: Vec<Address>,

    /// Tell the group to dial this address, not the ones listened on; may be repeated
    #[arg(long, value_name = "ADDR", requires = "group")]
    advertise: Vec<Address>,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        // On other threads than this, so that blocked output does not keep invalidations waiting.
        block_on_all_cores(async {
            let stop = Stop::on_signal()?;
            let builder = self.group.into_iter().fold(join.client()?, ClientBuilder::group);
            let builder = self.listen.into_iter().fold(builder, ClientBuilder::listen);
            let builder = self.advertise.into_iter().fold(builder, ClientBuilder::advertise);
            let client = builder.cache(self.cache).connect().await?;
            let mut session = Session::new(client.clone(), self.coherence);
            let outcome = read_eval_print(&mut session, &stop, output).await;
            if session.is_in_transaction() {
                tell("the open transaction was aborted");
            }
            client.close().await?;
            outcome
        })
    }
}

async fn read_eval_print(session: &mut Session, stop: &Stop, output: &mut Output) -> Result {
    let is_prompted = io::stdin().is_terminal() && !output.is_json();
    let mut lines = line::read_all();
    loop {
        if is_prompted {
            output.bytes(if session.is_in_transaction() { b"txn> " } else { b"> " })?;
            output.flush()?;
        }
        let Some(line) = stop.or(lines.recv()).await.flatten() else { return Ok(()) };
        if !line.as_ref().is_ok_and(String::is_empty) {
            print(session.execute(line).await, output)?;
            output.flush()?;
        }
    }
}

fn print(answer: Result<Answer>, output: &mut Output) -> Result {
    match answer {
        Ok(Answer::Read(update, origin)) => print_read(&update, origin, output),
        Ok(Answer::Written(written)) => print_written(&written, output),
        Ok(Answer::Done) => output.json_or(&json!({ "ok": true }), "ok"),
        Err(failure) => {
            let record = json!({ "error": failure.kind(), "message": failure.to_string() });
            output.json_or(&record, format_args!("! {failure}"))
        }
    }
}
