//! Recognises open, high, low and close by how they behave, in any language or none.

use super::{Outcome, Sample, table::Column};
use crate::cell::{Numbers, is_bar};

/// How many rows of a stream must behave before its columns are taken for bars.
const CONVINCING_ROWS: usize = 5;

/// The first four neighbours among `columns` that are a bar on every row.
pub fn find<'a>(
    columns: &[&'a Column],
    sample: Sample,
    named: bool,
) -> Outcome<Option<[&'a Column; 4]>> {
    let fours = columns.windows(4).filter_map(|four| <[&Column; 4]>::try_from(four).ok());
    // A header of many items will have four that happen to fit, so only the first four count.
    let fours =
        fours.take(if named { 1 } else { 3 }).filter(|four| four[3].index == four[0].index + 3);
    for four in fours.filter(|_| sample.may_be_bars) {
        let mut numbers = Numbers::new(sample.options.decimal, false);
        let mut row = |at: usize| numbers.read_four(four.map(|column| &*column.cells[at]));
        let bars: Vec<_> = (0..four[0].cells.len()).filter_map(&mut row).collect();
        if bars.is_empty() || !bars.iter().copied().all(is_bar) {
            continue;
        }
        if bars.len() < CONVINCING_ROWS {
            sample.wait()?;
        }
        if !named || bars.iter().any(is_narrow) {
            return Ok(Some(four));
        }
    }
    Ok(None)
}

/// Four stocks at 50, 200, 10 and 80 also behave as bars, but only a real bar is sometimes narrow.
fn is_narrow(&[_, high, low, _]: &[f64; 4]) -> bool {
    high - low <= high.abs() / 4.0
}
