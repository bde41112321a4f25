//! Tolerances: how far a copy may be from the home's value.

use std::{fmt, str::FromStr, time::Duration};

use super::{Amount, Distance, ParseError, duration, format_duration, invalid, serde_as_text};

/// How far a subscriber's copy may be from the home's value.
///
/// | text | the copy is |
/// |---|---|
/// | `0` (the default) | equal: every change is sent, a repeat of the same value is not |
/// | `0.05` | within 0.05 of the home's value |
/// | `0.1%` | within 0.1% of its own magnitude |
/// | `10v` | at most 10 versions behind; `0v` sends every write |
/// | `2s` | at most that long out of date |
/// | `0.05,30s` | both: within 0.05 at once, and exact after at most 30 s |
/// | `diff:5%` | different in at most 5% of the leaves of its view |
///
/// A tolerance holds for each number in an array or a record. Any other change is sent at once,
/// except under `diff:`, which counts leaves of every kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tolerance(Bounds);

/// The parts of a tolerance. There is at least one, and all of them hold at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    /// How far a number may move.
    pub distance: Option<Distance>,
    /// How many writes the copy may miss.
    pub versions: Option<u64>,
    /// How long the copy may differ.
    pub age: Option<Duration>,
    /// What percentage of its leaves may differ.
    pub share: Option<Amount>,
}

impl Bounds {
    fn add(&mut self, part: &str) -> Result<(), &'static str> {
        const EXPECTED: &str =
            "expected 0.05, 0.1%, 10v, 2s or diff:5%, or several such as 0.05,30s";
        let twice = if part.starts_with('-') {
            return Err("it is negative");
        } else if let Some(share) = part.strip_prefix("diff:") {
            let share = Amount::parse(share.strip_suffix('%').ok_or("expected a share: diff:5%")?)?;
            if share > Amount::new(100, 0) {
                return Err("a share is at most 100%");
            }
            self.share.replace(share).is_some()
        } else if !part.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Err(EXPECTED);
        } else if let Some(percent) = part.strip_suffix('%') {
            self.distance.replace(Distance::Percent(Amount::parse(percent)?)).is_some()
        } else if let Some(count) = part.strip_suffix('v') {
            let count = count.parse().map_err(|_| "versions are counted in whole numbers")?;
            self.versions.replace(count).is_some()
        } else if part.ends_with(|c: char| c.is_ascii_alphabetic()) {
            self.age.replace(duration::parse(part)?).is_some()
        } else {
            self.distance.replace(Distance::Absolute(Amount::parse(part)?)).is_some()
        };
        if twice {
            return Err("it has two limits of one kind (the decimal mark is a point)");
        }
        Ok(())
    }
}

impl From<Tolerance> for Bounds {
    fn from(tolerance: Tolerance) -> Self {
        tolerance.0
    }
}

impl Default for Tolerance {
    fn default() -> Self {
        Self(Bounds { distance: Some(Distance::ZERO), ..Bounds::default() })
    }
}

impl FromStr for Tolerance {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut bounds = Bounds::default();
        for part in text.split(',') {
            bounds.add(part.trim()).map_err(|why| invalid("tolerance", text, why))?;
        }
        Ok(Self(bounds))
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let distance = self.distance.map(|distance| match distance {
            Distance::Absolute(amount) => amount.to_string(),
            Distance::Percent(amount) => format!("{amount}%"),
        });
        let versions = self.versions.map(|count| format!("{count}v"));
        let share = self.share.map(|percent| format!("diff:{percent}%"));
        let parts = [distance, share, versions, self.age.map(format_duration)];
        f.pad(&parts.into_iter().flatten().collect::<Vec<_>>().join(","))
    }
}

impl fmt::Display for Tolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(Tolerance);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tolerances_print_as_they_are_typed() {
        for text in
            ["0", "0.05", "1200", "0.0000001", "0.1%", "0v", "10v", "2s", "0.05,30s", "diff:5%,1s"]
        {
            assert_eq!(text.parse::<Tolerance>().unwrap().to_string(), text);
        }
        assert_eq!("30s, 5e-2".parse::<Tolerance>().unwrap().to_string(), "0.05,30s");
    }

    #[test]
    fn a_bad_tolerance_is_named_in_its_error() {
        for text in [
            "",
            "-1",
            "nan",
            "inf",
            "1.5v",
            "5x",
            "0,05",
            "1s,2s",
            "1,",
            "%",
            "1e99",
            "diff:5",
            "diff:101%",
        ] {
            let message = text.parse::<Tolerance>().unwrap_err().to_string();
            assert!(message.contains(&format!("tolerance {text:?}")), "{message}");
        }
    }
}
