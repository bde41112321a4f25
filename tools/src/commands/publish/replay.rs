//! Sends a feed to the home, and keeps the user informed on standard error.
//!
//! However the feed ends, what was taken from it is stored before the command does.

use std::time::Duration;

use driftless::{Client, ClientBuilder};
use driftless_feeds::Skipped;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{
    pace::Pace,
    reader::{Batch, Batches, Source, Write},
};
use crate::{
    failure::{Failure, Result},
    fidelity::units::counted,
    output::tell,
    runtime::Stop,
    stderr::progress_bar,
};

/// With no node to send to, how long the feed is searched for a bad row to report instead.
const CHECK_WITHIN: Duration = Duration::from_millis(500);

/// After a signal, how long the home has to store what was sent.
const STORE_WITHIN: Duration = Duration::from_secs(5);

pub(super) async fn run(builder: ClientBuilder, source: Source, pace: Option<Pace>) -> Result {
    let volume = source.volume.clone();
    let (client, batches) = open(builder.patience(Duration::MAX), source).await?;
    client.watch_home(&volume);
    let stop = Stop::on_signal()?;
    let bar = progress_bar();
    bar.set_style(style("{spinner} {human_pos} rows in {elapsed}"));
    let mut replay = Replay { client, pace, bar, sent: 0, skipped: Skipped::default() };
    let ended = stop.or(replay.send(batches)).await;
    replay.finish(&stop).await?;
    ended.unwrap_or_else(|| match replay.bar.length() {
        Some(total) if replay.sent < total => {
            let rows = counted(total - replay.sent, "row");
            Err(Failure::Other(format!("stopped by a signal, with {rows} left to publish")))
        }
        // A signal is how a stream or a loop is meant to end.
        _ => Ok(()),
    })
}

/// Opens the feed and connects. Bad input is reported in preference to a missing node, but a stream
/// with nothing to say does not hide that the node is missing.
async fn open(builder: ClientBuilder, source: Source) -> Result<(Client, Batches)> {
    let is_file = source.is_file();
    let mut batches = source.read();
    if is_file {
        batches.recv().await.transpose()?;
    }
    match builder.connect().await {
        Ok(client) => Ok((client, batches)),
        Err(error) => {
            let check = async {
                while batches.recv().await.transpose()?.is_some() {}
                Ok(())
            };
            timeout(CHECK_WITHIN, check).await.unwrap_or(Ok::<_, Failure>(()))?;
            Err(error.into())
        }
    }
}

struct Replay {
    client: Client,
    pace: Option<Pace>,
    /// Hidden unless standard error is a terminal.
    bar: ProgressBar,
    sent: u64,
    skipped: Skipped,
}

impl Replay {
    async fn send(&mut self, mut batches: Batches) -> Result {
        while let Some(batch) = batches.recv().await {
            let Batch { writes, total, skipped } = batch?;
            self.skipped = skipped;
            if let (Some(total), None) = (total, self.bar.length()) {
                self.bar.set_length(total);
                self.bar.set_style(style("{wide_bar} {human_pos} of {human_len} rows, {eta} left"));
            }
            for Write { item, value, time } in writes {
                if let Some(pace) = &mut self.pace {
                    let now = Instant::now();
                    let due = pace.due(time, now);
                    if due > now {
                        self.bar.set_position(self.sent);
                        sleep_until(due).await;
                    }
                }
                match time {
                    Some(time) => self.client.publish_at(item, value, time).await?,
                    None => self.client.publish(item, value).await?,
                }
                self.sent += 1;
            }
            self.bar.set_position(self.sent);
        }
        Ok(())
    }

    /// Waits until all that was sent is stored, and says so.
    async fn finish(&self, stop: &Stop) -> Result {
        let given_up = async {
            stop.requested().await;
            sleep(STORE_WITHIN).await;
        };
        tokio::select! {
            closed = self.client.close() => closed?,
            () = given_up => {
                let why = "stopped while the home was out of reach: the last rows may not be stored";
                return Err(Failure::Unreachable(why.to_owned()));
            }
        }
        self.bar.finish_and_clear();
        let published =
            format!("published {} in {:.1?}", counted(self.sent, "row"), self.bar.elapsed());
        if self.skipped.is_empty() {
            tell(published);
        } else {
            tell(format_args!("{published}; {}", self.skipped));
        }
        Ok(())
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid")
}
