//! `driftless node`: runs the home of a new network, or a standing relay in an existing one.

use std::{path::PathBuf, time::Duration};

use driftless::{Address, Node, NodeBuilder};
use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    flags::{Serving, interval},
    join::Join,
    output::Output,
    runtime::{Stop, block_on_all_cores},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to listen, as host:port or a multiaddr; port 0 picks a free one; may be repeated
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7470")]
    listen: Vec<Address>,

    /// Where to keep the node's key and the last values
    #[arg(long, value_name = "DIR", default_value = "driftless-data")]
    data: PathBuf,

    /// Keep nothing on disk
    #[arg(long, conflicts_with = "data")]
    ephemeral: bool,

    /// The most child peers to feed
    #[arg(long, value_name = "N", default_value_t = 32, allow_negative_numbers = true)]
    fanout: usize,

    /// The longest that a cache which cannot be reached, or a crash, delays a strong write
    #[arg(long, value_name = "DUR", default_value = "10s", value_parser = interval, allow_hyphen_values = true)]
    volume_lease: Duration,

    /// Let writes to this volume go ahead without waiting for caches; may be repeated
    #[arg(long, value_name = "VOLUME")]
    best_effort: Vec<String>,

    /// Be the redirector of this group of nearby caches, and keep what they read for newcomers
    #[arg(long, value_name = "NAME")]
    group: Option<String>,

    #[command(flatten)]
    serving: Serving,
}

#[derive(Serialize)]
#[serde(tag = "event", rename = "ready")]
struct Ready {
    peer: String,
    listen: Vec<String>,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let mut entries = join.addresses()?;
        // A node cannot join itself. This lets a home share DRIFTLESS_JOIN with its clients.
        entries.retain(|entry| !self.listen.contains(entry));
        let role = if entries.is_empty() { "home" } else { "relay" };
        let builder = entries.into_iter().fold(self.builder(), NodeBuilder::join);

        block_on_all_cores(async {
            let stop = Stop::on_signal()?;
            let Some(node) = stop.or(builder.start()).await.transpose()? else { return Ok(()) };
            let outcome = match announce(&node, role, output) {
                Ok(()) => stop.or(node.failed()).await.map(Failure::from).map_or(Ok(()), Err),
                unheard => unheard,
            };
            node.stop().await?;
            outcome
        })
    }

    fn builder(self) -> NodeBuilder {
        let builder = Node::builder().fanout(self.fanout).backlog(self.serving.backlog);
        let builder = self.listen.into_iter().fold(builder, NodeBuilder::listen);
        let builder = self.serving.advertise.into_iter().fold(builder, NodeBuilder::advertise);
        let builder = self.best_effort.into_iter().fold(builder, NodeBuilder::best_effort);
        let builder = self.group.into_iter().fold(builder, NodeBuilder::group);
        let builder = builder.volume_lease(self.volume_lease);
        if self.ephemeral { builder.ephemeral() } else { builder.data(self.data) }
    }
}

fn announce(node: &Node, role: &str, output: &mut Output) -> Result {
    let peer = node.peer_id().to_string();
    let listen: Vec<_> = node.addresses().iter().map(Address::to_string).collect();
    if output.is_json() {
        output.json(&Ready { peer, listen })?;
    } else {
        output.line(format_args!("ready: {role} {peer}, listening on {}", listen.join(" and ")))?;
    }
    output.flush()
}
