//! Cuts a watchlist into lines, and a line into cells.
//!
//! Each line has its own delimiter, since people who type a file mix them.

use super::tolerance::is_tolerance;

/// The quotes that may surround a cell. A word processor puts the curved ones in.
const QUOTES: [(char, char); 5] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’'), ('„', '“')];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Delimiter {
    Comma,
    Semicolon,
    Tab,
    /// Only the first run of spaces delimits, so a tolerance may hold more.
    Space,
}

impl Delimiter {
    fn of(character: char) -> Option<Self> {
        match character {
            ',' => Some(Self::Comma),
            ';' => Some(Self::Semicolon),
            '\t' => Some(Self::Tab),
            _ => character.is_whitespace().then_some(Self::Space),
        }
    }

    fn is(self, character: char) -> bool {
        Self::of(character) == Some(self) || (self == Self::Space && character == '\t')
    }
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Cell {
    pub text: String,
    pub is_quoted: bool,
}

/// A line with something on it, without its comment. Quotes may carry it on over line ends.
pub(super) struct Line<'a> {
    pub number: usize,
    text: &'a str,
    /// The delimiters outside quotes, each with its offset.
    delimiters: Vec<(usize, Delimiter)>,
}

fn is_quote(character: char) -> bool {
    QUOTES.iter().any(|(open, close)| [*open, *close].contains(&character))
}

/// What `text` begins with between quotes, and what follows them.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let (open, close) = QUOTES.into_iter().find(|(open, _)| text.starts_with(*open))?;
    let inside = &text[open.len_utf8()..];
    let mut characters = inside.char_indices().peekable();
    while let Some((at, character)) = characters.next() {
        if character == '\n' && close != '"' {
            break;
        }
        if character == close && characters.next_if(|(_, next)| *next == close).is_none() {
            let rest = &inside[at + close.len_utf8()..];
            let ends_cell = rest.chars().next().is_none_or(|next| Delimiter::of(next).is_some());
            return ends_cell.then_some((&inside[..at], rest));
        }
    }
    None
}

/// Whether a comment begins here. What a spreadsheet writes for a broken formula is none.
fn is_comment(text: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"];
    (text.starts_with('#') && !ERRORS.iter().any(|it| text.starts_with(it)))
        || text.starts_with("//")
}

impl<'a> Line<'a> {
    pub fn all(mut text: &'a str) -> Vec<Self> {
        let (mut lines, mut number) = (Vec::new(), 1);
        while !text.is_empty() {
            let (line, length) = Self::first(text, number);
            number += text[..length].matches('\n').count();
            text = &text[length..];
            let start =
                line.text.trim_start_matches(|it| Delimiter::of(it).is_some() || is_quote(it));
            // Excel's line that names the delimiter, and the fences of a list copied from Markdown.
            let is_markup = start.starts_with("sep=") || start.starts_with("```");
            if !start.is_empty() && !is_comment(start) && !is_markup {
                lines.push(line);
            }
        }
        lines
    }

    /// The first line of `text`, and its length with its comment and its end.
    fn first(text: &'a str, number: usize) -> (Self, usize) {
        let (mut delimiters, mut at, mut may_begin_cell) = (Vec::new(), 0, true);
        while let Some(character) = text[at..].chars().next().filter(|it| *it != '\n') {
            if may_begin_cell && is_comment(&text[at..]) {
                break;
            } else if may_begin_cell && let Some((_, rest)) = quoted(&text[at..]) {
                at = text.len() - rest.len();
                continue;
            }
            let delimiter = Delimiter::of(character);
            delimiters.extend(delimiter.map(|it| (at, it)));
            may_begin_cell = delimiter.is_some();
            at += character.len_utf8();
        }
        let length = text[at..].find('\n').map_or(text.len(), |end| at + end + 1);
        (Self { number, text: &text[..at], delimiters }, length)
    }

    /// What is in the quotes, if they hold a whole row, as when a list is pasted into one column.
    pub fn unquoted(&self) -> Option<Self> {
        let (inside, rest) = quoted(self.text.trim())?;
        let inner = Self::first(inside, self.number).0;
        let cells = inner.cells(inner.sure_delimiter()?);
        let is_row = cells.get(1).is_some_and(|it| is_tolerance(&it.text) && !is_count(&it.text));
        (is_row && rest.chars().all(|it| Delimiter::of(it).is_some())).then_some(inner)
    }

    pub fn has(&self, delimiter: Delimiter) -> bool {
        self.delimiters.iter().any(|(_, it)| *it == delimiter)
    }

    /// The first delimiter but a space or the indentation.
    pub fn first_delimiter(&self) -> Option<(usize, Delimiter)> {
        let indentation = self.text.len() - self.text.trim_start().len();
        self.delimiters
            .iter()
            .copied()
            .find(|(at, it)| *at >= indentation && *it != Delimiter::Space)
    }

    /// Its delimiter, unless it has one cell or could be cut in two ways, as `rooms/Room 1,5` can.
    pub fn sure_delimiter(&self) -> Option<Delimiter> {
        let Some((at, first)) = self.first_delimiter() else {
            return (self.cells(Delimiter::Space).len() > 1).then_some(Delimiter::Space);
        };
        let head = Self::first(&self.text[..at], self.number).0.cells(Delimiter::Space);
        let is_last = self.text[at..].chars().all(|it| Delimiter::of(it).is_some());
        match head.get(1).map(|word| word.text.as_str()) {
            Some(_) if head[0].is_quoted => Some(Delimiter::Space),
            Some(word) if first == Delimiter::Comma && is_count(word) => {
                let rest = &self.cells(Delimiter::Space)[1].text;
                (!is_tolerance(rest)).then_some(first)
            }
            Some(word) if is_tolerance(word) && (first == Delimiter::Comma || is_last) => {
                Some(Delimiter::Space)
            }
            _ => Some(first),
        }
    }

    /// Its cells, without the empty ones at the end.
    pub fn cells(&self, delimiter: Delimiter) -> Vec<Cell> {
        let mut cuts = self
            .delimiters
            .iter()
            .map(|(at, _)| *at)
            .filter(|at| self.text[*at..].starts_with(|character| delimiter.is(character)));
        let mut pieces = Vec::new();
        if delimiter == Delimiter::Space {
            let indentation = self.text.len() - self.text.trim_start().len();
            let (first, rest) =
                self.text.split_at(cuts.find(|at| *at > indentation).unwrap_or(self.text.len()));
            pieces.extend([first, rest.trim_end_matches(|it| Delimiter::of(it).is_some())]);
        } else {
            let mut start = 0;
            for at in cuts.chain([self.text.len()]) {
                pieces.push(&self.text[start..at]);
                start = at + 1;
            }
        }
        let mut cells: Vec<_> = pieces.into_iter().map(Cell::of).collect();
        cells.truncate(
            cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1),
        );
        cells
    }
}

/// Whether a word is a whole number that could end a name.
fn is_count(word: &str) -> bool {
    word.parse::<u64>().is_ok_and(|number| number > 0)
}

impl Cell {
    fn of(piece: &str) -> Self {
        match quoted(piece.trim()) {
            Some((inside, "")) => {
                Self { text: inside.trim().replace("\"\"", "\""), is_quoted: true }
            }
            _ => Self { text: piece.trim().to_owned(), is_quoted: false },
        }
    }

    pub fn has_open_quote(&self) -> bool {
        !self.is_quoted && QUOTES.iter().any(|(open, _)| self.text.starts_with(*open))
    }
}
