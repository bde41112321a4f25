//! Finds a watchlist's header, if it has one, and picks a row's selector and tolerance from its cells.

use super::{
    Fault, Row,
    cells::{Cell, Delimiter, Line},
    tolerance::is_tolerance,
};

/// What a header may call each column, in part and in lower case, the likeliest first.
const SELECTOR_WORDS: [&str; 9] =
    ["selector", "selektor", "item", "pattern", "topic", "symbol", "ticker", "key", "name"];
const TOLERANCE_WORDS: [&str; 6] = ["toler", "tolér", "toller", "deadband", "threshold", "drift"];

/// How many lines of title may stand above a header.
const MAX_TITLE_LINES: usize = 10;

pub(super) struct Columns {
    header: Option<(Delimiter, Vec<Cell>)>,
    selector: usize,
    tolerance: usize,
    /// Whether tabs line the columns up, so that a run of them is one delimiter.
    has_runs_of_tabs: bool,
}

fn position_of(cells: &[Cell], words: &[&str]) -> Option<usize> {
    words.iter().find_map(|word| cells.iter().position(|it| it.text.to_lowercase().contains(word)))
}

fn tolerance_column(cells: &[Cell]) -> Option<usize> {
    let short = || cells.iter().position(|cell| cell.text.eq_ignore_ascii_case("tol"));
    position_of(cells, &TOLERANCE_WORDS).or_else(short)
}

fn cut(line: &Line) -> (Delimiter, Vec<Cell>) {
    let delimiter = line.sure_delimiter().unwrap_or(Delimiter::Space);
    (delimiter, line.cells(delimiter))
}

/// Whether a cell's first word has a `/` or a `*`, as nearly every selector does.
fn has_path(cells: &[Cell]) -> bool {
    cells.iter().any(|cell| cell.text.split(' ').next().is_some_and(|it| it.contains(['/', '*'])))
}

impl Columns {
    /// Returns the columns, and the lines below their header.
    pub fn find<'a, 'b>(lines: &'a [Line<'b>]) -> Result<(Self, &'a [Line<'b>]), Fault> {
        let top = lines.iter().take(MAX_TITLE_LINES + 1).map(cut);
        let mut top: Vec<_> = top.take_while(|(_, cells)| !has_path(&cells[..1])).collect();
        let is_words = |cells: &[Cell]| !cells.iter().any(|cell| is_tolerance(&cell.text));
        let names_tolerance = |(_, cells): &(_, Vec<Cell>)| {
            is_words(cells) && cells.len() > 1 && tolerance_column(cells).is_some()
        };
        // Unknown words are a header only above rows that look otherwise, or a bad row would be lost.
        let is_first_header = |(_, cells): &(_, Vec<Cell>)| {
            let is_known = |cell: &Cell| {
                SELECTOR_WORDS.contains(&cell.text.to_lowercase().trim_end_matches('s'))
            };
            let has_digit = cells.iter().any(|it| it.text.contains(|c: char| c.is_ascii_digit()));
            let stands_out = || cells.len() > 1 && lines[1..].iter().all(|it| has_path(&cut(it).1));
            !has_digit && is_words(cells) && (is_known(&cells[0]) || stands_out())
        };
        let first = || top.first().is_some_and(is_first_header).then_some(0);
        let Some(at) = top.iter().rposition(names_tolerance).or_else(first) else {
            let empty = |line| match cut(line) {
                (Delimiter::Tab, _) => 0,
                (_, cells) => cells.iter().take_while(|cell| cell.text.is_empty()).count(),
            };
            let selector = lines.iter().map(empty).min().unwrap_or(0);
            return Ok((
                Self { header: None, selector, tolerance: selector + 1, has_runs_of_tabs: true },
                lines,
            ));
        };
        let (delimiter, cells) = top.swap_remove(at);
        let columns =
            Self::named(delimiter, cells).map_err(|why| (lines[at].number, why.to_owned()))?;
        Ok((columns, &lines[at + 1..]))
    }

    fn named(delimiter: Delimiter, mut cells: Vec<Cell>) -> Result<Self, &'static str> {
        let has_gap = cells.iter().skip_while(|it| it.text.is_empty()).any(|it| it.text.is_empty());
        let has_runs_of_tabs = delimiter == Delimiter::Tab && has_gap;
        cells.retain(|cell| !(has_runs_of_tabs && cell.text.is_empty()));
        let tolerance = tolerance_column(&cells);
        let mut others = cells.clone();
        tolerance.inspect(|column| others[*column].text.clear());
        let named: Vec<_> = (0..others.len()).filter(|it| !others[*it].text.is_empty()).collect();
        if tolerance.is_none() && named.len() > 2 {
            return Err("the header has several columns: name one `selector` and one `tolerance`");
        }
        let selector =
            position_of(&others, &SELECTOR_WORDS).or(named.first().copied()).unwrap_or(0);
        let other = named.into_iter().find(|column| *column != selector);
        let tolerance = tolerance.or(other).unwrap_or(selector + 1);
        Ok(Self { header: Some((delimiter, cells)), selector, tolerance, has_runs_of_tabs })
    }

    pub fn delimiter(&self) -> Option<Delimiter> {
        self.header.as_ref().map(|(delimiter, _)| *delimiter)
    }

    /// The row on a line, unless that repeats the header. `usual` is the delimiter of the file.
    pub fn row(&self, line: &Line, usual: Option<Delimiter>) -> Result<Option<Row>, String> {
        let unquoted = line.unquoted();
        let line = unquoted.as_ref().unwrap_or(line);
        let delimiter = self.delimiter_of(line, usual)?;
        let mut cells = line.cells(delimiter);
        let header = self.header.as_ref().map_or(&[][..], |(_, cells)| cells);
        if self.has_runs_of_tabs && delimiter == Delimiter::Tab {
            cells.retain(|cell| !cell.text.is_empty());
        }
        if cells == header {
            return Ok(None);
        }
        cells.resize(cells.len().max(self.selector.max(self.tolerance) + 1), Cell::default());
        let span = self.tolerance..self.tolerance + self.span(&cells, delimiter, header.len());
        let parts: Vec<_> = cells.splice(span, [Cell::default()]).collect();
        let selector = cells.get(self.selector).cloned().unwrap_or_default();
        if parts.iter().chain([&selector]).any(Cell::has_open_quote) {
            return Err("a quote is not closed at the end of its cell".to_owned());
        }
        if selector.text.is_empty() || (!selector.is_quoted && is_bare_limit(&selector.text)) {
            return Err("it has no selector: a row is like `stocks/IBM 0.05`".to_owned());
        }
        let texts =
            Vec::from_iter(parts.iter().map(|it| it.text.as_str()).filter(|it| !it.is_empty()));
        if !selector.is_quoted && has_other_delimiter(&selector.text) {
            return Err("put a space or a comma after the selector, or put it in quotes".to_owned());
        }
        let is_split = texts.len() > 1;
        let mut tolerance = texts.join(if delimiter == Delimiter::Comma { "," } else { ", " });
        if header.get(self.tolerance).is_some_and(|name| name.text.contains('%'))
            && tolerance.replace(',', ".").parse::<f64>().is_ok()
        {
            tolerance.push('%');
        }
        Ok(Some(Row { line: line.number, selector: selector.text, tolerance, is_split }))
    }

    fn delimiter_of(&self, line: &Line, usual: Option<Delimiter>) -> Result<Delimiter, String> {
        let named = self.delimiter().filter(|it| *it != Delimiter::Space && line.has(*it));
        match (named.or_else(|| line.sure_delimiter()), usual) {
            (Some(delimiter), _) => Ok(delimiter),
            _ if line.first_delimiter().is_none() => Ok(Delimiter::Space),
            (_, Some(usual @ (Delimiter::Comma | Delimiter::Space))) => Ok(usual),
            _ => {
                Err("the selector may end at the space or at the comma: put it in quotes"
                    .to_owned())
            }
        }
    }

    /// How many cells the tolerance takes: all that the header has no other name for.
    fn span(&self, cells: &[Cell], delimiter: Delimiter, columns: usize) -> usize {
        let following = &cells[self.tolerance + 1..];
        if self.tolerance + 1 >= columns {
            return 1 + following.len();
        }
        if delimiter != Delimiter::Comma || cells[self.tolerance].is_quoted {
            return 1;
        }
        // A row may leave its last columns out, so the count of cells does not show every part.
        let is_part = |cell: &&Cell| cell.text.contains('=') && is_tolerance(&cell.text);
        1 + following.iter().take_while(is_part).count().max(cells.len().saturating_sub(columns))
    }
}

/// Whether a selector looks like `a/x:` or `a/x|0.05`. Such names are valid, and would select nothing.
fn has_other_delimiter(selector: &str) -> bool {
    let is_limit = |end: &str| end.is_empty() || (end.contains(['.', '%']) && is_tolerance(end));
    selector
        .rsplit_once([':', '=', '|'])
        .is_some_and(|(_, end)| !selector.contains('#') && is_limit(end))
}

/// Whether text is a tolerance that nobody would take for a name.
fn is_bare_limit(text: &str) -> bool {
    !text.contains('/') && is_tolerance(text)
}
