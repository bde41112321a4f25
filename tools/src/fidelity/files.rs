//! Reads a source and what was seen of it from two feeds.

use std::{collections::HashMap, iter, path::Path, sync::Arc};

use driftless_feeds::{Event, Feed, Options};
use driftless_overlay::model::{Timestamp, Version};
use indexmap::IndexSet;

use super::{
    FeedOptions, MAX_ROWS, Row, Source, SourceBuilder,
    units::{counted, duration},
};
use crate::{
    failure::{Failure, Result, bail_invalid},
    value,
};

/// Two feeds, read whole, with the seen rows numbered by the source's items.
pub(crate) struct Files {
    pub source: Source,
    pub seen: Vec<Row>,
    /// How each feed was read.
    pub layouts: [String; 2],
    /// What was left out or taken for granted.
    pub notes: Vec<String>,
}

impl Files {
    pub fn read(source_path: &Path, seen_path: &Path, options: &FeedOptions) -> Result<Self> {
        if [source_path, seen_path] == [Path::new("-"); 2] {
            bail_invalid!("only one of --source and --seen can be standard input");
        }
        let mut notes = Vec::new();
        let mut source = SourceBuilder::default();
        let source_layout = read(source_path, &options.source, &mut notes, |name, row| {
            let item = source.item(&name);
            source.push(Row { item, ..row })
        })?;
        let source = source.build();
        if source.duration() == 0 {
            let path = source_path.display();
            bail_invalid!("{path} spans no time: a source needs rows at two different times");
        }

        let (mut names, mut seen) = (IndexSet::new(), Vec::new());
        let seen_layout = read(seen_path, &options.seen, &mut notes, |name, row| {
            seen.push(Row { item: names.insert_full(name).0, ..row });
            Ok(())
        })?;

        let mut files = Self { source, seen, layouts: [source_layout, seen_layout], notes };
        files.renumber(&Vec::from_iter(names.iter().map(|name| &**name)))?;
        files.note_times();
        files.note_unjudged();
        Ok(files)
    }

    /// Turns the seen rows' indexes among `names` into the source's, and drops those with none.
    fn renumber(&mut self, names: &[&str]) -> Result {
        let source: Vec<_> = self.source.names().collect();
        let items = pair(&source, names)?;
        let unmatched: Vec<_> =
            names.iter().zip(&items).filter(|(_, item)| item.is_none()).collect();
        if let Some((name, _)) = unmatched.first() {
            if unmatched.len() == names.len() {
                bail_invalid!(
                    "the feeds have no item in common: the source has names such as {:?}, and the \
                     seen such as {name:?}; --item and --item-column say where names come from",
                    source[0]
                );
            }
            let unmatched = counted(unmatched.len() as u64, "seen item");
            self.notes
                .push(format!("left out {unmatched} that the source lacks, such as {name:?}"));
        }
        if let ([item], [name]) = (&source[..], names)
            && item.rsplit('/').next() != name.rsplit('/').next()
        {
            self.notes.push(format!("each feed has one item, so {name:?} is taken to be {item:?}"));
        }
        self.seen.retain_mut(|row| items[row.item].map(|item| row.item = item).is_some());
        Ok(())
    }

    fn note_unjudged(&mut self) {
        let end = self.source.span.end;
        let mut unjudged = self.source.items.iter().filter(|item| item.times[0] == end);
        if let Some(first) = unjudged.next() {
            let items = counted(1 + unjudged.count() as u64, "item");
            let name = &first.name;
            self.notes.push(format!(
                "left out {items} first written at the source's very end, such as {name:?}"
            ));
        }
    }

    /// Points out feeds that are apart in time, which are more likely on two clocks than that late.
    fn note_times(&mut self) {
        let (span, times) = (&self.source.span, self.seen.iter().map(|row| row.time.0));
        let (gap, side) = match times.clone().min().zip(times.max()) {
            Some((first, _)) if first > span.end => {
                (first.abs_diff(span.end), "after the source's last")
            }
            Some((_, last)) if last < span.start => {
                (last.abs_diff(span.start), "before the source's first")
            }
            _ => return,
        };
        self.notes.push(format!(
            "every seen row is at least {} {side}: if the feeds are on different clocks, see \
             --seen-time-column and --seen-timezone",
            duration(gap as f64 / 1e6)
        ));
    }
}

/// Hands each row of a feed to `take` with its item's name, and says how the feed was read.
fn read(
    path: &Path,
    options: &Options,
    notes: &mut Vec<String>,
    mut take: impl FnMut(Arc<str>, Row) -> Result,
) -> Result<String> {
    let mut feed = Feed::open(path, options)?;
    let (path, mut rows) = (path.display(), 0);
    while let Some(event) = feed.next_event() {
        let (time, name, cell, version, line) = match event? {
            Event::Value { row, version } => {
                (row.time, row.item, Some(row.value), version, row.line)
            }
            Event::Deleted { time, item, version, line } => (time, item, None, version, line),
        };
        let refuse = |why: &str| Failure::Invalid(format!("{path}, line {line}: {why}"));
        rows += 1;
        if rows > MAX_ROWS {
            return Err(refuse(&format!("more than {MAX_ROWS} rows; measure the feed in parts")));
        }
        let time =
            time.ok_or_else(|| refuse("fidelity needs each row's time; see --time-column"))?;
        let time = time.as_nanosecond().try_into().map(Timestamp);
        let time = time.map_err(|_| refuse("the time is not between the years 1678 and 2261"))?;
        let value =
            cell.map(value::from_feed).transpose().map_err(|why| refuse(&why.to_string()))?;
        take(name, Row { item: 0, time, value, version: version.map(Version::from) })?;
    }
    let skipped = feed.skipped();
    for (count, what) in [(skipped.missing, "missing value"), (skipped.bad, "bad row")] {
        if count > 0 {
            notes.push(format!("{path}: skipped {}", counted(count, what)));
        }
    }
    Ok(format!("{path}: {}", feed.layout()))
}

/// For each of the `seen` names, the index of the `source` name that it stands for, if any.
///
/// Systems put their own prefix on a name: a file's `IBM` is `stocks/IBM` once it is published,
/// and `prices/nyse/IBM` on a broker. Equal names pair first, and then names of which one is the
/// other with leading segments added.
fn pair(source: &[&str], seen: &[&str]) -> Result<Vec<Option<usize>>> {
    // Lone series are often named after their files.
    if let ([_], [_]) = (source, seen) {
        return Ok(vec![Some(0)]);
    }
    let (in_source, in_seen) = (indexes(source), indexes(seen));
    let mut items: Vec<_> = seen.iter().map(|name| in_source.get(name).copied()).collect();

    let mut candidates = Vec::new();
    for (copy, name) in seen.iter().enumerate().filter(|(_, name)| !in_source.contains_key(*name)) {
        candidates.extend(unprefixed(name, &in_source, &in_seen).map(|item| (item, copy)));
    }
    for (item, name) in source.iter().enumerate().filter(|(_, name)| !in_seen.contains_key(*name)) {
        candidates.extend(unprefixed(name, &in_seen, &in_source).map(|copy| (item, copy)));
    }
    let mut copies = vec![None; source.len()];
    for (item, copy) in candidates {
        if let Some(other) = copies[item].replace(copy) {
            return Err(ambiguous(source[item], [seen[other], seen[copy]]));
        }
        if let Some(other) = items[copy].replace(item) {
            return Err(ambiguous(seen[copy], [source[other], source[item]]));
        }
    }
    Ok(items)
}

fn indexes<'a>(names: &[&'a str]) -> HashMap<&'a str, usize> {
    iter::zip(names.iter().copied(), 0..).collect()
}

/// The longest of the `others` that `name` ends in, of those with no equal among its `own` side.
fn unprefixed(
    name: &str,
    others: &HashMap<&str, usize>,
    own: &HashMap<&str, usize>,
) -> Option<usize> {
    let endings = name.match_indices('/').map(|(slash, _)| &name[slash + 1..]);
    endings
        .filter(|ending| !own.contains_key(ending))
        .find_map(|ending| others.get(ending).copied())
}

fn ambiguous(name: &str, [one, other]: [&str; 2]) -> Failure {
    Failure::Invalid(format!(
        "{name:?} could be {one:?} or {other:?} in the other feed: give it its full name, or \
         leave one of those out"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_on_either_side_is_passed_over() {
        let paired = pair(&["IBM", "BTC/USD", "fx/EUR"], &["EUR", "a/b/IBM", "c/BTC/USD", "XIBM"]);
        assert_eq!(paired.unwrap(), [Some(2), Some(0), Some(1), None]);
    }

    #[test]
    fn an_equal_name_wins_over_a_prefixed_one() {
        assert_eq!(pair(&["IBM"], &["old/IBM", "IBM"]).unwrap(), [None, Some(0)]);
        assert_eq!(pair(&["a/IBM", "b/SPY"], &["b/IBM"]).unwrap(), [None]);
    }

    #[test]
    fn a_name_that_could_be_either_of_two_is_refused() {
        for result in [pair(&["IBM"], &["a/IBM", "b/IBM"]), pair(&["a/IBM", "b/IBM"], &["IBM"])] {
            let message = result.unwrap_err().to_string();
            assert!(message.starts_with(r#""IBM" could be "a/IBM" or "b/IBM""#), "{message}");
        }
    }
}
