//! Coherence: how recent a reader's copy must be.

use std::{fmt, str::FromStr};

use super::{ParseError, Tolerance, invalid};

/// How recent a copy must be for a read to use it.
///
/// | text | a read gives |
/// |---|---|
/// | `full` (the default) | the current value |
/// | `strict` | the current value, and writers are kept out while it is held |
/// | `null` | whatever copy there is |
/// | `10v` | a value that is at most 10 versions behind |
/// | `2s` | a value that was current at most that long ago |
/// | `diff:5%` | a value that differs in at most 5% of its leaves |
///
/// Any other [`Tolerance`] will do too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "it is `Copy`, so its tolerance cannot be boxed")]
pub enum Coherence {
    /// `full`.
    #[default]
    Full,
    /// `strict`.
    Strict,
    /// `null`.
    Null,
    /// A tolerance, as it is given: reads share no lanes, so it is not rounded.
    Within(Tolerance),
}

impl FromStr for Coherence {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text {
            "full" => Ok(Self::Full),
            "strict" => Ok(Self::Strict),
            "null" => Ok(Self::Null),
            _ => text.parse().map(Self::Within).map_err(|error: ParseError| {
                let why = format!("expected full, strict, null or a tolerance ({})", error.why);
                invalid("coherence", text, why)
            }),
        }
    }
}

impl fmt::Display for Coherence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full => f.pad("full"),
            Self::Strict => f.pad("strict"),
            Self::Null => f.pad("null"),
            Self::Within(tolerance) => tolerance.fmt(f),
        }
    }
}
