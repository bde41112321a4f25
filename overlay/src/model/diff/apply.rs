//! Applies an edit. Whatever a peer sends, the result is a sound part or none.

use ciborium::Value as Cbor;

use crate::model::part::{Field, Part, Shape};

/// What `old` becomes. Adds the bytes that it copies from there to `copied`.
pub(super) fn edit(old: Option<&Part>, edit: &Cbor, copied: &mut usize) -> Option<Part> {
    match (edit, old.map(Part::shape)) {
        (Cbor::Integer(integer), _) => Some(Part::leaf(&i128::from(*integer).to_string())),
        (Cbor::Text(json), _) => Part::parse(json).ok(),
        (Cbor::Map(entries), Some(Shape::Record(fields))) => of_record(fields, entries, copied),
        (Cbor::Array(changes), Some(Shape::Array(elements))) => {
            *copied += size_of_val(elements);
            let added = |json: &str| match Part::parse(json).ok()?.shape() {
                Shape::Array(added) => Some(added.to_vec()),
                _ => None,
            };
            let edited = |old: &Part, change: &Cbor| self::edit(Some(old), change, copied);
            of_sequence(elements, changes, added, edited).map(Part::array)
        }
        (Cbor::Array(changes), Some(Shape::Atom(json))) => {
            *copied += json.len();
            let old: Vec<_> = json.chars().collect();
            let new = of_sequence(&old, changes, |it| Some(it.chars().collect()), |_, _| None)?;
            Part::parse(&String::from_iter(new)).ok()
        }
        _ => None,
    }
}

fn of_record(mut old: &[Field], entries: &[(Cbor, Cbor)], copied: &mut usize) -> Option<Part> {
    *copied += size_of_val(old);
    let mut new = Vec::with_capacity(old.len());
    for (key, change) in entries {
        let key = key.as_text()?;
        new.extend_from_slice(old.split_off(..old.partition_point(|(it, _)| **it < *key))?);
        let field = old.first().filter(|(it, _)| **it == *key).and_then(|_| old.split_off_first());
        if !change.is_null() {
            new.push((key.into(), edit(field.map(|(_, field)| field), change, copied)?));
        }
    }
    new.extend_from_slice(old);
    new.is_sorted_by(|(a, _), (b, _)| a < b).then(|| Part::record(new))
}

fn of_sequence<T: Clone>(
    mut old: &[T],
    changes: &[Cbor],
    added: impl Fn(&str) -> Option<Vec<T>>,
    mut edited: impl FnMut(&T, &Cbor) -> Option<T>,
) -> Option<Vec<T>> {
    let number = |cbor: &Cbor| i64::try_from(cbor.as_integer()?).ok();
    let (mut new, mut changes) = (Vec::with_capacity(old.len()), changes.iter());
    while let Some(head) = changes.next() {
        let head = number(head)?;
        let kept = if head < 0 { -1 - head } else { head };
        new.extend_from_slice(old.split_off(..kept.try_into().ok()?)?);
        if head < 0 {
            old.split_off(..number(changes.next()?)?.try_into().ok()?)?;
            new.extend(added(changes.next()?.as_text()?)?);
        } else {
            new.push(edited(old.split_off_first()?, changes.next()?)?);
        }
    }
    new.extend_from_slice(old);
    Some(new)
}
