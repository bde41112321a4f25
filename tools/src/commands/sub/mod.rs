//! `driftless sub`: prints the updates of some items, and relays them to other subscribers.
//!
//! The network runs on the main thread and the printing on another, so a reader that stops reading
//! holds up nothing but its own lines.

mod printer;

use std::{collections::BTreeMap, future::pending, time::Duration};

use driftless::{
    Address, Client, ClientBuilder, Event, JoinPolicy, Selector, Tolerance, render::EventWriter,
};
use driftless_overlay::model::parse_duration;
use tokio::{
    task::spawn_blocking,
    time::{sleep, timeout},
};

use self::printer::{Printer, reader_gone};
use crate::{
    failure::Result,
    flags::{Serving, interval},
    join::Join,
    output::Output,
    runtime::{Stop, block_on},
};

/// How long the last lines may wait for a slow reader once the subscription has ended.
const LAST_LINES_WITHIN: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The items: stocks/IBM, stocks/* (one segment) or stocks/** (any number); a view may follow, as in 'lab/*#/rows/0:10'
    #[arg(value_name = "SELECTOR", required = true)]
    selectors: Vec<Selector>,

    /// How far a copy may drift: 0.05, 0.1%, 10v (versions), 2s, diff:5%, or several, as in 0.05,30s
    #[arg(long, value_name = "T", default_value = "0", allow_hyphen_values = true)]
    tolerance: Tolerance,

    /// Put the item that each {"$link":ITEM} names in its place, this many links deep
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    follow: Option<u32>,

    /// End after this many values
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    count: Option<u64>,

    /// End after this long, such as 10s or 5m
    #[arg(long = "for", value_name = "DUR", value_parser = parse_duration, allow_hyphen_values = true)]
    duration: Option<Duration>,

    /// Print the home's current values, and end
    #[arg(long)]
    once: bool,

    /// Say "stale" when what arrives is older than this
    #[arg(long, value_name = "DUR", default_value = "3s", value_parser = interval, allow_hyphen_values = true)]
    stale_after: Duration,

    /// The most child peers to feed; 0 makes a leaf
    #[arg(long, value_name = "N", default_value_t = 8, allow_negative_numbers = true)]
    fanout: usize,

    /// Never relay, whatever the fan-out: for a subscriber that will soon be gone
    #[arg(long)]
    transient: bool,

    /// How to choose a parent
    #[arg(long, value_enum, default_value_t = Policy::Locality)]
    policy: Policy,

    /// Where to listen for children; by default a free port of the interface that reaches the home
    #[arg(long, value_name = "ADDR")]
    listen: Vec<Address>,

    #[command(flatten)]
    serving: Serving,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Policy {
    /// By the measured delay from the home
    Locality,
    /// At random
    Random,
}

impl Args {
    pub(crate) fn run(mut self, join: &Join, output: &mut Output) -> Result {
        if let Some(depth) = self.follow {
            self.selectors.iter_mut().for_each(|selector| *selector = selector.follow(depth));
        }
        if self.once {
            return self.print_current(join, output);
        }
        let builder = self.configure(join.client()?);
        block_on(async {
            let stop = Stop::on_signal()?;
            let Some(client) = stop.or(builder.connect()).await.transpose()? else { return Ok(()) };
            self.print_events(&client, &stop, output.is_json()).await
        })
    }

    fn configure(&self, builder: ClientBuilder) -> ClientBuilder {
        let builder = self.listen.iter().fold(builder, ClientBuilder::listen);
        let builder = self.serving.advertise.iter().fold(builder, ClientBuilder::advertise);
        builder
            .fanout(if self.transient { 0 } else { self.fanout })
            .backlog(self.serving.backlog)
            .stale_after(self.stale_after)
            .policy(match self.policy {
                Policy::Locality => JoinPolicy::Locality,
                Policy::Random => JoinPolicy::Random,
            })
    }

    /// Prints events until something says to end, and leaves the tree in good order.
    async fn print_events(&self, client: &Client, stop: &Stop, json: bool) -> Result {
        let printer = Printer::new(EventWriter::new(client.peer_id(), json), self.count)?;
        let mut subscription = client.subscribe_all(&self.selectors, self.tolerance).await?;
        // The subscription comes back, so that it lasts until the children are handed over.
        let mut printing = spawn_blocking(move || (printer.print(&mut subscription), subscription));
        let time_is_up = async {
            match self.duration {
                Some(duration) => sleep(duration).await,
                None => pending().await,
            }
        };
        let printed = tokio::select! {
            printed = &mut printing => Some(printed),
            () = time_is_up => None,
            () = stop.requested() => None,
            () = reader_gone() => None,
        };
        client.close().await?;
        let printed = match printed {
            None => timeout(LAST_LINES_WITHIN, printing).await.ok(),
            printed => printed,
        };
        printed.map_or(Ok(()), |printed| printed.expect("printing does not panic").0)
    }

    fn print_current(&self, join: &Join, output: &mut Output) -> Result {
        let (peer, updates) = join.run(async |client| {
            // An item that two selectors match is printed once.
            let mut updates = BTreeMap::new();
            for selector in &self.selectors {
                let found = client.list(selector).await?;
                updates
                    .extend(found.into_iter().map(|it| ((it.item.clone(), it.view.clone()), it)));
            }
            Ok((client.peer_id().clone(), updates))
        })?;
        let (mut writer, mut line) = (EventWriter::new(&peer, output.is_json()), Vec::new());
        let count = self.count.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX);
        updates.into_values().take(count).try_for_each(|update| {
            line.clear();
            writer.write(&Event::Value(update), &mut line);
            output.bytes(&line)
        })
    }
}
