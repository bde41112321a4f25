//! Puts the columns of items and values together, as a long feed, a wide one or a single series.

use foldhash::HashSet;

use super::{
    Outcome, Sample, item,
    names::{Role, is_ticker},
    refuse,
    table::{Column, Table},
    value,
};
use crate::{
    Layout,
    cell::Kind,
    error::quoted,
    input::{ask_encoding, is_undecoded},
    layout::{Item, Series, Values},
};

/// The columns that have no part yet.
pub struct Unused<'a> {
    pub table: &'a Table,
    pub columns: Vec<&'a Column>,
    /// The index of the last column of the time.
    pub time: Option<usize>,
}

impl<'a> Unused<'a> {
    pub fn matching(&self, wanted: impl Fn(&Column) -> bool) -> Vec<&'a Column> {
        self.columns.iter().copied().filter(|column| wanted(column)).collect()
    }

    fn take(&mut self, taken: Option<&Column>) {
        self.columns.retain(|column| taken.is_none_or(|taken| taken.index != column.index));
    }
}

/// Fills in the series of a `layout` that has its time columns.
pub fn series(table: &Table, sample: Sample, layout: &mut Layout) -> Outcome<()> {
    let options = sample.options;
    let times: Vec<_> = layout.time.parts.iter().map(|part| part.column).collect();
    let columns = table.columns.iter().filter(|column| !times.contains(&column.index)).collect();
    let mut unused = Unused { table, columns, time: times.into_iter().max() };

    let (native_item, native_value) = table.labelled("item").zip(table.labelled("value")).unzip();
    let value = match &options.value_column {
        Some(wanted) => Some(table.find("--value-column", wanted)?),
        None => native_value,
    };
    unused.take(value);
    let item = match options.item_column.as_deref() {
        Some("none") => None,
        Some(wanted) => Some(table.find("--item-column", wanted)?),
        None if native_item.is_some() => native_item,
        None => item::choose(&unused, value)?,
    };
    unused.take(item);
    let values = match value {
        Some(value) => vec![value],
        None => value::choose(&unused, sample, &mut layout.bars)?,
    };

    let first = values[0];
    let has_numbers =
        first.kind != Kind::Text || first.filled().any(|cell| Kind::of(cell) == Kind::Number);
    layout.values = match native_value {
        Some(native) if native.index == first.index => Values::Native,
        _ if has_numbers && (first.role == Role::Price || layout.bars.is_some()) => Values::Prices,
        _ => Values::Mixed,
    };
    let item = match (values.len(), item, options.item.as_deref()) {
        (1, Some(item), None) => Item::InColumn(item.index),
        (1, Some(item), Some(name)) => Item::Renamed(item.index, name.into()),
        (1, None, Some(name)) => Item::Named(name.into()),
        (1, None, None) => {
            let heading =
                Some(&*first.label).filter(|label| first.role == Role::Unknown && is_ticker(label));
            named(first.ticker.as_deref().or(heading).unwrap_or(sample.stem))?
        }
        (_, None, None) if layout.has_time() => {
            layout.series = wide(&values)?;
            return Ok(());
        }
        _ => return value::ask(values),
    };
    layout.series = vec![Series { column: first.index, item }];
    Ok(())
}

fn wide(columns: &[&Column]) -> Outcome<Vec<Series>> {
    let mut seen = HashSet::default();
    let mut series = Vec::new();
    for column in columns {
        let name = column.ticker.as_deref().unwrap_or(&column.label);
        if !seen.insert(name) {
            let name = quoted(name);
            return refuse(format!(
                "two columns are named {name}: pass --value-column with a number"
            ));
        }
        series.push(Series { column: column.index, item: named(name)? });
    }
    Ok(series)
}

fn named(name: &str) -> Outcome<Item> {
    if is_undecoded(name) { refuse(ask_encoding(name)) } else { Ok(Item::Named(name.into())) }
}
