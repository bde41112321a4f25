//! Lets another process take a snapshot of a directory that a running home has locked.
//!
//! redb can share its file, but then syncs twice for each commit. So the home serves the rows itself,
//! over an abstract Unix socket that is named after the directory and leaves no file behind. Each
//! end deals only with root, or with the owner of the node's key.
//!
//! A request is a line with a table's name, or none for the numbers. Its answer is a key and a value
//! for each row, each after its length, and then [`END`].

use std::{
    fs,
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::{
            fs::MetadataExt,
            net::{SocketAddr, UnixListener, UnixStream},
        },
    },
    path::Path,
    sync::{Arc, Weak},
    thread::{self, JoinHandle},
    time::Duration,
};

use super::{KEY_FILE, RedbSnapshot, SharedDatabase};
use crate::{
    limits,
    store::backend::{Cause, Meta, Snapshot, Table, Visit},
};

const END: u32 = u32::MAX;

fn address(directory: &Path) -> io::Result<SocketAddr> {
    let directory = fs::metadata(directory)?;
    SocketAddr::from_abstract_name(format!("driftless/{}/{}", directory.dev(), directory.ino()))
}

fn owner(directory: &Path) -> io::Result<u32> {
    Ok(fs::metadata(directory.join(KEY_FILE))?.uid())
}

/// Checks that the other end is root or `owner`. The standard library cannot yet say, so tokio does.
fn authenticate(stream: UnixStream, owner: u32) -> io::Result<UnixStream> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _entered = runtime.enter();
    stream.set_nonblocking(true)?;
    let stream = tokio::net::UnixStream::from_std(stream)?;
    if ![0, owner].contains(&stream.peer_cred()?.uid()) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(limits::LIVE_DUMP_STALL))?;
    stream.set_write_timeout(Some(limits::LIVE_DUMP_STALL))?;
    Ok(stream)
}

/// The home's end, which is open until this is dropped.
pub(super) struct DumpServer {
    address: SocketAddr,
    open: Option<(Arc<SharedDatabase>, JoinHandle<()>)>,
}

impl DumpServer {
    pub fn open(directory: &Path, database: SharedDatabase) -> io::Result<Self> {
        let (address, owner) = (address(directory)?, owner(directory)?);
        let (listener, database) = (UnixListener::bind_addr(&address)?, Arc::new(database));
        let (weak, thread) = (Arc::downgrade(&database), thread::Builder::new());
        let thread =
            thread.name("dump-socket".into()).spawn(move || accept(&listener, owner, &weak))?;
        Ok(Self { address, open: Some((database, thread)) })
    }
}

impl Drop for DumpServer {
    /// A last connection wakes the thread, which finds the database gone and frees the socket's name.
    fn drop(&mut self) {
        let thread = self.open.take().map(|(_, thread)| thread);
        if UnixStream::connect_addr(&self.address).is_ok() {
            thread.map(JoinHandle::join);
        }
    }
}

fn accept(listener: &UnixListener, owner: u32, database: &Weak<SharedDatabase>) {
    let mut readers: Vec<JoinHandle<()>> = Vec::new();
    for stream in listener.incoming() {
        let Some(database) = database.upgrade().as_deref().cloned() else { return };
        readers.retain(|reader| !reader.is_finished());
        match stream.and_then(|stream| authenticate(stream, owner)) {
            Ok(stream) if readers.len() < limits::MAX_LIVE_DUMPS => {
                readers.extend(thread::Builder::new().spawn(move || {
                    if let Err(cause) = answer(&stream, &database) {
                        tracing::warn!("a dump of the data directory has failed: {cause}");
                    }
                }));
            }
            Ok(_) => {}
            // The process may be out of descriptors.
            Err(_) => thread::sleep(Duration::from_millis(10)),
        }
    }
}

fn answer(stream: &UnixStream, database: &SharedDatabase) -> Result<(), Cause> {
    let mut snapshot = RedbSnapshot::of(database.lock().as_ref().ok_or("it is not open")?)?;
    let (requests, mut out) =
        (BufReader::new(stream.take(limits::MAX_DUMP_REQUEST_BYTES)), BufWriter::new(stream));
    for table in requests.lines() {
        let mut send = |key: &[u8], value: &[u8]| -> Result<(), Cause> {
            for field in [key, value] {
                out.write_all(&u32::try_from(field.len())?.to_le_bytes())?;
                out.write_all(field)?;
            }
            Ok(())
        };
        match table?.as_str() {
            "" => (snapshot.meta()?.0.iter())
                .try_for_each(|(name, number)| send(name.as_bytes(), &number.to_le_bytes()))?,
            table => snapshot.scan_named(table, &mut send)?,
        }
        out.write_all(&END.to_le_bytes())?;
        out.flush()?;
    }
    Ok(())
}

/// The dumping process's end.
pub(super) struct RemoteSnapshot(BufReader<UnixStream>);

impl RemoteSnapshot {
    pub fn of(directory: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect_addr(&address(directory)?)?;
        Ok(Self(BufReader::new(authenticate(stream, owner(directory)?)?)))
    }

    /// The next key or value, or `None` at the end of a table.
    fn field(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length)?;
        let mut field = match u32::from_le_bytes(length) {
            END => return Ok(None),
            length @ ..=limits::MAX_DUMP_FIELD_BYTES => vec![0; length as usize],
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        self.0.read_exact(&mut field).map(|()| Some(field))
    }
}

impl Snapshot for RemoteSnapshot {
    fn meta(&mut self) -> Result<Meta, Cause> {
        let mut meta = Meta::default();
        self.scan(Table(""), &mut |name, number| {
            meta.0.insert(str::from_utf8(name)?.into(), u64::from_le_bytes(number.try_into()?));
            Ok(())
        })?;
        Ok(meta)
    }

    fn scan(&mut self, table: Table, visit: Visit) -> Result<(), Cause> {
        let lost = |_| {
            "its home has stopped, or will not be read: it serves four dumps at once, to its own \
             user and root, and drops one that stalls for a minute"
        };
        writeln!(self.0.get_ref(), "{}", table.0).map_err(lost)?;
        while let Some(key) = self.field().map_err(lost)? {
            visit(&key, &self.field().map_err(lost)?.unwrap_or_default())?;
        }
        Ok(())
    }
}
