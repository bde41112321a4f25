//! Durations as people type them: `250ms`, `10s`, `1.5h`.

use std::time::Duration;

use super::{Amount, ParseError, invalid};

const SECOND: u64 = 1_000_000;

/// Each unit in microseconds, largest first.
const UNITS: [(&str, u64); 6] = [
    ("d", 86_400 * SECOND),
    ("h", 3_600 * SECOND),
    ("m", 60 * SECOND),
    ("s", SECOND),
    ("ms", 1_000),
    ("us", 1),
];

/// Ten years: far enough from overflow that deadlines need no checks.
const LONGEST: u64 = 3_650 * 86_400 * SECOND;

/// Parses a number and a unit (`us`, `ms`, `s`, `m`, `h` or `d`), to the microsecond.
pub fn parse_duration(text: &str) -> Result<Duration, ParseError> {
    parse(text).map_err(|why| invalid("duration", text, why))
}

pub(super) fn parse(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "expected a number and a unit, such as 250ms, 10s or 5m";
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let (_, unit) =
        UNITS.iter().find(|(name, _)| *name == &text[number.len()..]).ok_or(EXPECTED)?;
    let amount = Amount::parse(number.trim_end()).map_err(|_| EXPECTED)?;
    let micros = amount.times(*unit).filter(|micros| *micros <= LONGEST);
    micros.map(Duration::from_micros).ok_or("it is longer than ten years")
}

/// Writes a duration in the largest unit that holds it exactly.
pub fn format_duration(duration: Duration) -> String {
    let micros = duration.as_micros();
    match UNITS.iter().find(|(_, unit)| micros > 0 && micros.is_multiple_of(u128::from(*unit))) {
        Some((name, unit)) => format!("{}{name}", micros / u128::from(*unit)),
        None => "0s".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_back_in_their_plainest_unit() {
        for (typed, plain) in [("250ms", "250ms"), ("1.5h", "90m"), ("60s", "1m"), ("0ms", "0s")] {
            assert_eq!(format_duration(parse_duration(typed).unwrap()), plain);
        }
    }

    #[test]
    fn a_duration_needs_a_number_and_a_known_unit() {
        for text in ["", "10", "s", "-1s", "3 weeks", "1e30s"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
