//! Chooses the column that names each row's item, if there is one.

use foldhash::HashMap;

use super::{
    Outcome,
    choose::Unused,
    names::{Role, is_ticker},
    refuse,
    table::{Column, best, names},
};
use crate::cell::Kind;

/// `value` is the column of values, if that is known already.
pub fn choose<'a>(unused: &Unused<'a>, value: Option<&Column>) -> Outcome<Option<&'a Column>> {
    let is_pair = unused.columns.len() + usize::from(value.is_some()) == 2;
    let mut candidates = by_name(unused, is_pair);
    if candidates.is_empty() {
        candidates = by_place(unused, value, is_pair);
    }
    match candidates[..] {
        [] if is_pair && may_number_items(unused) => refuse(format!(
            "{} may name items or hold values: pass --item-column with it, or with none",
            unused.columns[0].name()
        )),
        [first, ..] if !candidates.iter().all(|other| follows(other, first)) => {
            refuse(format!("the item may be in any of {}: pass --item-column", names(candidates)))
        }
        _ => Ok(candidates.first().copied()),
    }
}

fn by_name<'a>(unused: &Unused<'a>, is_pair: bool) -> Vec<&'a Column> {
    // A number that never repeats is more likely to count the rows than to name an item.
    let numbers_are_names = |column: &Column| {
        column.label.len() > 1
            && (column.rank <= 1 || column.has_repeats() || (is_pair && column.index > 0))
    };
    best(unused.matching(|column| {
        column.role == Role::Item && (column.has_names() || numbers_are_names(column))
    }))
}

/// Words before the values name them. Words after them, such as `buy`, only describe them.
fn by_place<'a>(unused: &Unused<'a>, value: Option<&Column>, is_pair: bool) -> Vec<&'a Column> {
    let is_headed = unused.table.has_header();
    let numbers = unused.matching(|column| match column.role {
        Role::Unnamed if is_headed || Some(column.index) < unused.time => false,
        role => role != Role::Aside && column.kind == Kind::Number && !column.has_names(),
    });
    let values_from = value.or(numbers.first().copied()).map_or(usize::MAX, |value| value.index);
    let is_word =
        |cell: &str| !cell.starts_with(['[', '{']) && cell.to_lowercase().parse::<bool>().is_err();
    let mut candidates = unused.matching(|column| {
        let is_unknown = matches!(column.role, Role::Unknown | Role::Unnamed);
        let fits = match (is_pair, column.index < values_from) {
            (true, true) => column.index == unused.columns[0].index,
            (true, false) => is_unknown && column.filled().all(is_ticker),
            (false, is_before) => is_unknown && is_before,
        };
        fits && column.has_names() && column.filled().all(is_word)
    });
    if !is_headed {
        candidates.truncate(1);
    }
    candidates
}

/// Whether the second of three columns is whole numbers that tell apart rows of the same time.
fn may_number_items(unused: &Unused) -> bool {
    let [time, second, _] = &unused.table.columns[..] else { return false };
    let is_whole = second.kind == Kind::Number && !second.has_fractions();
    unused.time == Some(0)
        && unused.columns[0].index == 1
        && second.role == Role::Unknown
        && is_whole
        && !follows(second, time)
}

/// Whether `column` tells no rows apart that `key` does not, as a company's name beside its ticker.
fn follows(column: &Column, key: &Column) -> bool {
    let mut seen = HashMap::default();
    key.cells.iter().zip(&column.cells).all(|(key, cell)| *seen.entry(key).or_insert(cell) == cell)
}
