//! A file that says which save was acknowledged last, for as long as redb's file is open.
//!
//! After a crash, redb takes a damaged last commit for one that the crash cut short, and goes back to
//! the one before. That would lose acknowledged writes in silence, and this file tells the two apart.
//! It is written after each commit and never synced, so it can be behind the store, but not ahead.
//!
//! It holds the save's number, the checksum of redb's header before that save, and its own checksum.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

use super::watched::{Header, read_header};
use crate::store::{
    backend::{Cause, Meta, damaged},
    log::numbers::SAVE,
    row::{from_words, to_words},
};

const FILE: &str = "last-save";

fn checksum(header: &Header) -> u64 {
    crc32fast::hash(header).into()
}

fn encode(save: u64, header_before: u64) -> Vec<u8> {
    let checksum = crc32fast::hash(&from_words([save, header_before]));
    from_words([save, header_before, checksum.into()])
}

pub(super) struct LastSave(File);

impl LastSave {
    pub fn open(directory: &Path) -> io::Result<Self> {
        File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(directory.join(FILE))
            .map(Self)
    }

    /// A failure only leaves the file behind the store.
    pub fn record(&self, save: u64, header_before: &Header) {
        self.0.write_all_at(&encode(save, checksum(header_before)), 0).ok();
    }
}

/// A store that is closed cleanly has its last save in both of redb's commits.
pub(super) fn remove(directory: &Path) {
    fs::remove_file(directory.join(FILE)).ok();
}

/// Fails if redb has dropped the last save of `data`. An intact copy from before that save passes.
pub(super) fn check(directory: &Path, data: &File, meta: &Meta) -> Result<(), Cause> {
    let bytes = fs::read(directory.join(FILE)).unwrap_or_default();
    let Some(&[save, header_before, _]) = to_words(&bytes).as_deref() else { return Ok(()) };
    if bytes == encode(save, header_before)
        && save == meta.get(SAVE) + 1
        && header_before != checksum(&read_header(data)?)
    {
        let how = "its last save cannot be read (to do without that save, remove the file";
        return Err(damaged(format!("{how} {FILE})")));
    }
    Ok(())
}
