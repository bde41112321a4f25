//! The plots of a whole measurement: when fidelity was lost, and percentiles.

use std::io::{self, Write};

use super::{
    axis::{self, Scale, Tick},
    svg::Frame,
};
use crate::fidelity::{Distribution, Measurement, Source, measurement::TIMELINE_COLUMNS};

/// The least height of a bar, so that the shortest violation shows beside the longest.
const LEAST_PIXELS: f64 = 2.0;

/// Draws the mean number of copies in violation, from the nanoseconds `lost` in each column.
pub(super) fn write_timeline(f: &mut dyn Write, source: &Source, lost: &[f64]) -> io::Result<()> {
    let frame = Frame { width: 2 * TIMELINE_COLUMNS, height: 110, gap: 0 };
    let column_nanos = source.duration() as f64 / lost.len() as f64;
    let copies = lost.iter().map(|lost| lost / column_nanos);
    let scale = Scale::up_to(copies.clone().fold(0.0, f64::max));
    let bottom = frame.y(0.0);
    let bar = |copies: f64| {
        (copies > 0.0).then(|| (frame.y(scale.share(copies)).min(bottom - LEAST_PIXELS), bottom))
    };
    let ticks = (&axis::times(&source.span, 10)[..], &scale.numbers()[..]);
    frame.write(f, "Copies in violation over time", ticks, |f| {
        frame.fill(f, "lost", copies.map(bar))
    })
}

pub(super) fn write_percentiles(f: &mut dyn Write, measured: &Measurement) -> io::Result<()> {
    for (title, times) in
        [("Latency", measured.latency()), ("Violation length", measured.violations())]
    {
        let scale = time_scale(&times);
        write_plot(f, title, &times, (&scale, &scale.durations()))?;
    }
    let sizes = measured.violation_sizes();
    // A record's violation has no one size. Its fields have their worst errors.
    if sizes.count() == 0 && !measured.fields.is_empty() {
        return Ok(());
    }
    let scale = Scale::up_to(sizes.percentile(100.0));
    write_plot(f, "Violation size", &sizes, (&scale, &scale.numbers()))
}

/// A scale for milliseconds, logarithmic where a stall would flatten all the rest.
fn time_scale(times: &Distribution) -> Scale {
    const MICROSECOND: f64 = 1e-3;
    let [low, median, max] = [10.0, 50.0, 100.0].map(|p| times.percentile(p).max(MICROSECOND));
    if max > 30.0 * median { Scale::logarithmic(low / 3.0, max) } else { Scale::up_to(max) }
}

/// Draws amounts against percentiles, with equal room for each further nine.
fn write_plot(
    f: &mut dyn Write,
    title: &str,
    distribution: &Distribution,
    (scale, up): (&Scale, &[Tick]),
) -> io::Result<()> {
    const LABELS: [&str; 6] = ["0%", "90%", "99%", "99.9%", "99.99%", "99.999%"];
    write!(f, "<figure><figcaption>{title}</figcaption>")?;
    if distribution.count() == 0 {
        return writeln!(f, r#"<p class="empty">none measured</p></figure>"#);
    }
    let frame = Frame { width: 250, height: 150, gap: 0 };
    let total = distribution.count() as f64;
    // The largest amount starts at log10(total) nines, and needs some room of its own.
    let nines = total.log10().max(0.7) + 0.3;

    let across: Vec<_> = (LABELS.iter().zip(0..))
        .map(|(label, nine)| (f64::from(nine) / nines, (*label).to_owned()))
        .filter(|(share, _)| *share <= 1.0)
        .step_by(if nines < 5.0 { 1 } else { 2 })
        .collect();

    frame.write(f, title, (&across, up), |f| {
        let (mut above, mut drawn) = (total, None);
        write!(f, r#"<path class="curve" d=""#)?;
        for (amount, count) in distribution.amounts() {
            above -= count as f64;
            let x = (((total / above).log10() / nines).min(1.0) * frame.width as f64).round();
            let y = frame.y(scale.share(amount));
            match drawn.replace(x) {
                None => write!(f, "M0 {y}H{x}")?,
                Some(last) if last < x => write!(f, "V{y}H{x}")?,
                Some(_) => {}
            }
        }
        write!(f, r#""/>"#)
    })?;
    writeln!(f, "</figure>")
}
