//! A feed, read whole so that it can be played to a simulated network any number of times.

use std::time::Duration;

use driftless_feeds as feeds;
use driftless_overlay::model::Timestamp;

use crate::{
    failure::{Failure, Result, bail_invalid},
    fidelity::{Row, Source, SourceBuilder},
    value,
};

/// The rows of a feed in order of time, and the same indexed for measuring.
pub struct Replay {
    pub(super) rows: Vec<Row>,
    /// The truth that subscribers are measured against.
    pub source: Source,
}

impl Replay {
    /// Takes the rows of a feed, as far as `length` from the first.
    pub fn new(
        feed: impl Iterator<Item = Result<feeds::Row, feeds::Error>>,
        length: Option<Duration>,
    ) -> Result<Self> {
        let mut source = SourceBuilder::default();
        let (mut rows, mut versions) = (Vec::<Row>::new(), Vec::new());
        for row in feed {
            let row = row?;
            let refuse =
                |why: &str| Failure::Invalid(format!("the feed, line {}: {why}", row.line));
            let time = row.time.and_then(|it| it.as_nanosecond().try_into().ok()).map(Timestamp);
            let time = time.ok_or_else(|| refuse("a row needs a time between 1678 and 2261"))?;
            if rows.last().is_some_and(|last| time < last.time) {
                return Err(refuse("its time steps back; pass a file, which is put in order"));
            }
            let start = rows.first().map_or(time, |first| first.time);
            if length.is_some_and(|length| between(start, time) > length) {
                break;
            }
            let value = value::from_feed(row.value).map_err(|why| refuse(&why.to_string()))?;
            let item = source.item(&row.item);
            versions.resize(versions.len().max(item + 1), 0);
            versions[item] += 1;
            let row = Row { version: Some(versions[item].into()), ..Row::new(item, time, value) };
            source.push(row.clone())?;
            rows.push(row);
        }
        let replay = Self { rows, source: source.build() };
        if replay.length().is_zero() {
            bail_invalid!("the feed needs rows at two different times");
        }
        Ok(replay)
    }

    pub fn items(&self) -> usize {
        self.source.names().len()
    }

    /// From the first row to the last.
    pub fn length(&self) -> Duration {
        between(self.source.span().start, self.source.span().end)
    }
}

pub(super) fn between(earlier: Timestamp, later: Timestamp) -> Duration {
    Duration::from_nanos(later.0.abs_diff(earlier.0))
}
