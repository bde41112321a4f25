//! Tells which of the source's items each seen name stands for.
//!
//! Systems put their own prefix on a name: a file's `IBM` is `stocks/IBM` once it is published,
//! and `prices/nyse/IBM` on a broker. Equal names pair first, and then names of which one is the
//! other with leading segments added.

use std::{collections::HashMap, iter};

use crate::failure::{Failure, Result};

/// For each of the `seen` names, the index of the `source` name that it stands for, if any.
pub(super) fn pair(source: &[&str], seen: &[&str]) -> Result<Vec<Option<usize>>> {
    // Lone series are often named after their files.
    if let ([_], [_]) = (source, seen) {
        return Ok(vec![Some(0)]);
    }
    let (in_source, in_seen) = (indexes(source), indexes(seen));
    let mut items: Vec<_> = seen.iter().map(|name| in_source.get(name).copied()).collect();

    let mut candidates = Vec::new();
    for (copy, name) in seen.iter().enumerate().filter(|(_, name)| !in_source.contains_key(*name)) {
        candidates.extend(unprefixed(name, &in_source, &in_seen).map(|item| (item, copy)));
    }
    for (item, name) in source.iter().enumerate().filter(|(_, name)| !in_seen.contains_key(*name)) {
        candidates.extend(unprefixed(name, &in_seen, &in_source).map(|copy| (item, copy)));
    }
    let mut copies = vec![None; source.len()];
    for (item, copy) in candidates {
        if let Some(other) = copies[item].replace(copy) {
            return Err(ambiguous(source[item], [seen[other], seen[copy]]));
        }
        if let Some(other) = items[copy].replace(item) {
            return Err(ambiguous(seen[copy], [source[other], source[item]]));
        }
    }
    Ok(items)
}

fn indexes<'a>(names: &[&'a str]) -> HashMap<&'a str, usize> {
    iter::zip(names.iter().copied(), 0..).collect()
}

/// The longest of the `others` that `name` ends in, of those with no equal among its `own` side.
fn unprefixed(
    name: &str,
    others: &HashMap<&str, usize>,
    own: &HashMap<&str, usize>,
) -> Option<usize> {
    let endings = name.match_indices('/').map(|(slash, _)| &name[slash + 1..]);
    endings
        .filter(|ending| !own.contains_key(ending))
        .find_map(|ending| others.get(ending).copied())
}

fn ambiguous(name: &str, [one, other]: [&str; 2]) -> Failure {
    Failure::Invalid(format!(
        "{name:?} could be {one:?} or {other:?} in the other feed: give it its full name, or \
         leave one of those out"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_on_either_side_is_passed_over() {
        let paired = pair(&["IBM", "BTC/USD", "fx/EUR"], &["EUR", "a/b/IBM", "c/BTC/USD", "XIBM"]);
        assert_eq!(paired.unwrap(), [Some(2), Some(0), Some(1), None]);
    }

    #[test]
    fn an_equal_name_wins_over_a_prefixed_one() {
        assert_eq!(pair(&["IBM"], &["old/IBM", "IBM"]).unwrap(), [None, Some(0)]);
        assert_eq!(pair(&["a/IBM", "b/SPY"], &["b/IBM"]).unwrap(), [None]);
    }

    #[test]
    fn a_name_that_could_be_either_of_two_is_refused() {
        for result in [pair(&["IBM"], &["a/IBM", "b/IBM"]), pair(&["a/IBM", "b/IBM"], &["IBM"])] {
            let message = result.unwrap_err().to_string();
            assert!(message.starts_with(r#""IBM" could be "a/IBM" or "b/IBM""#), "{message}");
        }
    }
}
