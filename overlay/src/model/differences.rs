//! The leaves in which two values differ, for whatever reports on a copy field by field.

use super::{
    Value,
    field::{Member, members},
    part::{Part, Shape, pair},
};

/// A leaf that one value has, and that the other lacks or has otherwise.
#[derive(Debug, PartialEq)]
pub struct Difference<'a> {
    /// The keys and indices that lead to it.
    pub steps: &'a [String],
    /// The leaf in the first value, if that has one here.
    pub old: Option<Value>,
    /// The same in the second.
    pub new: Option<Value>,
    /// Whether it is only an array or a record that has gained its first member or lost its last.
    pub is_emptiness: bool,
}

impl Difference<'_> {
    /// Visits each difference between two values, either of which may be absent. An empty array or
    /// record is a leaf, and so is a value that is neither. What the two share is passed over.
    pub fn each(old: Option<&Value>, new: Option<&Value>, mut visit: impl FnMut(Difference)) {
        if [old, new].into_iter().flatten().any(Value::is_structured) {
            let [old, new] = [old, new].map(|value| value.map(Value::part));
            compare([old.as_ref(), new.as_ref()], &mut Vec::new(), &mut visit);
        } else if old != new {
            // As a part, a NaN would be text.
            let (old, new) = (old.cloned(), new.cloned());
            visit(Difference { steps: &[], old, new, is_emptiness: false });
        }
    }
}

fn compare(both: [Option<&Part>; 2], steps: &mut Vec<String>, visit: &mut dyn FnMut(Difference)) {
    let [old, new] = both;
    if old == new {
        return;
    }
    let mut enter = |member, both: [Option<&Part>; 2]| {
        if both[0] != both[1] {
            steps.push(match member {
                Member::Key(key) => key.to_owned(),
                Member::Index(index) => index.to_string(),
            });
            compare(both, steps, visit);
            steps.pop();
        }
    };
    let is_emptiness = match both.map(|part| part.map(Part::shape)) {
        [Some(Shape::Record(a)), Some(Shape::Record(b))] => {
            pair(a, b).for_each(|(key, a, b)| enter(Member::Key(key), [a, b]));
            true
        }
        [Some(Shape::Array(a)), Some(Shape::Array(b))] => {
            (0..a.len().max(b.len()))
                .for_each(|at| enter(Member::Index(at), [a.get(at), b.get(at)]));
            true
        }
        _ => {
            old.into_iter().flat_map(members).for_each(|(at, it)| enter(at, [Some(it), None]));
            new.into_iter().flat_map(members).for_each(|(at, it)| enter(at, [None, Some(it)]));
            false
        }
    };
    let leaf = |part: &Part| members(part).next().is_none().then(|| Value::from_part(part.clone()));
    let [old, new] = both.map(|part| part.and_then(leaf));
    if old != new {
        visit(Difference { steps, old, new, is_emptiness });
    }
}

impl Value {
    /// What these keys and indices lead to, if anything.
    #[doc(hidden)]
    pub fn at(&self, steps: &[String]) -> Option<Self> {
        if steps.is_empty() {
            return Some(self.clone());
        }
        let found = steps.iter().try_fold(self.tree()?, |part, step| match part.shape() {
            Shape::Array(elements) => elements.get(step.parse::<usize>().ok()?),
            Shape::Record(fields) => {
                fields.binary_search_by_key(&&**step, |(key, _)| key).ok().map(|at| &fields[at].1)
            }
            _ => None,
        });
        found.cloned().map(Self::from_part)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_leaves_that_differ_are_visited() {
        let old: Value = r#"{"a":1,"b":[1,2],"c":{"x":1},"d":[],"e":7}"#.parse().unwrap();
        let new: Value = r#"{"a":1.0,"b":[3],"c":"x","d":[0],"e":7}"#.parse().unwrap();
        let mut found = Vec::new();
        Difference::each(Some(&old), Some(&new), |it| {
            found.push(format!(
                "{} {:?} {:?} {}",
                it.steps.join("/"),
                it.old,
                it.new,
                it.is_emptiness
            ));
        });
        let expected = [
            "b/0 Some(1) Some(3) false",
            "b/1 Some(2) None false",
            "c/x Some(1) None false",
            "c None Some(\"x\") false",
            "d/0 None Some(0) false",
            "d Some([]) None true",
        ];
        assert_eq!(found, expected);
        assert_eq!(old.at(&["b".into(), "1".into()]), Some(2.into()));
    }
}
