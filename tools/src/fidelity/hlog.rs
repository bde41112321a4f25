//! A summary as an HdrHistogram interval log.
//!
//! The standard tools read untagged lines unless they are told a tag, so those hold what people
//! expect there: the first measurement's latency, in nanoseconds. All else is tagged.

use std::{io, time::SystemTime};

use hdrhistogram::serialization::{
    V2DeflateSerializer,
    interval_log::{IntervalLogWriterBuilder, IntervalLogWriterError, Tag},
};

use super::Summary;
use crate::output::printable;

/// The column of maxima is in milliseconds, by the format's convention.
const MAX_VALUE_DIVISOR: f64 = 1e6;

impl Summary<'_> {
    /// Writes the histograms as an HdrHistogram interval log.
    pub fn write_hlog(&self, writer: &mut impl io::Write) -> io::Result<()> {
        let mut header = IntervalLogWriterBuilder::new();
        header.add_comment("[Histogram log format version 1.3]");
        let mut series = Vec::new();
        for (index, part) in self.parts.iter().enumerate() {
            let measured = &part.measurement;
            let size = format!("violation size in units of 1e{}", measured.size.exponent());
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
        let start = SystemTime::from(self.source.span().start);
        header.with_start_time(start).with_base_time(start);
        header.with_max_value_divisor(MAX_VALUE_DIVISOR);

        // Readers stop at the first line past the range that they want, so lines go in time order.
        let mut lines = Vec::new();
        for (tag, intervals) in &series {
            for (index, histogram) in (0..).zip(intervals.histograms()) {
                let (length, tag) = (intervals.length(), tag.as_deref().and_then(Tag::new));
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
}
