//! A publisher's writes, packed. As in the flow, a name is sent once and then goes by number.

use foldhash::HashMap;

use super::{
    Malformed,
    flow::Named,
    packed::{Encoded, FORM_BITS, Reader, put_delta, put_text, put_varint},
};
use crate::model::{ItemName, Timestamp, Value};

/// When this many names are numbered, both ends forget them all and start again.
const MAX_NAMES: usize = 1 << 16;

// An operation is a value's form, or none for a deletion, and these flags.
const NAME_FOLLOWS: u8 = 0b0100;
const TIME_FOLLOWS: u8 = 0b1000;

/// What a publisher does to an item.
#[derive(Clone, Debug, PartialEq)]
pub enum Write {
    /// Sets its value, at the feed's own time if it has one.
    Set(Value, Option<Timestamp>),
    /// Deletes it.
    Delete,
}

#[derive(Default)]
pub(crate) struct WritePacker {
    numbers: HashMap<ItemName, u32>,
    time: i64,
}

impl WritePacker {
    pub fn pack(&mut self, out: &mut Vec<u8>, item: &ItemName, write: &Write) {
        let (value, time) = match write {
            Write::Set(value, time) => (Some(Encoded::of(value)), *time),
            Write::Delete => (None, None),
        };
        let op = value.as_ref().map_or(0, |it| it.bits) | (u8::from(time.is_some()) * TIME_FOLLOWS);
        if let Some(number) = self.numbers.get(item) {
            out.push(op);
            put_varint(out, (*number).into());
        } else {
            if self.numbers.len() == MAX_NAMES {
                self.numbers.clear();
            }
            self.numbers.insert(item.clone(), self.numbers.len() as u32);
            out.push(op | NAME_FOLLOWS);
            put_text(out, item.as_str());
        }
        if let Some(value) = value {
            value.put(out);
        }
        if let Some(Timestamp(time)) = time {
            put_delta(out, &mut self.time, time);
        }
    }
}

#[derive(Default)]
pub(crate) struct WriteUnpacker {
    names: Vec<Named>,
    time: i64,
}

impl WriteUnpacker {
    #[inline]
    pub fn next(&mut self, input: &mut Reader) -> Result<Option<(&mut Named, Write)>, Malformed> {
        let Ok(op) = input.byte() else { return Ok(None) };
        let item = if op & NAME_FOLLOWS == 0 {
            usize::try_from(input.varint()?).ok().and_then(|number| self.names.get_mut(number))
        } else {
            if self.names.len() == MAX_NAMES {
                self.names.clear();
            }
            self.names.push(Named { name: input.name()?, hint: 0 });
            self.names.last_mut()
        };
        let item = item.ok_or(Malformed("an unnamed item"))?;
        if op & FORM_BITS == 0 {
            return Ok(Some((item, Write::Delete)));
        }
        let value = input.value(op)?.checked().ok_or(Malformed("a bad value"))?;
        let time = (op & TIME_FOLLOWS != 0).then(|| input.delta(&mut self.time)).transpose()?;
        Ok(Some((item, Write::Set(value, time.map(Timestamp)))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_survive_the_names_starting_over() {
        let write = |n: i64| {
            let item: ItemName = format!("v/{}", n % (MAX_NAMES as i64 + 7)).parse().unwrap();
            let write = match n % 4 {
                0 => Write::Delete,
                1 => Write::Set((-n).into(), Some(Timestamp(i64::MIN + n))),
                2 => Write::Set((n as f64 / 8.0).into(), None),
                _ => Write::Set("text".into(), Some(Timestamp(i64::MAX - n))),
            };
            (item, write)
        };
        let sent: Vec<_> = (0..70_000).flat_map(|n| [write(n), write(n / 2)]).collect();
        let (mut packer, mut bytes) = (WritePacker::default(), Vec::new());
        sent.iter().for_each(|(item, write)| packer.pack(&mut bytes, item, write));

        let (mut unpacker, mut input) = (WriteUnpacker::default(), Reader::new(&bytes));
        for (item, write) in &sent {
            let (named, read) = unpacker.next(&mut input).unwrap().unwrap();
            assert_eq!((&named.name, &read), (item, write));
        }
        assert!(unpacker.next(&mut input).unwrap().is_none());
    }
}
