//! A real PostgreSQL server, in a temporary directory and on a free loopback port.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use super::{Port, Process, Signal};

/// Where Debian's packages put each version's programs.
const VERSIONS: &str = "/usr/lib/postgresql";

/// The server will not run as root, so root runs it as this user.
const NOBODY: u32 = 65534;

pub struct Postgres {
    server: Option<Process>,
    port: Port,
    directory: TempDir,
    user: Option<u32>,
}

fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir(VERSIONS).expect("Debian's package postgresql is installed");
    let programs = versions.map(|version| version.unwrap().path().join("bin").join(name));
    programs.filter(|it| it.exists()).max().expect("Debian's package postgresql is installed")
}

impl Postgres {
    pub const PASSWORD: &str = "open-sesame";

    /// Starts a server whose database `shop` belongs to `ann`, who has no special rights.
    pub fn start() -> Self {
        let mut this = Self::without_data();
        let access = ["--username=admin", "--auth-local=trust", "--auth-host=scram-sha-256"];
        this.run(program("initdb"), &[&["--no-sync", "--no-locale", "data"], &access[..]].concat());
        this.resume(&[]);
        let role = format!("CREATE ROLE ann LOGIN PASSWORD '{}'", Self::PASSWORD);
        this.psql("postgres", &[&role, "CREATE DATABASE shop OWNER ann"]);
        this
    }

    fn without_data() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let user = (directory.path().metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(directory.path(), user, user).unwrap();
        Self { server: None, port: Port::reserve(), directory, user }
    }

    /// Starts a replica that has what this server has now, and is never sent more.
    pub fn lagging_replica(&self) -> Self {
        let mut replica = Self::without_data();
        let from = ["-h", &self.path(""), "-p", self.port(), "-U", "admin"];
        let how = ["--pgdata=data", "--no-sync", "--checkpoint=fast"];
        replica.run(program("pg_basebackup"), &[&from[..], &how].concat());
        replica.run("touch", &["data/standby.signal"]);
        replica.resume(&[]);
        replica
    }

    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    /// `psql` with nothing from the caller's environment.
    pub fn client() -> Command {
        let mut command = Command::new(program("psql"));
        command.env_clear().args(["--no-psqlrc", "--no-password"]);
        command
    }

    fn command(&self, program: impl AsRef<Path>, args: &[&str]) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(args).current_dir(self.directory.path()).env("LC_ALL", "C");
        self.user.map(|user| command.uid(user).gid(user));
        command
    }

    /// Runs a program as the server's user and in its directory, and returns what it prints.
    #[track_caller]
    pub fn run(&self, program: impl AsRef<Path>, args: &[&str]) -> String {
        Process::start(self.command(program, args)).finish().ok().stdout.trim().to_owned()
    }

    pub fn path(&self, name: &str) -> String {
        self.directory.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn port(&self) -> &str {
        self.port.address.rsplit(':').next().unwrap()
    }

    pub fn url(&self) -> String {
        format!("postgres://ann:{}@{}/shop", Self::PASSWORD, self.port.address)
    }

    /// Starts the server again, with `settings` such as `fsync=off`.
    pub fn resume(&mut self, settings: &[&str]) {
        let args = ["-D", "data", "-h", "127.0.0.1", "-p", self.port(), "-k", &self.path("")];
        let mut command = self.command(program("postgres"), &args);
        command.args(settings.iter().flat_map(|setting| ["-c", setting]));
        self.server.insert(Process::start(command)).wait_for_log("ready to accept");
    }

    /// Stops the server, and starts it with `settings`.
    pub fn restart(&mut self, settings: &[&str]) {
        self.server.take().map(|mut server| server.end(Signal::SIGINT));
        self.resume(settings);
    }

    /// Ends the server and all its processes with no warning, as a crash does.
    pub fn crash(&mut self) {
        self.server.take().map(|mut server| server.end(Signal::SIGQUIT));
    }

    fn psql_command(&self, database: &str, user: &str) -> Command {
        let at = ["-h", &self.path(""), "-p", self.port(), "-U", user, "-d", database];
        let mut command = self.command(program("psql"), &at);
        command.args(["-XqAt", "-v", "ON_ERROR_STOP=1"]);
        command
    }

    #[track_caller]
    pub fn psql(&self, database: &str, statements: &[&str]) -> String {
        let mut command = self.psql_command(database, "admin");
        command.args(statements.iter().flat_map(|statement| ["-c", statement]));
        Process::start(command).finish().ok().stdout.trim().to_owned()
    }

    /// Runs a statement in `shop` as a superuser, and returns its rows.
    #[track_caller]
    pub fn sql(&self, statement: &str) -> String {
        self.psql("shop", &[statement])
    }

    /// A session of `ann`'s, which reads statements from its standard input.
    pub fn session(&self) -> Process {
        Process::start(self.psql_command("shop", "ann"))
    }
}

impl Drop for Postgres {
    /// `kill -9` would leave its shared memory behind.
    fn drop(&mut self) {
        if self.server.as_mut().is_some_and(Process::is_running) {
            self.crash();
        }
    }
}
