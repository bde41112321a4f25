//! Standard error that is full, unread, slow, closed, or shared with standard output.

use std::{
    fs::{self, File},
    io::{self, PipeReader, PipeWriter, Read, Write},
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde_json::Value;

use crate::harness::{Node, Port, Process, Signal, driftless, eventually};

/// A pipe of one page.
fn small_pipe() -> (PipeReader, PipeWriter, usize) {
    let (reader, writer) = io::pipe().unwrap();
    let size = fcntl(&writer, FcntlArg::F_SETPIPE_SZ(1)).unwrap();
    (reader, writer, size as usize)
}

/// A pipe that is full of empty lines.
fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer, size) = small_pipe();
    writer.write_all(&vec![b'\n'; size]).unwrap();
    (reader, writer)
}

fn full_device() -> File {
    File::options().write(true).open("/dev/full").unwrap()
}

/// `command`, run by `sh -c script` as `"$@"`.
fn in_shell(script: &str, command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", script, "sh"]).arg(command.get_program()).args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    shell
}

/// A node that logs each HTTP request.
fn logging_node(format: &str) -> Command {
    let mut command = driftless(&["node", "--json", "--ephemeral", "--log-format", format]);
    command.args(["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
    command.env("RUST_LOG", "driftless::http=debug");
    command
}

/// Makes `node` log `count` numbered lines of over `bytes` each.
fn make_requests(node: &Node, count: usize, bytes: usize) {
    let http = node.http();
    for number in 0..count {
        http.get(&format!("/absent/{number}/{}", "x".repeat(bytes))).is(404);
    }
}

fn request_number(line: &str) -> Option<usize> {
    line.split_once("/absent/")?.1.split_once('/')?.0.parse().ok()
}

fn dropped_lines(node: &Node) -> u64 {
    let metrics = node.http().get("/metrics").body;
    let count =
        metrics.lines().find_map(|it| it.strip_prefix("driftless_log_lines_dropped_total "));
    count.expect(&metrics).parse().unwrap()
}

/// Reads to the end, with a pause after each page.
fn read_slowly(mut reader: PipeReader, pause: Duration) -> String {
    let mut text = Vec::new();
    while reader.by_ref().take(4096).read_to_end(&mut text).unwrap() > 0 {
        thread::sleep(pause);
    }
    String::from_utf8(text).unwrap()
}

#[test]
fn commands_do_their_work_and_keep_their_exit_codes_whatever_standard_error_is() {
    let home = Node::start(&[]);
    let (_unread, full) = full_pipe();
    let check = |volume: &str, start: &(dyn Fn(Command) -> Process + Sync)| {
        let run = |args: &[&str], input: &str| {
            let mut command = home.command(args);
            command.env("RUST_LOG", "debug");
            start(command).finish_with(input.as_bytes())
        };
        let rows = "{\"item\":\"x\",\"value\":1}\n".repeat(100);
        run(&["pub", "--file", "-", "--volume", volume], &rows).ok();
        assert_eq!(home.get(&format!("{volume}/x"))["version"], 100, "{volume}");
        assert_eq!(run(&["feed", "read", "-", "--json"], &rows).ok().records().len(), 100);
        assert_eq!(run(&["get", "absent/x"], "").code, Some(3), "{volume}");
        assert_eq!(run(&["publsh"], "").code, Some(2), "{volume}");
    };
    check("unread", &|it| Process::start_logging_to(it, full.try_clone().unwrap()));
    check("gone", &|it| Process::start_logging_to(it, io::pipe().unwrap().1));
    check("full", &|it| Process::start_logging_to(it, full_device()));
    check("closed", &|it| Process::start(in_shell(r#"exec "$@" 2>&-"#, &it)));
}

#[test]
fn a_node_serves_while_its_log_is_unread_and_then_accounts_for_every_line() {
    const REQUESTS: usize = 100;
    let (reader, writer) = full_pipe();
    let mut node = Node::ready(Process::start_logging_to(logging_node("json"), writer));
    make_requests(&node, REQUESTS, 20_000);
    node.publish("a/x", "1");
    let counted = dropped_lines(&node);
    assert!(counted > 0);

    node.process.signal(Signal::SIGTERM);
    let log = io::read_to_string(reader).unwrap();
    node.process.finish().ok();
    let (mut next, mut dropped) = (0, 0);
    for line in log.lines().filter(|line| !line.is_empty()) {
        let event: Value = serde_json::from_str(line).unwrap();
        dropped += event["dropped"].as_u64().unwrap_or(0);
        if let Some(number) = request_number(line) {
            assert_eq!(number as u64, next + dropped);
            next += 1;
        }
    }
    assert_eq!(next + dropped, REQUESTS as u64);
    assert!(dropped >= counted);
}

#[test]
fn a_slow_reader_gets_every_line_in_order_before_the_exit_even_of_a_non_blocking_pipe() {
    for mode in [OFlag::empty(), OFlag::O_NONBLOCK] {
        let (reader, writer) = full_pipe();
        fcntl(&writer, FcntlArg::F_SETFL(mode)).unwrap();
        let mut node = Node::ready(Process::start_logging_to(logging_node("text"), writer));
        make_requests(&node, 100, 1000);
        node.process.signal(Signal::SIGTERM);
        // In all this takes longer than a reader may be silent.
        let log = read_slowly(reader, Duration::from_millis(100));
        node.process.finish().ok();
        assert!(log.lines().filter_map(request_number).eq(0..100), "{log}");
    }
}

#[test]
fn a_log_file_that_was_full_says_how_many_lines_it_missed() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("log");
    let file = File::options().create(true).append(true).open(&path).unwrap();
    let limited = in_shell(r#"ulimit -f 8; exec "$@""#, &logging_node("text"));
    let node = Node::ready(Process::start_logging_to(limited, file.try_clone().unwrap()));
    make_requests(&node, 20, 1000);
    eventually(|| (dropped_lines(&node) > 0).then_some(()).ok_or("none is dropped".into()));

    file.set_len(0).unwrap();
    eventually(|| match fs::read_to_string(&path).unwrap() {
        log if log.contains("WARN driftless: dropped ") => Ok(()),
        log => Err(log),
    });
}

#[test]
fn a_node_whose_output_is_its_broken_log_serves_and_stops() {
    let ((_unread, full), gone) = (full_pipe(), io::pipe().unwrap().1);
    let logs: [[Stdio; 2]; 3] = [
        [full.try_clone().unwrap().into(), full.into()],
        [gone.try_clone().unwrap().into(), gone.into()],
        [full_device().into(), full_device().into()],
    ];
    for [stdout, stderr] in logs {
        let port = Port::reserve();
        let mut command = driftless(&["node", "--ephemeral", "--listen", &port.address]);
        command.stdout(stdout).stderr(stderr);
        let mut node = Process::start_redirected(command);
        node.wait_for("write", |_| {
            let write = driftless(&["put", "a/x", "1", "--join", &port.address]);
            Process::start(write).finish().code.filter(|code| *code == 0)
        });
        node.end(Signal::SIGTERM).ok();
    }
}

#[test]
fn messages_keep_their_place_in_a_pipe_that_they_share_with_the_output() {
    let (reader, writer) = full_pipe();
    let mut command = driftless(&["feed", "read", "-", "--json"]);
    command.stdout(writer.try_clone().unwrap()).stderr(writer);
    let mut process = Process::start_redirected(command);
    let rows = "{\"item\":\"x\",\"value\":1}\n".repeat(1000) + "{\"item\":\"x*\",\"value\":1}\n";
    process.stdin().write_all(rows.as_bytes()).unwrap();
    let text = read_slowly(reader, Duration::from_millis(50));
    assert_eq!(process.finish().code, Some(2));

    let lines: Vec<_> = text.trim_start().lines().collect();
    let [layout, rows @ .., error] = &lines[..] else { panic!("{text}") };
    assert!(layout.contains("value from") && error.starts_with("error: "), "{text}");
    assert_eq!(rows.iter().filter(|it| serde_json::from_str::<Value>(it).is_ok()).count(), 1000);
}

#[test]
fn no_line_of_the_log_splits_a_long_line_of_output() {
    let home = Node::start(&[]);
    let value = "x".repeat(100_000);
    home.publish("a/x", &value);
    for args in [&["get", "a/x"][..], &["sub", "a/x", "--count", "1"]] {
        let (reader, writer) = full_pipe();
        let mut command = home.command(args);
        command.env("RUST_LOG", "trace").stdout(writer.try_clone().unwrap()).stderr(writer);
        let mut process = Process::start_redirected(command);
        let text = read_slowly(reader, Duration::from_millis(20));
        process.finish().ok();
        assert!(text.contains("TRACE") && text.contains(&value), "{args:?}");
    }
}

#[test]
fn users_text_in_a_log_is_harmless() {
    for format in ["text", "json"] {
        let mut node = Node::ready(Process::start(logging_node(format)));
        node.http().get("/absent/\u{9b}\u{202e}");
        let log = node.process.end(Signal::SIGTERM).ok().stderr;
        assert!(log.contains("202e") && !log.contains(['\u{9b}', '\u{202e}']), "{log:?}");
    }
}

#[test]
#[ignore = "needs script, of util-linux"]
fn a_feed_goes_on_while_its_terminal_is_stopped() {
    let [control_c, control_q, control_s] = [0x03, 0x11, 0x13];
    let home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["a/x"]);
    let feed = tempfile::NamedTempFile::new().unwrap();
    fs::write(&feed, "item,value\nx,1\nx,2\n").unwrap();
    let publish = home.command(&["pub", "--volume", "a", "--loop", "--rate", "50", "--file"]);
    let mut command = in_shell(r#"exec script --quiet --command "exec $*" /dev/null"#, &publish);
    command.arg(feed.path()).env("TERM", "xterm").env("SHELL", "/bin/sh");
    let mut terminal = Process::start(command);
    subscriber.wait_for_value("a/x", 1);

    for key in [control_s, control_q] {
        terminal.stdin().write_all(&[key]).unwrap();
        let later = home.get("a/x")["version"].as_u64().unwrap() + 25;
        subscriber.wait_until("rows", |event| event["version"].as_u64() > Some(later));
    }
    terminal.stdin().write_all(&[control_c]).unwrap();
    let screen = terminal.finish().stdout;
    let (bars, last) = screen.rsplit_once("\r\x1b[2K").expect(&screen);
    assert!(bars.contains(" rows in ") && last.starts_with("published "), "{screen:?}");
}
