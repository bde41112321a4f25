//! What needs no server. `tests/storage/postgres/` compares the rest with `psql`.

use super::*;

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Url, String> {
    let env = |name: &str| variables.iter().find(|it| it.0 == name).map(|it| it.1.to_owned());
    Url::parse(text, &env, None)
}

#[test]
fn a_password_is_taken_from_the_url_or_the_environment_and_never_shown() {
    for (text, password) in [
        ("postgres://ann:s%40m%FF@db/shop", &b"s@m\xff"[..]),
        ("postgres://ann:5?0%@db/shop", b"5?0%"),
        ("postgresql://ann@db:5432/shop?sslmode=require&password=s@me=", b"s@me="),
        ("postgres://ann:@db/shop", b"from the environment"),
    ] {
        let url = parse(text, &[("PGPASSWORD", "from the environment")]).unwrap();
        assert_eq!(url.password.find(&url.servers[0], &url.login).unwrap(), password);
        assert_eq!(format!("{url} {url:?}"), ["postgres://ann@db:5432/shop"; 2].join(" "));
    }
}

#[test]
fn a_bad_url_is_refused_with_its_cause_and_no_part_of_its_password() {
    for (text, cause) in [
        ("mysql://ann:sesame@db/shop", "write it as postgres://"),
        ("host=db password=sesame", "write it as postgres://"),
        ("postgres://ann:open@sesame@db/shop", "%40"),
        ("postgres://ann:sesame/x@db/shop", "%2F"),
        ("postgres://ann:1/sesame@db/shop", "%2F"),
        ("postgres://ann:1/x?sesame=x@db/shop", "%2F"),
        ("postgres://db?password=sesame@x", "%40"),
        ("postgres://db:5432?password=open@sesame", "%40"),
        ("postgres://db/shop?password=open&sesame=x", "%26"),
        ("postgres://db/shop?sslpassword=open&sesame", "%26"),
        ("postgres://ann:sesame/shop", "port"),
        ("postgres://db/shop&password=sesame", "dbname runs into a password"),
        ("postgres://db/shop?user=ann;password=sesame", "user runs into a password"),
        ("postgres://ann:sesame%00@db/shop", "%00"),
        ("postgres://ann:sesame@[::1/shop", "IPv6"),
        ("postgres://ann:sesame@db/shop?sslmode=yes", "verify-full"),
        ("postgres://ann:sesame@db/shop?colour=red", "colour"),
        ("postgres://ann:sesame@db/shop?gssencmode=require", "gssencmode"),
        ("postgres://ann:sesame@db/shop?replication=database", "replication"),
        ("postgres://db/shop?password=sesame&require_auth=md5", "require_auth is not supported"),
    ] {
        let message = parse(text, &[]).unwrap_err();
        assert!(message.contains(cause) && !message.contains("sesame"), "{text}: {message}");
    }
}

#[test]
fn a_bad_variable_is_named() {
    for variable in ["PGPORT", "PGSSLMODE", "PGREQUIREAUTH", "PGCONNECT_TIMEOUT", "PGCLUSTER"] {
        let message = parse("postgres://db/shop", &[(variable, "x")]).unwrap_err();
        assert!(message.contains(variable), "{message}");
    }
}

#[test]
fn what_is_left_out_has_the_default_of_libpq() {
    let (me, socket) = (whoami::username().unwrap(), DEFAULT_SOCKET_DIRECTORY);
    for (text, meaning) in [
        ("postgres://", format!("postgres://{me}@{socket}:5432/{me}")),
        ("postgres://ann@:1,b,[::1]:3", format!("postgres://ann@{socket}:1,b:5432,[::1]:3/ann")),
        (
            "postgres://ann@a:1/shop?host=&port=&dbname=",
            format!("postgres://ann@{socket}:5432/ann"),
        ),
    ] {
        assert_eq!(parse(text, &[]).unwrap().to_string(), meaning);
    }
    // Two hosts have two ports, though both are empty.
    let url = parse("postgres://ann@a,b", &[("PGPORT", "1")]).unwrap();
    assert_eq!(url.to_string(), "postgres://ann@a:5432,b:5432/ann");
}

#[test]
fn the_default_socket_is_localhost_in_the_password_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "localhost:5432:*:ann:sesame").unwrap();
    let url = parse("postgres://ann@", &[("PGPASSFILE", file.path().to_str().unwrap())]).unwrap();
    assert_eq!(url.password.find(&url.servers[0], &url.login).unwrap(), b"sesame");
}

#[test]
fn a_url_knows_where_else_it_led_in_earlier_versions() {
    for (text, variable, earlier) in [
        ("postgres://ann@db/shop", ("PGPORT", "1"), "db:5432"),
        ("postgres://ann@db/shop", ("PGHOSTADDR", "10.0.0.1"), "db:5432"),
        ("postgres://ann@db:1/shop?host=/run&sslmode=allow", ("", ""), "db:1"),
        ("postgres://ann@db", ("PGDATABASE", "shop"), "ann"),
        ("postgres://ann@db/shop", ("PGOPTIONS", "-csearch_path=bank"), "shop"),
        // These lead where they did.
        ("postgres://ann@db/shop", ("PGHOST", "other"), ""),
        ("postgres://ann@db:1/shop", ("PGPORT", "2"), ""),
        ("postgres://ann@:1/shop?host=/run", ("", ""), ""),
        // These led nowhere.
        ("postgres:///shop", ("PGHOST", "db"), ""),
        ("postgres://ann@db/shop?port=1", ("", ""), ""),
        ("postgres://ann@/shop?host=a,b", ("", ""), ""),
        ("postgres://ann@db/shop?sslcert=x", ("PGPORT", "1"), ""),
    ] {
        let found = match parse(text, &[variable]).unwrap().earlier {
            Some(Earlier::Server(server)) => server.to_string(),
            Some(Earlier::Login(login)) => login.database,
            None => String::new(),
        };
        assert_eq!(found, earlier, "{text} with {variable:?}");
    }
}
