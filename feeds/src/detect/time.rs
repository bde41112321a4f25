//! Chooses the columns that give a row's time.

use super::{
    Outcome,
    names::{LOOSE, Role, time_unit},
    refuse,
    table::{Column, Table, best, names},
};
use crate::{
    Options,
    cell::Kind,
    layout::{TimeColumns, TimePart},
};

pub fn choose(table: &Table, options: &Options) -> Outcome<TimeColumns> {
    let column = match options.time_column.as_deref() {
        Some("none") => return Ok(TimeColumns::default()),
        Some(wanted) => Some(table.find("--time-column", wanted)?),
        None if table.log.is_some() => of_log(table, options),
        None => match in_parts(table) {
            Some(parts) => return Ok(TimeColumns { parts, ..TimeColumns::default() }),
            None => likeliest(table, options)?,
        },
    };
    let Some(column) = column else { return Ok(TimeColumns::default()) };
    let others = || table.columns.iter().filter(|other| other.index != column.index);
    let (dates, clocks) =
        (others().find(|it| holds_days(it)), others().find(|it| holds_clocks(it)));
    let mut parts = match (dates, clocks) {
        (Some(date), _) if holds_clocks(column) => vec![part(date, ""), clock_part(column)],
        (_, Some(clock)) if holds_days(column) => vec![part(column, ""), clock_part(clock)],
        _ => vec![part(column, "")],
    };
    if column.kind.is_time() && options.timezone.is_none() {
        let zone = table.columns.iter().find(|column| column.role == Role::Zone);
        let has_clock = parts.len() > 1 || !holds_days(column);
        parts.extend(zone.filter(|_| has_clock).map(|zone| part(zone, " ")));
    }
    let holds_dates = matches!(column.role, Role::Date | Role::Part(0));
    Ok(TimeColumns { parts, holds_dates, unit: time_unit(&column.label) })
}

/// A log's own choice of times may differ from one event to the next, so it is made once.
fn of_log<'a>(table: &'a Table, options: &Options) -> Option<&'a Column> {
    let wanted = options.log_time.as_deref().into_iter().chain(["time", "published", "received"]);
    let mut columns = wanted.filter_map(|name| table.labelled(name));
    columns.clone().find(|column| column.kind != Kind::Missing).or_else(|| columns.next())
}

fn likeliest<'a>(table: &'a Table, options: &Options) -> Outcome<Option<&'a Column>> {
    let item = options.item_column.as_deref().unwrap_or("item");
    let value = options.value_column.as_deref().unwrap_or("value");
    let taken = [item, value].map(|wanted| table.find("", wanted).ok().map(|column| column.index));
    let unused: Vec<_> =
        table.columns.iter().filter(|column| !taken.contains(&Some(column.index))).collect();
    let matching =
        |wanted: fn(&Column) -> bool| unused.iter().copied().filter(move |column| wanted(column));
    let named = || matching(|column| matches!(column.role, Role::Time | Role::Date));

    if let Some(column) = best(named().filter(|column| column.looks_like_times())).first() {
        return Ok(Some(column));
    }
    let dated: Vec<_> = matching(|column| column.kind == Kind::Date).collect();
    if let Some(first) = dated.first() {
        if first.index > 0 && dated.iter().any(|other| other.cells != first.cells) {
            let names = names(dated);
            return refuse(format!("the time may be in any of {names}: pass --time-column"));
        }
        return Ok(Some(first));
    }
    // Counts that start near zero do not look like times, so their name or place must say so.
    let is_surely_named =
        |column: &&Column| column.index == 0 || (column.rank < LOOSE && column.label.len() > 1);
    Ok(best(named().filter(is_surely_named))
        .first()
        .copied()
        .or_else(|| matching(|column| column.kind == Kind::Clock).next())
        .or_else(|| unused.iter().copied().find(|column| is_placed_as_time(column, table))))
}

fn is_placed_as_time(column: &Column, table: &Table) -> bool {
    let leads_three = matches!(&table.columns[..], [_, item, _] if item.kind == Kind::Text);
    match column.role {
        Role::Unnamed if !table.has_header() && column.looks_like_times() => true,
        Role::Unnamed | Role::Unknown | Role::Part(_) if column.index == 0 && leads_three => {
            column.kind == Kind::Number
        }
        Role::Unnamed | Role::Unknown | Role::Aside => {
            column.index == 0 && column.looks_like_times()
        }
        role => role == Role::Part(0),
    }
}

/// Columns of year, month and so on, unless another holds whole dates.
fn in_parts(table: &Table) -> Option<Vec<TimePart>> {
    let find = |place| table.columns.iter().find(|column| column.role == Role::Part(place));
    let joints = ["", "-", "-", " ", ":", ":"].into_iter().enumerate();
    let mut parts: Vec<_> =
        joints.map_while(|(place, joint)| Some(part(find(place)?, joint))).collect();
    if parts.len() == 3 {
        parts.extend(table.columns.iter().find(|column| holds_clocks(column)).map(clock_part));
    }
    let has_dates = table.columns.iter().any(|column| column.kind == Kind::Date);
    (parts.len() > 1 && !has_dates).then_some(parts)
}

fn holds_days(column: &Column) -> bool {
    let is_day = |cell: &str| !cell.contains(':') && (column.kind == Kind::Date || cell.len() == 8);
    column.kind != Kind::Clock
        && column.looks_like_times()
        && column.filled().next().is_some_and(is_day)
}

fn holds_clocks(column: &Column) -> bool {
    let is_packed = |cell: &str| cell.len() <= 6 && cell.bytes().all(|byte| byte.is_ascii_digit());
    let is_named = matches!((column.role, column.rank), (Role::Time, 0) | (Role::Part(3), _));
    column.kind == Kind::Clock
        || (is_named && column.kind == Kind::Number && column.filled().all(is_packed))
}

fn part(column: &Column, joint: &'static str) -> TimePart {
    TimePart { column: column.index, joint, digits: 0 }
}

fn clock_part(column: &Column) -> TimePart {
    let digits = match column.filled().map(str::len).max() {
        _ if column.kind == Kind::Clock || column.role == Role::Part(3) => 0,
        Some(5..) => 6,
        _ => 4,
    };
    TimePart { digits, ..part(column, " ") }
}
