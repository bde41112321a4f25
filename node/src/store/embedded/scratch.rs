//! A file that redb may repair without changing it: what it writes stays in memory.
//!
//! So a store that a crash left open can be read on a full or read-only disk, and one that turns out
//! to be damaged is left as it was.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    fs::File,
    io,
    ops::Range,
    os::unix::fs::FileExt,
    sync::{Mutex, MutexGuard, PoisonError},
};

use redb::{BackendError, StorageBackend};

const PAGE: u64 = 4096;

#[derive(Debug)]
pub(super) struct ScratchFile(Mutex<State>);

#[derive(Debug)]
struct State {
    file: File,
    /// How much of the file still shows. It is less than all once redb has truncated it.
    visible: u64,
    len: u64,
    /// The pages that have been written to, by their offset.
    written: BTreeMap<u64, Vec<u8>>,
}

/// Cuts `len` bytes at `offset` at the ends of pages. It gives each page's offset, and where the
/// piece lies in the page and among the bytes.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let end = offset + len as u64;
    (offset / PAGE * PAGE..end).step_by(PAGE as usize).map(move |page| {
        let (from, to) = (page.max(offset), end.min(page + PAGE));
        let within = |base: u64| (from - base) as usize..(to - base) as usize;
        (page, within(page), within(offset))
    })
}

fn read_visible(file: &File, visible: u64, offset: u64, out: &mut [u8]) -> io::Result<()> {
    let shown = visible.saturating_sub(offset).min(out.len() as u64);
    let (shown, beyond) = out.split_at_mut(shown as usize);
    beyond.fill(0);
    file.read_exact_at(shown, offset)
}

impl ScratchFile {
    pub fn new(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self(Mutex::new(State { file, visible: len, len, written: BTreeMap::new() })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl StorageBackend for ScratchFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let state = self.state();
        if offset.saturating_add(out.len() as u64) > state.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        read_visible(&state.file, state.visible, offset, out)?;
        for (page, in_page, in_out) in pieces(offset, out.len()) {
            if let Some(page) = state.written.get(&page) {
                out[in_out].copy_from_slice(&page[in_page]);
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let mut state = self.state();
        (state.len, state.visible) = (len, state.visible.min(len));
        state.written.split_off(&len);
        if let Some(last) = state.written.get_mut(&(len / PAGE * PAGE)) {
            last[(len % PAGE) as usize..].fill(0);
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let State { file, visible, written, .. } = &mut *self.state();
        for (at, in_page, in_data) in pieces(offset, data.len()) {
            let page = match written.entry(at) {
                Entry::Occupied(page) => page.into_mut(),
                Entry::Vacant(slot) => {
                    let mut page = vec![0; PAGE as usize];
                    read_visible(file, *visible, at, &mut page)?;
                    slot.insert(page)
                }
            };
            page[in_page].copy_from_slice(&data[in_data]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, io::Write};

    use super::*;

    #[test]
    fn it_reads_as_a_file_would_and_leaves_the_file_alone() {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&[1; 13_000]).unwrap();
        let scratch = ScratchFile::new(file.reopen().unwrap()).unwrap();
        scratch.write(4000, &[2; 5000]).unwrap();
        scratch.set_len(8500).unwrap();
        scratch.set_len(14_000).unwrap();

        let mut seen = vec![9; 13_990];
        scratch.read(10, &mut seen).unwrap();
        assert!(seen == [vec![1; 3990], vec![2; 4500], vec![0; 5500]].concat());
        assert!(scratch.read(11, &mut seen).is_err());
        assert!(fs::read(file.path()).unwrap() == [1; 13_000]);
    }
}
