//! `driftless sim`: runs the product's own state machines on a simulated network.

mod curves;
mod faults;
mod group;
mod leases;
mod setting;
mod tree;
mod views;

use crate::{failure::Result, output::Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Measure a tree's loss of fidelity against that of direct links
    Tree(tree::Args),
    /// Measure loss against the number of peers, for every policy
    Curves(curves::Args),
    /// Check every promise through seeded crashes, freezes, partitions and restarts
    Faults(faults::Args),
    /// Count the messages of volume leases, and of other ways to keep caches fresh
    Leases(leases::Args),
    /// Measure the time that a group of caches saves its members
    Group(group::Args),
    /// Count the bytes that a view is sent, against those of the whole
    Views(views::Args),
}

impl Command {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        match self {
            Self::Tree(args) => args.run(output),
            Self::Curves(args) => args.run(output),
            Self::Leases(args) => args.run(output),
            Self::Group(args) => args.run(output),
            Self::Views(args) => args.run(output),
            Self::Faults(args) => args.run(output),
        }
    }
}
