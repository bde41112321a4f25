//! `--join`: the nodes through which a command finds its network.

use std::env;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use driftless::{Address, Client, ClientBuilder};

use crate::{
    failure::{Failure, Result},
    runtime::block_on,
};

const VARIABLE: &str = "DRIFTLESS_JOIN";

/// The flag is declared on each side of the command's name, since clap lets the later uses of one
/// global flag replace the earlier.
const BEFORE: &str = "join_before";
const AFTER: &str = "join";

/// The addresses given with `--join`.
pub(crate) struct Join(Vec<Address>);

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
    pub fn given(matches: &ArgMatches) -> Self {
        let before = matches.get_many(BEFORE);
        let after = matches.subcommand().and_then(|(_, matches)| matches.get_many(AFTER));
        Self(before.into_iter().chain(after).flatten().cloned().collect())
    }

    /// Whether the flag was given, whatever the environment says.
    pub fn is_given(&self) -> bool {
        !self.0.is_empty()
    }

    /// The addresses in the flags, or else in the environment. The default is not among them.
    pub fn addresses(&self) -> Result<Vec<Address>> {
        if !self.0.is_empty() {
            return Ok(self.0.clone());
        }
        let list = env::var_os(VARIABLE).unwrap_or_default();
        let bad = |error| Failure::Invalid(format!("{VARIABLE}: {error}"));
        let list = list.to_string_lossy();
        let words = list.split([',', ' ']).filter(|word| !word.is_empty());
        words.map(|word| word.parse().map_err(bad)).collect()
    }

    /// A client of that network, yet to be connected.
    pub fn client(&self) -> Result<ClientBuilder> {
        Ok(self.addresses()?.into_iter().fold(Client::builder(), ClientBuilder::join))
    }

    /// Connects, does `errand`, and disconnects. It takes no leases.
    pub fn visit<T>(&self, errand: impl AsyncFnOnce(&Client) -> driftless::Result<T>) -> Result<T> {
        block_on(async {
            let client = self.client()?.cache(0).connect().await?;
            let result = errand(&client).await?;
            client.close().await?;
            Ok(result)
        })
    }
}
