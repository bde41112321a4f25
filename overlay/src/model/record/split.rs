//! Reads JSON as a record, in one pass.
//!
//! The pass only cuts the leaves out. What is left is parsed in full the first time that a thread
//! meets it, and is looked up from then on. That cache changes no result.

use std::{cell::RefCell, sync::Arc};

use foldhash::HashMap;
use smallvec::SmallVec;

use super::{Cells, Record, Template, is_unescaped, template::HOLE};
use crate::limits::{MAX_RECORD_BYTES, MAX_RECORD_CELLS, MAX_TEMPLATES};

type Leaves<'a> = SmallVec<[&'a str; MAX_RECORD_CELLS]>;

/// A template, and for each of its holes the index of the leaf as typed.
type Arrangement = (Arc<Template>, Box<[u8]>);

#[derive(Default)]
struct Splitter {
    /// The JSON being read, with holes for its leaves.
    rest: String,
    known: HashMap<Box<str>, Arrangement>,
}

thread_local! {
    static SPLITTER: RefCell<Splitter> = RefCell::default();
}

impl Record {
    /// The record that `json` is. There is none if it is invalid, is past the limits on a record, or
    /// has an escape, a line break or a repeated key.
    pub fn parse(json: &str) -> Option<Self> {
        if json.len() > MAX_RECORD_BYTES || !json.starts_with(['{', '[']) {
            return None;
        }
        SPLITTER.try_with(|splitter| splitter.borrow_mut().read(json)).ok()?
    }
}

impl Splitter {
    fn read(&mut self, json: &str) -> Option<Record> {
        let mut leaves = Leaves::new();
        self.split(json, &mut leaves)?;
        let fill = |(template, order): &Arrangement| {
            let mut cells = Cells::default();
            order.iter().try_for_each(|index| cells.push_json(leaves[usize::from(*index)]))?;
            Some(Record::new(Arc::clone(template), cells))
        };
        if let Some(known) = self.known.get(&*self.rest) {
            return fill(known);
        }
        let (template, order) = Template::arrange(&self.rest)?;
        if self.known.len() == MAX_TEMPLATES {
            self.known.clear();
        }
        fill(self.known.entry(self.rest.as_str().into()).or_insert((template.into(), order)))
    }

    /// Takes as a leaf all that is not punctuation, a space or a key.
    fn split<'a>(&mut self, json: &'a str, leaves: &mut Leaves<'a>) -> Option<()> {
        let is_between = |byte| matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':' | b' ');
        let bytes = json.as_bytes();
        let skip = |from: usize, is_skipped: fn(u8) -> bool| {
            from + bytes[from..].iter().take_while(|byte| is_skipped(**byte)).count()
        };
        self.rest.clear();
        let (mut copied, mut start) = (0, 0);
        while let Some(&first) = bytes.get(start) {
            let end = match first {
                _ if is_between(first) => {
                    start += 1;
                    continue;
                }
                b'"' => {
                    let quote = skip(start + 1, is_unescaped);
                    bytes.get(quote).filter(|byte| **byte == b'"')?;
                    if bytes.get(skip(quote + 1, |byte| byte == b' ')) == Some(&b':') {
                        start = quote + 1;
                        continue;
                    }
                    quote + 1
                }
                _ => start + bytes[start..].iter().take_while(|it| !is_between(**it)).count(),
            };
            if leaves.len() == MAX_RECORD_CELLS {
                return None;
            }
            leaves.push(&json[start..end]);
            self.rest.push_str(&json[copied..start]);
            self.rest.push(HOLE);
            (copied, start) = (end, end);
        }
        self.rest.push_str(&json[copied..]);
        Some(())
    }
}
