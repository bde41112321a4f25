//! A sensor publishes a thousand readings, and a display that tolerates half a degree is sent few.
//!
//! Run it with `cargo run -p driftless --example thermostat`.

use driftless::{Client, Event, Node};

const ITEM: &str = "house/hall/temperature";

#[tokio::main]
async fn main() -> driftless::Result<()> {
    let home = Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;

    let display = Client::connect(&home.addresses()[0]).await?;
    let mut readings = display.subscribe("house/**", "0.5").await?;
    while !matches!(readings.recv().await?, Event::Live { .. }) {}

    let sensor = Client::connect(&home.addresses()[0]).await?;
    for step in 0..1000 {
        let degrees = 20.0 + 2.0 * (f64::from(step) / 300.0).sin();
        sensor.publish(ITEM, (degrees * 100.0).round() / 100.0).await?;
    }
    sensor.delete(ITEM).await?;
    sensor.close().await?;

    loop {
        match readings.recv().await? {
            Event::Value(update) => println!("reading {:>4}: {} °C", update.version, update.value),
            Event::Stale { reason, .. } => println!("not to be trusted for now: {reason}"),
            Event::Deleted { .. } => break,
            _ => {}
        }
    }
    display.close().await?;
    home.stop().await
}
