//! How each field of a feed behaves, and so what kind of thing it is.

use std::fmt;

use driftless::Value;
use driftless_overlay::model::Field;
use foldhash::HashMap;
use indexmap::IndexMap;

use crate::{commands::publish::reader::Write, limits::TUNE_FIELDS};

const TIME_WORDS: &str = "time timestamp ts date datetime epoch uptime";
const COUNT_WORDS: &str = "seq sequence counter nonce";
const SIZE_WORDS: &str = "size sz qty quantity volume vol shares lots";

/// So many changes in one direction, and none in the other, are no chance.
const CONVINCING_RISES: usize = 8;

/// Whole numbers up to this are more likely the codes of states than amounts.
const LARGEST_CODE: f64 = 5.0;

pub(super) struct Profile {
    /// By name. That of a value which is no record is empty.
    pub fields: IndexMap<String, Behaviour>,
    pub items: usize,
    pub has_times: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A number whose exact value may matter less than its level.
    Measure,
    /// Text, a code or a constant, of which every change matters.
    State,
    /// What changes all the time and is seldom worth an update.
    Incidental(Incidental),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Incidental {
    Time,
    Counter,
    Size,
    Text,
}

impl fmt::Display for Incidental {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Time => "a time stamp",
            Self::Counter => "a counter",
            Self::Size => "a size",
            Self::Text => "text that is new each time",
        })
    }
}

#[derive(Default)]
pub(super) struct Behaviour {
    /// The writes that followed an earlier value of the field.
    writes: usize,
    changes: usize,
    rises: usize,
    /// Each change between numbers: its size, and that in percent of the earlier number.
    moves: Vec<[f64; 2]>,
    has_fractions: bool,
    largest: f64,
    /// Whether some number is zero or negative.
    pub reaches_zero: bool,
}

/// A place as a tolerance names it, with `*` for the indices of arrays within a record.
pub(super) fn field_name(steps: &[String]) -> String {
    let is_index = |step: &str| !step.is_empty() && step.bytes().all(|byte| byte.is_ascii_digit());
    match steps {
        [] => String::new(),
        [_] => Field::of(steps).to_string(),
        _ => {
            let pointer = Field::of(steps).to_string();
            let steps = pointer.split('/').map(|step| if is_index(step) { "*" } else { step });
            Vec::from_iter(steps).join("/")
        }
    }
}

impl Profile {
    pub fn of(writes: &[Write]) -> Self {
        let mut fields = IndexMap::<_, Behaviour>::new();
        // For each item and place, the index of its field and its last leaf.
        let mut items = HashMap::<_, HashMap<_, (usize, Value)>>::default();
        for write in writes {
            let places = items.entry(&write.item).or_default();
            for (steps, leaf) in write.value.leaves() {
                if let Some((index, last)) = places.get_mut(&steps) {
                    fields[*index].see(Some(last), &leaf);
                    *last = leaf;
                } else if fields.len() < TUNE_FIELDS {
                    let field = fields.entry(field_name(&steps));
                    let index = field.index();
                    field.or_default().see(None, &leaf);
                    places.insert(steps, (index, leaf));
                }
            }
        }
        Self { fields, items: items.len(), has_times: writes.iter().all(|it| it.time.is_some()) }
    }
}

impl Behaviour {
    fn see(&mut self, last: Option<&Value>, leaf: &Value) {
        let number = |value: &Value| value.as_f64().filter(|number| number.is_finite());
        if let Some(number) = number(leaf) {
            self.has_fractions |= number.fract() != 0.0;
            self.largest = self.largest.max(number.abs());
            self.reaches_zero |= number <= 0.0;
        }
        self.writes += usize::from(last.is_some());
        let Some(last) = last.filter(|&last| last != leaf) else { return };
        self.changes += 1;
        if let Some((old, new)) = number(last).zip(number(leaf)) {
            self.moves.push([(new - old).abs(), 100.0 * (new / old - 1.0).abs()]);
            self.rises += usize::from(new >= old);
        } else {
            self.rises += usize::from(last.as_str().is_some() && leaf.as_str() > last.as_str());
        }
    }

    /// The median move, as a distance and in percent, if it is a number that moves.
    pub fn typical_move(&self) -> Option<[f64; 2]> {
        let median = |at: usize| {
            let mut moves: Vec<_> = self.moves.iter().map(|it| it[at]).collect();
            *moves.select_nth_unstable_by(self.moves.len() / 2, f64::total_cmp).1
        };
        (self.moves.len() * 2 > self.changes).then(|| [0, 1].map(median))
    }

    /// What the field `name` is, by that name and by how it changes.
    pub fn kind(&self, name: &str) -> Kind {
        let is_named =
            |known: &str| words(name).iter().any(|word| known.split(' ').any(|it| it == word));
        // A counter may start again now and then.
        let only_rises = self.rises * 100 >= self.changes * 98;
        let keeps_rising = only_rises && self.rises >= CONVINCING_RISES;
        let typical = self.typical_move();
        let is_whole = typical.is_some() && !self.has_fractions;
        // No amount is likely to be as large as the seconds since 1970 and to move so little.
        let is_epoch = typical.is_some_and(|[_, percent]| self.largest > 1e9 && percent < 0.01);
        match typical {
            _ if self.changes == 0 => Kind::State,
            Some(_) if name.is_empty() => Kind::Measure,
            None if name.is_empty() => Kind::State,
            _ if only_rises && (is_named(TIME_WORDS) || is_epoch) => {
                Kind::Incidental(Incidental::Time)
            }
            _ if is_named(COUNT_WORDS) || (keeps_rising && is_whole) => {
                Kind::Incidental(Incidental::Counter)
            }
            Some(_) if is_named(SIZE_WORDS) => Kind::Incidental(Incidental::Size),
            Some(_) if is_whole && self.largest <= LARGEST_CODE => Kind::State,
            Some([_, percent]) if is_whole && percent > 25.0 && self.changes * 5 > self.writes => {
                Kind::Incidental(Incidental::Size)
            }
            Some(_) => Kind::Measure,
            None if keeps_rising => Kind::Incidental(Incidental::Time),
            None if self.changes >= CONVINCING_RISES && self.changes * 10 > self.writes * 9 => {
                Kind::Incidental(Incidental::Text)
            }
            None => Kind::State,
        }
    }
}

/// The words of a name's last step in lower case: `bid` and `size` for `/top/bidSize`.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut is_after_small) = (String::new(), false);
    for c in name.rsplit('/').next().unwrap_or(name).chars() {
        spaced.extend((is_after_small && c.is_uppercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
        is_after_small = c.is_lowercase();
    }
    spaced.split(|c: char| !c.is_alphabetic()).map(String::from).collect()
}
