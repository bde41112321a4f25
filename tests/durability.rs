//! Commits through crashes of the home, lost replies and a full disk.

use std::{process::Command, time::Duration};

use driftless::{Client, Error};
use futures::future::join_all;
use tokio::sync::watch;

use crate::harness::{Node, Port, Process, Signal, eventually, run};

/// Adds one to both of a worker's items, in different volumes, until told to stop.
async fn count(
    client: Client,
    worker: usize,
    total: watch::Sender<u64>,
    stop: watch::Receiver<bool>,
) -> i64 {
    let items = &[format!("left/{worker}"), format!("right/{worker}")];
    let mut acknowledged = 0;
    while !*stop.borrow() {
        let outcome = client.transaction(|transaction| async move {
            for item in items {
                let found = transaction.get(item).await?.map_or(0, |it| it.value.as_i64().unwrap());
                assert_eq!(found, acknowledged, "{item}");
                transaction.put(item, found + 1)?;
            }
            Ok(())
        });
        match outcome.await {
            Ok(()) => acknowledged += 1,
            Err(Error::Unreachable { .. }) => continue,
            Err(other) => panic!("{other}"),
        }
        total.send_modify(|total| *total += 1);
    }
    acknowledged
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_kills_under_load_lose_no_commit_repeat_none_and_leave_no_half_of_one() {
    let (port, data) = (Port::reserve(), tempfile::tempdir().unwrap());
    let flags = [
        "--listen",
        &port.address,
        "--data",
        data.path().to_str().unwrap(),
        "--volume-lease",
        "10ms",
    ];
    let mut home = Node::start(&flags);
    let ((total, mut commits), (stop, stopped)) = (watch::channel(0), watch::channel(false));
    let mut workers = Vec::new();
    for worker in 0..4 {
        let client = Client::connect(&port.address).await.unwrap();
        workers.push(tokio::spawn(count(client, worker, total.clone(), stopped.clone())));
    }
    for kill in 0..100 {
        let goal = *commits.borrow() + 5 + kill % 7;
        let progress =
            tokio::time::timeout(Duration::from_secs(60), commits.wait_for(|it| *it >= goal));
        drop(progress.await.expect("commits go on"));
        drop(home);
        home = Node::start(&flags);
    }
    stop.send_replace(true);
    for (worker, acknowledged) in join_all(workers).await.into_iter().enumerate() {
        let acknowledged = acknowledged.unwrap();
        for volume in ["left", "right"] {
            let stored = home.get(&format!("{volume}/{worker}"));
            // An item that is first made after a crash starts from a round billion.
            let writes = stored["version"].as_i64().unwrap() % 1_000_000_000;
            assert_eq!(
                (&stored["value"], writes),
                (&acknowledged.into(), acknowledged),
                "{stored}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_that_was_sent_and_never_answered_is_unknown_and_one_never_sent_is_not() {
    let mut home = Node::start(&[]);
    let client =
        Client::builder().join(home.address()).patience(Duration::ZERO).connect().await.unwrap();
    client.put("a/x", 1).await.unwrap();
    home.process.signal(Signal::SIGSTOP);
    assert!(matches!(client.put("a/x", 2).await, Err(Error::OutcomeUnknown { .. })));
    drop(home);
    assert!(matches!(client.put("a/x", 3).await, Err(Error::Unreachable { .. })));
}

#[test]
fn a_clean_stop_with_no_lease_out_keeps_everything_and_delays_no_write_after_it() {
    let data = tempfile::tempdir().unwrap();
    let flags = ["--data", data.path().to_str().unwrap(), "--volume-lease", "1h"];
    let mut home = Node::start(&flags);
    home.run(&["txn", "--put", "a/kept=1", "--put", "a/gone=1"]).ok();
    home.run(&["del", "a/gone"]).ok();
    home.process.end(Signal::SIGTERM).ok();

    let home = Node::start(&flags);
    home.run(&["pub", "a/kept", "2"]).fails(2, &["strong"]);
    home.run(&["txn", "--if", "a/kept=1", "--put", "a/gone=2"]).ok();
    assert_eq!(home.get("a/gone")["version"], 3);
}

fn with_small_disk(flags: &[&str]) -> Node {
    // Past the limit on a file's size a write fails, as it does on a full disk.
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        r#"trap '' XFSZ; ulimit -f 16384; exec "$@""#,
        "sh",
        env!("CARGO_BIN_EXE_driftless"),
    ]);
    limited
        .args(["node", "--json", "--listen", "127.0.0.1:0"])
        .args(flags)
        .env_remove("DRIFTLESS_JOIN");
    Node::ready(Process::start(limited))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_refuses_writes_serves_reads_and_loses_nothing() {
    let data = tempfile::tempdir().unwrap();
    let flags = ["--data", data.path().to_str().unwrap(), "--volume-lease", "10ms"];
    let home = with_small_disk(&flags);

    let big = "x".repeat(1_000_000);
    let put = |count: usize| home.run_with_input(&["put", &format!("a/{count}"), "-"], &big);
    let (stored, refused) =
        (0..40).map(|count| (count, put(count))).find(|(_, it)| it.code != Some(0)).unwrap();
    refused.fails(1, &["refused", "cannot write to its store"]);
    home.run(&["get", &format!("a/{stored}")]).fails(3, &[]);
    assert_eq!(home.get("a/0")["value"], big);

    let client = Client::connect(home.address()).await.unwrap();
    client.publish("a/streamed", big.as_str()).await.unwrap();
    assert!(matches!(client.flush().await, Err(Error::Refused(_))));
    assert!(client.get("a/0").await.unwrap().is_some());
    // The home keeps trying to store the streamed write, and each try fails.
    for _ in 0..3 {
        assert_eq!(run(&["dump", flags[0], flags[1]]).ok().stdout.lines().count(), stored + 2);
    }

    home.run(&["del", "a/0"]).ok();
    eventually(|| {
        home.run(&["pub", "a/small", "1"]).code.filter(|code| *code == 0).ok_or_else(String::new)
    });
    drop(home);
    let listed = Node::start(&flags).run(&["list", "--json"]).ok().records();
    assert_eq!(listed.len(), stored, "one was deleted, and one added");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_whose_publish_was_refused_publishes_again_when_the_home_has_room() {
    let data = tempfile::tempdir().unwrap();
    let home = with_small_disk(&["--data", data.path().to_str().unwrap()]);
    let client = Client::connect(home.address()).await.unwrap();
    let publish = async |value: i32| {
        client.publish("a/streamed", value).await?;
        client.flush().await
    };
    let (big, mut count) = ("x".repeat(1_000_000), 0);
    let test = async {
        // After a commit that does not fit, the home refuses streamed writes for a moment.
        let refusal = loop {
            count += 1;
            if client.put(format!("a/{count}"), big.as_str()).await.is_err()
                && let Err(refusal) = publish(1).await
            {
                break refusal;
            }
        };
        assert!(matches!(refusal, Error::Refused(_)), "{refusal}");
        while let Err(refusal) = publish(2).await {
            assert!(matches!(refusal, Error::Refused(_)), "{refusal}");
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(60), test).await.unwrap();
    assert_eq!(home.get("a/streamed")["value"], 2);
    client.close().await.unwrap();
}
