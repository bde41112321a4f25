//! Transactions and the cache, through the library.

use driftless::{Client, Error, Node, Origin, Transaction};
use futures::future::try_join_all;

async fn start() -> (Node, Client) {
    let home = Node::builder().listen("127.0.0.1:0").ephemeral().start().await.unwrap();
    let client = Client::connect(&home.addresses()[0]).await.unwrap();
    (home, client)
}

async fn number(transaction: &Transaction, item: &str) -> driftless::Result<i64> {
    Ok(transaction.get(item).await?.and_then(|it| it.value.as_i64()).unwrap_or(0))
}

#[tokio::test(flavor = "multi_thread")]
async fn contending_closures_each_take_effect_once() {
    let (home, client) = start().await;
    let mut tasks = Vec::new();
    for _ in 0..3 {
        let client = Client::connect(&home.addresses()[0]).await.unwrap();
        tasks.extend([client.clone(), client].map(|client| {
            tokio::spawn(async move {
                for _ in 0..20 {
                    let add = |it: Transaction| async move {
                        it.put("a/n", number(&it, "a/n").await? + 1)
                    };
                    client.transaction(add).await.unwrap();
                }
            })
        }));
    }
    try_join_all(tasks).await.unwrap();
    assert_eq!(client.get("a/n").await.unwrap().unwrap().value, 120.into());
}

#[tokio::test]
async fn an_error_of_the_closure_stands_only_if_what_it_read_was_current() {
    let (_home, client) = start().await;
    let (mut runs, other) = (0, &client);
    let outcome: Result<(), Box<dyn std::error::Error>> = client
        .transaction(|transaction| {
            runs += 1;
            async move {
                let seen = number(&transaction, "a/n").await?;
                transaction.put("a/never", 1)?;
                if seen == 0 {
                    other.put("a/n", 1).await?;
                }
                Err(format!("saw {seen}").into())
            }
        })
        .await;
    assert_eq!((outcome.unwrap_err().to_string().as_str(), runs), ("saw 1", 2));
    assert!(client.get("a/never").await.unwrap().is_none());
}

#[tokio::test]
async fn a_small_cache_evicts_and_an_empty_one_always_asks() {
    let (home, writer) = start().await;
    let items: Vec<_> = (0..20).map(|item| format!("a/{item}")).collect();
    try_join_all(items.iter().map(|item| writer.put(item, "x".repeat(10_000)))).await.unwrap();
    for (bytes, expected) in [(0, 0..=0), (50_000, 0..=4), (1 << 20, 20..=20)] {
        let client =
            Client::builder().join(&home.addresses()[0]).cache(bytes).connect().await.unwrap();
        let mut hits = 0;
        for item in items.iter().chain(&items) {
            hits += usize::from(
                client.get_with_origin(item).await.unwrap().unwrap().1 == Origin::Cache,
            );
        }
        assert!(expected.contains(&hits), "{hits} hits in {bytes} bytes");
    }
}

#[tokio::test]
async fn a_mistake_is_refused_and_the_client_goes_on() {
    let (_home, client) = start().await;
    client.put("a/strong", 1).await.unwrap();
    client.publish("a/strong", 2).await.unwrap();
    assert!(matches!(client.flush().await, Err(Error::Strong { .. })));
    client.publish("a/streamed", 1).await.unwrap();
    assert!(matches!(client.put("a/streamed", 2).await, Err(Error::Streamed { .. })));
    assert!(matches!(client.begin().get("a/streamed").await, Err(Error::Streamed { .. })));

    let large = client.begin();
    (0..4).for_each(|item| large.put(format!("a/{item}"), "x".repeat(1_000_000)).unwrap());
    assert!(large.commit().await.unwrap_err().to_string().contains("3 MiB"));
    assert_eq!(client.list("a/*").await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_closure_cannot_commit_for_itself() {
    let (_home, client) = start().await;
    let outcome = client.transaction(|transaction| async move {
        transaction.put("a/x", 1)?;
        transaction.commit().await
    });
    assert!(matches!(outcome.await, Err(Error::Invalid(_))));
    assert!(client.get("a/x").await.unwrap().is_none());
}

#[tokio::test]
async fn many_large_reads_at_once_are_all_answered() {
    let (home, writer) = start().await;
    writer.put("a/x", "x".repeat(1_000_000)).await.unwrap();
    let client = Client::builder().join(&home.addresses()[0]).cache(0).connect().await.unwrap();
    let reads = try_join_all((0..40).map(|_| client.get("a/x"))).await.unwrap();
    assert!(reads.iter().all(Option::is_some));
}
