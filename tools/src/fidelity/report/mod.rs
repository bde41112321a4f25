//! A summary as one HTML page that needs no script and fetches nothing.
//!
//! The page's size is bounded whatever the input: few items are drawn, and each to a fixed number
//! of columns. Violations are never thinned out, and the timeline holds those of every item.

mod axis;
mod chart;
mod choice;
mod plots;
mod svg;

use std::io::{self, Write};

use self::{axis::instant, svg::escaped};
use super::{
    Figures, Summary,
    summary::{self, Part, Table},
    units::{count, counted, duration, percent},
};

/// The most rows in a table of items or of fields.
const MAX_LISTED: usize = 100;

/// Writes the report. It draws items only if the meter kept [`Detail::report`](super::Detail).
pub(super) fn write(f: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    let Summary { title, source, parts, notes } = summary;
    let (title, style) = (escaped(title), include_str!("style.css"));
    let (start, length) = (instant(source.span.start), duration(source.duration() as f64 / 1e6));
    write!(
        f,
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Fidelity: {title}</title>
<style>{style}</style>
<header><p class="kind">Driftless fidelity report</p><h1>{title}</h1>
<p class="aside">{length} from {start}. All times are UTC. An item's loss of fidelity is the share
of time in which its copy was missing or out of tolerance.</p>
"#
    )?;
    for note in notes {
        writeln!(f, r#"<p class="note">{}</p>"#, escaped(note))?;
    }
    if parts.len() > 1 {
        write_table(f, &summary::comparison(summary))?;
    }
    writeln!(f, "</header>")?;
    parts.iter().try_for_each(|part| write_part(f, summary, part))?;
    writeln!(f, "</html>")
}

fn write_part(f: &mut dyn Write, summary: &Summary, part: &Part) -> io::Result<()> {
    let Part { label, measurement, figures } = part;
    writeln!(f, "<section><h2>{}</h2>", escaped(label))?;
    write_tiles(f, figures)?;
    if !figures.fields.is_empty() {
        let about = "Each is judged by its own part of the tolerance, over every item that has it. \
            Its worst error is the farthest that a copy was from the truth, within tolerance or not.";
        writeln!(f, r#"<h3>Fields</h3><p class="aside">{about}</p>"#)?;
        write_table(f, &summary::worst_fields(figures, MAX_LISTED))?;
        write_unlisted(f, figures.fields.len(), "field")?;
    }

    if measurement.detail.report && figures.violation_ms.count > 0 {
        let about =
            "Copies in violation at once, of every item and subscriber, averaged over each bar.";
        writeln!(f, r#"<h3>When fidelity was lost</h3><p class="aside">{about}</p>"#)?;
        plots::write_timeline(f, summary.source, &measurement.timeline)?;
    }
    write_charts(f, summary, part)?;

    writeln!(f, r#"<h3>Percentiles</h3><div class="plots">"#)?;
    plots::write_percentiles(f, measurement)?;
    writeln!(f, "</div>")?;
    write_table(f, &summary::percentiles(figures))?;

    writeln!(f, "<h3>Items</h3>")?;
    write_table(f, &summary::worst_items(figures, MAX_LISTED))?;
    write_unlisted(f, figures.items.len(), "item")?;
    writeln!(f, "</section>")
}

fn write_unlisted(f: &mut dyn Write, in_all: usize, noun: &str) -> io::Result<()> {
    match in_all.saturating_sub(MAX_LISTED) as u64 {
        0 => Ok(()),
        more => {
            writeln!(f, r#"<p class="aside">And {} that lost no more.</p>"#, counted(more, noun))
        }
    }
}

fn write_charts(f: &mut dyn Write, summary: &Summary, part: &Part) -> io::Result<()> {
    let figures = &part.figures;
    let (charts, in_all) = choice::charts(summary, part);
    if charts.is_empty() {
        return Ok(());
    }
    write!(f, r#"<h3>Source and copy</h3><p class="aside">"#)?;
    if charts.len() < in_all {
        let all = counted(in_all as u64, if figures.fields.is_empty() { "item" } else { "chart" });
        write!(f, "{} of {all}, those that lost most first. ", charts.len())?;
    }
    if figures.subscribers > 1 {
        write!(f, "Each is drawn for the traced subscriber that fared worst with it.")?;
    }
    write!(f, r#"</p><p class="legend">"#)?;
    for (class, name) in
        [("source", "source"), ("seen", "seen"), ("band", "tolerance"), ("lost", "violation")]
    {
        write!(f, r#"<span><i class="{class}"></i>{name}</span>"#)?;
    }
    writeln!(f, "</p>")?;
    charts.iter().try_for_each(|chart| chart.write(f))
}

fn write_tiles(f: &mut dyn Write, figures: &Figures) -> io::Result<()> {
    let mut over = format!("mean of {}", counted(figures.items.len() as u64, "item"));
    if figures.subscribers > 1 {
        over += &format!(", {}", counted(figures.subscribers, "subscriber"));
    }
    let seen = format!("{} of {} seen", count(figures.seen_updates), count(figures.source_updates));
    let (latency, tail) = match figures.latency_ms {
        Some(latency) => (duration(latency.p50), format!("p99 {}", duration(latency.p99))),
        None => ("unknown".to_owned(), "no update matched a write".to_owned()),
    };
    let violations = &figures.violation_ms;
    let longest = if violations.count > 0 { duration(violations.max) } else { "none".to_owned() };

    write!(f, r#"<dl class="tiles">"#)?;
    for (name, figure, aside) in [
        ("Loss of fidelity", percent(figures.loss), over),
        ("Updates saved", percent(figures.saved), seen),
        ("Median latency", latency, tail),
        ("Longest violation", longest, counted(violations.count, "violation")),
    ] {
        write!(f, r#"<div><dt>{name}</dt><dd><b>{figure}</b>{aside}</dd></div>"#)?;
    }
    writeln!(f, "</dl>")
}

fn write_table(f: &mut dyn Write, rows: &Table) -> io::Result<()> {
    if rows.len() < 2 {
        return Ok(());
    }
    write!(f, r#"<div class="table"><table>"#)?;
    for (index, row) in rows.iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        write!(f, "<tr>")?;
        row.iter().try_for_each(|cell| write!(f, "<{tag}>{}</{tag}>", escaped(cell)))?;
        writeln!(f, "</tr>")?;
    }
    writeln!(f, "</table></div>")
}
