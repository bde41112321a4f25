//! `driftless demo`: a home, two feeds and a dozen subscribers in one process, shown as they run.
//!
//! The peers are real ones, made with the public library, and share nothing but loopback. Every
//! figure comes from comparing what they are sent with what the feeds wrote.

mod audit;
mod network;
mod quotes;
mod screen;
mod script;
mod stats;
mod table;
mod text;

use std::{
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use driftless::{Address, Gateway};

use self::{screen::Screen, script::Script};
use crate::{
    failure::{Failure, Result},
    flags::interval,
    output::Output,
    runtime::{Stop, block_on_all_cores},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// End after this long, such as 10s or 5m
    #[arg(long = "for", value_name = "DUR", default_value = "15s")]
    #[arg(value_parser = interval, allow_hyphen_values = true)]
    duration: Duration,

    /// Where to serve the dashboard; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    http: Address,

    /// Let --http be beyond loopback, where anybody can watch
    #[arg(long)]
    open: bool,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        block_on_all_cores(async {
            let stop = Stop::on_signal()?;
            let started = stop.or(Script::start(self.open, self.duration)).await;
            let Some(mut script) = started.transpose()? else { return Ok(()) };
            network::start_group(&script.home).await?;
            // Nobody is told the token, so the feeds stay their items' only writers.
            let token = RandomState::new().hash_one(()).to_string();
            let gateway = Gateway::builder().listen(self.http).write_token(token);
            let gateway = gateway.start(&script.home).await?;
            let mut screen = Screen::open(output, gateway.address())?;
            stop.or(script.run(&mut screen)).await.transpose()?;
            // At once, since a second Ctrl-C ends the process with no chance to do it.
            screen.restore()?;

            let last = script.finish().await?;
            screen.sum_up(&last)?;
            match last.totals.violations {
                0 => Ok(()),
                count => Err(Failure::Other(format!("the promise was broken {count} times"))),
            }
        })
    }
}
