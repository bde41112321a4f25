//! Formats `tracing`'s events as lines of text or JSON, in which users' text is safe to print.

use std::{
    fmt,
    io::{self, IsTerminal, Write},
    sync::OnceLock,
};

use driftless::render::printable;
use jiff::Timestamp;
use serde_json::json;
use tracing_subscriber::{
    EnvFilter,
    field::RecordFields,
    fmt::{
        FormatFields,
        format::{DefaultFields, Writer},
    },
};

use super::{push, queue::Entry};
use crate::fidelity::units::counted;

static FORMAT: OnceLock<LogFormat> = OnceLock::new();

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

impl LogFormat {
    /// Sends logs to standard error. `RUST_LOG` chooses how much.
    pub fn install(self) {
        FORMAT.get_or_init(|| self);
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "driftless=warn".into());
        // The subscriber would report its own errors with `eprintln!`.
        let logs = tracing_subscriber::fmt().log_internal_errors(false);
        let logs = logs.with_env_filter(filter).with_writer(move || Log(self));
        match self {
            Self::Text => {
                logs.with_ansi(io::stderr().is_terminal()).fmt_fields(PrintableFields).init();
            }
            Self::Json => logs.json().flatten_event(true).init(),
        }
    }
}

/// The warning that `count` lines were dropped. It is no `tracing` event, since it must pass neither
/// through the queue nor through the filter.
pub(super) fn dropped_notice(count: u64) -> String {
    let time = format!("{:.6}", Timestamp::now());
    let message = format!("dropped {} that standard error did not take", counted(count, "line"));
    match FORMAT.get() {
        None | Some(LogFormat::Text) => format!("{time}  WARN driftless: {message}\n"),
        Some(LogFormat::Json) => {
            let event = json!({
                "timestamp": time,
                "level": "WARN",
                "message": message,
                "dropped": count,
                "target": "driftless",
            });
            format!("{event}\n")
        }
    }
}

/// Takes one event in each write, as the subscriber gives them.
struct Log(LogFormat);

impl Write for Log {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        push(Entry::Lines(match self.0 {
            LogFormat::Text => text.into_owned(),
            // JSON leaves some control codes as they are. Their escapes mean the same in it.
            LogFormat::Json => format!("{}\n", printable(text.trim_end())),
        }));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Escapes an event's message and fields, and leaves the colours around them.
struct PrintableFields;

impl<'a> FormatFields<'a> for PrintableFields {
    fn format_fields<R: RecordFields>(&self, mut writer: Writer<'a>, fields: R) -> fmt::Result {
        let mut text = String::new();
        DefaultFields::new().format_fields(Writer::new(&mut text), fields)?;
        writer.write_str(&printable(&text))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn users_text_in_a_message_or_a_field_is_escaped() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let logs = tracing_subscriber::fmt().fmt_fields(PrintableFields);
        let logs = logs.with_writer(file.reopen().unwrap()).with_ansi(false).finish();
        let name = "\x1b[2J\n\u{202e}";
        tracing::subscriber::with_default(logs, || tracing::warn!(%name, "no {name}"));
        let log = fs::read_to_string(&file).unwrap();
        assert_eq!(printable(log.trim_end()), log.trim_end());
        assert_eq!(log.matches(r"[2J\u000a\u202e").count(), 2, "{log}");
    }
}
