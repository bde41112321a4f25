//! `--join`, `--secret-file` and `--key`: how a command finds its network, and what lets it in.

use std::{env, path::PathBuf};

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use driftless::{Address, Client, ClientBuilder, Key};

use crate::{
    failure::{Failure, Result},
    flags,
    runtime::block_on,
};

const VARIABLE: &str = "DRIFTLESS_JOIN";

/// The flag is declared on each side of the command's name, since clap lets the later uses of one
/// global flag replace the earlier.
const BEFORE: &str = "join_before";
const AFTER: &str = "join";

#[derive(clap::Args)]
#[command(next_help_heading = None)]
pub(crate) struct Credentials {
    /// The file with the secret of a closed network [env: DRIFTLESS_SECRET, the secret itself]
    #[arg(long, global = true, display_order = 903, value_name = "FILE")]
    secret_file: Option<PathBuf>,

    /// The file with the key to write with, from "driftless key"
    #[arg(long, global = true, display_order = 904, value_name = "FILE", env = "DRIFTLESS_KEY")]
    key: Option<PathBuf>,
}

pub(crate) struct Join {
    given: Vec<Address>,
    credentials: Credentials,
}

impl Join {
    /// Adds the flag to `command` and to all its subcommands.
    pub fn declare(command: Command) -> Command {
        let flag = |id| {
            Arg::new(id)
                .long("join")
                .value_name("ADDR")
                .value_parser(value_parser!(Address))
                .action(ArgAction::Append)
                .help_heading(None)
                .display_order(900)
                .help("Any running node, as host:port or a multiaddr; may be repeated [env: DRIFTLESS_JOIN] [default: 127.0.0.1:7470]")
        };
        command.arg(flag(BEFORE)).mut_subcommands(|command| command.arg(flag(AFTER).global(true)))
    }

    /// Reads the flag back from a command line that was parsed with it.
    pub fn given(matches: &ArgMatches, credentials: Credentials) -> Self {
        let before = matches.get_many(BEFORE);
        let after = matches.subcommand().and_then(|(_, matches)| matches.get_many(AFTER));
        Self { given: before.into_iter().chain(after).flatten().cloned().collect(), credentials }
    }

    /// Whether the flag was given, whatever the environment says.
    pub fn is_given(&self) -> bool {
        !self.given.is_empty()
    }

    /// The addresses in the flags, or else in the environment. The default is not among them.
    pub fn addresses(&self) -> Result<Vec<Address>> {
        if self.is_given() {
            return Ok(self.given.clone());
        }
        let list = env::var_os(VARIABLE).unwrap_or_default();
        let bad = |error| Failure::Invalid(format!("{VARIABLE}: {error}"));
        let list = list.to_string_lossy();
        let words = list.split([',', ' ']).filter(|word| !word.is_empty());
        words.map(|word| word.parse().map_err(bad)).collect()
    }

    pub fn secret(&self) -> Result<Option<Vec<u8>>> {
        flags::secret(self.credentials.secret_file.as_deref(), "DRIFTLESS_SECRET")
    }

    pub fn key(&self) -> Result<Option<Key>> {
        Ok(self.credentials.key.as_ref().map(Key::read).transpose()?)
    }

    /// A client of that network, yet to be connected.
    pub fn client(&self) -> Result<ClientBuilder> {
        let builder = self.addresses()?.into_iter().fold(Client::builder(), ClientBuilder::join);
        let builder = self.secret()?.into_iter().fold(builder, ClientBuilder::secret);
        Ok(self.key()?.into_iter().fold(builder, ClientBuilder::key))
    }

    /// Connects, does `work`, and disconnects. It takes no leases.
    pub fn run<T>(&self, work: impl AsyncFnOnce(&Client) -> driftless::Result<T>) -> Result<T> {
        block_on(async {
            let client = self.client()?.cache(0).connect().await?;
            let result = work(&client).await?;
            client.close().await?;
            Ok(result)
        })
    }
}
