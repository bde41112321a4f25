//! The flags that every measuring command shares: `--report`, `--hlog` and `--max-loss`.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use super::{Detail, Summary, units::percent};
use crate::failure::{Failure, Result, bail_invalid};

/// Where a summary goes besides standard output, and the loss at which the command fails.
#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct Outputs {
    /// Write a report as one self-contained HTML page
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,

    /// Write an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    pub hlog: Option<PathBuf>,

    /// Exit with 1 if the loss of fidelity is above this share, such as 0.001 or 0.1%
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    pub max_loss: Option<f64>,
}

impl Outputs {
    /// What a meter must keep for these outputs.
    pub fn detail(&self) -> Detail {
        Detail { intervals: self.hlog.is_some(), report: self.report.is_some() }
    }

    /// Fails now if a file cannot be written, or is one of `inputs`, rather than after a long run.
    /// It changes no file.
    pub fn check(&self, inputs: &[&Path]) -> Result {
        if let Some(path) = self.report.as_ref().filter(|_| self.report == self.hlog) {
            bail_invalid!("--report and --hlog are both {}", path.display());
        }
        self.report.iter().chain(&self.hlog).try_for_each(|path| check_output(path, inputs))
    }

    /// Writes the files that were asked for.
    pub fn write(&self, summary: &Summary) -> Result {
        if let Some(path) = &self.report {
            write_file(path, |file| summary.write_report(file))?;
        }
        if let Some(path) = &self.hlog {
            write_file(path, |file| summary.write_hlog(file))?;
        }
        Ok(())
    }

    /// Fails if any measurement lost more than `--max-loss`.
    pub fn enforce(&self, summary: &Summary) -> Result {
        let Some(limit) = self.max_loss else { return Ok(()) };
        match summary.parts.iter().find(|part| part.figures.loss > limit) {
            Some(part) => Err(Failure::Other(format!(
                "{}: the loss of fidelity is {}, above the --max-loss of {}",
                part.label,
                percent(part.figures.loss),
                percent(limit)
            ))),
            None => Ok(()),
        }
    }
}

/// Fails if `path` cannot be written, or is one of `inputs`. It changes no file.
pub(crate) fn check_output(path: &Path, inputs: &[&Path]) -> Result {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    if identity(path).is_some_and(|output| inputs.iter().any(|it| identity(it) == Some(output))) {
        bail_invalid!("{} is an input, and would be overwritten", path.display());
    }
    let existed = path.symlink_metadata().is_ok();
    let opened = File::options().append(true).create(true).open(path);
    opened
        .and_then(|_| if existed { Ok(()) } else { fs::remove_file(path) })
        .map_err(|error| Failure::Invalid(cannot_write(path, &error)))
}

/// Creates or replaces the file at `path`. A failure names it.
pub(crate) fn write_file(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        write(&mut file)?;
        file.flush()
    });
    written.map_err(|error| Failure::Other(cannot_write(path, &error)))
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

pub(crate) fn parse_share(text: &str) -> std::result::Result<f64, &'static str> {
    // Moving the point in the text, rather than dividing, makes 0.7% the same float as 0.007.
    let share = text.strip_suffix('%').map_or(text.to_owned(), |percent| format!("{percent}e-2"));
    let share = share.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("expected a share from 0 to 1, such as 0.001, or a percentage, such as 0.1%")
}
