//! What can be published, and that it arrives unchanged.

use std::time::{Duration, UNIX_EPOCH};

use driftless::{Error, Event, Value};

use super::support::{ITEM, Watcher, client_of, home_and_client, publish, sent, values};

/// Text that is `bytes` long as JSON, quotes included.
fn text_of(bytes: usize) -> Value {
    "x".repeat(bytes - 2).into()
}

#[tokio::test]
async fn every_kind_of_value_arrives_as_it_was_written() {
    let written = [
        "null",
        "true",
        "0",
        "-9223372036854775808",
        "18446744073709551615",
        "-123456789012345678901234567890123456789",
        "182.28",
        "0.30000000000000004",
        "5e-324",
        r#""""#,
        r#""naïve \"東京\"\n""#,
        "[]",
        r#"{"bids":[[182.27,300]],"id":9007199254740993,"open":null}"#,
    ];
    let arrived = sent("0", written.map(|json| json.parse::<Value>().unwrap())).await;
    assert_eq!(arrived.iter().map(Value::to_string).collect::<Vec<_>>(), written);
}

#[tokio::test]
async fn a_nan_or_an_infinity_passes_any_tolerance_once() {
    let (nan, infinity) = (f64::NAN, f64::INFINITY);
    let written = [1.0, nan, nan, 1.0, 2.0, infinity, infinity, -infinity, -infinity, nan, 2.0];
    assert_eq!(sent("1000", written).await, values([1.0, nan, 1.0, infinity, -infinity, nan, 2.0]));
}

#[tokio::test]
async fn a_change_of_type_passes_any_tolerance_once() {
    let kinds = ["1", r#""1""#, "true", "null", "[1]", r#"{"a":1}"#, "1"];
    let kinds = kinds.map(|json| json.parse::<Value>().unwrap());
    for tolerance in ["1000", "50%", "100v", "1h"] {
        let each_twice = kinds.iter().flat_map(|value| [value.clone(), value.clone()]);
        assert_eq!(sent(tolerance, each_twice).await, kinds, "at {tolerance}");
    }
}

#[tokio::test]
async fn a_value_of_one_mebibyte_is_pushed_and_can_be_read() {
    let (home, publisher) = home_and_client().await;
    let subscriber = client_of(&home).connect().await.unwrap();
    let mut watcher = Watcher::live(&subscriber, ITEM, "0").await;
    let largest = text_of(1 << 20);
    publish(&publisher, [largest.clone()]).await;

    // Not `assert_eq`, which would print megabytes.
    assert!(watcher.update().await.value == largest);
    assert!(subscriber.get(ITEM).await.unwrap().unwrap().value == largest);
}

#[tokio::test]
async fn a_larger_value_is_refused_and_later_writes_go_on() {
    let (_home, client) = home_and_client().await;
    let mut watcher = Watcher::live(&client, ITEM, "0").await;
    let error = client.publish(ITEM, text_of((1 << 20) + 1)).await.unwrap_err();
    assert!(matches!(error, Error::Invalid(_)) && error.to_string().contains("1 MiB"), "{error}");

    publish(&client, [7]).await;
    assert_eq!(watcher.update().await.value, 7.into());
}

#[tokio::test]
async fn an_update_carries_the_time_of_its_feed_or_else_of_the_home() {
    let (_home, client) = home_and_client().await;
    let mut watcher = Watcher::live(&client, ITEM, "0").await;
    let offset = Duration::new(1_000_000_000, 123_456_789);
    for (value, time) in [(1, UNIX_EPOCH + offset), (2, UNIX_EPOCH - offset)] {
        client.publish_at(ITEM, value, time).await.unwrap();
        assert_eq!(watcher.update().await.time, time);
    }
    client.publish(ITEM, 3).await.unwrap();
    let update = watcher.update().await;
    assert_eq!(update.time, update.published);
}

#[tokio::test]
async fn an_item_that_its_publisher_neglects_is_silent_until_written_again() {
    let (home, subscriber) = home_and_client().await;
    let mut watcher = Watcher::live(&subscriber, ITEM, "1000").await;
    let publisher = client_of(&home).expect_every(Duration::from_millis(50));
    let publisher = publisher.connect().await.unwrap();
    for _ in 0..2 {
        publish(&publisher, [1]).await;
        assert_eq!(watcher.update().await.value, 1.into());
        let event = watcher.next().await;
        assert!(
            matches!(&event, Event::Silent { item, .. } if item.to_string() == ITEM),
            "{event:?}"
        );
    }
}
