//! Chooses the column of values, or one for each item of a wide feed.

use super::{
    Outcome, Sample, bars,
    choose::Unused,
    names::{LOOSE, Role, is_ticker},
    refuse,
    table::{Column, best, names},
};
use crate::cell::Kind;

/// Sets `bars` to the first of four columns if they are taken for bars by their values.
pub fn choose<'a>(
    unused: &Unused<'a>,
    sample: Sample,
    bars: &mut Option<usize>,
) -> Outcome<Vec<&'a Column>> {
    let named = by_name(unused);
    match (&named[..], &unused.columns[..]) {
        ([], [only]) => return Ok(vec![only]),
        ([], _) => {}
        ([_], _) => return Ok(named),
        _ if named.iter().all(|column| column.ticker.is_some() || column.rank == LOOSE) => {
            return Ok(named);
        }
        _ => return ask(named),
    }

    let is_headed = unused.table.has_header();
    let mut numbers = numbers(unused);
    if let Some(four) = bars::find(&numbers, sample, is_headed)? {
        *bars = Some(four[0].index);
        return Ok(vec![four[3]]);
    }
    if !is_headed && unused.time.is_some() {
        if numbers.first().is_some_and(|first| first.kind == Kind::Missing) {
            sample.wait()?;
        }
        numbers.retain(|column| column.kind == Kind::Number);
        numbers.truncate(1);
    }
    let are_items = !has_bars(&numbers) && numbers.iter().all(|column| column.role != Role::Quote);
    match numbers.len() {
        0 => ask(unused.table.columns.iter().collect()),
        2.. if !is_headed => refuse(
            "the columns have no names: pass --value-column, and --time-column if one is times",
        ),
        2.. if !are_items => ask(numbers),
        _ => Ok(numbers),
    }
}

pub fn ask<T>(columns: Vec<&Column>) -> Outcome<T> {
    match columns[..] {
        [only] => refuse(format!("there are no values beside {}", only.name())),
        _ => refuse(format!("the value may be in any of {}: pass --value-column", names(columns))),
    }
}

fn by_name<'a>(unused: &Unused<'a>) -> Vec<&'a Column> {
    let is_named = |column: &Column| {
        matches!(column.role, Role::Price | Role::Value) && !column.kind.is_time()
    };
    let likely = best(unused.matching(|column| {
        is_named(column) && (column.kind != Kind::Text || column.label == "value")
    }));
    if likely.is_empty() { best(unused.matching(is_named)) } else { likely }
}

/// The columns of numbers that no name rules out.
fn numbers<'a>(unused: &Unused<'a>) -> Vec<&'a Column> {
    let mut numbers = unused.matching(|column| matches!(column.kind, Kind::Number | Kind::Missing));
    let is_stock = |column: &Column| is_ticker(&column.label) && column.label.len() <= 4;
    let stocks = numbers.iter().filter(|column| column.role == Role::Unknown && is_stock(column));
    // VOL and DAY are also stocks, in the company of others.
    let among_stocks = stocks.count() > 1 && !has_bars(&numbers);
    let is_headed = unused.table.has_header();
    numbers.retain(|column| match column.role {
        Role::Unnamed => !is_headed && Some(column.index) > unused.time,
        Role::Unknown | Role::Bar | Role::Quote => true,
        _ => among_stocks && is_stock(column),
    });
    numbers
}

/// One such name may be a stock, as LOW is.
fn has_bars(columns: &[&Column]) -> bool {
    columns.iter().filter(|column| column.role == Role::Bar).count() > 1
}
