//! redb's file, watched for anybody else's writes, as when a copy is put over it.
//!
//! Every commit changes the file's header, so a header other than the one that redb wrote last is
//! somebody else's. From then on nothing more is written or synced, so no commit succeeds.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use redb::{BackendError, StorageBackend};

/// The start of the file, which has redb's two commit slots.
pub(super) type Header = [u8; 512];

pub(super) fn read_header(file: &File) -> io::Result<Header> {
    let mut header = [0; _];
    file.read_exact_at(&mut header, 0).map(|()| header)
}

#[derive(Clone, Debug)]
pub(super) struct WatchedFile {
    pub file: Arc<File>,
    /// The header as redb left it, or `None` once it has been found otherwise.
    header: Arc<Mutex<Option<Header>>>,
}

impl WatchedFile {
    pub fn new(file: File) -> io::Result<Self> {
        Ok(Self { header: Arc::new(Mutex::new(Some(read_header(&file)?))), file: file.into() })
    }

    fn expected(&self) -> MutexGuard<'_, Option<Header>> {
        self.header.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The header, unless the file has been overwritten.
    pub fn check(&self) -> io::Result<Header> {
        let found = match read_header(&self.file) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => None,
            found => Some(found?),
        };
        self.expected().take_if(|expected| found != Some(*expected));
        self.known()
    }

    /// The same as far as is known, without a look at the file.
    fn known(&self) -> io::Result<Header> {
        self.expected()
            .ok_or_else(|| io::Error::other("its file has been overwritten; restart the node"))
    }
}

impl StorageBackend for WatchedFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.file.metadata()?.len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.file.read_exact_at(out, offset)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.check()?;
        Ok(self.file.set_len(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.file.sync_data()?;
        Ok(self.check().map(drop)?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if offset >= size_of::<Header>() as u64 {
            self.known()?;
            return Ok(self.file.write_all_at(data, offset)?);
        }
        let mut header = self.check()?;
        self.file.write_all_at(data, offset)?;
        header[offset as usize..].iter_mut().zip(data).for_each(|(old, new)| *old = *new);
        *self.expected() = Some(header);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_copy_that_lands_within_a_commit_fails_it_and_every_later_one() {
        let temporary = tempfile::NamedTempFile::new().unwrap();
        fs::write(&temporary, [1; 5000]).unwrap();
        let file = WatchedFile::new(temporary.reopen().unwrap()).unwrap();
        file.write(0, &[2; 320]).unwrap();
        file.sync_data().unwrap();

        file.write(0, &[3; 320]).unwrap();
        fs::write(&temporary, [1; 5000]).unwrap();
        assert!(file.sync_data().is_err() && file.write(4096, &[4]).is_err());
        assert!(file.write(0, &[4]).is_err() && fs::read(&temporary).unwrap() == [1; 5000]);
    }
}
