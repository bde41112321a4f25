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

use crate::{Event, FeedValue, Row, error::Fault};

/// How much memory the events of one run take, about.
pub const RUN_BYTES: usize = 64 << 20;

type Key = Option<Timestamp>;

pub enum Sorted {
    InMemory { events: Vec<(Key, Event)>, next: usize },
    OnDisk(Merge),
}

#[derive(Default)]
pub struct Merge {
    /// Each sorted run, and its next event.
    runs: Vec<(BufReader<File>, Option<Event>)>,
    /// The runs by the time of that event. Of equal times the earlier run goes first.
    order: BinaryHeap<Reverse<(Key, usize)>>,
}

impl Sorted {
    pub fn new(
        unsorted: impl Iterator<Item = Result<Event, Fault>>,
        run_bytes: usize,
    ) -> Result<Self, Fault> {
        let (mut events, mut merge) = (Vec::new(), Merge::default());
        let (mut bytes, mut latest) = (0, None);
        for event in unsorted {
            let event = event?;
            if bytes >= run_bytes {
                merge.add_run(&mut events)?;
                bytes = 0;
            }
            let (item, .., value) = parts(&event);
            let json_bytes = if let Some(FeedValue::Json(json)) = value { json.len() } else { 0 };
            bytes += size_of::<(Key, Event)>() + item.len() + json_bytes;
            latest = event.time().or(latest);
            events.push((latest, event));
        }
        if merge.runs.is_empty() {
            events.sort_by_key(|(key, _)| *key);
            return Ok(Self::InMemory { events, next: 0 });
        }
        merge.add_run(&mut events)?;
        merge.rewind()?;
        Ok(Self::OnDisk(merge))
    }

    pub fn next(&mut self) -> io::Result<Option<Event>> {
        match self {
            Self::InMemory { events, next } => {
                *next += 1;
                Ok(events.get(*next - 1).map(|(_, event)| event.clone()))
            }
            Self::OnDisk(merge) => {
                merge.order.pop().map_or(Ok(None), |Reverse((_, run))| merge.advance(run))
            }
        }
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        match self {
            Self::InMemory { next, .. } => *next = 0,
            Self::OnDisk(merge) => merge.rewind()?,
        }
        Ok(())
    }
}

impl Merge {
    /// Sorts `events`, and moves them to a file.
    fn add_run(&mut self, events: &mut Vec<(Key, Event)>) -> io::Result<()> {
        events.sort_by_key(|(key, _)| *key);
        let mut file = BufWriter::new(tempfile::tempfile()?);
        events.drain(..).try_for_each(|(key, event)| write(&mut file, key, &event))?;
        self.runs.push((BufReader::new(file.into_inner()?), None));
        Ok(())
    }

    fn rewind(&mut self) -> io::Result<()> {
        self.order.clear();
        for run in 0..self.runs.len() {
            self.runs[run].0.rewind()?;
            self.advance(run)?;
        }
        Ok(())
    }

    /// Takes the next event of a run, and reads the one that follows it.
    fn advance(&mut self, run: usize) -> io::Result<Option<Event>> {
        let (file, next) = &mut self.runs[run];
        let (key, following) = read(file)?.unzip();
        self.order.extend(key.map(|key| Reverse((key, run))));
        Ok(std::mem::replace(next, following))
    }
}

/// An event's item, line and version, and its value unless it is a deletion.
fn parts(event: &Event) -> (&str, u64, Option<u64>, Option<&FeedValue>) {
    match event {
        Event::Value { row, version } => (&row.item, row.line, *version, Some(&row.value)),
        Event::Deleted { item, version, line, .. } => (item, *line, *version, None),
    }
}

/// An event in a run is a line of JSON: the key, whether that is the event's own time, the line,
/// the version, the item, and then an integer, a float, JSON text, or none for a deletion.
type Spilled<Text> =
    (Option<(i64, i32)>, bool, u64, Option<u64>, Text, Option<i64>, Option<f64>, Option<Text>);

fn write(run: &mut impl Write, key: Key, event: &Event) -> io::Result<()> {
    let (item, line, version, value) = parts(event);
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
    let key = key.map(|(second, nanos)| Timestamp::new(second, nanos).map_err(io::Error::other));
    let key = key.transpose()?;
    let (time, item) = (key.filter(|_| timed), item.into());
    let number = int.map(FeedValue::Int).or(float.map(FeedValue::Float));
    let event = match number.or(json.map(FeedValue::Json)) {
        Some(value) => Event::Value { row: Row { time, item, value, line }, version },
        None => Event::Deleted { time, item, version, line },
    };
    Ok(Some((key, event)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted(events: &[Event], run_bytes: usize) -> Sorted {
        Sorted::new(events.iter().cloned().map(Ok), run_bytes).unwrap()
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
        assert!(matches!(&on_disk, Sorted::OnDisk(merge) if merge.runs.len() > 5));
        assert_eq!(drain(&mut on_disk), expected);
        on_disk.rewind().unwrap();
        assert_eq!(drain(&mut on_disk), expected);
    }
}
