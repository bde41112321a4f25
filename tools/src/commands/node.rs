//! `driftless node`: founds a network, or joins one as the home of some volumes or as a standing relay.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use driftless::{Address, Gateway, GatewayBuilder, Node, NodeBuilder, PeerId};
use futures::future::OptionFuture;
use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    flags::{Serving, StoreFlags, StoreLocation, interval, secret},
    join::Join,
    output::Output,
    runtime::{Stop, block_on_all_cores},
    stderr,
};

/// Enough for as many connections as a node and its gateway take. Systems often allow 1,024.
const OPEN_FILES: u64 = 16_384;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to listen, as host:port or a multiaddr; port 0 picks a free one; may be repeated
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7470")]
    listen: Vec<Address>,

    /// Be the home of this volume, in the network that --join names; may be repeated
    #[arg(long, value_name = "NAME")]
    volume: Vec<String>,

    /// Take the place of the home that has these volumes now, which must be gone for good
    #[arg(long, requires = "volume")]
    replace_home: bool,

    #[command(flatten)]
    store: StoreFlags,

    /// Keep nothing on disk
    #[arg(long, conflicts_with_all = ["data", "store"])]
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

    /// Listen beyond loopback with no secret, so that anybody who can reach this can read and write
    #[arg(long)]
    open: bool,

    /// Let this key write that volume, and no key that is not named; * is every other; may be repeated
    #[arg(long, value_name = "VOLUME=KEY", value_parser = writer)]
    writer: Vec<(String, PeerId)>,

    /// The most connections with peers [default: 4096]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: Option<u32>,

    /// The most requests a second from one peer [default: 500000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,

    #[command(flatten)]
    serving: Serving,

    #[command(flatten)]
    http: Http,
}

#[derive(clap::Args)]
#[command(next_help_heading = "HTTP")]
struct Http {
    /// Serve items, events, metrics and the dashboard at this host:port; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    http: Option<Address>,

    /// Make readers bear the token in this file [env: DRIFTLESS_READ_TOKEN]
    #[arg(long, value_name = "FILE", requires = "http")]
    read_token_file: Option<PathBuf>,

    /// Make writers bear the token in this file [env: DRIFTLESS_WRITE_TOKEN]
    #[arg(long, value_name = "FILE", requires = "http")]
    write_token_file: Option<PathBuf>,

    /// Let in web pages of this origin, such as https://example.com; may be repeated
    #[arg(long, value_name = "ORIGIN", requires = "http")]
    allow_origin: Vec<String>,

    /// Answer to this host name, as to localhost and IP addresses; may be repeated
    #[arg(long, value_name = "NAME", requires = "http")]
    allow_host: Vec<String>,

    /// The most requests a second from one IP address [default: 20000]
    #[arg(long, value_name = "N", requires = "http", value_parser = clap::value_parser!(u32).range(1..))]
    http_rate: Option<u32>,
}

impl Http {
    /// The gateway that the flags ask for, if they ask for one.
    fn builder(&self) -> Result<Option<GatewayBuilder>> {
        let Some(address) = &self.http else { return Ok(None) };
        let read = secret(self.read_token_file.as_deref(), "DRIFTLESS_READ_TOKEN")?;
        let write = secret(self.write_token_file.as_deref(), "DRIFTLESS_WRITE_TOKEN")?;
        let builder = Gateway::builder()
            .listen(address)
            .dropped_log_lines(stderr::dropped_lines)
            .hints("start it with --allow-host", "start it with --allow-origin");
        let builder = read.into_iter().fold(builder, GatewayBuilder::read_token);
        let builder = write.into_iter().fold(builder, GatewayBuilder::write_token);
        let builder = self.allow_origin.iter().fold(builder, GatewayBuilder::allow_origin);
        let builder = self.allow_host.iter().fold(builder, GatewayBuilder::allow_host);
        Ok(Some(self.http_rate.into_iter().fold(builder, GatewayBuilder::rate)))
    }
}

fn writer(text: &str) -> Result<(String, PeerId), String> {
    let (volume, key) = text.rsplit_once('=').ok_or("expected VOLUME=KEY")?;
    let hinted = |error| format!("{error}, as \"driftless key\" prints it");
    Ok((volume.to_owned(), key.parse().map_err(hinted)?))
}

#[derive(Serialize)]
struct Announcement {
    event: &'static str,
    peer: String,
    listen: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    http: Option<SocketAddr>,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let mut entries = join.addresses()?;
        // A node cannot join itself, nor its own standbys. This lets a home share DRIFTLESS_JOIN
        // with its clients.
        let is_shared =
            !self.ephemeral && matches!(self.store.location(), StoreLocation::Database(_));
        let is_own = |entry: &Address| self.listen.contains(entry);
        if is_shared && self.volume.is_empty() && entries.iter().any(is_own) {
            entries.clear();
        }
        entries.retain(|entry| !is_own(entry));
        let gateway = self.http.builder()?;
        let builder = entries.into_iter().fold(self.builder(), NodeBuilder::join);
        let builder = join.secret()?.into_iter().fold(builder, NodeBuilder::secret);
        let builder = join.key()?.into_iter().fold(builder, NodeBuilder::key);
        rlimit::increase_nofile_limit(OPEN_FILES).ok();

        block_on_all_cores(async {
            let stop = Stop::on_signal()?;
            let started = stop.or(builder.start_or_stand_by()).await;
            let Some(node) = started.transpose()? else { return Ok(()) };
            let outcome = serve(&node, gateway, &stop, output).await;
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
        let builder = self.volume.into_iter().fold(builder, NodeBuilder::volume);
        let builder = if self.replace_home { builder.replace_home() } else { builder };
        let builder = if self.open { builder.open() } else { builder };
        let builder =
            self.writer.into_iter().fold(builder, |it, (volume, key)| it.writer(volume, key));
        let max_connections = self.max_connections.map(|most| most as usize);
        let builder = max_connections.into_iter().fold(builder, NodeBuilder::max_connections);
        let builder = self.rate.into_iter().fold(builder, NodeBuilder::rate);
        let builder = builder.volume_lease(self.volume_lease);
        match self.store.location() {
            _ if self.ephemeral => builder.ephemeral(),
            StoreLocation::Directory(directory) => builder.data(directory),
            StoreLocation::Database(url) => builder.store(url),
        }
    }
}

/// Runs a gateway, if one is wanted, until a signal comes or the node fails.
async fn serve(
    node: &Node,
    gateway: Option<GatewayBuilder>,
    stop: &Stop,
    output: &mut Output,
) -> Result {
    let gateway = OptionFuture::from(gateway.map(|it| it.start(node))).await.transpose();
    let gateway = gateway.map_err(|error| Failure::listening_with("--http", error))?;
    let http = gateway.as_ref().map(Gateway::address);
    let outcome = stop.or(follow(node, http, output)).await.unwrap_or(Ok(()));
    OptionFuture::from(gateway.map(Gateway::stop)).await.transpose()?;
    outcome
}

/// Says each time that the node stands by, and each time that it serves, until it fails.
async fn follow(node: &Node, http: Option<SocketAddr>, output: &mut Output) -> Result {
    let mut announce = |event| {
        let role = if node.is_home() { "home" } else { "relay" };
        let peer = node.peer_id().to_string();
        let listen: Vec<_> = node.addresses().iter().map(Address::to_string).collect();
        let places = listen.iter().cloned().chain(http.map(|it| format!("http://{it}")));
        let places = Vec::from_iter(places).join(" and ");
        let text = format!("{event}: {role} {peer}, listening on {places}");
        output.announce(&Announcement { event, peer, listen, http }, text)
    };
    loop {
        if node.is_standby() {
            announce("standby")?;
            node.serving().await?;
        }
        announce("ready")?;
        node.standing_by().await?;
    }
}
