//! Which tables are the store, and when new ones are made.

use super::{node, refused};
use crate::harness::{Node, Postgres, Process, Signal, run};

fn with_path(server: &Postgres, path: &str) -> String {
    format!("{}?options=-csearch_path%3D{path}", server.url())
}

/// The schemas that have a store.
fn stores(server: &Postgres) -> String {
    server.sql("SELECT schemaname FROM pg_tables WHERE tablename = 'driftless_rows' ORDER BY 1")
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_home_is_in_the_first_schema_of_a_given_path_and_no_other() {
    let server = Postgres::start();
    let public = Node::start(&["--store", &server.url()]);
    let url = with_path(&server, "%22Bank%22,public");
    refused(&url).fails(1, &["no schema \"Bank\""]);

    server.sql("CREATE SCHEMA \"Bank\" AUTHORIZATION ann");
    run(&["dump", "--store", &url]).fails(1, &["no node has kept anything"]);
    let mut bank = Node::start(&["--store", &url]);
    bank.process.wait_for_log("Earlier versions used the store in \"public\"");
    assert_ne!(bank.peer, public.peer);
    bank.publish("a/x", "1");
    assert!(!run(&["dump", "--store", &server.url()]).ok().stdout.contains("a/x"));
    assert!(run(&["dump", "--store", &url]).ok().stdout.contains("a/x"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_the_servers_own_path_a_store_is_found_behind_a_schema_that_is_made_later() {
    let server = Postgres::start();
    let old = Node::start(&["--store", &server.url()]);
    server.sql("CREATE SCHEMA ann AUTHORIZATION ann");
    assert_eq!(Node::stand_by(&["--store", &server.url()]).peer, old.peer);
    assert_eq!(stores(&server), "public");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_variable_that_used_to_be_ignored_does_not_lead_away_from_a_store_to_a_new_one() {
    let server = Postgres::start();
    server.sql("CREATE SCHEMA bank AUTHORIZATION ann; CREATE SCHEMA till AUTHORIZATION ann");
    let start = |schema: &str| {
        let mut command = node(&["--store", &server.url()]);
        command.env("PGOPTIONS", format!("-csearch_path={schema}"));
        Process::start(command)
    };
    let bank = Node::ready(start("bank")).process.end(Signal::SIGTERM).ok();
    assert_eq!(bank.stderr, "");

    Node::start(&["--store", &server.url()]);
    start("till").finish().fails(1, &["PGOPTIONS", "\"public\""]);
    Node::ready(start("bank"));
    assert_eq!(stores(&server), "bank\npublic");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_url_that_used_to_mean_another_server_warns_of_a_new_store_and_does_not_look_there() {
    let (server, other) = (Postgres::start(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let earlier = other.local_addr().unwrap().to_string();
    let url = server.url().replace(&format!("127.0.0.1:{}", server.port()), &earlier);
    let url = format!("{url}?host=127.0.0.1&port={}", server.port());
    Node::start(&["--store", &url])
        .process
        .end(Signal::SIGTERM)
        .fails(0, &["empty store", &earlier]);
    assert_eq!(Node::start(&["--store", &url]).process.end(Signal::SIGTERM).ok().stderr, "");
    other.set_nonblocking(true).unwrap();
    assert!(other.accept().is_err());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_store_that_has_lost_a_table_or_its_numbers_is_damaged_and_left_as_it_is() {
    let server = Postgres::start();
    let dropped = ["meta", "rows", "key", "hold", "fence", "standbys"].map(|it| ("DROP TABLE", it));
    let emptied = ["meta", "hold", "fence"].map(|table| ("TRUNCATE", table));
    for (number, (verb, table)) in dropped.into_iter().chain(emptied).enumerate() {
        let (schema, table) = (format!("s{number}"), format!("driftless_{table}"));
        server.sql(&format!("CREATE SCHEMA {schema} AUTHORIZATION ann"));
        let url = with_path(&server, &schema);
        Node::start(&["--store", &url]).process.end(Signal::SIGTERM).ok();
        server.sql(&format!("{verb} {schema}.{table}"));

        let contents = format!("SELECT schema_to_xml('{schema}', true, true, '')");
        let before = server.sql(&contents);
        refused(&url).fails(1, &["damaged", &table]);
        run(&["dump", "--store", &url]).fails(1, &["damaged", &table]);
        assert_eq!(server.sql(&contents), before);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_home_whose_tables_are_emptied_or_dropped_under_it_stops() {
    let server = Postgres::start();
    for damage in ["TRUNCATE driftless_meta", "DROP SCHEMA public CASCADE"] {
        let mut home = Node::start(&["--store", &server.url()]);
        server.sql(damage);
        home.process.finish().fails(1, &["damaged"]);
        server.sql("DROP SCHEMA IF EXISTS public CASCADE; CREATE SCHEMA public AUTHORIZATION ann");
    }
}
