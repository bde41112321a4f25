//! What the cell in a column of values holds.
//!
//! A number is a number, and JSON is JSON. The hard case is a bare word, which may be a status or
//! a typing error. It is text, unless it stands in a column of prices or its item has numbers.

use serde_json::value::RawValue;

use super::{Record, items::History};
use crate::{
    FeedValue, Layout, Options,
    cell::{Numbers, is_missing, json_number},
    error::{RowError, quoted},
    input::{Form, Syntax, ask_encoding, is_undecoded, json},
    layout::{Holds, Values},
};

pub struct ValueReader {
    pub numbers: Numbers,
    /// Whether a word was taken for text before its item turned out to have numbers.
    pub was_too_lenient: bool,
    values: Values,
    allow_text: bool,
    /// A subscriber prints `null` only where that is the item's value.
    null_is_a_value: bool,
}

impl ValueReader {
    pub fn new(layout: &Layout, options: &Options) -> Self {
        // Semicolons are the delimiter of countries that write 1.234 for a thousand and more.
        let semicolons = matches!(layout.scanner.syntax, Syntax::Delimited(b';'));
        Self {
            numbers: Numbers::new(layout.decimal, semicolons),
            was_too_lenient: false,
            values: layout.values,
            allow_text: options.allow_text,
            null_is_a_value: layout.is_log(),
        }
    }

    /// The value in `column`, or `None` if it is missing.
    #[inline]
    pub fn read(
        &mut self,
        record: Record,
        column: usize,
        history: &mut History,
    ) -> Result<Option<FeedValue>, RowError> {
        if record.form(column) == Form::Json {
            let raw = record.raw(column);
            match raw.as_bytes()[0] {
                b'-' | b'0'..=b'9' => return Ok(Some(self.number(json_number(raw)?, history))),
                b'n' if !self.null_is_a_value => return Ok(None),
                // Other interfaces put numbers in strings.
                b'"' if self.values != Values::Native => {}
                _ => return self.json(raw).map(Some),
            }
        }
        let text = record.text(column);
        match self.numbers.read(&text)? {
            Some(number) => Ok(Some(self.number(number, history))),
            None if is_missing(&text) => Ok(None),
            None if serde_json::from_str::<&RawValue>(&text).is_ok() => self.json(&text).map(Some),
            None => self.word(&text, history).map(Some),
        }
    }

    /// A field of a record from a JSON value, or `None` if it is empty. JSON says what is text, so
    /// a word among numbers is no mistake.
    pub fn json_field(
        &mut self,
        raw: &str,
        holds: &mut Holds,
    ) -> Result<Option<FeedValue>, RowError> {
        if raw.starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
            holds.settle(Holds::Numbers);
            return json_number(raw).map(Some);
        }
        let Some(text) = json::string(raw) else {
            return (raw != "null").then(|| self.json(raw)).transpose();
        };
        if *holds != Holds::Text {
            if let Some(number) = self.field_number(text.trim(), holds)? {
                return Ok(Some(number));
            }
            if is_missing(text.trim()) {
                return Ok(None);
            }
        }
        holds.settle(Holds::Text);
        self.json(raw).map(Some)
    }

    /// The same from a cell of CSV. In a field of text, `none` and `-` are text like any other.
    #[inline]
    pub fn text_field(
        &mut self,
        text: &str,
        holds: &mut Holds,
    ) -> Result<Option<FeedValue>, RowError> {
        if *holds != Holds::Text {
            if let Some(number) = self.field_number(text, holds)? {
                return Ok(Some(number));
            }
            if is_missing(text) {
                return Ok(None);
            }
        }
        if text.is_empty() || text.eq_ignore_ascii_case("null") {
            return Ok(None);
        }
        if serde_json::from_str::<&RawValue>(text).is_ok() {
            return self.json(text).map(Some);
        }
        holds.settle(Holds::Text);
        self.word(text, &mut History { numbers: *holds == Holds::Numbers, words: false }).map(Some)
    }

    #[inline]
    fn field_number(
        &mut self,
        text: &str,
        holds: &mut Holds,
    ) -> Result<Option<FeedValue>, RowError> {
        let number = self.numbers.read(text)?;
        if number.is_some() {
            holds.settle(Holds::Numbers);
        }
        Ok(number)
    }

    fn number(&mut self, number: FeedValue, history: &mut History) -> FeedValue {
        self.was_too_lenient |= history.words && !history.numbers && !self.allow_text;
        history.numbers = true;
        number
    }

    fn json(&self, json: &str) -> Result<FeedValue, RowError> {
        if is_undecoded(json) {
            return Err(RowError::NeedsFlag(ask_encoding(json)));
        }
        if self.values == Values::Prices && !self.allow_text && !json.starts_with('"') {
            return Err(not_a_number(json));
        }
        Ok(FeedValue::Json(json::compact(json).into()))
    }

    fn word(&self, word: &str, history: &mut History) -> Result<FeedValue, RowError> {
        if (self.values == Values::Prices || history.numbers) && !self.allow_text {
            return Err(not_a_number(word));
        }
        if is_undecoded(word) {
            return Err(RowError::NeedsFlag(ask_encoding(word)));
        }
        history.words = true;
        Ok(FeedValue::Json(json::quote(word).into()))
    }
}

fn not_a_number(text: &str) -> RowError {
    let text = quoted(text);
    RowError::Bad(format!("{text} is not a number: pass --allow-text to take it as it is"))
}
