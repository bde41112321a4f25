//! Numbers as people read them: three significant digits, which is what the histograms hold.

use indicatif::HumanCount;

/// A number such as `0.0612`, `12.5` or `1,250`.
pub(super) fn number(number: f64) -> String {
    let rounded: f64 = format!("{number:.2e}").parse().unwrap_or(number);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        1e-6..1e3 => rounded.to_string(),
        1e3..1e12 if rounded > 0.0 => count(rounded as u64),
        1e3..1e12 => format!("-{}", count(-rounded as u64)),
        _ => format!("{rounded:e}"),
    }
}

/// A whole number such as `377,302`.
pub(crate) fn count(count: u64) -> String {
    HumanCount(count).to_string()
}

/// A count with its noun, such as `1 item` or `4 items`.
pub(crate) fn counted(how_many: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(how_many), if how_many == 1 { "" } else { "s" })
}

/// A share from 0 to 1 in percent. Only the whole is written as 100%.
pub(crate) fn percent(share: f64) -> String {
    match share {
        0.9995..1.0 => format!("{}%", (share * 1e5).floor() / 1e3),
        _ => format!("{}%", number(share * 100.0)),
    }
}

/// Milliseconds in the unit that suits them, such as `250 µs` or `6.5 h`.
pub(super) fn duration(millis: f64) -> String {
    /// Each unit's length, and the least that is written in it.
    const UNITS: [(&str, f64, f64); 6] = [
        ("d", 864e5, 864e5),
        ("h", 36e5, 36e5),
        ("min", 6e4, 6e4),
        ("s", 1e3, 999.5),
        ("ms", 1.0, 0.9995),
        ("µs", 1e-3, 0.9995e-3),
    ];
    match UNITS.iter().find(|(_, _, least)| millis >= *least) {
        Some((unit, length, _)) => format!("{} {unit}", number(millis / length)),
        None if millis == 0.0 => "0".to_owned(),
        None => format!("{} ns", number(millis * 1e6)),
    }
}

/// The least of 1, 2 or 5 times a power of ten that is at least `least`: a step for an axis.
pub(crate) fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|digit| digit * power);
    steps.into_iter().find(|step| *step >= least).unwrap_or(10.0 * power)
}

/// Milliseconds that are round on a clock, from 1 µs up without end: about three to a power of
/// ten if `fine`, and otherwise about one.
pub(super) fn round_durations(fine: bool) -> impl Iterator<Item = f64> {
    let (steps, seconds): (&[f64], &[f64]) = if fine {
        (&[1.0, 2.0, 5.0], &[10., 30., 60., 120., 300., 600., 1800., 3600., 10_800., 21_600.])
    } else {
        (&[1.0], &[10., 60., 600., 3600., 21_600.])
    };
    let decade = move |power| steps.iter().map(move |step| step * 10_f64.powi(power));
    let days = (0..).flat_map(decade).map(|days| days * 864e5);
    (-3..=3).flat_map(decade).chain(seconds.iter().map(|seconds| seconds * 1e3)).chain(days)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_written_to_three_digits_in_a_unit_that_suits() {
        assert_eq!(
            [0.060_03, 1254.0, -2e4, 3e-9].map(number),
            ["0.06", "1,250", "-20,000", "3e-9"]
        );
        assert_eq!([0.25, 999.9, 2000.7, 9e4].map(duration), ["250 µs", "1 s", "2 s", "1.5 min"]);
    }

    #[test]
    fn a_share_is_never_rounded_to_nothing_or_to_the_whole() {
        assert_eq!(
            [0.0, 1e-7, 0.999_999_9, 1.0].map(percent),
            ["0%", "0.00001%", "99.999%", "100%"]
        );
    }
}
