//! `driftless key`: makes a key file unless there is one, and prints the key's name.

use std::path::PathBuf;

use driftless::Key;
use serde::Serialize;

use crate::{
    failure::Result,
    output::{Output, printable, tell},
};

#[derive(clap::Args)]
#[command(
    after_help = "A home takes the name in --writer VOLUME=NAME, and a writer the file in --key FILE."
)]
pub(crate) struct Args {
    /// The key file, which only its owner may read
    #[arg(default_value = "driftless.key")]
    file: PathBuf,
}

#[derive(Serialize)]
struct Named<'a> {
    key: &'a str,
    created: bool,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let created = self.file.symlink_metadata().is_err();
        if created {
            Key::generate().write(&self.file)?;
            tell(format_args!("made a new key in {}", printable(&self.file.to_string_lossy())));
        }
        let key = Key::read(&self.file)?.id().to_string();
        output.json_or(&Named { key: &key, created }, &key)
    }
}
