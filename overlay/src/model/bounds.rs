//! What a tolerance means: the rule that each place in a value is held to.

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use super::{Amount, Distance, Field, duration, field::Member, format_duration};
use crate::limits::MAX_TOLERANCE_FIELDS;

/// One of a tolerance's parts, which have commas between them.
#[derive(Clone)]
pub(super) struct Clause {
    scope: Scope,
    limit: Limit,
}

#[derive(Clone, PartialEq)]
enum Scope {
    Bare,
    /// `*`: all that no other part names.
    Rest,
    Named(Field),
}

#[derive(Clone, Copy)]
enum Limit {
    Distance(Distance),
    Age(Duration),
    Versions(u64),
    Share(Amount),
    Any,
}

impl FromStr for Limit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        Ok(if text.starts_with('-') {
            return Err("it is negative");
        } else if text == "any" {
            Self::Any
        } else if let Some(share) = text.strip_prefix("diff:") {
            let share = Amount::parse(share.strip_suffix('%').ok_or("expected a share: diff:5%")?)?;
            if share > Amount::new(100, 0) {
                return Err("a share is at most 100%");
            }
            Self::Share(share)
        } else if !text.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Err("expected 0.05, 0.1%, 10v, 2s or diff:5%, or a field's own limit");
        } else if let Some(percent) = text.strip_suffix('%') {
            Self::Distance(Distance::Percent(Amount::parse(percent)?))
        } else if let Some(count) = text.strip_suffix('v') {
            Self::Versions(count.parse().map_err(|_| "versions are counted in whole numbers")?)
        } else if text.ends_with(|c: char| c.is_ascii_alphabetic()) {
            Self::Age(duration::parse(text)?)
        } else {
            Self::Distance(Distance::Absolute(Amount::parse(text)?))
        })
    }
}

impl FromStr for Clause {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        const OF_A_FIELD: &str = "a field takes a distance, a percentage, a time or `any`";
        let Some((field, limit)) = text.rsplit_once('=') else {
            return match text.parse()? {
                Limit::Any => Err("`any` needs a field, or `*` for all the others"),
                limit => Ok(Self { scope: Scope::Bare, limit }),
            };
        };
        let (field, limit) = (field.trim(), limit.trim());
        let scope = if field == "*" { Scope::Rest } else { Scope::Named(field.parse()?) };
        match limit.parse() {
            Ok(Limit::Versions(_) | Limit::Share(_)) => Err(OF_A_FIELD),
            Err(_) if !limit.starts_with(|c: char| c.is_ascii_digit() || ".-".contains(c)) => {
                Err(OF_A_FIELD)
            }
            limit => Ok(Self { scope, limit: limit? }),
        }
    }
}

impl Clause {
    pub fn is_bare(&self) -> bool {
        self.scope == Scope::Bare
    }

    /// Why it cannot stand beside an earlier part, if it cannot.
    pub fn conflict(&self, earlier: &Self) -> Option<&'static str> {
        use Limit::*;
        let is_same = self.scope == earlier.scope;
        let is_on_the_rest = [self, earlier].iter().all(|it| !matches!(it.scope, Scope::Named(_)));
        match (self.limit, earlier.limit) {
            _ if !is_same && !is_on_the_rest => None,
            (Distance(_), Distance(_)) => {
                Some("it has two limits of one kind (the decimal mark is a point)")
            }
            (Age(_), Age(_)) | (Versions(_), Versions(_)) | (Share(_), Share(_)) if is_same => {
                Some("it has two limits of one kind")
            }
            (Any, other) | (other, Any) if is_same || matches!(other, Distance(_) | Share(_)) => {
                Some("the same fields have both a limit and `any`")
            }
            _ => None,
        }
    }
}

impl fmt::Display for Clause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.scope {
            Scope::Bare => {}
            Scope::Rest => f.write_str("*=")?,
            Scope::Named(field) => write!(f, "{field}=")?,
        }
        match self.limit {
            Limit::Distance(Distance::Absolute(amount)) => write!(f, "{amount}"),
            Limit::Distance(Distance::Percent(amount)) => write!(f, "{amount}%"),
            Limit::Age(age) => f.write_str(&format_duration(age)),
            Limit::Versions(count) => write!(f, "{count}v"),
            Limit::Share(percent) => write!(f, "diff:{percent}%"),
            Limit::Any => f.write_str("any"),
        }
    }
}

pub(super) fn join(clauses: impl IntoIterator<Item = Clause>) -> String {
    Vec::from_iter(clauses.into_iter().map(|clause| clause.to_string())).join(",")
}

/// The limits on one place in a value, and on all that is below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rule {
    /// How far a number may move.
    pub distance: Option<Distance>,
    /// How long it may differ.
    pub age: Option<Duration>,
    /// Whether a change of any kind is held back, and not only a move between finite numbers.
    pub holds_any: bool,
}

impl Rule {
    /// Every change is sent at once.
    pub const EXACT: Self = Self { distance: Some(Distance::ZERO), age: None, holds_any: false };

    /// What some limits on the same fields come to. A bare time holds too unless they have their own.
    fn of(limits: impl Iterator<Item = Limit>, bare_age: Option<Duration>) -> Self {
        let mut rule = Self { age: bare_age, ..Self::default() };
        for limit in limits {
            match limit {
                Limit::Distance(distance) => rule.distance = Some(distance),
                Limit::Age(age) => rule.age = Some(age),
                _ => rule.age = None,
            }
        }
        Self { holds_any: rule.distance.is_none(), ..rule }
    }

    fn clauses(self, scope: &Scope) -> impl Iterator<Item = Clause> {
        let any = (self.holds_any && self.age.is_none()).then_some(Limit::Any);
        let limits = [self.distance.map(Limit::Distance), self.age.map(Limit::Age), any];
        limits.into_iter().flatten().map(|limit| Clause { scope: scope.clone(), limit })
    }
}

/// A tolerance, taken apart. All its limits hold at once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    /// How far a number may move. With the next two, it is the [`Rule`] of all that is not `named`.
    pub distance: Option<Distance>,
    /// How long the copy may differ.
    pub age: Option<Duration>,
    /// Whether a change of any kind is held back.
    pub holds_any: bool,
    /// How many writes the copy may miss.
    pub versions: Option<u64>,
    /// What percentage of its leaves may differ, not counting those that are `named`.
    pub share: Option<Amount>,
    /// The fields with rules of their own, the most specific first.
    pub named: Arc<[(Field, Rule)]>,
}

impl Bounds {
    /// What some parts come to, of which no two [conflict](Clause::conflict).
    pub(super) fn of(clauses: &[Clause]) -> Result<Self, String> {
        let limits =
            |scope: Scope| clauses.iter().filter(move |it| it.scope == scope).map(|it| it.limit);
        let mut bounds = Self::default();
        for limit in limits(Scope::Bare) {
            match limit {
                Limit::Distance(distance) => bounds.distance = Some(distance),
                Limit::Age(age) => bounds.age = Some(age),
                Limit::Versions(count) => bounds.versions = Some(count),
                Limit::Share(percent) => bounds.share = Some(percent),
                Limit::Any => unreachable!("it is never bare"),
            }
        }
        let mut fields: Vec<_> = (clauses.iter())
            .filter_map(|it| if let Scope::Named(field) = &it.scope { Some(field) } else { None })
            .collect();
        fields.sort();
        fields.dedup();
        if fields.len() > MAX_TOLERANCE_FIELDS {
            return Err(format!("it names more than {MAX_TOLERANCE_FIELDS} fields"));
        }
        let has_own_time = |scope| limits(scope).any(|it| matches!(it, Limit::Age(_) | Limit::Any));
        let mut scopes = fields.iter().map(|&it| Scope::Named(it.clone())).chain([Scope::Rest]);
        if let Some(age) = bounds.age.filter(|_| scopes.all(has_own_time)).map(format_duration) {
            return Err(format!("the part {age:?} holds for no field; write *={age} for the rest"));
        }
        let rule = |field: &Field| Rule::of(limits(Scope::Named(field.clone())), bounds.age);
        bounds.named = fields.into_iter().map(|field| (field.clone(), rule(field))).collect();

        let bare_distance = bounds.distance.map(Limit::Distance);
        if limits(Scope::Rest).next().is_some() {
            let rest = Rule::of(limits(Scope::Rest).chain(bare_distance), bounds.age);
            return Ok(bounds.with_rest(rest));
        }
        // A field is never dropped from the promise unasked.
        Ok(if clauses.iter().any(Clause::is_bare) { bounds } else { bounds.with_rest(Rule::EXACT) })
    }

    pub(super) fn with_rest(self, Rule { distance, age, holds_any }: Rule) -> Self {
        // A share counts changes of every kind anyway.
        Self { distance, age, holds_any: holds_any && self.share.is_none(), ..self }
    }

    /// The rule of all that no field names.
    pub fn rest(&self) -> Rule {
        Rule { distance: self.distance, age: self.age, holds_any: self.holds_any }
    }

    /// Whether bare parts say all of it, so that one rule holds everywhere.
    #[inline]
    pub fn is_bare(&self) -> bool {
        self.named.is_empty() && !self.holds_any
    }

    /// The fields that it names.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.named.iter().map(|(field, _)| field)
    }

    /// About how many bytes it has on the heap.
    pub(crate) fn weight(&self) -> usize {
        size_of_val(&*self.named) + self.fields().map(Field::weight).sum::<usize>()
    }

    /// A rule by its number: those of the named fields, and then that of the rest.
    pub fn rule(&self, number: usize) -> Rule {
        self.named.get(number).map_or(self.rest(), |(_, rule)| *rule)
    }

    /// The rule of the place that these keys or indices lead to.
    pub fn rule_at(&self, steps: &[impl AsRef<str>]) -> Rule {
        let covers = |field: &Field| {
            let leads =
                |(depth, key): (usize, &_)| field.leads_to(depth, Member::Key(AsRef::as_ref(key)));
            field.depth() <= steps.len() && steps[..field.depth()].iter().enumerate().all(leads)
        };
        self.named.iter().find(|(field, _)| covers(field)).map_or(self.rest(), |(_, rule)| *rule)
    }

    /// The least time for which any field may differ, if some have such a limit.
    #[inline]
    pub fn shortest_age(&self) -> Option<Duration> {
        self.named.iter().filter_map(|(_, rule)| rule.age).chain(self.age).min()
    }
}

/// Text that reads back as the same.
impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut clauses = Vec::new();
        for (field, rule) in self.named.iter() {
            clauses.extend(rule.clauses(&Scope::Named(field.clone())));
        }
        // A bare time holds for named fields too, and only a bare one holds back nothing but numbers.
        let is_rest_bare =
            self.is_bare() || (self.distance.is_none() && !self.holds_any && self.share.is_none());
        let mut bare = [
            self.distance.map(Limit::Distance),
            self.share.map(Limit::Share),
            self.versions.map(Limit::Versions),
            self.age.map(Limit::Age),
        ];
        if !is_rest_bare {
            clauses.extend(self.rest().clauses(&Scope::Rest));
            (bare[0], bare[3]) = (None, None);
        }
        clauses
            .extend(bare.into_iter().flatten().map(|limit| Clause { scope: Scope::Bare, limit }));
        f.pad(&join(clauses))
    }
}
