//! Fields: the places in a value that a part of a tolerance names.

use std::{cmp::Reverse, fmt, str::FromStr};

use super::{
    Value,
    part::{Part, Shape},
};

/// What follows `~` in a pointer's key, and what it stands for. The last two are not JSON Pointer's.
const ESCAPES: [(char, char); 5] = [('0', '~'), ('1', '/'), (':', ':'), ('2', ','), ('3', '*')];

/// A top-level key such as `bid`, or a JSON Pointer in which a step may be `*`. It covers all that is
/// below it. The order of fields puts the most specific first.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Field(Box<[Step]>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Step {
    /// A record's key, or an array's index in decimal.
    Key(Box<str>),
    Any,
}

/// One step into a value.
#[derive(Clone, Copy)]
pub(super) enum Member<'a> {
    Key(&'a str),
    Index(usize),
}

impl Step {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "*" {
            return Ok(Self::Any);
        }
        let mut pieces = text.split('~');
        let mut key = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let escape = ESCAPES.iter().find(|(code, _)| piece.starts_with(*code));
            key.push(
                escape
                    .ok_or("in a pointer, write `~` as ~0, `/` as ~1, `,` as ~2 and `*` as ~3")?
                    .1,
            );
            key.push_str(&piece[1..]);
        }
        Ok(Self::Key(key.into()))
    }

    fn leads_to(&self, member: Member) -> bool {
        match (self, member) {
            (Self::Any, _) => true,
            (Self::Key(step), Member::Key(key)) => **step == *key,
            (Self::Key(step), Member::Index(index)) => {
                step.parse() == Ok(index) && (step.len() == 1 || !step.starts_with(['0', '+']))
            }
        }
    }
}

/// The members of an array or a record, and none of anything else.
pub(super) fn members(part: &Part) -> impl Iterator<Item = (Member<'_>, &Part)> {
    let (elements, fields) = match part.shape() {
        Shape::Array(elements) => (elements, &[][..]),
        Shape::Record(fields) => (&[][..], fields),
        _ => Default::default(),
    };
    let elements = elements.iter().enumerate().map(|(index, it)| (Member::Index(index), it));
    elements.chain(fields.iter().map(|(key, it)| (Member::Key(key), it)))
}

impl Field {
    /// The one place that these keys or indices lead to. There is at least one.
    pub fn of(steps: &[impl AsRef<str>]) -> Self {
        Self(steps.iter().map(|key| Step::Key(key.as_ref().into())).collect())
    }

    /// Whether `value` has anything here.
    pub fn is_in(&self, value: &Value) -> bool {
        fn reaches(steps: &[Step], part: &Part) -> bool {
            let Some((step, rest)) = steps.split_first() else { return true };
            members(part).any(|(member, part)| step.leads_to(member) && reaches(rest, part))
        }
        value.tree().is_some_and(|part| reaches(&self.0, part))
    }

    /// How many steps it has.
    pub(super) fn depth(&self) -> usize {
        self.0.len()
    }

    /// How many of those are `*`.
    pub(super) fn wildcards(&self) -> usize {
        self.pattern().filter(|is_wild| *is_wild).count()
    }

    /// About how many bytes it has on the heap.
    pub(super) fn weight(&self) -> usize {
        let key = |step: &Step| if let Step::Key(key) = step { key.len() } else { 0 };
        size_of_val(&*self.0) + self.0.iter().map(key).sum::<usize>()
    }

    /// Whether its step at `depth` leads to `member`.
    pub(super) fn leads_to(&self, depth: usize, member: Member) -> bool {
        self.0.get(depth).is_some_and(|step| step.leads_to(member))
    }

    /// Whether it covers every place that `other` does.
    pub(super) fn contains(&self, other: &Self) -> bool {
        self.depth() <= other.depth()
            && self
                .0
                .iter()
                .zip(&other.0)
                .all(|(ours, theirs)| *ours == Step::Any || ours == theirs)
    }

    /// Whether both cover some place.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(a, b)| a == b || [a, b].contains(&&Step::Any))
    }

    /// All that both cover, if anything.
    pub(super) fn intersection(&self, other: &Self) -> Option<Self> {
        let narrower = |depth| match (self.0.get(depth), other.0.get(depth)) {
            (None | Some(Step::Any), Some(step)) | (Some(step), _) => Some(step.clone()),
            (None, None) => None,
        };
        self.overlaps(other).then(|| Self((0..).map_while(narrower).collect()))
    }

    /// For each step, whether it is `*`.
    fn pattern(&self) -> impl Iterator<Item = bool> {
        self.0.iter().map(|step| *step == Step::Any)
    }
}

/// More steps come first, then fewer `*`, and then the one whose first `*` comes later.
impl Ord for Field {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        let size = |field: &Self| (Reverse(field.depth()), field.wildcards());
        (size(self).cmp(&size(other)))
            .then_with(|| self.pattern().cmp(other.pattern()))
            .then_with(|| self.0.cmp(&other.0))
    }
}

impl PartialOrd for Field {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Field {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        match text.strip_prefix('/') {
            _ if text.is_empty() => Err("no field is named before the `=`"),
            _ if text.contains(char::is_control) => Err("its field holds a control character"),
            Some(steps) => steps.split('/').map(Step::parse).collect::<Result<_, _>>().map(Self),
            None if text.contains('=') => Err("it has two `=`; parts have commas between them"),
            None if text.contains('*') => Err("`*` stands for a whole step, as in /bids/*/price"),
            None => Ok(Self::of(&[text])),
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |key: &str| key.trim() == key && !key.contains(['/', ',', '=', '*']);
        let escaped = |step: &Step| match step {
            Step::Any => "/*".to_owned(),
            Step::Key(key) if **key == *"*" => "/~3".to_owned(),
            Step::Key(key) => {
                format!("/{}", key.replace('~', "~0").replace('/', "~1").replace(',', "~2"))
            }
        };
        match &*self.0 {
            [Step::Key(key)] if !key.is_empty() && is_plain(key) => f.pad(key),
            steps => f.pad(&steps.iter().map(escaped).collect::<String>()),
        }
    }
}

impl Value {
    /// Every leaf, with the keys and indices that lead to it. An empty array or record is one, and
    /// so is a value that is neither.
    #[doc(hidden)]
    pub fn leaves(&self) -> Vec<(Vec<String>, Self)> {
        fn collect(part: &Part, steps: &mut Vec<String>, all: &mut Vec<(Vec<String>, Value)>) {
            let before = all.len();
            for (member, part) in members(part) {
                steps.push(match member {
                    Member::Key(key) => key.to_owned(),
                    Member::Index(index) => index.to_string(),
                });
                collect(part, steps, all);
                steps.pop();
            }
            if all.len() == before {
                all.push((steps.clone(), Value::from_part(part.clone())));
            }
        }
        let mut all = Vec::new();
        match self.tree() {
            Some(part) => collect(part, &mut Vec::new(), &mut all),
            None => all.push((Vec::new(), self.clone())),
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(text: &str) -> Field {
        text.parse().unwrap()
    }

    #[test]
    fn any_key_can_be_named() {
        for key in ["bid", "Bid Size", "a/b", "/a", "a,b", "a=b", "*", "a*", "~", "", "é.x"] {
            for steps in [&[key][..], &["x", key, "y"]] {
                assert_eq!(field(&Field::of(steps).to_string()), Field::of(steps), "{steps:?}");
            }
        }
        assert_eq!(field("/bid").to_string(), "bid");
    }

    #[test]
    fn the_most_specific_comes_first() {
        let order = ["/a/0/x", "/a/0/*", "/a/*/x", "/*/0/x", "/a/*/*", "/a/0", "/*/0", "a", "/*"];
        assert!(order.map(field).is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn a_field_is_found_in_records_and_arrays() {
        let value = r#"{"bids":[{"size":1},{"price":2}],"7":null}"#.parse().unwrap();
        assert!(["bids", "7", "/bids/*/price", "/*/1"].iter().all(|it| field(it).is_in(&value)));
        let absent = ["bid", "/bids/0/price", "/bids/01", "/bids/2", "/7/*"];
        assert!(!absent.iter().any(|it| field(it).is_in(&value)));
    }
}
