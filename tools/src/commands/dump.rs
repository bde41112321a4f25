//! `driftless dump`: writes a store's volumes as they are at one moment. Its home may be running.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    process,
};

use driftless::dump::{Error, Summary, dump};

use crate::{
    failure::Result,
    flags::volume,
    join::Join,
    output::{self, Output},
    storage::{StoreFlags, failure, print_summary},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    store: StoreFlags,

    /// Only this volume; may be repeated [default: all]
    #[arg(long, value_name = "NAME", value_parser = volume)]
    volume: Vec<String>,

    /// Write to this file, which is replaced only by a whole dump [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Include the node's private key, so that the restored home is the same peer
    #[arg(long)]
    with_key: bool,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let (storage, volumes) = (self.store.storage(join)?, self.volume.into_iter().collect());
        let write =
            |out: &mut dyn Write| dump(&storage, &volumes, self.with_key, BufWriter::new(out));
        let Some(path) = self.output.filter(|path| path != Path::new("-")) else {
            return write(&mut io::stdout().lock()).map(drop).map_err(|error| match error {
                Error::Io(error) => output::failed(error),
                other => failure(other, "standard output"),
            });
        };
        let summary = replace(&path, write).map_err(|it| failure(it, &path.to_string_lossy()))?;
        print_summary("dumped", &summary, output)
    }
}

/// Writes a file that only its owner can read, and renames it into place once it is on disk.
fn replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> std::result::Result<Summary, Error>,
) -> std::result::Result<Summary, Error> {
    // A device or a pipe is written to, and a link is followed.
    if fs::metadata(path).is_ok_and(|it| !it.is_file()) {
        return write(&mut File::options().write(true).open(path)?);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let draft = path.with_added_extension(format!("{}.part", process::id()));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    let outcome = write(&mut file).and_then(|summary| {
        file.sync_all()?;
        fs::rename(&draft, &path)?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()?;
        Ok(summary)
    });
    outcome.inspect_err(|_| _ = fs::remove_file(&draft))
}
