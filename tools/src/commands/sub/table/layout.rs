//! Lays rows out in columns: the item, each top-level field, the age and the state.
//!
//! Widths are in a terminal's cells, of which a wide character takes two. Users' text is escaped.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use anstyle::{AnsiColor, Style};
use driftless::{Update, Value};
use indexmap::IndexMap;
use serde_json::value::RawValue;
use unicode_width::UnicodeWidthStr;

use crate::{
    limits::{MAX_CELL_WIDTH, MAX_TABLE_FIELDS},
    output::printable,
};

const GAP: &str = "  ";
/// The column of values that are not records.
const WHOLE: &str = "value";
const AGE_WIDTH: usize = 4;
const STATE_WIDTH: usize = "silent".len();

#[derive(Clone, Copy)]
pub(super) enum State {
    Live,
    Silent,
    Stale,
}

pub(super) struct Row {
    item: String,
    fields: BTreeMap<String, String>,
    age: Duration,
    state: State,
}

impl Row {
    pub fn new(update: &Update, state: State, now: SystemTime) -> Self {
        let view = update.view.as_ref().map(|view| format!("#{view}")).unwrap_or_default();
        let item = printable(&format!("{}{view}", update.item)).into_owned();
        let age = now.duration_since(update.published).unwrap_or_default();
        Self { item, fields: fields(&update.value), age, state }
    }
}

/// The text of each field of a record, or else of the whole value.
fn fields(value: &Value) -> BTreeMap<String, String> {
    let json = value.to_string();
    match serde_json::from_str::<BTreeMap<String, &RawValue>>(&json) {
        Ok(record) if !record.is_empty() => {
            record.iter().map(|(key, it)| (printable(key).into_owned(), text(it.get()))).collect()
        }
        _ => [(WHOLE.to_owned(), text(&json))].into(),
    }
}

/// A string without its quotes, and anything else as JSON.
fn text(json: &str) -> String {
    let string = serde_json::from_str::<String>(json).ok().filter(|it| !it.is_empty());
    printable(string.as_deref().unwrap_or(json)).into_owned()
}

/// The widths so far. They only grow, so that columns stay put while values change.
#[derive(Default)]
pub(super) struct Layout {
    item: usize,
    fields: IndexMap<String, Column>,
}

#[derive(Clone, Copy, Default)]
struct Column {
    width: usize,
    has_text: bool,
}

impl Layout {
    /// A heading and a line for each row, with colours, and how many fields there was no room for.
    /// With no `width` to keep to, a cell that is too long pushes the others aside and is not cut.
    pub fn lines(&mut self, rows: &[Row], width: Option<usize>) -> (Vec<String>, usize) {
        self.measure(rows);
        let (item_width, columns) = self.share_out(width.unwrap_or(usize::MAX));
        let pad = |text: &str, column: Column| {
            let text = if width.is_some() { fit(text, column.width) } else { text.to_owned() };
            let space = " ".repeat(column.width.saturating_sub(text.width()));
            if column.has_text { text + &space } else { space + &text }
        };
        let line = |item: &str, row: Option<&Row>, age: &str, (state, style): (&str, Style)| {
            let mut cells = vec![pad(item, Column { width: item_width, has_text: true })];
            cells.extend(columns.iter().map(|(name, column)| {
                pad(
                    row.map_or(name, |row| row.fields.get(*name).map_or("", String::as_str)),
                    *column,
                )
            }));
            let start = format!("{}{GAP}{age:>AGE_WIDTH$}{GAP}", cells.join(GAP));
            match width {
                Some(width) if start.width() + state.len() > width => {
                    fit(&format!("{state} {item}"), width)
                }
                _ => format!("{start}{style}{state}{style:#}"),
            }
        };
        let (heading, bold) =
            (line("item", None, "age", ("state", Style::new())), Style::new().bold());
        let mut lines = vec![format!("{bold}{heading}{bold:#}")];
        lines.extend(
            rows.iter().map(|row| line(&row.item, Some(row), &age(row.age), row.state.word())),
        );
        (lines, self.fields.len() - columns.len())
    }

    fn measure(&mut self, rows: &[Row]) {
        let width = |text: &str| cut(text, MAX_CELL_WIDTH).width();
        let mut fields = IndexMap::<String, Column>::new();
        for row in rows {
            self.item = self.item.max(row.item.width());
            for (name, text) in &row.fields {
                let known = || self.fields.get(name).copied().unwrap_or_default();
                let column = fields.entry(name.clone()).or_insert_with(known);
                column.width = column.width.max(width(name)).max(width(text));
                column.has_text |= text.parse::<f64>().is_err();
            }
        }
        // Columns keep their order too.
        fields.sort_by_cached_key(|name, _| self.fields.get_index_of(name).unwrap_or(usize::MAX));
        self.fields = fields;
    }

    /// The width of the names, and the columns that fit beside them. Names give way down to a third
    /// of the room, and then text does. A number is shown whole or not at all.
    fn share_out(&self, width: usize) -> (usize, Vec<(&str, Column)>) {
        const LEAST_TEXT: usize = 8;
        let least = |it: &Column| if it.has_text { it.width.min(LEAST_TEXT) } else { it.width };
        let room = width.saturating_sub(AGE_WIDTH + STATE_WIDTH + 2 * GAP.len());
        let wanted = self.item.max("item".len());
        let item = wanted.min(room / 3);
        let (mut left, mut columns) = (room - item, Vec::new());
        for (name, column) in self.fields.iter().take(MAX_TABLE_FIELDS) {
            let Some(rest) = left.checked_sub(least(column) + GAP.len()) else { break };
            left = rest;
            columns.push((name.as_str(), *column));
        }
        let mut grow = |from: usize, to: usize| {
            let more = (to - from).min(left);
            left -= more;
            from + more
        };
        let item = grow(item, wanted);
        columns.iter_mut().for_each(|(_, column)| column.width = grow(least(column), column.width));
        (item, columns)
    }
}

impl State {
    fn word(self) -> (&'static str, Style) {
        match self {
            Self::Live => ("live", AnsiColor::Green.on_default()),
            Self::Silent => ("silent", AnsiColor::Yellow.on_default()),
            Self::Stale => ("stale", AnsiColor::Red.on_default().bold()),
        }
    }
}

fn age(age: Duration) -> String {
    match age.as_secs() {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds @ ..86_400_000 => format!("{}d", seconds / 86_400),
        seconds => format!("{}y", seconds / 31_557_600),
    }
}

/// The longest start of `text` that takes at most `width` cells.
pub(super) fn cut(text: &str, width: usize) -> &str {
    // Marks that take no room could go on for a megabyte.
    const MOST_CHARS_IN_A_CELL: usize = 8;
    if text.len() <= width {
        return text;
    }
    let ends = text.char_indices().map(|(at, _)| at).chain([text.len()]);
    let ends: Vec<_> = ends.take((width + 1).saturating_mul(MOST_CHARS_IN_A_CELL)).collect();
    &text[..ends[ends.partition_point(|end| text[..*end].width() <= width) - 1]]
}

/// `text`, with an ellipsis in place of its end if it takes more than `width` cells.
pub(super) fn fit(text: &str, width: usize) -> String {
    match cut(text, width) {
        start if start == text || width == 0 => start.to_owned(),
        _ => format!("{}…", cut(text, width - 1)),
    }
}

#[cfg(test)]
mod tests {
    use anstream::adapter::strip_str;

    use super::*;

    fn table(rows: &[(&str, &str)], width: Option<usize>) -> (Vec<String>, usize) {
        let row = |(item, json): &(&str, &str)| Row {
            item: item.to_string(),
            fields: fields(&json.parse().unwrap()),
            age: Duration::from_secs(300),
            state: State::Live,
        };
        let (lines, hidden) = Layout::default().lines(&Vec::from_iter(rows.iter().map(row)), width);
        (lines.iter().map(|line| strip_str(line).to_string()).collect(), hidden)
    }

    const ROWS: [(&str, &str); 3] = [
        ("a/IBM", r#"{"bid":182.27,"note":"東京\u001b","xy":[1,2]}"#),
        ("a/日本", r#"{"bid":7}"#),
        ("a/n", "1.5"),
    ];

    #[test]
    fn fields_line_up_in_columns_whatever_the_width_of_their_characters() {
        let expected = [
            r"item       bid  note        xy     value   age  state",
            r"a/IBM   182.27  東京\u001b  [1,2]           5m  live",
            r"a/日本       7                              5m  live",
            r"a/n                                  1.5    5m  live",
        ];
        assert_eq!(table(&ROWS, None), (expected.map(String::from).to_vec(), 0));
    }

    #[test]
    fn no_line_is_wider_than_the_screen_and_no_number_is_cut() {
        let long = format!(r#"{{"bid":182.27,"note":"{}"}}"#, "語".repeat(500));
        let rows = [("a/a-very-long-name-with-語-in-it", long.as_str()), ROWS[0], ROWS[2]];
        for width in 0..120 {
            let (lines, hidden) = table(&rows, Some(width));
            assert!(lines.iter().all(|line| line.width() <= width), "{width}: {lines:#?}");
            assert_eq!(lines[1].contains("182.27"), hidden < 4, "{width}: {lines:#?}");
            assert!(width < 6 || lines[1].contains("live"), "{width}: {lines:#?}");
        }
    }
}
