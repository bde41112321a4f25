//! Puts events in time order in bounded memory: a merge sort through temporary files.
//!
//! The sort is stable, and an event without a time stays behind the one that it followed.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Seek, Write},
};

use jiff::Timestamp;

use crate::{Event, FeedValue, Row};

/// How much memory the events of one run take, about.
const RUN_BYTES: usize = 64 << 20;

/// The time by which an event is sorted.
type Key = Option<Timestamp>;

pub struct Sorter {
    run_bytes: usize,
    events: Vec<(Key, Event)>,
    bytes: usize,
    latest: Key,
    spilled: Vec<BufReader<File>>,
}

impl Default for Sorter {
    fn default() -> Self {
        Self {
            run_bytes: RUN_BYTES,
            events: Vec::new(),
            bytes: 0,
            latest: None,
            spilled: Vec::new(),
        }
    }
}

impl Sorter {
    pub fn push(&mut self, event: Event) -> io::Result<()> {
        if self.bytes >= self.run_bytes {
            self.spill()?;
        }
        self.bytes += size_of::<(Key, Event)>()
            + match &event {
                Event::Value { row: Row { item, value: FeedValue::Json(json), .. }, .. } => {
                    item.len() + json.len()
                }
                Event::Value { row: Row { item, .. }, .. } | Event::Deleted { item, .. } => {
                    item.len()
                }
            };
        self.latest = event.time().or(self.latest);
        self.events.push((self.latest, event));
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Sorted> {
        if self.spilled.is_empty() {
            self.events.sort_by_key(|(key, _)| *key);
            return Ok(Sorted::InMemory { events: self.events, next: 0 });
        }
        self.spill()?;
        let mut sorted =
            Sorted::OnDisk { runs: self.spilled, fronts: Vec::new(), order: BinaryHeap::new() };
        sorted.rewind()?;
        Ok(sorted)
    }

    fn spill(&mut self) -> io::Result<()> {
        self.events.sort_by_key(|(key, _)| *key);
        let mut run = BufWriter::new(tempfile::tempfile()?);
        for (key, event) in self.events.drain(..) {
            write(&mut run, key, &event)?;
        }
        self.spilled.push(BufReader::new(run.into_inner()?));
        self.bytes = 0;
        Ok(())
    }
}

pub enum Sorted {
    InMemory {
        events: Vec<(Key, Event)>,
        next: usize,
    },
    OnDisk {
        runs: Vec<BufReader<File>>,
        /// The next event of each run.
        fronts: Vec<Option<Event>>,
        /// The runs by the time of that event. Of equal times the earlier run goes first.
        order: BinaryHeap<Reverse<(Key, usize)>>,
    },
}

impl Sorted {
    pub fn next(&mut self) -> io::Result<Option<Event>> {
        match self {
            Self::InMemory { events, next } => {
                *next += 1;
                Ok(events.get(*next - 1).map(|(_, event)| event.clone()))
            }
            Self::OnDisk { runs, fronts, order } => {
                let Some(Reverse((_, run))) = order.pop() else { return Ok(None) };
                let (key, following) = read(&mut runs[run])?.unzip();
                order.extend(key.map(|key| Reverse((key, run))));
                Ok(std::mem::replace(&mut fronts[run], following))
            }
        }
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        match self {
            Self::InMemory { next, .. } => *next = 0,
            Self::OnDisk { runs, fronts, order } => {
                fronts.clear();
                order.clear();
                for (index, run) in runs.iter_mut().enumerate() {
                    run.rewind()?;
                    let (key, front) = read(run)?.unzip();
                    order.extend(key.map(|key| Reverse((key, index))));
                    fronts.push(front);
                }
            }
        }
        Ok(())
    }
}

/// An event in a run is a line of JSON: the key, whether that is the event's own time, the line,
/// the version, the item, and then an integer, a float, JSON text, or none for a deletion.
type Spilled<Text> =
    (Option<(i64, i32)>, bool, u64, Option<u64>, Text, Option<i64>, Option<f64>, Option<Text>);

fn write(run: &mut impl Write, key: Key, event: &Event) -> io::Result<()> {
    let (item, line, version, value) = match event {
        Event::Value { row, version } => (&row.item, row.line, *version, Some(&row.value)),
        Event::Deleted { item, version, line, .. } => (item, *line, *version, None),
    };
    let (int, float, json) = match value {
        Some(FeedValue::Int(int)) => (Some(*int), None, None),
        Some(FeedValue::Float(float)) => (None, Some(*float), None),
        Some(FeedValue::Json(json)) => (None, None, Some(&**json)),
        None => (None, None, None),
    };
    let key = key.map(|time| (time.as_second(), time.subsec_nanosecond()));
    let spilled: Spilled<&str> =
        (key, event.time().is_some(), line, version, item, int, float, json);
    serde_json::to_writer(&mut *run, &spilled)?;
    run.write_all(b"\n")
}

fn read(run: &mut impl BufRead) -> io::Result<Option<(Key, Event)>> {
    let mut text = String::new();
    if run.read_line(&mut text)? == 0 {
        return Ok(None);
    }
    let (key, timed, line, version, item, int, float, json): Spilled<Box<str>> =
        serde_json::from_str(&text)?;
    let key = key
        .map(|(second, nanos)| Timestamp::new(second, nanos))
        .transpose()
        .map_err(io::Error::other)?;
    let (time, item) = (key.filter(|_| timed), item.into());
    let event =
        match int.map(FeedValue::Int).or(float.map(FeedValue::Float)).or(json.map(FeedValue::Json))
        {
            Some(value) => Event::Value { row: Row { time, item, value, line }, version },
            None => Event::Deleted { time, item, version, line },
        };
    Ok(Some((key, event)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted(events: &[Event], run_bytes: usize) -> Sorted {
        let mut sorter = Sorter { run_bytes, ..Sorter::default() };
        events.iter().for_each(|event| sorter.push(event.clone()).unwrap());
        sorter.finish().unwrap()
    }

    fn drain(sorted: &mut Sorted) -> Vec<Event> {
        std::iter::from_fn(|| sorted.next().unwrap()).collect()
    }

    #[test]
    fn sorting_through_files_gives_what_sorting_in_memory_does_every_time() {
        let event = |line: u64| {
            let time = (!line.is_multiple_of(11))
                .then(|| Timestamp::constant((line * 37 % 50) as i64 - 9, 0));
            let (item, version) = ("a\n\"b\"".into(), line.checked_sub(100));
            let value = match line % 4 {
                0 => FeedValue::Int(i64::MIN),
                1 => FeedValue::Float(line as f64 / 7.0),
                2 => FeedValue::Json("{\"a\":null}".into()),
                _ => return Event::Deleted { time, item, version, line },
            };
            Event::Value { row: Row { time, item, value, line }, version }
        };
        let events: Vec<_> = (0..500).map(event).collect();
        let expected = drain(&mut sorted(&events, RUN_BYTES));
        assert!(expected.iter().filter_map(Event::time).is_sorted());

        let mut on_disk = sorted(&events, 4_000);
        assert!(matches!(&on_disk, Sorted::OnDisk { runs, .. } if runs.len() > 5));
        assert_eq!(drain(&mut on_disk), expected);
        on_disk.rewind().unwrap();
        assert_eq!(drain(&mut on_disk), expected);
    }
}
