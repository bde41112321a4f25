//! What the library's tests share: small networks, and waits that cannot hang.

mod proxy;
mod stranger;
mod watcher;

use std::time::Duration;

use driftless::{Client, ClientBuilder, Node, NodeBuilder, Value};

pub use self::{
    proxy::{Loss, Proxy},
    stranger::Stranger,
    watcher::Watcher,
};

/// Long enough for a machine that is busy with other things.
const DEADLINE: Duration = Duration::from_secs(60);

/// The item of the tests that need only one.
pub const ITEM: &str = "test/item";

/// Awaits `future`, and fails the test if `what` never happens.
pub async fn eventually<T>(what: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(DEADLINE, future).await;
    outcome.unwrap_or_else(|_| panic!("waited {DEADLINE:?} for {what}"))
}

/// A node on a free port that keeps nothing.
pub fn node() -> NodeBuilder {
    Node::builder().listen("127.0.0.1:0").ephemeral()
}

/// A client of `node`'s network that a busy machine cannot make late.
pub fn client_of(node: &Node) -> ClientBuilder {
    Client::builder().join(&node.addresses()[0]).stale_after(DEADLINE)
}

/// A home, and a client of it.
pub async fn home_and_client() -> (Node, Client) {
    let home = node().start().await.unwrap();
    let client = client_of(&home).connect().await.unwrap();
    (home, client)
}

/// Writes each of `values` to [`ITEM`], and waits until the home has them.
pub async fn publish(client: &Client, values: impl IntoIterator<Item = impl Into<Value>>) {
    for value in values {
        client.publish(ITEM, value).await.unwrap();
    }
    eventually("the writes to be stored", client.flush()).await.unwrap();
}

/// Counts up from 0 in [`ITEM`] before, while and after `work` runs. Returns the last number.
pub async fn count_during(client: &Client, work: impl Future<Output = ()>) -> i32 {
    const MARGIN: i32 = 50;
    publish(client, 0..MARGIN).await;
    let mut next = MARGIN;
    let counting = async {
        loop {
            next += 1;
            client.publish(ITEM, next - 1).await.unwrap();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::select! {
        () = counting => {}
        () = eventually("the work to end", work) => {}
    }
    publish(client, next..next + MARGIN).await;
    next + MARGIN - 1
}

/// What a subscriber with `tolerance` is sent when `written` is published.
pub async fn sent<V: Into<Value>>(
    tolerance: &str,
    written: impl IntoIterator<Item = V>,
) -> Vec<Value> {
    let (_home, client) = home_and_client().await;
    let mut watcher = Watcher::live(&client, ITEM, tolerance).await;
    publish(&client, written).await;
    client.delete(ITEM).await.unwrap();
    watcher.values_until_deleted().await
}

/// Numbers or texts as values, to compare with those that arrived.
pub fn values(plain: impl IntoIterator<Item = impl Into<Value>>) -> Vec<Value> {
    plain.into_iter().map(Into::into).collect()
}
