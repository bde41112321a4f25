//! The flags of a node's HTTP gateway.

use std::path::PathBuf;

use driftless::{Address, Gateway, GatewayBuilder};

use crate::{failure::Result, secrets};

#[derive(clap::Args)]
#[command(next_help_heading = "HTTP")]
pub(crate) struct Http {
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
    pub fn builder(&self) -> Result<Option<GatewayBuilder>> {
        let Some(address) = &self.http else { return Ok(None) };
        let read = secrets::read(self.read_token_file.as_deref(), "DRIFTLESS_READ_TOKEN")?;
        let write = secrets::read(self.write_token_file.as_deref(), "DRIFTLESS_WRITE_TOKEN")?;
        let builder = Gateway::builder()
            .listen(address)
            .hints("start it with --allow-host", "start it with --allow-origin");
        let builder = read.into_iter().fold(builder, GatewayBuilder::read_token);
        let builder = write.into_iter().fold(builder, GatewayBuilder::write_token);
        let builder = self.allow_origin.iter().fold(builder, GatewayBuilder::allow_origin);
        let builder = self.allow_host.iter().fold(builder, GatewayBuilder::allow_host);
        Ok(Some(self.http_rate.into_iter().fold(builder, GatewayBuilder::rate)))
    }
}
