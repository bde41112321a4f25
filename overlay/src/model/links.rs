//! Links between items, and views that follow them.
//!
//! A followed view travels as a *bundle*: a flat record of the items that it reaches, by name, with
//! its root under the empty key. A diff of a bundle costs what changed, however long the chain of
//! links to it. Only the reader puts each value in the place of its link.

use std::{collections::BTreeMap, mem, sync::Arc};

use foldhash::{HashMap, HashSet};

use super::{
    ItemName, Value,
    part::{Part, Shape, find},
};
use crate::limits::{MAX_FOLLOWED_DEPTH, MAX_VALUE_BYTES, MAX_VALUE_DEPTH};

pub(super) const LINK: &str = "$link";
const ROOT: &str = "";

/// A followed view is past a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("with its links it is over 1 MiB, or nests over 1500 deep; follow fewer of them")]
pub struct TooLarge;

/// The items of a followed view, as they are sent.
#[derive(Debug)]
pub struct Bundle {
    /// What [`take_in`] reads. It is `null` if the view is too large.
    pub value: Value,
    /// The names that it depends on apart from its root's, whether or not those items exist.
    pub reached: Vec<ItemName>,
}

impl Bundle {
    /// Follows links `depth` deep from `start`, which is all or part of the item `root`.
    pub fn gather(
        (root, start): (&ItemName, &Value),
        depth: u32,
        mut value_of: impl FnMut(&ItemName) -> Option<Value>,
    ) -> Self {
        let mut level = vec![start.part()];
        let mut bytes = level[0].bytes();
        let mut items = BTreeMap::from([(Arc::from(ROOT), level[0].clone())]);
        let (mut seen, mut reached) = (HashSet::from_iter([root.clone()]), Vec::new());
        for _ in 0..depth {
            let mut names = Vec::new();
            mem::take(&mut level).iter().for_each(|part| list_links(part, &mut names));
            for name in names.into_iter().filter(|name| seen.insert(name.clone())) {
                if let Some(part) = value_of(&name).map(|value| value.part()) {
                    bytes += part.bytes();
                    items.insert(name.shared(), part.clone());
                    level.push(part);
                }
                reached.push(name);
            }
            if level.is_empty() || bytes > MAX_VALUE_BYTES {
                break;
            }
        }
        let bundle = Part::record(items.into_iter().collect());
        let fits = is_within(&bundle, MAX_VALUE_DEPTH);
        Self { value: Value::from_part(if fits { bundle } else { Part::leaf("null") }), reached }
    }
}

/// The view that a bundle stands for.
///
/// An item is taken in wherever it is nearest to the root. A link that leads to it by a longer way,
/// as in a cycle, stays a link, and so does one to an item that the bundle lacks.
pub fn take_in(bundle: &Value) -> Result<Value, TooLarge> {
    let bundle = bundle.part();
    let Shape::Record(items) = bundle.shape() else { return Err(TooLarge) };
    let root = find(items, ROOT).map_err(|_| TooLarge)?;
    let mut is_placed = vec![false; items.len()];
    let mut levels = vec![vec![root]];
    while let Some(level) = levels.last().filter(|level| !level.is_empty()) {
        let mut names = Vec::new();
        level.iter().for_each(|index| list_links(&items[*index].1, &mut names));
        let found = names.iter().filter_map(|name| find(items, name.as_str()).ok());
        levels.push(found.filter(|index| !mem::replace(&mut is_placed[*index], true)).collect());
    }
    let mut below = HashMap::default();
    for level in levels.iter().rev() {
        let filled = level.iter().map(|index| &items[*index]).map(|(name, part)| {
            let part = fill(part, &below);
            is_within(&part, MAX_FOLLOWED_DEPTH).then_some((&**name, part)).ok_or(TooLarge)
        });
        below = filled.collect::<Result<_, _>>()?;
    }
    below.remove(ROOT).map(Value::from_part).ok_or(TooLarge)
}

fn is_within(part: &Part, depth: usize) -> bool {
    part.bytes() <= MAX_VALUE_BYTES && usize::from(part.summary().depth) <= depth
}

/// The item that `part` links to, if it is a record with no field but `$link`, and that a name.
fn target(part: &Part) -> Option<ItemName> {
    let Shape::Record([(key, name)]) = part.shape() else { return None };
    match name.shape() {
        Shape::Atom(json) if **key == *LINK => serde_json::from_str(json).ok(),
        _ => None,
    }
}

/// The items that a value links to, in order.
pub(super) fn links(value: &Value) -> Vec<ItemName> {
    let mut names = Vec::new();
    value.tree().into_iter().for_each(|part| list_links(part, &mut names));
    names
}

fn list_links(part: &Part, names: &mut Vec<ItemName>) {
    if matches!(part, Part::Decimal(..)) || !part.summary().has_links {
        return;
    }
    match (target(part), part.shape()) {
        (Some(name), _) => names.push(name),
        (_, Shape::Array(elements)) => elements.iter().for_each(|it| list_links(it, names)),
        (_, Shape::Record(fields)) => fields.iter().for_each(|(_, it)| list_links(it, names)),
        _ => {}
    }
}

fn fill(part: &Part, values: &HashMap<&str, Part>) -> Part {
    if values.is_empty() || !part.summary().has_links {
        return part.clone();
    }
    match (target(part), part.shape()) {
        (Some(name), _) => values.get(name.as_str()).unwrap_or(part).clone(),
        (_, Shape::Array(all)) => Part::array(all.iter().map(|it| fill(it, values)).collect()),
        (_, Shape::Record(all)) => {
            Part::record(all.iter().map(|(key, it)| (key.clone(), fill(it, values))).collect())
        }
        _ => part.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows links from the item `0`. In the values, `@1` is a link to the item `1`.
    fn followed(depth: u32, json_of: impl Fn(usize) -> Option<String>) -> Result<String, TooLarge> {
        let value_of = |name: &ItemName| {
            let json = json_of(name.as_str().parse().unwrap())?;
            let mut pieces = json.split('@');
            let start = pieces.next().unwrap().to_owned();
            let json = pieces.fold(start, |json, piece| {
                let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
                format!(r#"{json}{{"$link":"{}"}}{rest}"#, &piece[..piece.len() - rest.len()])
            });
            Some(json.parse::<Value>().unwrap())
        };
        let root = "0".parse().unwrap();
        let bundle = Bundle::gather((&root, &value_of(&root).unwrap()), depth, value_of);
        Ok(take_in(&bundle.value)?.to_string().replace(r#"{"$link":""#, "@").replace("\"}", ""))
    }

    #[test]
    fn links_are_taken_in_as_deep_as_asked_and_a_cycle_stays_a_link() {
        let items = ["[@1,@1,@9]", "[10,@2]", "[20,@0,@1]"];
        let followed =
            |depth| followed(depth, |at| items.get(at).map(|it| it.to_string())).unwrap();
        assert_eq!(followed(0), "[@1,@1,@9]");
        assert_eq!(followed(1), "[[10,@2],[10,@2],@9]");
        assert_eq!(followed(2), "[[10,[20,@0,@1]],[10,[20,@0,@1]],@9]");
        assert_eq!(followed(u32::MAX), followed(2));
    }

    #[test]
    fn a_view_that_is_too_deep_or_too_large_is_refused() {
        let chain = |at| Some(format!("[@{}]", at + 1));
        assert!(followed(MAX_FOLLOWED_DEPTH as u32 - 2, chain).is_ok());
        assert_eq!(followed(MAX_FOLLOWED_DEPTH as u32 - 1, chain), Err(TooLarge));
        assert_eq!(followed(u32::MAX, chain), Err(TooLarge));
        let doubling = |at| Some(format!("[@{0},@{0}]", at + 1));
        assert_eq!(followed(80, doubling), Err(TooLarge));
    }
}
