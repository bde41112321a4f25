//! A commit that is sent again gets a plain answer, however long its client has been idle.

use driftless_overlay::{backbone::Answer, peer::Config, sim::Crash, wire::Verdict};
use serde_json::json;

use crate::{
    stage::{Stage, patch},
    world::{HOME, TREE, ms},
};

#[test]
fn an_idle_client_whose_link_has_died_unnoticed_is_not_left_in_doubt() {
    let mut stage = Stage::new(1, &[("v/n", json!([0]))], 2);
    let [idle, busy] = stage.clients[..].try_into().unwrap();
    stage.ask(idle, |cache| cache.fetch("v/n".parse().unwrap()));
    for _ in 0..3 {
        let writes = (0..9000).map(|it| (format!("w/{it}").parse().unwrap(), Some(1.into())));
        stage.ask(busy, |cache| cache.commit(Vec::new(), writes.collect()).unwrap());
        stage.network.next_answer(stage.network.now() + ms(400_000));
    }
    stage.network.crash(HOME, Crash::Machine);
    stage.network.start_home(HOME, TREE, Config::default());
    stage.with(idle, |cache, _| cache.submit(patch("v/n", "/0", &json!(1))));
    let answer = stage.network.next_answer(stage.network.now() + ms(20_000)).unwrap().answer;
    assert!(matches!(answer, Answer::Decided(Verdict::Committed { .. })), "{answer:?}");
}
