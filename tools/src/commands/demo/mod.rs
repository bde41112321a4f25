//! `driftless demo`: a home, a feed and a dozen subscribers in one process, shown as they run.
//!
//! The peers are real ones, made with the public library, and share nothing but loopback. Every
//! figure comes from comparing what they are sent with what the feed wrote.

mod audit;
mod board;
mod frame;
mod ink;
mod network;
mod picture;
mod screen;
mod show;
mod table;

use std::time::Duration;

use self::{network::Network, screen::Screen, show::Show};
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
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        block_on_all_cores(async {
            let stop = Stop::on_signal()?;
            let Some(network) = stop.or(Network::start()).await.transpose()? else { return Ok(()) };
            let mut show = Show::new(network, self.duration);
            let mut screen = Screen::open(output)?;
            stop.or(show.play(&mut screen)).await.transpose()?;
            // At once, since a second Ctrl-C ends the process with no chance to do it.
            screen.restore()?;

            let last = show.finish().await?;
            screen.sum_up(&last)?;
            match last.totals.violations {
                0 => Ok(()),
                count => Err(Failure::Other(format!("the promise was broken {count} times"))),
            }
        })
    }
}
