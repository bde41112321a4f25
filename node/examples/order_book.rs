//! An exchange publishes a book of 500 levels a side, whole, after each of 2,000 orders. A trader
//! looks at the top five bids and a recorder at all of it. Each is sent only what changed in its view.
//!
//! Run it with `cargo run -p driftless --example order_book`.

use driftless::{Client, Event, Node, Result, Subscription, Value};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

const ITEM: &str = "books/ACME";
const LEVELS: u32 = 500;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Book {
    bids: Vec<Level>,
    asks: Vec<Level>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Level {
    cents: u32,
    shares: u32,
}

/// Subscribes as a peer of its own, and waits until that is live.
async fn subscribe(home: &Node, selector: &str) -> Result<(Client, Subscription)> {
    let client = Client::connect(&home.addresses()[0]).await?;
    let mut events = client.subscribe(selector, "0").await?;
    while !matches!(events.recv().await?, Event::Live { .. }) {}
    Ok((client, events))
}

/// Reads until the book is deleted. Returns how many updates came, and the last.
async fn watch<T: DeserializeOwned>(mut events: Subscription) -> Result<(u32, T)> {
    let (mut updates, mut last) = (0, Value::from(0));
    loop {
        match events.recv().await? {
            Event::Value(update) => (updates, last) = (updates + 1, update.value),
            Event::Deleted { .. } => return Ok((updates, last.deserialize()?)),
            _ => {}
        }
    }
}

async fn trade(exchange: &Client) -> Result<Book> {
    let level = |cents| Level { cents, shares: 100 };
    let mut book = Book {
        bids: (1..=LEVELS).map(|depth| level(10_000 - depth)).collect(),
        asks: (1..=LEVELS).map(|depth| level(10_000 + depth)).collect(),
    };
    for order in 0..2000_u32 {
        let side = if order % 2 == 0 { &mut book.bids } else { &mut book.asks };
        side[(order / 2 * 37 % LEVELS) as usize].shares += 1 + order % 50;
        exchange.publish(ITEM, Value::from_serialize(&book)?).await?;
    }
    // A writer that does not keep the book can still write a part of it.
    exchange.patch(ITEM, "/bids/0/shares", 5).await?;
    book.bids[0].shares = 5;
    exchange.flush().await?;
    Ok(book)
}

#[tokio::main]
async fn main() -> Result<()> {
    let home = Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
    let (trader, top) = subscribe(&home, "books/ACME#/bids/0:5").await?;
    let (recorder, all) = subscribe(&home, ITEM).await?;
    let watching =
        tokio::spawn(async { tokio::try_join!(watch::<Vec<Level>>(top), watch::<Book>(all)) });

    let exchange = Client::connect(&home.addresses()[0]).await?;
    let book = trade(&exchange).await?;
    exchange.delete(ITEM).await?;

    let ((top_updates, top), (all_updates, all)) = watching.await.expect("watching ends")?;
    assert!(top == book.bids[..5] && all == book);
    println!("the recorder saw {all_updates} updates, and the trader {top_updates}. The top five:");
    for Level { cents, shares } in top {
        println!("{shares:>6} at {}.{:02}", cents / 100, cents % 100);
    }
    tokio::try_join!(exchange.close(), trader.close(), recorder.close())?;
    home.stop().await
}
