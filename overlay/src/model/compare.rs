//! How a copy differs from the truth, leaf by leaf. Leaves are paired by their pointers.

use super::{
    Bounds, Distance, Value,
    links::links,
    part::{Part, Shape, pair},
};

impl Bounds {
    /// Whether `copy` is near enough to `truth`, versions and age apart.
    ///
    /// A distance holds for each number, and any other change is too much, unless the tolerance is
    /// a share of leaves with no distance: that counts leaves of every kind. A link may stand
    /// for any number of leaves, so it counts as none, and a change of one is always too much.
    #[inline]
    pub fn covers(&self, copy: &Value, truth: &Value) -> bool {
        let is_few = |percent: super::Amount| {
            let Leaves { changed, all } = Leaves::between(copy, truth);
            let linked = links(truth);
            percent.times(all - linked.len() as u64).is_none_or(|allowed| changed * 100 <= allowed)
                && links(copy) == linked
        };
        self.share.is_none_or(is_few)
            && match self.distance {
                Some(distance) => distance.covers(copy, truth),
                None => self.share.is_some() || only_numbers_differ(copy, truth, None),
            }
    }
}

/// Whether the two are the same but for finite numbers, and those within `distance` if it is given.
pub(super) fn only_numbers_differ(copy: &Value, truth: &Value, distance: Option<Distance>) -> bool {
    if copy.number().is_some() && truth.number().is_some() {
        distance.is_none_or(|distance| distance.covers(copy, truth))
    } else if copy.is_structured() && truth.is_structured() {
        parts_agree(&copy.part(), &truth.part(), distance)
    } else {
        copy == truth
    }
}

fn parts_agree(copy: &Part, truth: &Part, distance: Option<Distance>) -> bool {
    copy == truth
        || match (copy.shape(), truth.shape()) {
            (Shape::Array(a), Shape::Array(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| parts_agree(a, b, distance))
            }
            (Shape::Record(a), Shape::Record(b)) => pair(a, b)
                .all(|(_, a, b)| a.zip(b).is_some_and(|(a, b)| parts_agree(a, b, distance))),
            (Shape::Decimal | Shape::Atom(_), Shape::Decimal | Shape::Atom(_)) => {
                let [copy, truth] = [copy, truth].map(|it| Value::from_part(it.clone()));
                only_numbers_differ(&copy, &truth, distance)
            }
            _ => false,
        }
}

/// How many leaves a change has touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaves {
    /// Those that differ, or that only one of the values has.
    pub changed: u64,
    /// Those of the new value. An empty array or record counts as one.
    pub all: u64,
}

impl Leaves {
    /// Compares two values, or two views.
    pub fn between(old: &Value, new: &Value) -> Self {
        if !old.is_structured() && !new.is_structured() {
            return Self { changed: u64::from(old != new), all: 1 };
        }
        let (old, new) = (old.part(), new.part());
        Self { changed: changed(Some(&old), Some(&new)), all: new.summary().leaves.into() }
    }
}

fn changed(old: Option<&Part>, new: Option<&Part>) -> u64 {
    if old == new {
        return 0;
    }
    match (old.map(Part::shape), new.map(Part::shape)) {
        (Some(Shape::Array(a)), Some(Shape::Array(b))) => {
            (0..a.len().max(b.len())).map(|at| changed(a.get(at), b.get(at))).sum()
        }
        (Some(Shape::Record(a)), Some(Shape::Record(b))) => {
            pair(a, b).map(|(_, a, b)| changed(a, b)).sum()
        }
        _ => old.into_iter().chain(new).map(|it| it.summary().leaves.into()).max().unwrap_or(0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Tolerance;

    fn covers(tolerance: &str, copy: &str, truth: &str) -> bool {
        let bounds = Bounds::from(tolerance.parse::<Tolerance>().unwrap());
        bounds.covers(&copy.parse().unwrap(), &truth.parse().unwrap())
    }

    #[test]
    fn a_distance_holds_for_each_number_and_any_other_change_passes() {
        let copy = r#"{"ask":[100.00,5],"status":"open"}"#;
        assert!(covers("0.01", copy, r#"{"ask":[100.01,4.99],"status":"open"}"#));
        assert!(!covers("0.01", copy, r#"{"ask":[100.00,5.02],"status":"open"}"#));
        for truth in [
            r#"{"ask":[100.00,5],"status":"halted"}"#,
            r#"{"ask":[100.00,5,0],"status":"open"}"#,
            r#"{"ask":[100.00,null],"status":"open"}"#,
            r#"{"ask":[100.00,5]}"#,
        ] {
            assert!(
                ["1000", "50%", "9v", "1h"].iter().all(|it| !covers(it, copy, truth)),
                "{truth}"
            );
        }
        assert!(covers("1h", copy, r#"{"ask":[1e9,0],"status":"open"}"#));
    }

    #[test]
    fn a_share_counts_leaves_of_every_kind() {
        let grid = |changed| format!("[{}{}0]", "true,".repeat(changed), "0,".repeat(99 - changed));
        assert!(covers("diff:5%", &grid(0), &grid(5)) && !covers("diff:5%", &grid(0), &grid(6)));
        assert!(!covers("diff:4.99%", &grid(0), &grid(5)));
        assert!(!covers("1,diff:5%", &grid(0), &grid(1)));
        assert!(!covers("diff:50%", "1", "2") && !covers("diff:50%", "[1,2,3]", "[1]"));
    }
}
