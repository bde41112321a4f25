//! One item or field over time: the source, the seen value with its tolerance band, and the violations.
//!
//! Each column of pixels keeps the lowest, highest and last value in it and the time lost in it,
//! so that no spike and no violation falls between samples.

use std::{
    io::{self, Write},
    ops::Range,
};

use driftless_overlay::model::{Bounds, Field, Value};

use super::{
    axis::{self, Scale},
    svg::{Frame, escaped},
};
use crate::fidelity::{
    copy::Violation,
    fields::{FieldCopy, rule_text},
    measurement::{Trace, spread},
    source::{Series, finite},
    units::{counted, duration, number, percent},
};

const WHOLE: Frame = Frame { width: 610, height: 170, gap: 16 };
const CLOSE_UP: Frame = Frame { width: 258, height: 170, gap: 16 };

/// How many seen rows a close-up spans where there is no violation to show.
const CLOSE_UP_ROWS: usize = 8;

/// The whole trace of an item or of one field, and beside it a stretch short enough to show each step.
#[derive(Clone, Copy)]
pub(super) struct Chart<'a> {
    series: &'a Series,
    trace: &'a Trace,
    /// The steps to the field: none if it is the whole item.
    pub steps: &'a [String],
    field: Option<&'a FieldCopy>,
    /// How much it deserves a place: its loss, and less than none if it has no limit to keep.
    pub priority: f64,
}

impl<'a> Chart<'a> {
    /// A chart for each field that has a number or a violation to show, or else one for the item.
    pub fn all_of(series: &'a Series, trace: &'a Trace, loss: f64) -> Vec<Self> {
        let whole = Self { series, trace, steps: &[], field: None, priority: loss };
        let mut charts = Vec::new();
        for (steps, field) in &trace.fields {
            let FieldCopy { tally, violations } = field;
            if tally.worst_error.is_some() || !violations.is_empty() {
                let chart = Self { steps, field: Some(field), ..whole };
                let has_limit = tally.rule.distance.is_some() || tally.rule.age.is_some();
                charts
                    .push(Self { priority: if has_limit { chart.loss() } else { -1.0 }, ..chart });
            }
        }
        charts.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        if charts.is_empty() { vec![whole] } else { charts }
    }

    fn violations(&self) -> &'a [Violation] {
        self.field.map_or(&self.trace.violations, |field| &field.violations)
    }

    fn loss(&self) -> f64 {
        let lost: u64 = self.violations().iter().map(Violation::duration).sum();
        lost as f64 / self.trace.span.end.abs_diff(self.trace.span.start) as f64
    }

    fn name(&self) -> String {
        match self.field {
            Some(_) => format!("{} {}", self.series.name, Field::of(self.steps)),
            None => self.series.name.to_string(),
        }
    }

    fn number(&self, value: Option<&Value>) -> Option<f64> {
        finite(value?.at(self.steps).as_ref())
    }

    pub fn write(&self, f: &mut dyn Write) -> io::Result<()> {
        let Trace { tolerance, span, .. } = self.trace;
        let own = self.field.and_then(|field| rule_text(field.tally.rule));
        write!(
            f,
            r#"<div class="item"><figure><figcaption><b>{}</b> {} lost in {}, at tolerance {}"#,
            escaped(&self.name()),
            percent(self.loss()),
            counted(self.violations().len() as u64, "violation"),
            escaped(&own.unwrap_or_else(|| tolerance.to_string())),
        )?;
        if let Some(error) = self.field.and_then(|field| field.tally.worst_error) {
            write!(f, "; worst error {}", number(error))?;
        }
        write!(f, "</figcaption>")?;
        self.write_window(f, &WHOLE, span)?;
        let (caption, window) = self.close_up();
        write!(f, "</figure><figure><figcaption>{caption}</figcaption>")?;
        self.write_window(f, &CLOSE_UP, &window)?;
        writeln!(f, "</figure></div>")
    }

    fn close_up(&self) -> (String, Range<i64>) {
        let (Trace { span, seen, .. }, violations) = (self.trace, self.violations());
        let within = |start: i64, end: i64| start.max(span.start)..end.min(span.end);
        if let Some(longest) = violations.iter().max_by_key(|violation| violation.duration()) {
            let (length, Range { start, end }) = (longest.duration(), &longest.span);
            let window =
                within(start.saturating_sub_unsigned(length), end.saturating_add_unsigned(length));
            return (format!("The longest violation: {}", duration(length as f64 / 1e6)), window);
        }
        let first = seen.len().saturating_sub(CLOSE_UP_ROWS) / 2;
        let window = seen.get(first).zip(seen.get(first + CLOSE_UP_ROWS));
        let window = window.map(|(start, end)| within(start.0, end.0)).filter(|w| !w.is_empty());
        ("A close-up".to_owned(), window.unwrap_or(span.clone()))
    }

    fn write_window(
        &self,
        f: &mut dyn Write,
        frame: &Frame,
        window: &Range<i64>,
    ) -> io::Result<()> {
        let Self { series, trace, steps, .. } = *self;
        let writes =
            series.times.iter().zip(0..).map(|(time, i)| (*time, self.number(series.value_at(i))));
        let source = columns(writes, window, frame.width);
        let rows = trace.seen.iter().map(|(time, value)| (*time, self.number(value.as_ref())));
        let seen = columns(rows, window, frame.width);
        let distance = Bounds::from(*trace.tolerance).rule_at(steps).distance;
        let band = |column: &Option<Column>| {
            let (Column { low, high, .. }, distance) = ((*column)?, distance?);
            Some((low - distance.around(low), high + distance.around(high)))
        };

        let lines = source.iter().chain(&seen).flatten().map(|column| (column.low, column.high));
        let extent =
            lines.chain(seen.iter().filter_map(band)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let scale = extent.map(|(low, high)| Scale::around(low, high));
        let up = scale.as_ref().map(Scale::numbers).unwrap_or_default();
        let across = axis::times(window, frame.width as u32 / 64);

        frame.write(f, &format!("{} over time", self.name()), (&across, &up), |f| {
            self.write_violations(f, frame, window)?;
            let Some(scale) = &scale else {
                let (x, y) = (frame.width / 2, frame.height / 2);
                let place = format!(r#"x="{x}" y="{y}" text-anchor="middle""#);
                return write!(f, "<text {place}>not numbers</text>");
            };
            let y = |number| frame.y(scale.share(number));
            let bands = seen.iter().map(|column| band(column).map(|(low, high)| (y(high), y(low))));
            frame.fill(f, "band", bands)?;
            write_line(f, "source", &source, y)?;
            write_line(f, "seen", &seen, y)
        })
    }

    /// Marks below the plot every column with any violation, the higher the more of it was lost,
    /// and shades those that were mostly lost.
    fn write_violations(
        &self,
        f: &mut dyn Write,
        frame: &Frame,
        window: &Range<i64>,
    ) -> io::Result<()> {
        let mut lost = vec![0.0; frame.width / 2];
        for violation in self.violations() {
            spread(&violation.span, window, &mut lost);
        }
        let column_nanos = window.end.abs_diff(window.start) as f64 / lost.len() as f64;
        let bottom = (frame.height + frame.gap) as f64;
        let shade = |lost: &f64| (*lost >= column_nanos / 2.0).then_some((0.0, bottom));
        let height = |lost: f64| (3.0 + 9.0 * lost / column_nanos).round();
        let mark = |lost: &f64| (*lost > 0.0).then(|| (bottom - height(*lost), bottom));
        frame.fill(f, "shade", lost.iter().map(shade))?;
        frame.fill(f, "lost", lost.iter().map(mark))
    }
}

/// The numbers that a value took within one column of pixels.
#[derive(Clone, Copy)]
struct Column {
    low: f64,
    high: f64,
    last: f64,
}

/// Divides a step function, given as its steps in time order, among `count` columns of `window`.
fn columns(
    steps: impl Iterator<Item = (i64, Option<f64>)>,
    window: &Range<i64>,
    count: usize,
) -> Vec<Option<Column>> {
    let length = i128::from(window.end.abs_diff(window.start));
    let flat = |number| Column { low: number, high: number, last: number };
    let (mut steps, mut held) = (steps.peekable(), None);
    while let Some((_, number)) = steps.next_if(|(time, _)| *time <= window.start) {
        held = number;
    }
    let column = |index: usize| {
        let end = i128::from(window.start) + length * index as i128 / count as i128;
        let mut column = held.map(flat);
        while let Some((_, number)) = steps.next_if(|(time, _)| i128::from(*time) < end) {
            held = number;
            if let Some(last) = number {
                let Column { low, high, .. } = column.unwrap_or(flat(last));
                column = Some(Column { low: low.min(last), high: high.max(last), last });
            }
        }
        column
    };
    (1..=count).map(column).collect()
}

/// Draws columns as a line of steps, with a gap wherever there was no number.
fn write_line(
    f: &mut dyn Write,
    class: &str,
    columns: &[Option<Column>],
    y: impl Fn(f64) -> f64,
) -> io::Result<()> {
    write!(f, r#"<path class="{class}" d=""#)?;
    let mut drawing = false;
    for (x, column) in columns.iter().chain([&None]).enumerate() {
        match column {
            None if drawing => write!(f, "H{x}")?,
            None => {}
            Some(Column { low, high, last }) => {
                if !drawing {
                    write!(f, "M{x} {}", y(*last))?;
                }
                if low < high {
                    write!(f, "H{x}V{}V{}V{}", y(*low), y(*high), y(*last))?;
                }
            }
        }
        drawing = column.is_some();
    }
    write!(f, r#""/>"#)
}
