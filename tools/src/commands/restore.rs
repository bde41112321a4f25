//! `driftless restore`: reads a dump to its end, and only then opens the store.

use std::{
    fs::File,
    io::{self, BufReader, IsTerminal},
    path::{Path, PathBuf},
};

use driftless::dump::{Dump, restore};

use crate::{
    failure::{Failure, Result, bail_invalid},
    flags::volume,
    join::Join,
    output::Output,
    storage::{StoreFlags, failure, print_summary},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What "driftless dump" wrote [default: standard input]
    file: Option<PathBuf>,

    #[command(flatten)]
    store: StoreFlags,

    /// Only this volume of the dump; may be repeated [default: all]
    #[arg(long, value_name = "NAME", value_parser = volume)]
    volume: Vec<String>,

    /// Drop what the store has of these volumes, rather than refuse
    #[arg(long)]
    replace: bool,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let storage = self.store.storage(join)?;
        let path = self.file.as_deref().filter(|path| *path != Path::new("-"));
        let place = path.map_or("standard input".into(), Path::to_string_lossy);
        let cannot_open = |error| Failure::Invalid(format!("cannot open {place}: {error}"));
        let read = match path {
            Some(path) => Dump::read(BufReader::new(File::open(path).map_err(cannot_open)?)),
            None if self.file.is_none() && io::stdin().is_terminal() => {
                bail_invalid!("name the dump's file, or pipe it in");
            }
            None => Dump::read(io::stdin().lock()),
        };
        let mut dump = read.map_err(|error| failure(error, &place))?;
        if !self.volume.is_empty() {
            dump.keep_only(&self.volume.into_iter().collect()).map_err(|volume| {
                Failure::NotFound(format!("{place} has no item in the volume {volume:?}"))
            })?;
        }
        let summary = restore(storage, dump, self.replace).map_err(|it| failure(it, &place))?;
        print_summary("restored", &summary, output)
    }
}
