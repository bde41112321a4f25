//! A child process whose output is collected as it comes.

use std::{
    io::{BufRead, BufReader, Read, Write},
    process::{Child, ChildStdin, ChildStdout, Command, Stdio},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
};

use nix::{
    sys::{
        signal::kill,
        wait::{WaitPidFlag, waitpid},
    },
    unistd::Pid,
};
use serde_json::Value;

use super::{Signal, eventually};

/// A running command. Dropping it is `kill -9`.
pub struct Process {
    child: Child,
    command: String,
    stdout: Collected,
    stderr: Collected,
}

/// What a finished command left.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// The lines of a pipe so far.
#[derive(Default)]
struct Collected {
    text: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Collected {
    fn of(pipe: impl Read + Send + 'static) -> Self {
        let text = Arc::<Mutex<String>>::default();
        let shared = text.clone();
        let reader = thread::spawn(move || {
            let (mut pipe, mut line) = (BufReader::new(pipe), String::new());
            while pipe.read_line(&mut line).expect("output is UTF-8") > 0 {
                shared.lock().unwrap().push_str(&line);
                line.clear();
            }
        });
        Self { text, reader: Some(reader) }
    }

    fn since(&self, offset: usize) -> String {
        self.text.lock().unwrap()[offset..].to_owned()
    }

    fn whole(&mut self) -> String {
        self.reader.take().map(JoinHandle::join).transpose().expect("the output was read");
        self.since(0)
    }
}

impl Process {
    pub fn start(command: Command) -> Self {
        let mut process = Self::start_unread(command);
        let stdout = process.take_stdout();
        process.collect(stdout);
        process
    }

    /// Starts a command whose standard output is a pipe that nobody reads yet.
    pub fn start_unread(mut command: Command) -> Self {
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        Self::start_redirected(command)
    }

    /// Starts a command whose standard error goes to `stderr`, and is not collected.
    pub fn start_logging_to(mut command: Command, stderr: impl Into<Stdio>) -> Self {
        command.stdout(Stdio::piped()).stderr(stderr);
        let mut process = Self::start_redirected(command);
        let stdout = process.take_stdout();
        process.collect(stdout);
        process
    }

    /// Starts a command whose caller has said where both of its outputs go.
    pub fn start_redirected(mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).spawn().expect("the binary starts");
        let stderr = child.stderr.take().map(Collected::of).unwrap_or_default();
        let command = format!("{:?}", command.get_args().collect::<Vec<_>>());
        Self { child, command, stdout: Collected::default(), stderr }
    }

    /// The standard output of a process that was started unread.
    pub fn take_stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().expect("standard output is unread")
    }

    /// Collects what is left of a standard output that was taken.
    pub fn collect(&mut self, stdout: impl Read + Send + 'static) {
        self.stdout = Collected::of(stdout);
    }

    pub fn stdin(&mut self) -> &mut ChildStdin {
        self.child.stdin.as_mut().expect("standard input is open")
    }

    /// The lines printed after the first `offset` bytes.
    pub fn stdout_since(&self, offset: usize) -> String {
        self.stdout.since(offset)
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("the child can be waited for").is_none()
    }

    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        // Once a child has been waited for, its id may be somebody else's.
        assert!(self.is_running(), "{}", self.describe("has ended"));
        let id = Pid::from_raw(self.child.id().cast_signed());
        kill(id, signal).expect("the child is ours");
        // Its threads run on for a moment.
        if signal == Signal::SIGSTOP {
            waitpid(id, Some(WaitPidFlag::WUNTRACED)).expect("the child stops");
        }
    }

    /// Waits until `attempt` succeeds, which it must before the process ends.
    #[track_caller]
    pub fn wait_for<T>(&mut self, what: &str, mut attempt: impl FnMut(&Self) -> Option<T>) -> T {
        let found = eventually(|| {
            let has_ended = !self.is_running();
            if has_ended {
                self.stdout.whole();
                self.stderr.whole();
            }
            match attempt(self) {
                None if !has_ended => Err(self.describe(&format!("gave no {what}"))),
                found => Ok(found),
            }
        });
        let Some(found) = found else {
            panic!("{}", self.describe(&format!("ended with no {what}")))
        };
        found
    }

    /// Waits for `text` to appear on standard error.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        self.wait_for_logs(text, 1);
    }

    /// Waits for `text` to have appeared `times` on standard error.
    #[track_caller]
    pub fn wait_for_logs(&mut self, text: &str, times: usize) {
        self.wait_for(text, |it| (it.stderr.since(0).matches(text).count() >= times).then_some(()));
    }

    /// Closes standard input, and waits for the end.
    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        self.child.stdin = None;
        let status = eventually(|| {
            let status = self.child.try_wait().expect("the child can be waited for");
            status.ok_or_else(|| self.describe("has not ended"))
        });
        Finished { code: status.code(), stdout: self.stdout.whole(), stderr: self.stderr.whole() }
    }

    /// Writes `input` to standard input, and waits for the end.
    #[track_caller]
    pub fn finish_with(mut self, input: &[u8]) -> Finished {
        let (mut stdin, input) = (self.child.stdin.take().expect("it is open"), input.to_vec());
        // A command that refuses its input stops reading it.
        thread::spawn(move || stdin.write_all(&input).ok());
        self.finish()
    }

    /// Sends `signal`, and waits for the end.
    #[track_caller]
    pub fn end(&mut self, signal: Signal) -> Finished {
        self.signal(signal);
        let _still_open = self.child.stdin.take();
        self.finish()
    }

    fn describe(&self, problem: &str) -> String {
        let stdout = self.stdout.text.lock().unwrap();
        let mut last: Vec<_> =
            stdout.lines().rev().take(8).map(|it| format!("{it:.300}")).collect();
        last.reverse();
        format!("{} {problem}\n{}\n{}", self.command, last.join("\n"), self.stderr.since(0))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Finished {
    /// Asserts exit 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    /// Asserts the exit code, and that the message holds each of `words`.
    #[track_caller]
    pub fn fails(&self, code: i32, words: &[&str]) {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in {:?}", self.stderr);
        }
    }

    /// Each line of standard output, as JSON.
    pub fn records(&self) -> Vec<Value> {
        self.stdout.lines().map(parse).collect()
    }
}

pub(super) fn parse(line: &str) -> Value {
    serde_json::from_str(line).unwrap_or_else(|error| panic!("{error} in {line:.300}"))
}
