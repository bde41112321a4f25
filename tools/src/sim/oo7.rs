//! The workload of the BuddyCache paper: multi-user OO7 on its medium database.
//!
//! There are 500 composites of 200 parts, 38 MB in all. A part is one item, with its three
//! connections inside it. A transaction picks a composite at random and reads every part of it,
//! depth first (T1). One that writes then changes them all (T2b).

use driftless::{ItemName, Value};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

pub const VOLUME: &str = "oo7";

/// A client's cache, which holds all of it, as in the paper.
pub const CACHE_BYTES: usize = 64 << 20;

const COMPOSITES: usize = 500;
const PARTS: usize = 200;

/// A part's name and value together.
const PART_BYTES: usize = 380;

pub struct Database {
    composites: Vec<Composite>,
}

/// One composite's parts, each with its value, in the order of a traversal.
pub type Composite = Vec<(ItemName, Value)>;

impl Database {
    pub fn generate(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { composites: (0..COMPOSITES).map(|number| composite(number, &mut rng)).collect() }
    }

    pub fn composites(&self) -> &[Composite] {
        &self.composites
    }

    /// The composites that one client's transactions visit, for ever.
    pub fn visits(&self, seed: u64, client: usize) -> impl Iterator<Item = &Composite> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed ^ ((client as u64 + 1) << 32));
        std::iter::repeat_with(move || &self.composites[rng.random_range(0..COMPOSITES)])
    }
}

/// As in OO7, one connection of each part makes a ring, and the other two go anywhere.
fn composite(number: usize, rng: &mut impl RngExt) -> Composite {
    let mut any = || rng.random_range(0..PARTS);
    let connections: Vec<_> = (0..PARTS).map(|part| [(part + 1) % PARTS, any(), any()]).collect();
    let (mut parts, mut is_visited, mut ahead) = (Vec::new(), [false; PARTS], vec![0]);
    while let Some(part) = ahead.pop() {
        if std::mem::replace(&mut is_visited[part], true) {
            continue;
        }
        // The order of a part's connections says nothing of where their ends are stored.
        let mut to = connections[part];
        to.rotate_left(any() % 3);
        ahead.extend(to);
        let name = format!("{VOLUME}/{number:03}/{part:03}");
        let head = format!(r#"{{"to":[{},{},{}],"data":""#, to[0], to[1], to[2]);
        let value = format!("{head}{}\"}}", "x".repeat(PART_BYTES - name.len() - head.len() - 2));
        parts.push((name.parse().expect("a name"), value.parse().expect("JSON")));
    }
    parts
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_traversal_visits_every_part_once_and_the_whole_is_38_mb() {
        let database = Database::generate(1);
        let parts = || database.composites().iter().flatten();
        assert_eq!(parts().map(|(name, _)| name).collect::<BTreeSet<_>>().len(), 100_000);
        let bytes = parts().map(|(name, value)| name.as_str().len() + value.to_string().len());
        assert_eq!(bytes.sum::<usize>(), 38_000_000);
    }
}
