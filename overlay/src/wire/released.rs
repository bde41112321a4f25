//! Pins the contents of packed byte strings to the bytes of release b7a1b3d.
//!
//! The packers are private, so this part of `tests/released` is a unit test. The lines of a section
//! are consecutive parts of one link, since names, lanes, times and bases carry over.

#[path = "../../tests/released/golden.rs"]
mod golden;

use super::{
    LaneId, Packed, Position, Reader, Write,
    flow::{Change, Op, Packer, SharedChange, Signal, Unpacker},
    unpack_items,
    writes::{WritePacker, WriteUnpacker},
};
use crate::{
    model::{Diff, ItemName, Patch, Sample, Timestamp, Value},
    time::Instant,
    wire::StaleCause,
};

const NOW: i64 = 1_700_000_000_000_000_001;

fn large(n: u8) -> Value {
    format!(r#"{{"n":{n},"text":"{}"}}"#, "x".repeat(64)).parse().unwrap()
}

/// A value in each packed form.
fn values() -> [(&'static str, Value); 9] {
    [
        ("int", (-300).into()),
        ("int.max", i64::MAX.into()),
        ("hundredths", (-101.25).into()),
        ("hundred-thousandths", 1.08578.into()),
        ("float", (0.1 + 0.2).into()),
        ("float.nan", f64::NAN.into()),
        ("text", "é\n".into()),
        ("json", r#"[null,true,1.50]"#.parse().unwrap()),
        ("large", large(1)),
    ]
}

fn sample(value: Value, time: i64, published: i64) -> Sample {
    Sample { value, version: 300.into(), time: Timestamp(time), published: Timestamp(published) }
}

/// One operation of a flow.
enum Record {
    Name(u32, &'static str),
    Lanes(Vec<LaneId>),
    Update(u32, Change),
    Edit(u32, Sample),
    Signal(Signal),
}

fn flow() -> Vec<(&'static str, Record)> {
    let value = |value, time, published| Change::Value(sample(value, time, published));
    let mut records = vec![
        ("name", Record::Name(0, "v/é x")),
        ("lanes.one", Record::Lanes(vec![0])),
        ("time.published", Record::Update(0, value(1.into(), NOW, NOW))),
        ("time.own", Record::Update(0, value(1.into(), -5, NOW))),
        ("time.both", Record::Update(0, value(1.into(), -9, NOW + 70))),
        ("time.earlier", Record::Update(0, value(1.into(), NOW, NOW))),
    ];
    records.extend(values().map(|(name, it)| (name, Record::Update(0, value(it, NOW, NOW)))));
    records.extend([
        ("name.view", Record::Name(20_000, "v/a#follow=1/rows/1:3")),
        ("lanes.several", Record::Lanes(vec![1, 64, 255])),
        ("edit", Record::Edit(20_000, sample(large(2), NOW, NOW))),
        ("edit.published", Record::Edit(0, sample(large(2), NOW + 1, NOW + 1))),
        ("edit.own-time", Record::Edit(0, sample(large(2), 7, NOW + 1))),
        ("edit.both-times", Record::Edit(0, sample(large(2), 8, NOW + 2))),
        ("name.again", Record::Name(0, "v/b")),
        ("deleted", Record::Update(0, Change::Deleted(301.into()))),
        ("silent", Record::Update(20_000, Change::Silent)),
    ]);
    let signals = [
        ("step", Signal::Step(1000)),
        ("step.next", Signal::Step(1001)),
        ("as-of", Signal::AsOf(Position { epoch: 3, step: 990 })),
        ("mark", Signal::Mark(Instant(5_000_000))),
        ("mark.next", Signal::Mark(Instant(6_001_000))),
        ("begin", Signal::Begin(200)),
        ("ready", Signal::Ready(201)),
        ("refused", Signal::Refused(202)),
        ("gap.lagged", Signal::Gap(StaleCause::Lagged)),
        ("gap.lagged-above", Signal::Gap(StaleCause::LaggedAbove)),
        ("gap.parent-lost", Signal::Gap(StaleCause::ParentLost)),
        ("gap.lost-above", Signal::Gap(StaleCause::LostAbove)),
    ];
    records.extend(signals.map(|(name, signal)| (name, Record::Signal(signal))));
    records
}

#[test]
fn a_flow_packs_to_its_released_bytes() {
    let mut packer = Packer::default();
    let pack = |(name, record)| {
        match record {
            Record::Name(item, name) => packer.name(item, &ItemName::parse_viewed(name).unwrap()),
            Record::Lanes(lanes) => packer.lanes(lanes.into_iter()),
            Record::Update(item, change) => packer.change(item, &mut SharedChange::new(&change)),
            Record::Edit(item, sample) => {
                let diff = Diff::between(&large(1), &sample.value).unwrap();
                packer.change(item, &mut SharedChange::edited(&Change::Value(sample), &diff, 0));
            }
            Record::Signal(signal) => packer.signal(signal),
        }
        (name, packer.take().0)
    };
    golden::assert_written("flow", &flow().into_iter().map(pack).collect::<Vec<_>>());
}

#[test]
fn a_released_flow_unpacks_to_its_records() {
    let (mut unpacker, mut names, mut set) = (Unpacker::default(), vec![""; 20_001], Vec::new());
    for ((name, bytes), (_, record)) in golden::section("flow").iter().zip(flow()) {
        let mut input = Reader::new(bytes);
        match (unpacker.next(&mut input).expect(name), record) {
            (None, Record::Name(number, name)) => names[number as usize] = name,
            (None, Record::Lanes(lanes)) => set = lanes,
            (Some(Op::Signal(read)), Record::Signal(signal)) => assert_eq!(read, signal),
            (Some(Op::Update { item, lanes, change }), Record::Update(number, sent)) => {
                let read = (item.name.as_str(), &lanes.iter().collect(), change);
                assert_eq!(read, (names[number as usize], &set, sent), "{name}");
            }
            (Some(Op::Edit { item, lanes, edit }), Record::Edit(number, sent)) => {
                let (value, version) = (edit.diff.apply(&large(1)).unwrap(), edit.version);
                let sample = Sample { value, version, time: edit.time, published: edit.published };
                let read = (item.name.as_str(), &lanes.iter().collect(), sample);
                assert_eq!(read, (names[number as usize], &set, sent), "{name}");
            }
            _ => panic!("{name} is read as another kind of record"),
        }
        assert_eq!(input.remaining(), 0, "{name}");
    }
}

#[test]
fn a_released_page_unpacks_to_its_items() {
    let flow = golden::section("flow");
    let page = flow.into_iter().filter(|(name, _)| ["name", "time.published"].contains(name));
    let items = unpack_items(&Packed(page.flat_map(|(_, bytes)| bytes).collect()));
    assert_eq!(items, Ok(vec![("v/é x".parse().unwrap(), sample(1.into(), NOW, NOW))]));
}

fn writes() -> Vec<(&'static str, &'static str, Write)> {
    let patch = |pointer: &str, value| {
        Write::Patch(Box::new(Patch { pointer: pointer.parse().unwrap(), value }))
    };
    let mut writes = vec![
        ("name", "v/é x", Write::Set(1.into(), None)),
        ("name.time", "v/b", Write::Set(1.into(), Some(Timestamp(NOW)))),
        ("time.earlier", "v/é x", Write::Set(1.into(), Some(Timestamp(NOW - 70)))),
    ];
    writes.extend(values().map(|(name, value)| (name, "v/b", Write::Set(value, None))));
    writes.extend([
        ("edit", "v/b", Write::Set(large(2), None)),
        ("patch.int", "v/b", patch("/n", 9.into())),
        ("patch.hundredths", "v/b", patch("/a~1b/-", 1.5.into())),
        ("patch.name", "v/c", patch("", "text".into())),
        ("skip", "v/b", Write::Skip),
        ("edit.time", "v/b", Write::Set(large(3), Some(Timestamp(NOW)))),
        ("delete", "v/b", Write::Delete),
        ("large.after-delete", "v/b", Write::Set(large(4), None)),
        ("delete.name", "v/d", Write::Delete),
        ("skip.name", "v/e", Write::Skip),
    ]);
    writes
}

#[test]
fn writes_pack_to_their_released_bytes() {
    let mut packer = WritePacker::default();
    let pack = |(name, item, write): (_, &str, _)| {
        let mut bytes = Vec::new();
        packer.pack(&mut bytes, &item.parse().unwrap(), &write);
        (name, bytes)
    };
    golden::assert_written("write", &writes().into_iter().map(pack).collect::<Vec<_>>());
}

#[test]
fn released_writes_unpack_to_what_was_written() {
    let mut unpacker = WriteUnpacker::default();
    for ((name, bytes), (_, item, write)) in golden::section("write").iter().zip(writes()) {
        let mut input = Reader::new(bytes);
        let (named, read) = unpacker.next(&mut input).expect(name).expect(name);
        assert_eq!((named.name.as_str(), read, input.remaining()), (item, write, 0), "{name}");
    }
}

/// No byte says so, and both ends must still agree on when the numbers of names start again.
#[test]
fn a_publishers_names_start_again_after_65536() {
    let (mut packer, mut bytes) = (WritePacker::default(), Vec::new());
    let mut pack = |n: u32| {
        bytes.clear();
        packer.pack(&mut bytes, &format!("v/{n}").parse().unwrap(), &Write::Delete);
        bytes.clone()
    };
    (0..65_536).for_each(|n| drop(pack(n)));
    let written = [("last", pack(65_535)), ("new", pack(65_536)), ("first", pack(65_536))];
    golden::assert_written("rollover", &written);
}
