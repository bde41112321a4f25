//! Judges each field of a record by its own part of the tolerance.
//!
//! A *field* here is a leaf: a number, text, or anything else with no members. Only those in which two
//! values differ are visited, so a small change to a large record is cheap.

mod copy;
mod figures;
mod index;
#[cfg(test)]
mod tests;
mod unmatched;

pub(super) use copy::{FieldCopies, FieldCopy, FieldTally};
pub(super) use figures::{FieldFigures, rule_text};
pub(super) use index::FieldIndex;
pub(crate) use unmatched::unmatched_fields;

/// The keys and indices that lead to a field.
pub(super) type Steps = Box<[String]>;

pub(super) type ByField<T> = indexmap::IndexMap<Steps, T, foldhash::fast::RandomState>;
