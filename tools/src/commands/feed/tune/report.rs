//! The results of `feed tune`, as a table or as a line of JSON for each tolerance.

use std::borrow::Cow;

use driftless_overlay::model::{Bounds, Field, Rule};
use indicatif::DecimalBytes;
use serde::Serialize;

use super::{
    Candidate,
    profile::{Incidental, Profile},
    replay::Sent,
};
use crate::{
    failure::Result,
    fidelity::units::{count, counted, percent},
    output::{Output, printable, tell},
};

/// The most fields that a message lists.
const MAX_LISTED: usize = 32;

#[derive(Serialize)]
struct Line<'a> {
    tolerance: &'a str,
    writes: u64,
    updates: u64,
    bytes: u64,
    /// The share of the writes that are not sent.
    saved: f64,
    /// The lane that serves the tolerance, if that is tighter.
    #[serde(skip_serializing_if = "Option::is_none")]
    rounded_to: Option<String>,
    /// The fields that needed updates, the most first.
    causes: Vec<Cause<'a>>,
}

#[derive(Serialize)]
struct Cause<'a> {
    field: &'a str,
    updates: u64,
}

pub(super) fn print(
    writes: u64,
    candidates: &[Candidate],
    sent: &[Sent],
    ignored: &[(String, Incidental)],
    output: &mut Output,
) -> Result {
    let lines = candidates.iter().zip(sent).map(|(candidate, sent)| Line {
        tolerance: &candidate.text,
        writes,
        updates: sent.updates,
        bytes: sent.bytes,
        saved: writes.saturating_sub(sent.updates) as f64 / writes as f64,
        rounded_to: is_rounded(candidate, sent).then(|| sent.lane.to_string()),
        causes: Vec::from_iter(
            sent.causes.ranked().into_iter().map(|(field, updates)| Cause { field, updates }),
        ),
    });
    let lines: Vec<_> = lines.collect();
    if output.is_json() {
        return lines.iter().try_for_each(|line| output.json(line));
    }
    writeln!(output, "What a subscriber is sent of {}:\n", counted(writes, "write"))?;
    table(&lines, output)?;

    let mut notes = Vec::new();
    if !ignored.is_empty() {
        let fields = listed(ignored.iter().map(|(name, what)| format!("{name} ({what})")));
        notes.push(format!("Under \"any\", these come along and cause no update: {fields}."));
    }
    for Line { tolerance, rounded_to, .. } in &lines {
        notes.extend(rounded_to.iter().map(|lane| format!("{tolerance} is served as {lane}.")));
    }
    if !notes.is_empty() {
        writeln!(output)?;
    }
    notes.iter().try_for_each(|note| output.line(printable(note)))
}

/// Whether a limit is tighter on the lane. A part that the lane leaves out changes nothing.
fn is_rounded(candidate: &Candidate, sent: &Sent) -> bool {
    let (asked, lane) = (Bounds::from(candidate.tolerance), sent.lane.bounds());
    let is_tighter = |ours: Rule, served: Rule| served != ours && served != Rule::EXACT;
    let named = |(field, served): &(Field, Rule)| {
        asked.named.iter().any(|(its, ours)| its == field && is_tighter(*ours, *served))
    };
    is_tighter(asked.rest(), lane.rest()) && lane.versions != Some(0)
        || lane.versions != asked.versions
        || lane.share.is_some_and(|share| Some(share) != asked.share)
        || lane.named.iter().any(named)
}

fn table(lines: &[Line], output: &mut Output) -> Result {
    let row = |line: &Line| {
        let cause = line.causes.first().map(|Cause { field, updates }| {
            format!("{field} ({})", percent(*updates as f64 / line.updates as f64))
        });
        let (tolerance, bytes) = (for_shell(line.tolerance), DecimalBytes(line.bytes));
        let figures = [count(line.updates), bytes.to_string(), percent(line.saved)];
        (printable(&tolerance).to_string(), figures, cause.unwrap_or_default())
    };
    let has_causes = lines.iter().any(|line| !line.causes.is_empty());
    let cause = if has_causes { "caused most by" } else { "" };
    let headings =
        ("tolerance".into(), ["updates", "bytes", "saved"].map(Into::into), cause.into());
    let rows: Vec<_> = [headings].into_iter().chain(lines.iter().map(row)).collect();
    let width = rows.iter().map(|(tolerance, ..)| tolerance.chars().count()).fold(0, usize::max);
    rows.iter().try_for_each(|(tolerance, [updates, bytes, saved], cause)| {
        let line = format!("{tolerance:width$}  {updates:>11}  {bytes:>10}  {saved:>7}  {cause}");
        output.line(printable(line.trim_end()))
    })
}

/// `text` as one word of a POSIX shell.
fn for_shell(text: &str) -> Cow<'_, str> {
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "_.,=%/:+-".contains(c)) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''")).into()
    }
}

pub(super) fn warn_unmatched(field: &Field, profile: &Profile) {
    let fields = match listed(profile.fields.keys().filter(|name| !name.is_empty()).cloned()) {
        names if names.is_empty() => "whose values have no fields: see --fields".into(),
        names => format!("whose fields are {names}"),
    };
    let field = field.to_string();
    tell(format_args!("warning: the field {field:?} matches nothing in the feed, {fields}"));
}

fn listed(mut names: impl Iterator<Item = String>) -> String {
    let shown = Vec::from_iter(names.by_ref().take(MAX_LISTED)).join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
