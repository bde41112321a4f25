//! A mirror of a quote, read by a thread that knows nothing of async code.
//!
//! Run it with `cargo run -p driftless --example quotes`.

use std::{thread, time::Duration};

use driftless::{Client, Error, Mirror, Node, Value};
use serde_json::json;

#[tokio::main]
async fn main() -> driftless::Result<()> {
    let home = Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
    let client = Client::connect(&home.addresses()[0]).await?;

    let quotes = client.mirror("quotes/*", "bid=0.05,*=any").await?;
    quotes.live().await?;
    let display = thread::spawn(move || show(&quotes));

    // The size changes at every write, but only every sixth cent reaches the mirror.
    for cents in 18_200..18_230 {
        let quote = json!({ "bid": f64::from(cents) / 100.0, "size": cents % 7 * 100 });
        client.publish("quotes/IBM", Value::try_from(&quote)?).await?;
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    client.close().await?;
    display.join().expect("the display does not panic");
    home.stop().await
}

fn show(quotes: &Mirror) {
    loop {
        match quotes.get("quotes/IBM") {
            Ok(Some(entry)) => println!("{}", entry.update.value),
            Ok(None) => println!("no quote yet"),
            Err(Error::Stale { reason, .. }) => println!("stale: {reason}"),
            Err(ended) => return println!("{ended}"),
        }
        thread::sleep(Duration::from_millis(250));
    }
}
