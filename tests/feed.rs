//! `driftless feed`. The reader's own tests are in its crate.

use std::{
    io::{BufRead, BufReader, Write},
    process::Stdio,
    sync::mpsc,
    thread,
    time::Duration,
};

use crate::harness::{Node, driftless, run, run_with_input};

#[test]
fn read_prints_rows_and_says_on_standard_error_how() {
    let input = b"Date,Open,Close\n2024-01-02,1,$2.50\n2024-01-03,null,null\n";
    let csv = run_with_input(&["feed", "read", "-", "--item", "IBM"], input);
    assert_eq!(
        (csv.code, &*csv.stdout),
        (Some(0), "time,item,value\n2024-01-02T00:00:00Z,IBM,2.5\n")
    );
    assert!(csv.stderr.contains("\"Close\"") && csv.stderr.contains("1 missing value"), "{csv:?}");

    let json = run_with_input(&["feed", "read", "-", "--item", "IBM", "--json"], input);
    assert_eq!(json.stdout, "{\"time\":\"2024-01-02T00:00:00Z\",\"item\":\"IBM\",\"value\":2.5}\n");
}

#[test]
fn a_bad_row_or_name_exits_2_with_its_line_unless_skipped() {
    for input in [&b"symbol,price\nA,1\nA,oops\nA,2\n"[..], b"symbol,price\nA,1\nA*,3\nA,2\n"] {
        let refused = run_with_input(&["feed", "read", "-"], input);
        assert!(refused.code == Some(2) && refused.stderr.contains("line 3"), "{refused:?}");

        let skipped = run_with_input(&["feed", "read", "-", "--skip-bad"], input);
        assert_eq!((skipped.code, &*skipped.stdout), (Some(0), "time,item,value\n,A,1\n,A,2\n"));
        assert!(skipped.stderr.contains("1 bad row"), "{skipped:?}");
    }
}

#[test]
fn a_row_is_printed_while_standard_input_is_still_open() {
    let mut command = driftless(&["feed", "read", "-", "--json"]);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut stdin, stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        BufReader::new(stdout).lines().try_for_each(|line| sender.send(line.unwrap()))
    });

    for row in [r#"{"item":"A","value":1}"#, r#"{"item":"A","value":"halted"}"#] {
        writeln!(stdin, "{row}").unwrap();
        assert_eq!(lines.recv_timeout(Duration::from_secs(20)).unwrap(), row);
    }
    drop(stdin);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_walk_is_the_same_for_a_seed_and_reads_back_unchanged() {
    let walk =
        |seed| run(&["feed", "walk", "--items", "3", "--rows", "200", "--seed", seed]).stdout;
    let rows = walk("7");
    assert_eq!(rows.lines().count(), 201);
    assert!(rows == walk("7") && rows != walk("8"));
    assert_eq!(run_with_input(&["feed", "read", "-"], rows.as_bytes()).stdout, rows);
}

#[test]
fn a_closed_pipe_ends_endless_output_quietly() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "time,item,value\n0,A,1\n1,A,2\n").unwrap();
    let path = file.path().to_str().unwrap();
    for args in [&["feed", "walk", "--endless"][..], &["feed", "read", path, "--loop"]] {
        let mut child =
            driftless(args).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().take(50).count(), 50);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn quotes_from_a_walk_are_published_as_records_of_the_chosen_fields() {
    let quotes = run(&["feed", "walk", "--quotes", "--items", "1", "--rows", "1"]).ok().stdout;
    let row = Vec::from_iter(quotes.lines().nth(1).unwrap().split(','));
    let node = Node::start(&[]);
    let publish = |fields| {
        node.run_with_input(&["pub", "--file", "-", "--volume", "q", "--fields", fields], &quotes)
    };
    publish("bid,aks").fails(2, &["\"aks\"", "\"ask\", \"bid_size\""]);
    publish("bid,ask").ok();
    let stored = node.run(&["get", &format!("q/{}", row[1])]).ok().stdout;
    assert!(stored.contains(&format!(r#"{{"ask":{},"bid":{}}}"#, row[3], row[2])), "{stored}");
}
