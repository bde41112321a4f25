//! The libraries' own source, for the tests that keep rules about it.

use std::{collections::BTreeMap, fs, path::Path};

/// The text of each Rust file of the crate in `directory`, by its path from `src`.
pub fn library_files(directory: &str) -> BTreeMap<String, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(directory).join("src");
    let (mut files, mut pending) = (BTreeMap::new(), vec![root.clone()]);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") {
            let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
            files.insert(name.to_owned(), fs::read_to_string(&path).unwrap());
        }
    }
    files
}

#[derive(Debug, PartialEq)]
pub enum Token<'a> {
    /// A word, `::`, or one character of punctuation.
    Code(&'a str),
    /// A string or a character, as it is written.
    Literal(&'a str),
}

impl<'a> Token<'a> {
    pub fn code(&self) -> Option<&'a str> {
        if let Self::Code(code) = self { Some(code) } else { None }
    }
}

/// The tokens of Rust source, without its comments.
pub fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let through = |end: &str| text.find(end).map_or(text.len(), |at| at + end.len());
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let length = if text.starts_with("//") {
            through("\n")
        } else if text.starts_with("/*") {
            through("*/")
        } else if let Some(length) = literal_length(text) {
            tokens.push(Token::Literal(&text[..length]));
            length
        } else {
            let length = match first {
                ':' if text.starts_with("::") => 2,
                _ if is_word(first) => text.find(|c| !is_word(c)).unwrap_or(text.len()),
                _ => first.len_utf8(),
            };
            tokens.extend((!first.is_whitespace()).then_some(Token::Code(&text[..length])));
            length
        };
        text = &text[length..];
    }
    tokens
}

/// The length of the string or character that `text` begins with, if it begins with one.
fn literal_length(text: &str) -> Option<usize> {
    if let Some(raw) = text.strip_prefix("br").or(text.strip_prefix('r')) {
        let quoted = raw.trim_start_matches('#');
        let end = format!("\"{}", &raw[..raw.len() - quoted.len()]);
        let body = quoted.strip_prefix('"')?;
        return Some(text.len() - body.len() + body.find(&end)? + end.len());
    }
    let mut chars = text.char_indices();
    let (_, quote) = chars.next().filter(|(_, c)| "\"'".contains(*c))?;
    let is_lifetime =
        quote == '\'' && !text.starts_with("'\\") && text.chars().nth(2) != Some('\'');
    while let Some((at, c)) = chars.next().filter(|_| !is_lifetime) {
        match c {
            '\\' => _ = chars.next(),
            _ if c == quote => return Some(at + 1),
            _ => {}
        }
    }
    None
}
