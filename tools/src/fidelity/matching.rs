//! Measures a recorded stream, telling which write each row copies even without versions.
//!
//! Prices repeat, so a value alone does not name a write. Rows are matched twice, in order and
//! never to a write that came after them: each to the earliest write that it could copy, and each
//! to the latest. A match stands only where the two agree, so latency is left out, not guessed.

use super::{
    Detail, Measurement, Meter, Row, Source, Subscriber,
    source::{Rank, Series},
};

/// Measures one subscriber that saw `seen`, in any order; rows of equal time keep theirs.
pub fn measure(
    source: &Source,
    subscriber: Subscriber,
    seen: &[Row],
    detail: Detail,
) -> Measurement {
    let mut meter = Meter::new(source, detail);
    let subscriber = meter.join(subscriber);
    let mut seen: Vec<&Row> = seen.iter().collect();
    seen.sort_by_key(|row| (row.item, row.time));
    for rows in seen.chunk_by(|a, b| a.item == b.item) {
        for (row, matched) in rows.iter().zip(match_by_value(&source.items[rows[0].item], rows)) {
            meter.see_matched(subscriber, row, matched);
        }
    }
    meter.finish()
}

/// The write that each of one item's `rows` copies, where that is beyond doubt.
fn match_by_value(series: &Series, rows: &[&Row]) -> Vec<Option<usize>> {
    let mut unused = 0;
    let earliest = |row: &&Row| {
        let writes = series.writes_of(series.rank_of(row.value.as_ref())?);
        let write =
            *writes.get(writes.partition_point(|write| (*write as usize) < unused))? as usize;
        (series.times[write] <= row.time.0).then(|| {
            unused = write + 1;
            write
        })
    };
    let mut matches: Vec<_> = rows.iter().map(earliest).collect();

    let run_starts = run_starts(&series.ranks);
    let mut unused = series.times.len();
    for (row, matched) in rows.iter().zip(&mut matches).rev() {
        let Some(earliest) = *matched else { continue };
        let candidates = unused.min(series.writes_until(row.time.0));
        let latest = series.last_write_of(series.ranks[earliest], candidates).unwrap_or(earliest);
        unused = latest;
        // Whichever repeat of a value was copied, the change has been on its way since the first.
        let agreed =
            series.times[earliest] == series.times[latest] || run_starts[latest] == earliest;
        *matched = agreed.then_some(earliest);
    }
    matches
}

/// For each write, the first of the unbroken run of equal values that it belongs to.
fn run_starts(ranks: &[Rank]) -> Vec<usize> {
    let mut starts = Vec::with_capacity(ranks.len());
    for run in ranks.chunk_by(|a, b| a == b) {
        starts.resize(starts.len() + run.len(), starts.len());
    }
    starts
}
