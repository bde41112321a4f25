//! What the commands that read and write single items print.

pub(crate) use driftless::render::Written;
use driftless::{Origin, Update, render::ReadJson};

use crate::{
    failure::Result,
    output::{Output, printable},
};

/// Prints the value of an item, or with `--json` its whole record.
pub(crate) fn print_read(update: &Update, origin: Origin, output: &mut Output) -> Result {
    if output.is_json() {
        return output.json(&ReadJson::of(update, origin));
    }
    output.line(printable(&update.value.to_string()))
}

/// Prints the new version of an item.
pub(crate) fn print_written(written: &Written, output: &mut Output) -> Result {
    if output.is_json() {
        return output.json(written);
    }
    output.line(printable(&format!("{}  (version {})", written.item, written.version)))
}
