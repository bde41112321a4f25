//! The flow: everything that a parent tells a child in the home's order.
//!
//! It is a string of operations, one byte each and then their operands. Names are sent once and
//! then go by number; lanes and times are left out while they stay the same. Both ends therefore
//! keep state, and a [`Packer`] and an [`Unpacker`] must see the same bytes from the start.

use std::mem;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{
    LaneId, LaneSet, Malformed, Packed, Ticket,
    packed::{FORM_BITS, Reader, form_bits, put_delta, put_text, put_value, put_varint},
};
use crate::{
    model::{ItemName, Sample, Timestamp, Version},
    time::Instant,
    tree::MAX_ITEMS,
};

/// A point in a home's output. Every flow in a tree is a subsequence of that one output, so
/// positions from different parents can be compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Which run of the home. Later runs have higher ones.
    pub epoch: u64,
    /// How many batches it has issued in that run.
    pub step: u64,
}

/// Why a subscriber's promise is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its backlog overflowed.
    Lagged,
    /// The backlog of a relay between it and the home overflowed.
    LaggedAbove,
    /// Its parent is gone.
    ParentLost,
    /// A relay between it and the home has lost its parent.
    LostAbove,
    /// The home's marks arrive late, or not at all.
    Late,
    /// It has no parent, and nobody has a seat.
    NoRoom,
}

impl Cause {
    /// The cause as the peers one level down see it.
    pub(crate) fn below(self) -> Self {
        match self {
            Self::Lagged | Self::LaggedAbove => Self::LaggedAbove,
            _ => Self::LostAbove,
        }
    }
}

/// What happened to an item on some lanes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    Value(Sample),
    Deleted(Version),
    /// Its publisher has missed its own deadline.
    Silent,
}

/// An operation that concerns no one item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Signal {
    /// What follows belongs to this batch of the home's. A batch never spans frames.
    Step(u64),
    /// The sender has come this far, and what follows is its state at that point.
    AsOf(Position),
    /// The home's steady clock read this, behind everything before it.
    Mark(Instant),
    /// Updates for this request flow from here on, among its first values.
    Begin(Ticket),
    /// All its first values are sent.
    Ready(Ticket),
    /// It would pass a limit on demand.
    Refused(Ticket),
    /// Updates are lost. Nothing more comes until the child resumes and asks again.
    Gap(Cause),
}

pub(crate) enum Op<'a> {
    Signal(Signal),
    Update { item: &'a mut Named, lanes: LaneSet, change: Change },
}

/// A name that the other end has numbered.
pub(crate) struct Named {
    pub name: ItemName,
    /// Where the reader last found it in a table of its own. Only a guess, to spare a lookup.
    pub hint: u32,
}

// A value's operation is its form and these flags. All others have no form bits.
const PUBLISHED_FOLLOWS: u8 = 0b0100;
const TIME_FOLLOWS: u8 = 0b1000;
const NAME: u8 = 4;
const LANES: u8 = 8;
const DELETED: u8 = 12;
const SILENT: u8 = 16;
const STEP: u8 = 20;
const AS_OF: u8 = 24;
const MARK: u8 = 28;
const BEGIN: u8 = 32;
const READY: u8 = 36;
const REFUSED: u8 = 40;
const GAP: u8 = 44;

/// The causes that can break a flow, in the order of their codes.
const GAPS: [Cause; 4] = [Cause::Lagged, Cause::LaggedAbove, Cause::ParentLost, Cause::LostAbove];

/// The last of each number that is sent as a difference.
#[derive(Default)]
struct Last {
    step: i64,
    mark_ms: i64,
    published: i64,
    time: i64,
}

#[derive(Default)]
pub(crate) struct Packer {
    out: Vec<u8>,
    last: Last,
}

impl Packer {
    pub fn len(&self) -> usize {
        self.out.len()
    }

    pub fn take(&mut self) -> Packed {
        let capacity = self.out.len().clamp(64, 1 << 16);
        Packed(mem::replace(&mut self.out, Vec::with_capacity(capacity)))
    }

    fn op(&mut self, op: u8, operand: u64) {
        self.out.push(op);
        put_varint(&mut self.out, operand);
    }

    pub fn signal(&mut self, signal: Signal) {
        match signal {
            Signal::Step(step) => {
                self.out.push(STEP);
                put_delta(&mut self.out, &mut self.last.step, step as i64);
            }
            Signal::AsOf(Position { epoch, step }) => {
                self.op(AS_OF, epoch);
                put_delta(&mut self.out, &mut self.last.step, step as i64);
            }
            Signal::Mark(Instant(micros)) => {
                self.out.push(MARK);
                put_delta(&mut self.out, &mut self.last.mark_ms, (micros / 1000) as i64);
            }
            Signal::Begin(ticket) => self.op(BEGIN, ticket),
            Signal::Ready(ticket) => self.op(READY, ticket),
            Signal::Refused(ticket) => self.op(REFUSED, ticket),
            Signal::Gap(cause) => {
                let code = GAPS.iter().position(|gap| *gap == cause).expect("a cause of gaps");
                self.op(GAP, code as u64);
            }
        }
    }

    /// Gives `item` a name, in place of any that it had.
    pub fn name(&mut self, item: u32, name: &ItemName) {
        self.op(NAME, item.into());
        put_text(&mut self.out, name.as_str());
    }

    /// Sets the lanes of the changes that follow. There is at least one.
    pub fn lanes(&mut self, lanes: impl Iterator<Item = LaneId>) {
        self.out.extend([LANES, 0]);
        let start = self.out.len();
        self.out.extend(lanes);
        self.out[start - 1] = (self.out.len() - start - 1) as u8;
    }

    pub fn change(&mut self, item: u32, change: &Change) {
        match change {
            Change::Value(sample) => self.sample(item, sample),
            Change::Deleted(version) => {
                self.op(DELETED, item.into());
                put_varint(&mut self.out, version.get());
            }
            Change::Silent => self.op(SILENT, item.into()),
        }
    }

    fn sample(&mut self, item: u32, sample: &Sample) {
        let new_published = sample.published.0 != self.last.published;
        let own_time = sample.time != sample.published;
        let flags = u8::from(new_published) * PUBLISHED_FOLLOWS + u8::from(own_time) * TIME_FOLLOWS;
        self.op(form_bits(&sample.value) | flags, item.into());
        put_varint(&mut self.out, sample.version.get());
        put_value(&mut self.out, &sample.value);
        if new_published {
            put_delta(&mut self.out, &mut self.last.published, sample.published.0);
        }
        if own_time {
            put_delta(&mut self.out, &mut self.last.time, sample.time.0);
        }
    }
}

#[derive(Default)]
pub(crate) struct Unpacker {
    names: HashMap<u32, Named>,
    lanes: LaneSet,
    last: Last,
}

impl Unpacker {
    pub fn next(&mut self, input: &mut Reader) -> Result<Option<Op<'_>>, Malformed> {
        loop {
            let Ok(op) = input.byte() else { return Ok(None) };
            match op {
                NAME => {
                    let item = item_number(input)?;
                    self.names.insert(item, Named { name: input.name()?, hint: 0 });
                }
                LANES => {
                    let count = usize::from(input.byte()?) + 1;
                    self.lanes = input.bytes(count)?.iter().copied().collect();
                }
                _ if op & FORM_BITS != 0 || op == DELETED || op == SILENT => {
                    return self.update(op, input).map(Some);
                }
                _ => return self.signal(op, input).map(|signal| Some(Op::Signal(signal))),
            }
        }
    }

    fn signal(&mut self, op: u8, input: &mut Reader) -> Result<Signal, Malformed> {
        Ok(match op {
            STEP => Signal::Step(input.delta(&mut self.last.step)? as u64),
            AS_OF => {
                let epoch = input.varint()?;
                Signal::AsOf(Position { epoch, step: input.delta(&mut self.last.step)? as u64 })
            }
            MARK => {
                let millis = input.delta(&mut self.last.mark_ms)? as u64;
                Signal::Mark(Instant(millis.saturating_mul(1000)))
            }
            BEGIN => Signal::Begin(input.varint()?),
            READY => Signal::Ready(input.varint()?),
            REFUSED => Signal::Refused(input.varint()?),
            GAP => Signal::Gap(*GAPS.get(usize::from(input.byte()?)).unwrap_or(&Cause::LostAbove)),
            _ => return Err(Malformed("an unknown operation")),
        })
    }

    fn update(&mut self, op: u8, input: &mut Reader) -> Result<Op<'_>, Malformed> {
        let item = self.names.get_mut(&item_number(input)?).ok_or(Malformed("an unnamed item"))?;
        let change = match op {
            DELETED => Change::Deleted(input.varint()?.into()),
            SILENT => Change::Silent,
            _ => {
                let version = input.varint()?.into();
                let value = input.value(op)?;
                if op & PUBLISHED_FOLLOWS != 0 {
                    input.delta(&mut self.last.published)?;
                }
                let published = Timestamp(self.last.published);
                let time = match op & TIME_FOLLOWS {
                    0 => published,
                    _ => Timestamp(input.delta(&mut self.last.time)?),
                };
                Change::Value(Sample { value, version, time, published })
            }
        };
        Ok(Op::Update { item, lanes: self.lanes, change })
    }
}

fn item_number(input: &mut Reader) -> Result<u32, Malformed> {
    match input.varint()? {
        number if number < MAX_ITEMS as u64 => Ok(number as u32),
        _ => Err(Malformed("an item number past the limit")),
    }
}

/// Reads the items in a [`Page`](super::Message::Page).
pub fn unpack_items(page: &Packed) -> Result<Vec<(ItemName, Sample)>, Malformed> {
    let (mut unpacker, mut input) = (Unpacker::default(), Reader::new(&page.0));
    let mut items = Vec::new();
    while let Some(op) = unpacker.next(&mut input)? {
        if let Op::Update { item, change: Change::Value(sample), .. } = op {
            items.push((item.name.clone(), sample));
        }
    }
    Ok(items)
}
