//! The flags that every measuring command shares: `--report`, `--hlog` and `--max-loss`.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use hdrhistogram::serialization::{
    V2DeflateSerializer,
    interval_log::{IntervalLogWriterBuilder, IntervalLogWriterError, Tag},
};

use super::{Detail, Summary, report, units::percent};
use crate::{
    failure::{Failure, Result, bail_invalid},
    output::printable,
};

/// An interval log's column of maxima is in milliseconds, by the format's convention.
const MAX_VALUE_DIVISOR: f64 = 1e6;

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

    /// Writes the files that were asked for, and fails if any measurement lost more than allowed.
    pub fn deliver(&self, summary: &Summary) -> Result {
        if let Some(path) = &self.report {
            write_file(path, |file| report::write(file, summary))?;
        }
        if let Some(path) = &self.hlog {
            write_file(path, |file| write_hlog(file, summary))?;
        }
        let Some(limit) = self.max_loss else { return Ok(()) };
        match summary.parts.iter().find(|part| part.figures.loss > limit) {
            Some(part) => Err(Failure::Other(format!(
                "{}: the loss of fidelity is {}, above the --max-loss of {}",
                printable(&part.label),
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

pub(crate) fn parse_share(text: &str) -> Result<f64, &'static str> {
    // Moving the point in the text, rather than dividing, makes 0.7% the same float as 0.007.
    let share = text.strip_suffix('%').map_or(text.to_owned(), |percent| format!("{percent}e-2"));
    let share = share.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("expected a share from 0 to 1, such as 0.001, or a percentage, such as 0.1%")
}

/// Writes the histograms as an HdrHistogram interval log.
///
/// The standard tools read untagged lines unless they are told a tag, so those hold what people
/// expect there: the first measurement's latency, in nanoseconds. All else is tagged.
fn write_hlog(writer: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let mut header = IntervalLogWriterBuilder::new();
    header.add_comment("[Histogram log format version 1.3]");
    let mut series = Vec::new();
    for (index, part) in summary.parts.iter().enumerate() {
        let measured = &part.measurement;
        let size = format!("violation size in units of 1e{}", measured.size.exponent);
        for (name, meaning, intervals) in [
            ("latency", "latency in ns", &measured.latency),
            ("violation", "violation length in ns", &measured.violation),
            ("size", &size, &measured.size),
        ] {
            let tag = match (index, name) {
                (0, "latency") => None,
                (0, _) => Some(name.to_owned()),
                _ => Some(format!("{name}-{}", index + 1)),
            };
            let lines = tag.as_ref().map_or("untagged".to_owned(), |tag| format!("tag {tag}"));
            header.add_comment(&format!("[{lines}: {meaning}, {}]", printable(&part.label)));
            series.push((tag, intervals));
        }
    }
    let start = SystemTime::from(summary.source.span().start);
    header.with_start_time(start).with_base_time(start);
    header.with_max_value_divisor(MAX_VALUE_DIVISOR);

    // Readers stop at the first line past the range that they want, so lines go in time order.
    let mut lines = Vec::new();
    for (tag, intervals) in &series {
        for (index, histogram) in (0..).zip(&intervals.histograms) {
            let (length, tag) =
                (Duration::from_nanos(intervals.nanos), tag.as_deref().and_then(Tag::new));
            lines.extend(histogram.iter().map(|counts| (length * index, length, tag, counts)));
        }
    }
    lines.sort_by_key(|(offset, ..)| *offset);

    let mut serializer = V2DeflateSerializer::new();
    let mut log = header.begin_log_with(writer, &mut serializer)?;
    for (offset, length, tag, counts) in lines {
        log.write_histogram(counts, offset, length, tag).map_err(|error| match error {
            IntervalLogWriterError::IoError(error) => error,
            IntervalLogWriterError::SerializeError(error) => io::Error::other(error),
        })?;
    }
    Ok(())
}
