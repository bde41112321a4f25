//! `docs/driftless.service`: checked by systemd, and its command run with what systemd would give it.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
    process::Command,
};

use driftless::Key;
use tempfile::TempDir;

use crate::harness::{Node, Port, Process, driftless};

/// The unit, with the lines for a key uncommented.
fn unit() -> String {
    include_str!("../docs/driftless.service")
        .replace("/usr/local/bin/driftless", env!("CARGO_BIN_EXE_driftless"))
        .replace("\n#LoadCredential", "\nLoadCredential")
        .replace("\n#Environment", "\nEnvironment")
}

/// The values of a setting in one section.
fn settings(section: &str, name: &str) -> Vec<String> {
    let unit = unit().replace("\\\n", " ");
    let (_, rest) = unit.split_once(&format!("[{section}]\n")).expect("it has the section");
    let lines = rest.lines().take_while(|line| !line.starts_with('['));
    lines.filter_map(|line| Some(line.strip_prefix(name)?.strip_prefix('=')?.to_owned())).collect()
}

/// The directories that systemd makes for the unit.
struct Service {
    state: TempDir,
    credentials: TempDir,
    key: Key,
}

impl Service {
    fn new() -> Self {
        let [state, credentials] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let key = Key::generate();
        key.write(credentials.path().join("key")).unwrap();
        fs::write(credentials.path().join("secret"), "sesame\n").unwrap();
        for credential in settings("Service", "LoadCredential") {
            let file = credentials.path().join(credential.split_once(':').unwrap().0);
            fs::set_permissions(&file, Permissions::from_mode(0o440)).unwrap();
            // A file of root's is taken wherever it is, which would leave the directory untested.
            if fs::metadata(&file).unwrap().uid() == 0 {
                chown(&file, Some(65534), None).unwrap();
            }
        }
        Self { state, credentials, key }
    }

    /// The unit's command, on free ports of loopback, and then `args`.
    fn command(&self, args: &[&str]) -> Command {
        let credentials = self.credentials.path().to_str().unwrap();
        let line = settings("Service", "ExecStart")[0]
            .replace("${STATE_DIRECTORY}", self.state.path().to_str().unwrap())
            .replace("${CREDENTIALS_DIRECTORY}", credentials)
            .replace("0.0.0.0:7470", "127.0.0.1:0")
            .replace("127.0.0.1:7471", "127.0.0.1:0");
        let mut command = driftless(&Vec::from_iter(line.split_whitespace().skip(1)));
        command.args(args).env("CREDENTIALS_DIRECTORY", credentials);
        for variable in settings("Service", "Environment") {
            let (name, value) = variable.split_once('=').unwrap();
            command.env(name, value.replace("%d", credentials));
        }
        command
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_no_fault_in_the_unit() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("driftless.service");
    fs::write(&file, unit()).unwrap();
    let mut command = Command::new("systemd-analyze");
    command.arg("verify").arg(&file);
    // It only warns of a setting that is unknown, or in the wrong section.
    let log = Process::start(command).finish().ok().stderr;
    assert!(!log.contains("driftless"), "{log}");
}

#[test]
fn the_node_takes_its_secret_and_its_key_from_credentials_of_mode_440() {
    let service = Service::new();
    let writer = format!("a={}", service.key.id());
    let node = Node::ready(Process::start(service.command(&["--json", "--writer", &writer])));
    node.http().send("PUT", "/v1/items/a/x", "1").is(401);
    node.http().bearing("sesame").send("PUT", "/v1/items/a/x", "1").is(200);

    for mode in [0o444, 0o460] {
        let key = service.credentials.path().join("key");
        fs::set_permissions(key, Permissions::from_mode(mode)).unwrap();
        Process::start(service.command(&[])).finish().fails(2, &["chmod 600"]);
    }
}

#[test]
fn an_outage_ends_the_node_in_a_way_that_systemd_restarts_without_limit() {
    assert_eq!(settings("Unit", "StartLimitIntervalSec"), ["0"]);
    assert_eq!(settings("Service", "Restart"), ["always"]);
    let final_codes = settings("Service", "RestartPreventExitStatus").join(" ");

    let down = Port::reserve();
    let store = format!("postgres://ann@{}/shop", down.address);
    let service = Service::new();
    for command in [
        service.command(&["--join", &down.address]),
        service.command(&["--join", &down.address, "--volume", "a"]),
        driftless(&["node", "--listen", "127.0.0.1:0", "--store", &store]),
    ] {
        let ended = Process::start(command).finish();
        let code = ended.code.unwrap().to_string();
        assert!(ended.stderr.contains(&down.address), "{ended:?}");
        assert!(final_codes.split(' ').all(|it| it != code), "{ended:?}");
    }
}
