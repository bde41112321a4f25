//! Lets another process take a snapshot of a directory that a running home has locked.
//!
//! redb can share its file, but then syncs twice for each commit. So the home reads for the other,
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

use super::{KEY, Shared, reading::Reading};
use crate::store::backend::{Cause, Meta, Snapshot, Table, Visit};

const END: u32 = u32::MAX;

/// Far more than any item takes.
const MAX_FIELD_BYTES: u32 = 64 << 20;
const MAX_REQUEST_BYTES: u64 = 256;

/// The most snapshots at once, and how long one may stall. The file grows while one is open.
const MAX_READERS: usize = 4;
const PATIENCE: Duration = Duration::from_secs(60);

fn address(directory: &Path) -> io::Result<SocketAddr> {
    let directory = fs::metadata(directory)?;
    SocketAddr::from_abstract_name(format!("driftless/{}/{}", directory.dev(), directory.ino()))
}

/// Checks who is at the other end, which the standard library cannot yet say.
fn check(stream: UnixStream, owner: u32) -> io::Result<UnixStream> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _entered = runtime.enter();
    stream.set_nonblocking(true)?;
    let stream = tokio::net::UnixStream::from_std(stream)?;
    if ![0, owner].contains(&stream.peer_cred()?.uid()) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// The home's end, which is open until this is dropped.
pub(super) struct Window {
    address: SocketAddr,
    open: Option<(Arc<Shared>, JoinHandle<()>)>,
}

impl Window {
    pub fn open(directory: &Path, database: Shared) -> io::Result<Self> {
        let (address, owner) = (address(directory)?, fs::metadata(directory.join(KEY))?.uid());
        let (listener, database) = (UnixListener::bind_addr(&address)?, Arc::new(database));
        let (weak, thread) = (Arc::downgrade(&database), thread::Builder::new());
        let thread = thread.name("window".into()).spawn(move || accept(&listener, owner, &weak))?;
        Ok(Self { address, open: Some((database, thread)) })
    }
}

impl Drop for Window {
    /// A last visit wakes the thread, which finds the database gone and frees the socket's name.
    fn drop(&mut self) {
        let thread = self.open.take().map(|(_, thread)| thread);
        if UnixStream::connect_addr(&self.address).is_ok() {
            thread.map(JoinHandle::join);
        }
    }
}

fn accept(listener: &UnixListener, owner: u32, database: &Weak<Shared>) {
    let mut readers: Vec<JoinHandle<()>> = Vec::new();
    for stream in listener.incoming() {
        let Some(database) = database.upgrade().as_deref().cloned() else { return };
        readers.retain(|reader| !reader.is_finished());
        match stream.and_then(|stream| check(stream, owner)) {
            Ok(stream) if readers.len() < MAX_READERS => {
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

fn answer(stream: &UnixStream, database: &Shared) -> Result<(), Cause> {
    let mut reading = Reading::of(database.lock().as_ref().ok_or("it is not open")?)?;
    let (requests, mut out) =
        (BufReader::new(stream.take(MAX_REQUEST_BYTES)), BufWriter::new(stream));
    for table in requests.lines() {
        let mut send = |key: &[u8], value: &[u8]| -> Result<(), Cause> {
            for field in [key, value] {
                out.write_all(&u32::try_from(field.len())?.to_le_bytes())?;
                out.write_all(field)?;
            }
            Ok(())
        };
        match table?.as_str() {
            "" => (reading.meta()?.0.iter())
                .try_for_each(|(name, number)| send(name.as_bytes(), &number.to_le_bytes()))?,
            table => reading.scan_named(table, &mut send)?,
        }
        out.write_all(&END.to_le_bytes())?;
        out.flush()?;
    }
    Ok(())
}

/// The other end.
pub(super) struct View(BufReader<UnixStream>);

impl View {
    pub fn of(directory: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect_addr(&address(directory)?)?;
        Ok(Self(BufReader::new(check(stream, fs::metadata(directory.join(KEY))?.uid())?)))
    }

    /// The next key or value, or `None` at the end of a table.
    fn field(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length)?;
        let mut field = match u32::from_le_bytes(length) {
            END => return Ok(None),
            length @ ..=MAX_FIELD_BYTES => vec![0; length as usize],
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        self.0.read_exact(&mut field).map(|()| Some(field))
    }
}

impl Snapshot for View {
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
