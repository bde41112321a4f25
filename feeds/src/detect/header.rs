//! Tells titles, header rows and data apart at the top of a delimited file.

use super::{
    Record, given_columns,
    names::{Meaning, Role},
    table::most_common,
};
use crate::{Options, cell::Kind};

/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 100;

/// What stands above the data.
#[derive(Default)]
pub struct Header {
    /// A name for each column; none if the file has no header.
    pub labels: Vec<String>,
    /// The item of each column, if a row of the header gives them.
    tickers: Vec<String>,
    /// Whether single letters are names, as in `t,o,h,l,c`, and not tickers.
    terse: bool,
    /// The index of the first record of data.
    pub body: usize,
}

/// A record with what each of its cells looks like.
struct Line<'a> {
    record: &'a Record<'a>,
    kinds: Vec<Kind>,
    /// How many of the cells are known names, or names that the user gave.
    known: usize,
}

impl Header {
    /// `None` if there is neither data nor a row of known names.
    pub fn find(records: &[Record], options: &Options) -> Option<Self> {
        let lines: Vec<_> =
            records.iter().take(MAX_TITLE_ROWS).map(|record| Line::new(record, options)).collect();
        let data = lines.iter().filter(|line| line.has(Kind::is_data));
        let width = most_common(data.rev().map(|line| line.kinds.len())).unwrap_or(0);
        let Some(main) = main_row(&lines, width) else {
            // A title may hold a date or a number, but is not as wide as the rows.
            let is_row = |line: &Line| {
                line.has(|kind| kind == Kind::Number)
                    && (line.kinds.len() >= width || line.starts_with_time())
            };
            return Some(Self { body: lines.iter().position(is_row)?, ..Self::default() });
        };
        let more = lines[main + 1..].iter().take_while(|line| line.continues(&lines[main])).count();
        let body = main + 1 + more;
        let mut header = Self { labels: lines[main].texts(), body, ..Self::default() };
        header.terse =
            header.labels.iter().all(|label| label.len() == 1 || Meaning::of(label).is_known())
                && header.labels.iter().filter(|label| label.len() == 1).count() * 2
                    > header.labels.len();
        header.read_other_rows(&lines[..body], main);
        if let Some(first) = lines.get(body) {
            header.align_with(first);
        }
        Some(header)
    }

    pub fn meaning(&self, column: usize) -> Meaning {
        let label = self.labels.get(column).map_or("", |label| label);
        let has_high = || self.labels.iter().any(|label| label == "h");
        let mut meaning =
            if self.terse { Meaning::of_field(label, has_high()) } else { Meaning::of(label) };
        if let Some(ticker) = self.tickers.get(column).filter(|ticker| !ticker.is_empty()) {
            meaning.ticker = Some(ticker.clone());
        }
        meaning
    }

    /// Takes the tickers, and the name of the dates, from around the main row.
    fn read_other_rows(&mut self, lines: &[Line], main: usize) {
        let mut labels = self.labels.iter().enumerate().take(MAX_TITLE_ROWS);
        let repeats =
            labels.any(|(at, label)| !label.is_empty() && self.labels[..at].contains(label));
        for (index, line) in lines.iter().enumerate().filter(|&(index, _)| index != main) {
            let first = Meaning::of(line.record.cells[0].trim_end_matches('s'));
            let names_items = first.role == Role::Item && first.rank == 0;
            let tells_repeats_apart =
                repeats && index.abs_diff(main) == 1 && self.tickers.is_empty();
            if line.kinds.len() > 1 && (names_items || tells_repeats_apart) {
                self.tickers = line.texts();
                self.tickers.resize(self.labels.len(), String::new());
                self.tickers[0].clear();
                // A cell that was merged over several columns is saved in the first of them.
                for at in 1..self.tickers.len() {
                    if self.tickers[at].is_empty() {
                        self.tickers[at] = self.tickers[at - 1].clone();
                    }
                }
            } else if index > main && matches!(first.role, Role::Time | Role::Date) {
                self.labels[0] = line.record.cells[0].to_string();
            }
        }
    }

    /// R writes no name, and no empty cell, above its row names.
    fn align_with(&mut self, first: &Line) {
        let names_time =
            matches!(self.meaning(0).role, Role::Time | Role::Date | Role::Unknown | Role::Unnamed);
        let shifted = match first.kinds[..] {
            [Kind::Date, ..] => !names_time,
            [_, Kind::Date, ..] => {
                names_time && self.meaning(0).is_known() && first.record.cells[0] == "1"
            }
            _ => false,
        };
        if shifted && first.kinds.len() == self.labels.len() + 1 {
            self.labels.insert(0, String::new());
        }
    }
}

/// The row that names the columns.
fn main_row(lines: &[Line], width: usize) -> Option<usize> {
    // Details such as `Station,1234` may come first. They are not the data if the times are first
    // named below them, or if they are narrower than the data.
    let names = lines.iter().position(|line| line.names_time() && !line.has(Kind::is_data));
    let names = names.filter(|&at| lines.iter().position(Line::starts_with_time) == Some(at + 1));
    let last_detail = lines[..names.unwrap_or(0)].iter().rposition(|line| line.has(Kind::is_data));
    let start = last_detail.map_or(0, |at| at + 1);
    let is_body =
        |line: &Line| line.has(Kind::is_data) && line.kinds.len() >= width && !line.is_detail();
    let end = lines[start..].iter().position(is_body).map_or(lines.len(), |at| start + at);
    let candidates = lines[..end].iter().enumerate().skip(start).filter(|(_, line)| {
        let spans = line.kinds.len() * 2 > width || line.known >= 2 || line.names_time();
        !line.has(Kind::is_data) && spans && (width > 0 || line.known >= 2)
    });
    // Among equals, a row of units is below the names, and a title of one column is above them.
    let best = candidates.max_by_key(|&(index, line)| {
        let filled = line.kinds.iter().filter(|&&kind| kind != Kind::Missing).count();
        let is_whole = line.kinds.len() >= width || line.known >= 2;
        (is_whole, line.known, filled, if width > 1 { end - index } else { index })
    });
    let numbered = lines.get(end..end + 2).is_some_and(|pair| pair[0].heads(&pair[1]));
    match best {
        Some((index, line)) if !(numbered && line.known < lines[end].known) => Some(index),
        _ => numbered.then_some(end),
    }
}

impl<'a> Line<'a> {
    fn new(record: &'a Record, options: &Options) -> Self {
        let kinds: Vec<_> = record.cells.iter().map(|cell| Kind::of(cell)).collect();
        let is_known = |cell: &str| {
            given_columns(options).any(|name| name.eq_ignore_ascii_case(cell))
                || Meaning::of(cell).is_known()
        };
        let texts = record.cells.iter().zip(&kinds).filter(|&(_, &kind)| kind == Kind::Text);
        Self { record, known: texts.filter(|(cell, _)| is_known(cell)).count(), kinds }
    }

    fn texts(&self) -> Vec<String> {
        self.record.cells.iter().map(|cell| cell.to_string()).collect()
    }

    fn has(&self, wanted: impl Fn(Kind) -> bool) -> bool {
        self.kinds.iter().any(|&kind| wanted(kind))
    }

    fn starts_with_time(&self) -> bool {
        self.kinds.len() > 1 && self.kinds[0].is_time()
    }

    fn names_time(&self) -> bool {
        let first = Meaning::of(&self.record.cells[0]);
        self.kinds.len() > 1 && first.is_known() && matches!(first.role, Role::Time | Role::Date)
    }

    /// Whether it is a label and its value, such as `Exported,2024-01-05` or `Rows:,250`.
    fn is_detail(&self) -> bool {
        match self.kinds[..] {
            [Kind::Text, Kind::Date | Kind::Clock] => true,
            [Kind::Text, Kind::Number] => self.record.cells[0].ends_with(':'),
            _ => false,
        }
    }

    /// Whether it is a header in spite of its numbers, as `Date,7203,6758` is.
    fn heads(&self, below: &Self) -> bool {
        let Some(time) = below.kinds.iter().position(|kind| kind.is_time()) else { return false };
        let above = self.record.cells.get(time).map(|cell| Meaning::of(cell).role);
        !self.has(Kind::is_time) && matches!(above, Some(Role::Time | Role::Date | Role::Unnamed))
    }

    /// Whether it is a further row of the header `main`, with tickers, units or a rule.
    fn continues(&self, main: &Self) -> bool {
        let names_item = |column: usize| {
            main.record.cells.get(column).is_some_and(|cell| Meaning::of(cell).role == Role::Item)
        };
        let is_rule = self.record.cells.iter().all(|cell| cell.chars().all(|c| "-=: ".contains(c)));
        let has_item =
            (0..self.kinds.len()).any(|at| !self.record.cells[at].is_empty() && names_item(at));
        let is_stray = self.kinds.len() == 1 && self.known == 0;
        is_rule || !(self.has(Kind::is_data) || has_item || is_stray)
    }
}
