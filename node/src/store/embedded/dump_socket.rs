//! Lets another process take a snapshot of a directory that a running home has locked.
//!
//! redb can share its file, but then syncs twice for each commit. So the home serves the rows itself,
//! over an abstract Unix socket that is named after the directory and leaves no file behind. The home
//! answers only root and the owner of the node's key. The other end trusts those, and the process that
//! has the directory locked.
//!
//! A request is a line with a table's name, or [`NUMBERS`] or [`CHECK`]. Its answer is a key and a
//! value for each row, each after its length, and then [`END`]. Or it is [`DAMAGED`] and a message.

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
    path::{Path, PathBuf},
    sync::{Arc, Weak},
    thread::{self, JoinHandle},
    time::Duration,
};

use tokio::net::unix::UCred;

use super::{KEY_FILE, RedbSnapshot, SharedWriter};
use crate::{
    limits,
    store::backend::{Cause, Damaged, Explained, Meta, Snapshot, Visit, damaged},
};

const NUMBERS: &str = "";
/// Asks the home to check its file on disk, since its own snapshot may come from its cache.
const CHECK: &str = "check";

const END: u32 = u32::MAX;
const DAMAGED: u32 = END - 1;

fn address(directory: &Path) -> io::Result<SocketAddr> {
    let directory = fs::metadata(directory)?;
    SocketAddr::from_abstract_name(format!("driftless/{}/{}", directory.dev(), directory.ino()))
}

fn owner(directory: &Path) -> io::Result<u32> {
    Ok(fs::metadata(directory.join(KEY_FILE))?.uid())
}

/// Whether a process holds the directory's lock. Its user may not be the files' owner: systemd gives
/// a service with `DynamicUser=` a mount on which they only seem to be its own.
fn has_locked(process: i32, directory: &Path) -> io::Result<bool> {
    let (directory, process) =
        (fs::metadata(directory)?, Path::new("/proc").join(process.to_string()));
    let is_lock = |descriptor: &fs::DirEntry| -> io::Result<bool> {
        let file = fs::metadata(descriptor.path())?;
        let info = || fs::read_to_string(process.join("fdinfo").join(descriptor.file_name()));
        Ok((file.dev(), file.ino()) == (directory.dev(), directory.ino())
            && info()?.lines().any(|line| line.contains("FLOCK") && line.contains("WRITE")))
    };
    Ok(fs::read_dir(process.join("fd"))?.flatten().any(|it| is_lock(&it).unwrap_or(false)))
}

/// Checks who is at the other end. The standard library cannot yet say, so tokio does.
fn authenticate(
    stream: UnixStream,
    is_trusted: impl FnOnce(UCred) -> bool,
) -> io::Result<UnixStream> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _entered = runtime.enter();
    stream.set_nonblocking(true)?;
    let stream = tokio::net::UnixStream::from_std(stream)?;
    if !is_trusted(stream.peer_cred()?) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(limits::LIVE_DUMP_STALL))?;
    stream.set_write_timeout(Some(limits::LIVE_DUMP_STALL))?;
    Ok(stream)
}

/// What the home reads a dump from.
#[derive(Clone)]
struct Source {
    directory: PathBuf,
    writer: SharedWriter,
}

/// The home's end, which is open until this is dropped.
pub(super) struct DumpServer {
    address: SocketAddr,
    open: Option<(Arc<Source>, JoinHandle<()>)>,
}

impl DumpServer {
    pub fn open(directory: &Path, writer: SharedWriter) -> io::Result<Self> {
        let (address, owner) = (address(directory)?, owner(directory)?);
        let listener = UnixListener::bind_addr(&address)?;
        let source = Arc::new(Source { directory: directory.to_owned(), writer });
        let (weak, thread) = (Arc::downgrade(&source), thread::Builder::new());
        let thread =
            thread.name("dump-socket".into()).spawn(move || accept(&listener, owner, &weak))?;
        Ok(Self { address, open: Some((source, thread)) })
    }
}

impl Drop for DumpServer {
    /// A last connection wakes the thread, which finds the source gone and frees the socket's name.
    fn drop(&mut self) {
        let thread = self.open.take().map(|(_, thread)| thread);
        if UnixStream::connect_addr(&self.address).is_ok() {
            thread.map(JoinHandle::join);
        }
    }
}

fn accept(listener: &UnixListener, owner: u32, source: &Weak<Source>) {
    let mut readers: Vec<JoinHandle<()>> = Vec::new();
    for stream in listener.incoming() {
        let Some(source) = source.upgrade().as_deref().cloned() else { return };
        readers.retain(|reader| !reader.is_finished());
        match stream.and_then(|stream| authenticate(stream, |it| [0, owner].contains(&it.uid()))) {
            Ok(stream) if readers.len() < limits::MAX_LIVE_DUMPS => {
                readers.extend(thread::Builder::new().spawn(move || {
                    if let Err(cause) = serve(&stream, &source) {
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

fn write_field(out: &mut impl Write, field: &[u8]) -> Result<(), Cause> {
    out.write_all(&u32::try_from(field.len())?.to_le_bytes())?;
    Ok(out.write_all(field)?)
}

fn serve(stream: &UnixStream, source: &Source) -> Result<(), Cause> {
    let mut out = BufWriter::new(stream);
    let outcome = answer(stream, source, &mut out);
    if let Some(Damaged(how)) = outcome.as_ref().err().and_then(|cause| cause.downcast_ref()) {
        out.write_all(&DAMAGED.to_le_bytes())?;
        write_field(&mut out, how.as_bytes())?;
    }
    outcome
}

fn answer(stream: &UnixStream, source: &Source, out: &mut impl Write) -> Result<(), Cause> {
    let Source { directory, writer } = source;
    let locked = writer.lock();
    // While the disk is full, each save that fails would end a snapshot of the writer's. So the file
    // is read from the disk, and the next save waits for that.
    let (mut snapshot, locked) = match locked.as_ref().ok_or("it is closed")?.snapshot()? {
        Some(snapshot) => {
            drop(locked);
            (snapshot, None)
        }
        None => (RedbSnapshot::from_disk(directory)?, Some(locked)),
    };
    for request in BufReader::new(stream.take(limits::MAX_DUMP_REQUEST_BYTES)).lines() {
        let mut send = |key: &[u8], value: &[u8]| {
            write_field(out, key)?;
            write_field(out, value)
        };
        match request?.as_str() {
            NUMBERS => (snapshot.meta()?.0.iter())
                .try_for_each(|(name, number)| send(name.as_bytes(), &number.to_le_bytes()))?,
            CHECK if locked.is_some() => {}
            CHECK => {
                let _no_saves = writer.lock();
                RedbSnapshot::from_disk(directory)?;
            }
            table => snapshot.scan(table, &mut send)?,
        }
        out.write_all(&END.to_le_bytes())?;
        out.flush()?;
    }
    Ok(())
}

/// The dumping process's end.
pub(super) struct RemoteSnapshot(BufReader<UnixStream>);

fn lost(error: io::Error) -> Cause {
    let message = "its home has stopped, or will not be read: it serves four dumps at once, to its \
                   own user and root, and drops one that stalls for a minute";
    Explained { message: message.into(), is_outage: true, source: Some(error.into()) }.into()
}

impl RemoteSnapshot {
    pub fn of(directory: &Path) -> io::Result<Self> {
        let (stream, owner) = (UnixStream::connect_addr(&address(directory)?)?, owner(directory)?);
        let is_the_home = |it: UCred| {
            [0, owner].contains(&it.uid())
                || it.pid().is_some_and(|process| has_locked(process, directory).unwrap_or(false))
        };
        Ok(Self(BufReader::new(authenticate(stream, is_the_home)?)))
    }

    /// The next key or value, or `None` at the end of a table.
    fn field(&mut self) -> Result<Option<Vec<u8>>, Cause> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length).map_err(lost)?;
        let mut field = match u32::from_le_bytes(length) {
            END => return Ok(None),
            DAMAGED => {
                return Err(damaged(String::from_utf8_lossy(&self.field()?.unwrap_or_default())));
            }
            length @ ..=limits::MAX_DUMP_FIELD_BYTES => vec![0; length as usize],
            _ => return Err(lost(io::ErrorKind::InvalidData.into())),
        };
        self.0.read_exact(&mut field).map_err(lost)?;
        Ok(Some(field))
    }
}

impl Snapshot for RemoteSnapshot {
    fn meta(&mut self) -> Result<Meta, Cause> {
        let mut meta = Meta::default();
        self.scan(NUMBERS, &mut |name, number| {
            meta.set(str::from_utf8(name)?, u64::from_le_bytes(number.try_into()?));
            Ok(())
        })?;
        Ok(meta)
    }

    fn scan(&mut self, table: &str, visit: Visit) -> Result<(), Cause> {
        // A home that has hung up may have said why.
        writeln!(self.0.get_ref(), "{table}").ok();
        while let Some(key) = self.field()? {
            visit(&key, &self.field()?.unwrap_or_default())?;
        }
        Ok(())
    }

    fn check(&mut self) -> Result<(), Cause> {
        self.scan(CHECK, &mut |_, _| Ok(()))
    }
}
