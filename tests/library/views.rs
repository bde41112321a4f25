//! Views that change while they run, patches that race, and values as Rust types.

use driftless::{Error, Event, Value};
use futures::future::try_join_all;

use super::support::{ITEM, client_of, eventually, home_and_client};

fn value(json: &str) -> Value {
    json.parse().unwrap()
}

#[tokio::test]
async fn a_running_subscription_takes_new_views_and_drops_the_old() {
    let (_home, client) = home_and_client().await;
    client.publish(ITEM, value(r#"{"a":1,"b":2,"c":3}"#)).await.unwrap();
    client.flush().await.unwrap();
    let view = |pointer| format!("{ITEM}#{pointer}");
    let mut events = client.subscribe_all([view("/a"), view("/b")], "0").await.unwrap();
    let mut seen = Vec::new();
    while seen.len() < 8 {
        seen.push(match eventually("an event", events.recv()).await.unwrap() {
            Event::Value(it) => format!("{}={}", it.view.unwrap(), it.value),
            Event::Deleted { view, .. } => format!("no {}", view.unwrap()),
            Event::Live { .. } => "live".to_owned(),
            other => panic!("{other:?}"),
        });
        match seen.len() {
            3 => events.set_selectors([view("/b"), view("/c")]).unwrap(),
            5 => client.publish(ITEM, value(r#"{"a":10,"b":20}"#)).await.unwrap(),
            7 => _ = client.patch(ITEM, "/c", 30).await.unwrap(),
            _ => {}
        }
    }
    assert_eq!(seen, ["/a=1", "/b=2", "live", "/c=3", "live", "/b=20", "no /c", "/c=30"]);
}

#[tokio::test]
async fn patches_that_race_are_all_applied_to_items_of_both_kinds() {
    let (home, client) = home_and_client().await;
    client.put("log/strong", value("[]")).await.unwrap();
    client.publish("log/streamed", value("[]")).await.unwrap();
    client.flush().await.unwrap();
    let other = client_of(&home).connect().await.unwrap();
    for item in ["log/strong", "log/streamed"] {
        let patches = (0..20).map(|n| [&client, &other][n as usize % 2].patch(item, "/-", n));
        eventually("the patches", try_join_all(patches)).await.unwrap();
        let mut log: Vec<i32> = client.get_as(item).await.unwrap().unwrap();
        log.sort_unstable();
        assert_eq!(log, Vec::from_iter(0..20));
    }
}

#[tokio::test]
async fn a_value_of_the_wrong_shape_is_an_error_that_says_where() {
    #[derive(Debug, serde::Deserialize)]
    struct Quote {
        sizes: Vec<u32>,
    }
    let (_home, client) = home_and_client().await;
    client.put(ITEM, value(r#"{"sizes":[1,"two"]}"#)).await.unwrap();
    let error = client.get_as::<Quote>(ITEM).await.unwrap_err();
    assert!(
        matches!(error, Error::Invalid(_)) && error.to_string().contains("at /sizes/1"),
        "{error}"
    );
    client.patch(ITEM, "/sizes/1", 2).await.unwrap();
    assert_eq!(client.get_as::<Quote>(ITEM).await.unwrap().unwrap().sizes, [1, 2]);
}
