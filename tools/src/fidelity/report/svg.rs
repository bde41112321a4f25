//! The frame that every plot is drawn in, and the escaping of users' text.

use std::io::{self, Write};

use super::axis::Tick;
use crate::output::printable;

/// Text that shows as itself in HTML, in an element or in a quoted attribute.
pub(super) fn escaped(text: &str) -> String {
    let escape = |c| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        _ => c.to_string(),
    };
    printable(text).chars().map(escape).collect()
}

/// The room left of a plot for labels. Equal on all plots, so that their times line up.
const LEFT: usize = 64;
const RIGHT: usize = 28;
const TOP: usize = 8;
const BOTTOM: usize = 24;

/// About how wide a character of a label is, which tells when labels would overlap.
const CHARACTER_WIDTH: f64 = 6.6;

/// On a phone, a wider plot scrolls rather than shrink until its labels cannot be read.
const PHONE_WIDTH: usize = 360;

/// A plot's area, whose top left corner is the origin.
pub(super) struct Frame {
    pub width: usize,
    pub height: usize,
    /// The room between the area and the labels below it.
    pub gap: usize,
}

impl Frame {
    /// The vertical position of a share of the height, to a tenth of a pixel.
    pub fn y(&self, share: f64) -> f64 {
        ((1.0 - share) * self.height as f64 * 10.0).round() / 10.0
    }

    /// Writes a picture with a grid and labels, around what `draw` writes.
    pub fn write(
        &self,
        f: &mut dyn Write,
        description: &str,
        (across, up): (&[Tick], &[Tick]),
        draw: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let Self { width, height, gap } = *self;
        let class = if width > PHONE_WIDTH { "wide" } else { "narrow" };
        write!(
            f,
            r#"<div class="{class}"><svg viewBox="-{LEFT} -{TOP} {} {}" role="img" aria-label="{}">"#,
            LEFT + width + RIGHT,
            TOP + height + gap + BOTTOM,
            escaped(description)
        )?;
        let mut free_from = f64::MIN;
        for (share, label) in across {
            let (x, y) = ((share * width as f64).round(), height + gap + 16);
            write!(f, r#"<path class="grid" d="M{x} 0V{}"/>"#, height + gap)?;
            let reach = (label.len() + 1) as f64 * CHARACTER_WIDTH / 2.0;
            if x - reach >= free_from {
                write!(f, r#"<text x="{x}" y="{y}" text-anchor="middle">{label}</text>"#)?;
                free_from = x + reach;
            }
        }
        for (share, label) in up {
            let y = self.y(*share);
            write!(f, r#"<path class="grid" d="M0 {y}H{width}"/>"#)?;
            // A label too long for its room is squeezed rather than cut off.
            let fit = match label.chars().count() {
                ..10 => String::new(),
                _ => format!(r#" textLength="{}" lengthAdjust="spacingAndGlyphs""#, LEFT - 8),
            };
            write!(f, r#"<text x="-6" y="{y}" dy="4" text-anchor="end"{fit}>{label}</text>"#)?;
        }
        write!(f, r#"<path class="axis" d="M0 {}H{width}"/>"#, height + gap)?;
        draw(f)?;
        writeln!(f, "</svg></div>")
    }

    /// Fills, for each of the `columns` that divide the width, the range of `y` given for it.
    pub fn fill(
        &self,
        f: &mut dyn Write,
        class: &str,
        columns: impl Iterator<Item = Option<(f64, f64)>>,
    ) -> io::Result<()> {
        let columns: Vec<_> = columns.collect();
        let (pixels, mut left) = (self.width / columns.len(), 0);
        write!(f, r#"<path class="{class}" d=""#)?;
        for run in columns.chunk_by(|a, b| a == b) {
            let right = left + run.len() * pixels;
            if let Some((top, bottom)) = run[0] {
                write!(f, "M{left} {top}H{right}V{bottom}H{left}z")?;
            }
            left = right;
        }
        write!(f, r#""/>"#)
    }
}
