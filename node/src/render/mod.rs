//! Renders events, items and status for the commands and the gateway, once, so that the two agree.
//!
//! It is public for the `driftless` command alone. The JSON is a promise, and these items are not.

mod events;
mod items;
mod status;

use std::borrow::Cow;

pub use self::{
    events::{EventWriter, TimeText, short},
    items::{ReadJson, TxnJson, Written},
    status::{GroupJson, StatusJson, delay_ms},
};

/// Escapes the characters that a terminal would obey rather than show.
pub fn printable(text: &str) -> Cow<'_, str> {
    let obeyed =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(obeyed) {
        return text.into();
    }
    let escape = |c| if obeyed(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    text.chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_codes_are_shown_and_not_obeyed() {
        assert_eq!(printable("é\x1b[2J\u{9b}\u{202e}"), r"é\u001b[2J\u009b\u202e");
    }
}
