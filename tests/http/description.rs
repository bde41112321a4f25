//! The OpenAPI description, held against what the gateway really answers.

use std::collections::BTreeSet;

use serde_json::Value;

use super::gateway;
use crate::harness::{Http, Response, Signal};

struct Description {
    root: Value,
    /// The path, method and status of each described answer that has not been seen yet.
    unseen: BTreeSet<[String; 3]>,
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn has_type(value: &Value, name: &Value) -> bool {
    match name.as_str() {
        Some("object") => value.is_object(),
        Some("array") => value.is_array(),
        Some("string") => value.is_string(),
        Some("integer") => value.is_u64(),
        Some("number") => value.is_number(),
        Some("boolean") => value.is_boolean(),
        Some("null") => value.is_null(),
        _ => name.as_array().expect("a type").iter().any(|name| has_type(value, name)),
    }
}

impl Description {
    fn of(http: &Http) -> Self {
        let (root, mut unseen) = (http.get("/v1/openapi.json").is(200).json(), BTreeSet::new());
        for (path, methods) in entries(&root["paths"]) {
            for (method, operation) in entries(methods) {
                let statuses = entries(&operation["responses"]).filter(|it| it.0 != "default");
                unseen
                    .extend(statuses.map(|(status, _)| [path, method, status].map(String::clone)));
            }
        }
        Self { root, unseen }
    }

    fn resolve<'a>(&'a self, part: &'a Value) -> &'a Value {
        part["$ref"].as_str().map_or(part, |to| self.root.pointer(&to[1..]).expect(to))
    }

    /// Stricter than JSON Schema: a field that is not described does not fit.
    fn fits(&self, value: &Value, schema: &Value) -> bool {
        entries(self.resolve(schema)).all(|(keyword, rule)| {
            let mut rules = rule.as_array().into_iter().flatten();
            match keyword.as_str() {
                "type" => has_type(value, rule),
                "const" => value == rule,
                "enum" => rules.any(|it| it == value),
                "oneOf" => rules.filter(|it| self.fits(value, it)).count() == 1,
                "required" => rules.all(|name| value.get(name.as_str().unwrap()).is_some()),
                "items" => value.as_array().into_iter().flatten().all(|it| self.fits(it, rule)),
                "properties" => entries(value)
                    .all(|(name, it)| rule.get(name).is_some_and(|rule| self.fits(it, rule))),
                "description" | "format" | "minimum" => true,
                _ => panic!("this test does not know the keyword {keyword}"),
            }
        })
    }

    #[track_caller]
    fn check(&mut self, path: &str, method: &str, response: &Response) {
        let (method, status) = (method.to_lowercase(), response.status.to_string());
        let answers = &self.root["paths"][path][&method]["responses"];
        let answer = answers.get(&status).or(answers.get("default").filter(|_| status == "400"));
        let answer =
            self.resolve(answer.unwrap_or_else(|| panic!("{method} {path}: {response:?}")));
        for (name, header) in entries(&answer["headers"]) {
            let is_sent = response.headers.contains_key(&name.to_lowercase());
            assert!(is_sent || self.resolve(header)["required"] != true, "{name}: {response:?}");
        }
        let kind = response.headers.get("content-type").and_then(|it| it.split(';').next());
        let described = entries(&answer["content"]).next().map(|(kind, _)| kind.as_str());
        assert!(described == kind || described == Some("*/*"), "{path}: {response:?}");
        if let Some(content) = answer["content"].get("application/json") {
            assert!(self.fits(&response.json(), &content["schema"]), "{path}: {}", response.body);
        }
        self.unseen.remove(&[path.to_owned(), method, status]);
    }
}

#[test]
fn every_described_answer_is_given_and_has_the_described_shape() {
    let (mut node, http) = gateway(&[]);
    let mut description = Description::of(&http);
    node.publish("a/streamed", "1");
    node.run(&["put", "b/cached", "1"]).ok();
    let _subscriber = node.subscribe(&["a/*"]);
    let mut member = node.member("office");
    member.ask("get b/cached");

    let huge = format!("\"{}\"", "x".repeat(1 << 20));
    let huge_transaction = format!(r#"{{"put":{{"a/x":{huge}}}}}"#);
    let (stale, known) = (http.with("if-match", "99"), http.with("if-none-match", "*"));
    let of_items = [
        (&http, "GET", "a/x", ""),
        (&http, "PUT", "a/x", "1"),
        (&http, "PUT", "a/x", "bad"),
        (&http, "PUT", "a/x", &huge),
        (&http, "PUT", "a/streamed", "1"),
        (&stale, "PUT", "a/x", "1"),
        (&http, "GET", "a/x", ""),
        (&known, "GET", "a/x", ""),
        (&stale, "GET", "a/x", ""),
        (&http, "POST", "a/streamed", "2"),
        (&http, "POST", "a/streamed", &huge),
        (&http, "POST", "a/x", "2"),
        (&http, "PATCH", "a/x?pointer=", "[1]"),
        (&http, "PATCH", "a/streamed?pointer=", "[1]"),
        (&http, "PATCH", "a/x?pointer=/0", &huge),
        (&http, "PATCH", "a/none?pointer=/0", "1"),
        (&stale, "DELETE", "a/x", ""),
        (&stale, "DELETE", "a/streamed", ""),
        (&http, "DELETE", "a/x", ""),
        (&http, "DELETE", "a/x", ""),
    ];
    for (http, method, name, body) in of_items {
        description.check(
            "/v1/items/{item}",
            method,
            &http.send(method, &format!("/v1/items/{name}"), body),
        );
    }
    for (http, method, name, body) in of_items {
        let path = format!("/v1/item?item={}", name.replace('?', "&"));
        description.check("/v1/item", method, &http.send(method, &path, body));
    }
    for (route, http, method, path, body) in [
        ("/", &http, "OPTIONS", "/", ""),
        ("/healthz", &http, "OPTIONS", "/healthz", ""),
        ("/v1/txn", &http, "POST", "/v1/txn", r#"{"put":{"a/x":1}}"#),
        ("/v1/txn", &http, "POST", "/v1/txn", r#"{"put":{"a/streamed":1}}"#),
        ("/v1/txn", &http, "POST", "/v1/txn", r#"{"if":{"a/x":0}}"#),
        ("/v1/txn", &http, "POST", "/v1/txn", &huge_transaction),
        ("/v1/subscribe", &http, "GET", "/v1/subscribe?select=a/x", ""),
        ("/dashboard/{file}", &http, "GET", "/dashboard/main.js", ""),
        ("/dashboard/{file}", &http, "GET", "/dashboard/none.js", ""),
    ] {
        description.check(route, method, &http.send(method, path, body));
    }
    description.check("/v1/items", "GET", &http.get("/v1/items?search=a"));
    for path in ["/v1/items", "/v1/status", "/metrics", "/healthz", "/v1/openapi.json", "/"] {
        description.check(path, "GET", &http.get(path));
    }
    assert_eq!(description.unseen, BTreeSet::new());

    let mut events = http.subscribe("select=a/x&tolerance=none=1");
    http.send("DELETE", "/v1/items/a/x", "").is(204);
    let mut seen = Vec::from_iter(events.by_ref().take(4));
    node.process.end(Signal::SIGTERM).ok();
    seen.push(events.wait_for("stale"));
    for event in seen {
        assert!(
            description.fits(&event, &description.root["components"]["schemas"]["Event"]),
            "{event}"
        );
    }
}
