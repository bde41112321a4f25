//! Runs the `driftless` binary for tests.

use std::{
    io::Write,
    process::{Command, Stdio},
    thread,
};

/// The binary with `args`, cut off from the caller's settings.
pub fn driftless(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_driftless"));
    command.args(args).env_remove("DRIFTLESS_JOIN").env_remove("RUST_LOG");
    command
}

/// What a finished command left.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs the binary to its end with `input` on standard input.
pub fn run_with_input(args: &[&str], input: &[u8]) -> Finished {
    let mut command = driftless(args);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("the binary starts");
    let mut stdin = child.stdin.take().expect("standard input is piped");
    let output = thread::scope(|scope| {
        // A command that refuses its input stops reading it.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().expect("the binary ends")
    });
    let text = |bytes| String::from_utf8(bytes).expect("output is UTF-8");
    Finished {
        code: output.status.code(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// Runs the binary to its end.
pub fn run(args: &[&str]) -> Finished {
    run_with_input(args, b"")
}
