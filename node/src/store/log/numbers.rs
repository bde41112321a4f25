//! The log's own named numbers, which vouch for the others and for the set of batches.

use super::batch::Batch;
use crate::store::backend::{Cause, FORMAT, Meta, check_format, damaged};

/// How many transactions have changed the store.
pub(in crate::store) const SAVE: &str = "save";
/// The sum of the batches' checksums, so that none can go missing or come back unseen.
pub(super) const BATCHES: &str = "batches";
/// The CRC-32 of every other number, with its name.
const CHECKSUM: &str = "checksum";

/// Whether a number describes the log, and so means nothing in another store.
pub(in crate::store) fn is_the_logs(name: &str) -> bool {
    ["format", SAVE, BATCHES, CHECKSUM].contains(&name)
}

fn checksum(meta: &Meta) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    for (name, number) in meta.0.iter().filter(|(name, _)| *name != CHECKSUM) {
        hasher.update(name.as_bytes());
        hasher.update(&number.to_le_bytes());
    }
    hasher.finalize().into()
}

pub(super) fn sum(batches: &[Batch]) -> u64 {
    batches.iter().map(|batch| u64::from(batch.checksum())).sum()
}

/// Adds the format, and the checksum of all the numbers.
pub(in crate::store) fn seal(mut meta: Meta) -> Meta {
    meta.set("format", FORMAT);
    meta.set(CHECKSUM, checksum(&meta));
    meta
}

pub(in crate::store) fn check(meta: &Meta) -> Result<(), Cause> {
    let format = meta.get("format");
    check_format(format)?;
    // Damage must not pass a store off as one of a format that had no checksums, or as a new one.
    let is_intact = match meta.0.get(CHECKSUM) {
        Some(&stored) => stored == checksum(meta),
        None => (1..=2).contains(&format) || meta.0.is_empty(),
    };
    if is_intact { Ok(()) } else { Err(damaged("its numbers do not match their checksum")) }
}
