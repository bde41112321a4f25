//! Selectors, views, tolerances and values. The input is a line for each.

#![no_main]

use std::{fmt::Debug, str::FromStr};

use driftless_overlay::model::{ItemName, ItemView, Lane, Selector, Tolerance, Value};

/// Parses a line, and checks that it is read back as it is printed.
fn parse<T: FromStr + ToString + PartialEq + Debug>(line: Option<&str>) -> Option<T> {
    let parsed: T = line?.parse().ok()?;
    assert_eq!(parsed.to_string().parse::<T>().ok().as_ref(), Some(&parsed));
    Some(parsed)
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let line = |number| text.lines().nth(number);
    if let Some((selector, item)) = parse::<Selector>(line(0)).zip(parse::<ItemName>(line(1))) {
        selector.matches(&item);
    }
    parse::<Tolerance>(line(2)).map(Lane::from);
    if let Some((view, value)) = parse::<ItemView>(line(0)).zip(parse::<Value>(line(3))) {
        view.of(&value);
    }
});
