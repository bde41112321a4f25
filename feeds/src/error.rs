//! Why a feed could not be read.

use std::io;

/// A failure to read a feed. Its message names the feed and, where there is one, the line, the
/// value and the flag that settles the matter.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The feed or the options are at fault, so trying again would not help.
    #[error("{feed}{}: {problem}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Input {
        /// The feed's path or name.
        feed: String,
        /// The line at fault, counted from 1.
        line: Option<u64>,
        /// What is wrong, and what to do about it.
        problem: String,
    },
    /// The system failed to deliver the feed.
    #[error("cannot read {feed}: {cause}")]
    Io {
        /// The feed's path or name.
        feed: String,
        /// What the system reported.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the fault lies with the input, and not with the system.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Input { .. })
    }

    /// The line at fault, if one is.
    pub fn line(&self) -> Option<u64> {
        match self {
            Self::Input { line, .. } => *line,
            Self::Io { .. } => None,
        }
    }
}
