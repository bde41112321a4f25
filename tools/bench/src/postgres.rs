//! A PostgreSQL server of Debian's, with its default settings, in a temporary directory.

use std::{
    fs,
    net::TcpListener,
    os::unix::fs::{MetadataExt, chown},
    path::Path,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use tempfile::TempDir;
use tokio::process::Command;

use crate::process::Process;

const VERSIONS: &str = "/usr/lib/postgresql";

/// The server will not run as root, so root runs it as this user.
const NOBODY: u32 = 65534;

pub struct Postgres {
    pub url: String,
    server: Process,
    _directory: TempDir,
}

fn command(name: &str, directory: &Path, user: Option<u32>) -> Result<Command> {
    let versions = fs::read_dir(VERSIONS).into_iter().flatten().flatten();
    let programs = versions.map(|version| version.path().join("bin").join(name));
    let program = programs.filter(|it| it.exists()).max();
    let mut command = Command::new(program.context("install Debian's package postgresql")?);
    command.current_dir(directory).env("LC_ALL", "C");
    user.map(|user| command.uid(user).gid(user));
    Ok(command)
}

impl Postgres {
    pub async fn start() -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let path = directory.path();
        let user = (path.metadata()?.uid() == 0).then_some(NOBODY);
        chown(path, user, user)?;
        let password = format!("{:x}", rand::random::<u128>());
        fs::write(path.join("password"), &password)?;
        chown(path.join("password"), user, user)?;
        let access = ["--username=bench", "--pwfile=password", "--auth=scram-sha-256"];
        let made = command("initdb", path, user)?.args(access).arg("data").output().await?;
        ensure!(made.status.success(), "initdb: {}", String::from_utf8_lossy(&made.stderr));

        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let mut command = command("postgres", path, user)?;
        let port = address.port().to_string();
        command.args(["-D", "data", "-k", "", "-h", "127.0.0.1", "-p", &port]);
        let (server, _) = Process::server(&mut command, "ready to accept connections").await?;
        let url = format!("postgres://bench:{password}@{address}/postgres");
        Ok(Self { url, server, _directory: directory })
    }
}

impl Drop for Postgres {
    /// `kill -9` would leave its shared memory behind.
    fn drop(&mut self) {
        self.server.signal(Signal::SIGQUIT).ok();
        (0..500).take_while(|_| self.server.is_running()).for_each(|_| {
            thread::sleep(Duration::from_millis(10));
        });
    }
}
