//! Records, packed: the number of a template, and then its cells.
//!
//! A template is sent once on a link, and then goes by number. The release knows no templates, so
//! they are sent only to a peer that has asked for them.

use std::sync::Arc;

use foldhash::HashMap;

use super::{
    Malformed,
    packed::{NEW_RECORD, RECORD, Reader, put_signed, put_text},
};
use crate::{
    limits::MAX_TEMPLATES,
    model::{Cell, Cells, Decimal, Record, Spare, Template, Value},
};

/// A cell is the bits of a decimal, or else these and then its JSON.
const TEXT_FOLLOWS: i64 = -1;

/// How a record names its template on one link.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reference {
    Number(u8),
    /// By its text, which gives it the next number.
    New,
}

impl Reference {
    /// The bits of the operation that say which follows.
    pub fn bits(self) -> u8 {
        if self == Self::New { NEW_RECORD } else { RECORD }
    }

    #[inline]
    pub fn put(self, out: &mut Vec<u8>, record: &Record) {
        match self {
            Self::Number(number) => out.push(number),
            Self::New => put_text(out, record.template().text()),
        }
        for cell in record.cells() {
            match cell {
                Cell::Decimal(decimal) => put_signed(out, decimal.bits()),
                Cell::Text(json) => {
                    put_signed(out, TEXT_FOLLOWS);
                    put_text(out, json);
                }
            }
        }
    }
}

/// The templates that have been sent on a link.
#[derive(Default)]
pub(super) struct SentTemplates {
    numbers: HashMap<Arc<Template>, u8>,
    /// The last that was used, which spares a lookup.
    last: Option<(Arc<Template>, u8)>,
}

impl SentTemplates {
    /// How to name a record's template. The caller must then send that record.
    #[inline]
    pub fn refer(&mut self, record: &Record) -> Reference {
        match &self.last {
            Some((last, number)) if Arc::ptr_eq(last, record.template()) => {
                Reference::Number(*number)
            }
            _ => self.look_up(record.template()),
        }
    }

    #[inline(never)]
    fn look_up(&mut self, template: &Arc<Template>) -> Reference {
        let known = self.numbers.get(template).copied();
        let number = known.unwrap_or_else(|| {
            if self.numbers.len() == MAX_TEMPLATES {
                self.numbers.clear();
            }
            let number = self.numbers.len() as u8;
            self.numbers.insert(Arc::clone(template), number);
            number
        });
        self.last = Some((Arc::clone(template), number));
        known.map_or(Reference::New, Reference::Number)
    }
}

/// The templates that have come on a link.
#[derive(Default)]
pub(super) struct ReceivedTemplates {
    by_number: Vec<Arc<Template>>,
    spare: Option<Spare>,
}

impl ReceivedTemplates {
    #[inline]
    pub fn recycle(&mut self, spare: Spare) {
        self.spare = Some(spare);
    }

    /// Reads a record whose template has come before.
    #[inline(always)]
    pub fn record(&mut self, input: &mut Reader) -> Result<Value, Malformed> {
        self.fill(input.byte()?.into(), input)
    }

    #[cold]
    pub fn new_record(&mut self, input: &mut Reader) -> Result<Value, Malformed> {
        let template = Template::parse(input.text()?).ok_or(Malformed("a bad template"))?;
        if self.by_number.len() == MAX_TEMPLATES {
            self.by_number.clear();
        }
        self.by_number.push(template.into());
        self.fill(self.by_number.len() - 1, input)
    }

    #[inline(never)]
    fn fill(&mut self, number: usize, input: &mut Reader) -> Result<Value, Malformed> {
        let template = self.by_number.get(number).ok_or(Malformed("an unknown template"))?;
        Spare::reuse(
            self.spare.take(),
            template,
            #[inline(always)]
            |cells| {
                for _ in 0..template.holes() {
                    read_cell(input, cells)?;
                }
                Ok(())
            },
        )
    }
}

#[inline(always)]
fn read_cell(input: &mut Reader, cells: &mut Cells) -> Result<(), Malformed> {
    const BAD_CELL: Malformed = Malformed("a bad cell of a record");
    let bits = input.signed()?;
    match Decimal::from_bits(bits) {
        Some(decimal) => cells.push_decimal(decimal),
        None if bits == TEXT_FOLLOWS => cells.push_json(input.text()?).ok_or(BAD_CELL)?,
        None => return Err(BAD_CELL),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::mem;

    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};

    use super::*;
    use crate::{
        model::{ItemName, Sample, Timestamp, typed},
        wire::{
            Write,
            flow::{Change, Op, Packer, SharedChange, Unpacker},
            writes::{WritePacker, WriteUnpacker},
        },
    };

    const QUOTE: &str = r#"{"ask":182.30,"ask_size":300,"bid":182.27,"bid_size":1200}"#;

    /// Far more templates than a link numbers, among values that go whole and as diffs.
    fn values() -> impl Iterator<Item = Value> {
        let mut rng = Rng::seed_from_u64(1);
        (0..5000).map(move |n| match rng.random_range(0..8) {
            0 => n.into(),
            1 => format!("[{n},\"{}\"]", "x".repeat(100)).parse().unwrap(),
            2 => format!("{{\"{}\":{n}}}", "x".repeat(100)).parse().unwrap(),
            3..6 => format!("[{n},{}]", n % 2 == 0).parse().unwrap(),
            _ => typed(&mut rng, 2).parse().unwrap(),
        })
    }

    fn item() -> ItemName {
        "v/a".parse().unwrap()
    }

    #[test]
    fn writes_keep_their_text_before_and_after_the_home_asks_for_templates() {
        let (mut packer, mut unpacker) = (WritePacker::default(), WriteUnpacker::default());
        let mut last = None::<(Value, Value)>;
        for (n, value) in values().enumerate() {
            if n == 500 {
                packer.use_templates();
            }
            let (time, mut bytes) = ((n % 2 == 0).then_some(Timestamp(n as i64)), Vec::new());
            packer.pack(&mut bytes, &item(), &Write::Set(value.clone(), time));
            let input = &mut Reader::new(&bytes);
            let Some((_, Write::Set(read, at))) = unpacker.next(input).unwrap() else { panic!() };
            assert_eq!((read.to_string(), at, input.remaining()), (value.to_string(), time, 0));
            // The memory of one that is held elsewhere must be left alone.
            let held = (n % 3 == 0).then(|| (read.clone(), value));
            read.into_spare().into_iter().for_each(|spare| unpacker.recycle(spare));
            assert!(mem::replace(&mut last, held).is_none_or(|(read, sent)| read == sent));
        }
    }

    #[test]
    fn children_that_know_different_templates_or_none_read_the_same_values() {
        let mut children: [(Packer, Unpacker); 4] = Default::default();
        children[1..].iter_mut().for_each(|(packer, _)| packer.use_templates());
        children.iter_mut().for_each(|(packer, _)| packer.name(0, &item()));
        for (n, value) in values().enumerate() {
            let time = Timestamp(0);
            let change = Change::Value(Sample { value, version: 1.into(), time, published: time });
            let mut shared = SharedChange::new(&change);
            for (packer, unpacker) in &mut children[..3 + n % 2] {
                packer.change(0, &mut shared);
                let read = unpacker.next(&mut Reader::new(&packer.take().0)).unwrap();
                let Some(Op::Update { change: read, .. }) = read else { panic!("no update") };
                assert_eq!(format!("{read:?}"), format!("{change:?}"));
            }
        }
    }

    #[test]
    fn a_quote_goes_as_json_unless_templates_are_asked_for_and_then_in_fifteen_bytes() {
        let mut packer = WritePacker::default();
        let pack = |packer: &mut WritePacker| {
            let mut bytes = Vec::new();
            packer.pack(&mut bytes, &item(), &Write::Set(QUOTE.parse().unwrap(), None));
            bytes
        };
        assert!(pack(&mut packer).ends_with(QUOTE.as_bytes()));
        packer.use_templates();
        let cells = b"\x84\x9bG\x80\x96\x01\xc4\x99G\x80\xd8\x04";
        let template = b"{\"ask\":\0,\"ask_size\":\0,\"bid\":\0,\"bid_size\":\0}";
        assert_eq!(pack(&mut packer), [&[0x23, 0, 43], &template[..], cells].concat());
        assert_eq!(pack(&mut packer), [&[0x13, 0, 0], &cells[..]].concat());
    }

    #[test]
    fn a_record_that_could_not_be_read_back_is_malformed() {
        let read = |template: &str, cell: &[u8]| {
            let mut bytes = Vec::new();
            put_text(&mut bytes, template);
            bytes.extend(cell);
            ReceivedTemplates::default().new_record(&mut Reader::new(&bytes))
        };
        assert_eq!(read("[\0]", b"\x01\x03\"a\"").unwrap().to_string(), "[\"a\"]");
        for template in ["\0", "[\0", "[ \0]", "[1,\0]", "{\"\0\":1}", "{\"b\":[],\"a\":\0}"] {
            assert_eq!(read(template, b"\0"), Err(Malformed("a bad template")), "{template:?}");
        }
        for cell in [&b"\x3e"[..], b"\x01\x08\"\\ud800\"", b"\x01\x031,2", b"\x01\x02[]", b""] {
            assert!(read("[\0]", cell).is_err(), "{cell:?}");
        }
        assert!(ReceivedTemplates::default().record(&mut Reader::new(&[0, 0])).is_err());
    }
}
