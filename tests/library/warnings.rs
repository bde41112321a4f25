//! The warning that a tolerance's field matches nothing.

use driftless::{Client, Event, Subscription, Value, Warning};

use super::support::{ITEM, eventually, home_and_client};

const MISSPELT: &str = "bdi=0.05,ask=0.05,*=any";

async fn put(client: &Client, item: &str, json: &str) {
    client.put(item, json.parse::<Value>().unwrap()).await.unwrap();
}

async fn put_quote(client: &Client) {
    put(client, ITEM, r#"{"bid":1,"ask":2}"#).await;
}

#[track_caller]
fn assert_names_bdi(warning: Option<Warning>) {
    let Warning { unmatched, fields, .. } = warning.expect("a warning");
    assert_eq!([unmatched.join(" "), fields.join(" ")], ["bdi", "ask bid"]);
}

/// The one warning before the next `Live`, if there is any.
async fn warning_before_live(subscription: &mut Subscription) -> Option<Warning> {
    let mut warning = None;
    loop {
        match eventually("an event", subscription.recv()).await.unwrap() {
            Event::Warning(new) => assert_eq!(warning.replace(new), None),
            Event::Live { .. } => return warning,
            _ => {}
        }
    }
}

#[tokio::test]
async fn a_subscription_and_a_mirror_are_warned_before_they_are_live() {
    let (_home, client) = home_and_client().await;
    put_quote(&client).await;
    let mut subscription = client.subscribe(ITEM, MISSPELT).await.unwrap();
    assert_names_bdi(warning_before_live(&mut subscription).await);
    let mirror = client.mirror(ITEM, MISSPELT).await.unwrap();
    eventually("the mirror to be live", mirror.live()).await.unwrap();
    assert_names_bdi(mirror.warning());
}

#[tokio::test]
async fn with_no_items_at_first_the_warning_follows_the_first_to_come() {
    let (_home, client) = home_and_client().await;
    let mut subscription = client.subscribe(ITEM, MISSPELT).await.unwrap();
    assert_eq!(warning_before_live(&mut subscription).await, None);
    put_quote(&client).await;
    let mut next = async || eventually("an event", subscription.recv()).await.unwrap();
    assert!(matches!(next().await, Event::Value(_)));
    let Event::Warning(warning) = next().await else { panic!("no warning") };
    assert_names_bdi(Some(warning));
}

#[tokio::test]
async fn a_new_tolerance_or_selector_is_checked_against_copies_that_are_not_sent_again() {
    let (_home, client) = home_and_client().await;
    put_quote(&client).await;
    put(&client, "test/odd", r#"{"bdi":1}"#).await;
    let mut subscription = client.subscribe(ITEM, "0").await.unwrap();
    assert_eq!(warning_before_live(&mut subscription).await, None);

    subscription.set_tolerance("bid=1,*=any").unwrap();
    assert_eq!(warning_before_live(&mut subscription).await, None);
    subscription.set_tolerance(MISSPELT).unwrap();
    assert_names_bdi(warning_before_live(&mut subscription).await);
    subscription.set_selectors(["test/*"]).unwrap();
    assert_eq!(warning_before_live(&mut subscription).await, None);
    subscription.set_selectors([ITEM]).unwrap();
    assert_names_bdi(warning_before_live(&mut subscription).await);
}

#[tokio::test]
async fn fields_are_looked_for_in_the_view_with_its_links_followed() {
    let (_home, client) = home_and_client().await;
    put_quote(&client).await;
    put(&client, "test/book", r#"{"top":{"$link":"test/item"}}"#).await;
    let mut subscription = client.subscribe("test/book#follow=1/top", MISSPELT).await.unwrap();
    assert_names_bdi(warning_before_live(&mut subscription).await);
}

#[tokio::test]
async fn a_reader_is_warned_by_its_first_reading_with_a_value() {
    let (_home, client) = home_and_client().await;
    let mut reader = client.reader([ITEM], MISSPELT).unwrap();
    assert_eq!(reader.read().await.unwrap().warning, None);
    put_quote(&client).await;
    assert_names_bdi(reader.read().await.unwrap().warning);
    assert_eq!(reader.read().await.unwrap().warning, None);

    reader.set_coherence("bid=1").unwrap();
    assert_eq!(reader.read().await.unwrap().warning, None);
    reader.set_coherence(MISSPELT).unwrap();
    assert_names_bdi(reader.read().await.unwrap().warning);
}
