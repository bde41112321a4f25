//! Chooses the columns of items and values, for a long feed, a wide one or a single series.

use foldhash::{HashMap, HashSet};

use super::{
    Outcome, Sample,
    names::{LOOSE, Role, is_ticker},
    refuse,
    table::{Column, Table, best, names},
};
use crate::{
    Layout,
    cell::{Kind, Numbers, is_bar},
    error::quoted,
    input::{ask_encoding, is_undecoded},
    layout::{Item, Series, Source, Values},
};

/// How many rows of a stream must behave before its columns are taken for bars.
const CONVINCING_ROWS: usize = 5;

/// The columns that have no part yet.
pub struct Unused<'a> {
    table: &'a Table,
    columns: Vec<&'a Column>,
    /// The index of the last column of the time.
    time: Option<usize>,
}

impl<'a> Unused<'a> {
    /// All but those of the time.
    pub fn new(table: &'a Table, layout: &Layout) -> Self {
        let times: Vec<_> = layout.time.parts.iter().map(|part| part.column).collect();
        let columns = table.columns.iter().filter(|column| !times.contains(&column.index));
        Self { table, columns: columns.collect(), time: times.iter().copied().max() }
    }

    pub fn columns(&self) -> &[&'a Column] {
        &self.columns
    }

    /// Whether the user or the header says that a column holds the names of items.
    pub fn names_items(&self, sample: Sample) -> bool {
        match sample.options.item_column.as_deref() {
            Some(wanted) => wanted != "none",
            None => items_by_name(self, false).iter().any(|column| column.ticker.is_none()),
        }
    }

    /// The column that names the item of each row's record, of which `fields` are known.
    pub fn record_item(&self, sample: Sample, fields: &[&Column]) -> Outcome<Option<&'a Column>> {
        match sample.options.item_column.as_deref() {
            Some("none") => return Ok(None),
            Some(wanted) => return self.table.find("--item-column", wanted).map(Some),
            None => {}
        }
        let is_named = |column: &Column, rank| column.role == Role::Item && column.rank <= rank;
        let is_field = |column: &Column| fields.iter().any(|field| field.index == column.index);
        // A symbol names the item even if it is wanted as a field too.
        let columns = self.matching(|column| is_named(column, 1) || !is_field(column));
        let others = Self { columns, ..*self };
        let first = self.matching(is_field).into_iter().min_by_key(|it| it.kind != Kind::Number);
        // The first row of a stream cannot show that a sensor's number repeats.
        let numbered = || others.matching(|column| is_named(column, 3) && column.label.len() > 1);
        Ok(item_column(&others, first, false)?.or_else(|| best(numbered()).first().copied()))
    }

    fn matching(&self, wanted: impl Fn(&Column) -> bool) -> Vec<&'a Column> {
        self.columns.iter().copied().filter(|column| wanted(column)).collect()
    }

    pub fn take(&mut self, taken: Option<&Column>) {
        self.columns.retain(|column| taken.is_none_or(|taken| taken.index != column.index));
    }
}

/// Fills in the series of a `layout` that has its time columns.
pub fn choose(table: &Table, sample: Sample, layout: &mut Layout) -> Outcome<()> {
    let options = sample.options;
    let mut unused = Unused::new(table, layout);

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
        None => {
            let is_pair = unused.columns.len() + usize::from(value.is_some()) == 2;
            item_column(&unused, value, is_pair)?
        }
    };
    unused.take(item);
    let values = match value {
        Some(value) => vec![value],
        None => value_columns(&unused, sample, &mut layout.bars)?,
    };

    let first = values[0];
    let has_numbers =
        first.kind != Kind::Text || first.filled().any(|cell| Kind::of(cell) == Kind::Number);
    layout.values = match native_value {
        Some(native) if native.index == first.index => Values::Native,
        _ if has_numbers && (first.role == Role::Price || layout.bars.is_some()) => Values::Prices,
        _ => Values::Mixed,
    };
    let item = match (values.len(), item, &options.item) {
        (1, ..) => {
            let heading =
                Some(&*first.label).filter(|label| first.role == Role::Unknown && is_ticker(label));
            item_of(item, first.ticker.as_deref().or(heading).unwrap_or(sample.stem), sample)?
        }
        (_, None, None) if layout.has_time() => {
            layout.series = wide(&values)?;
            layout.is_wide = true;
            return Ok(());
        }
        _ => return ask_value_column(values),
    };
    layout.series = vec![Series { source: Source::Column(first.index), item }];
    Ok(())
}

/// The item of a feed's only series: as the user says, or in `column`, or else named `default`.
pub fn item_of(column: Option<&Column>, default: &str, sample: Sample) -> Outcome<Item> {
    match (column, sample.options.item.as_deref()) {
        (Some(column), None) => Ok(Item::InColumn(column.index)),
        (Some(column), Some(name)) => Ok(Item::Renamed(column.index, name.into())),
        (None, Some(name)) => Ok(Item::Named(name.into())),
        (None, None) => named(default),
    }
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
        series.push(Series { source: Source::Column(column.index), item: named(name)? });
    }
    Ok(series)
}

pub fn named(name: &str) -> Outcome<Item> {
    if is_undecoded(name) { refuse(ask_encoding(name)) } else { Ok(Item::Named(name.into())) }
}

/// The column that names each row's item, if there is one. `value` is the column of values, if that
/// is known already. `is_pair` says that a row has just two cells beside its time, and one value.
fn item_column<'a>(
    unused: &Unused<'a>,
    value: Option<&Column>,
    is_pair: bool,
) -> Outcome<Option<&'a Column>> {
    let mut candidates = items_by_name(unused, is_pair);
    if candidates.is_empty() {
        candidates = items_by_place(unused, value, is_pair);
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

fn items_by_name<'a>(unused: &Unused<'a>, is_pair: bool) -> Vec<&'a Column> {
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
fn items_by_place<'a>(
    unused: &Unused<'a>,
    value: Option<&Column>,
    is_pair: bool,
) -> Vec<&'a Column> {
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

/// The column of values, or one for each item of a wide feed. Sets `bars` to the first of four
/// columns if they are taken for bars by their values.
fn value_columns<'a>(
    unused: &Unused<'a>,
    sample: Sample,
    bars: &mut Option<usize>,
) -> Outcome<Vec<&'a Column>> {
    let named = values_by_name(unused);
    match (&named[..], &unused.columns[..]) {
        ([], [only]) => return Ok(vec![only]),
        ([], _) => {}
        ([_], _) => return Ok(named),
        _ if named.iter().all(|column| column.ticker.is_some() || column.rank == LOOSE) => {
            return Ok(named);
        }
        _ => return ask_value_column(named),
    }

    let is_headed = unused.table.has_header();
    let mut numbers = numbers(unused);
    if let Some(four) = find_bars(&numbers, sample, is_headed)? {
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
        0 => ask_value_column(unused.table.columns.iter().collect()),
        2.. if !is_headed => refuse(
            "the columns have no names: pass --value-column, and --time-column if one is times",
        ),
        2.. if !are_items => ask_value_column(numbers),
        _ => Ok(numbers),
    }
}

fn ask_value_column<T>(columns: Vec<&Column>) -> Outcome<T> {
    match columns[..] {
        [only] => refuse(format!("there are no values beside {}", only.name())),
        _ => refuse(format!(
            "the value may be in any of {}: pass --value-column, or --fields for records",
            names(columns)
        )),
    }
}

fn values_by_name<'a>(unused: &Unused<'a>) -> Vec<&'a Column> {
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

/// The first four neighbours among `columns` that behave as open, high, low and close on every row.
/// That finds them in any language or none.
fn find_bars<'a>(
    columns: &[&'a Column],
    sample: Sample,
    named: bool,
) -> Outcome<Option<[&'a Column; 4]>> {
    let fours = columns.windows(4).filter_map(|four| <[&Column; 4]>::try_from(four).ok());
    // A header of many items will have four that happen to fit, so only the first four count.
    let fours =
        fours.take(if named { 1 } else { 3 }).filter(|four| four[3].index == four[0].index + 3);
    for four in fours.filter(|_| sample.guesses.bars) {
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
