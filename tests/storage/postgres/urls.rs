//! A URL leads where it leads `psql`, or is refused by name. Every case gives a host and a port,
//! so that none can reach a server of this machine's own.

use std::net::TcpListener;

use super::oracle::{Oracle, prepare};
use crate::harness::{Port, Postgres};

/// A server with the databases `shop` and `ann`, and a role with awkward characters in its names.
fn server() -> Postgres {
    let server = Postgres::start();
    server.sql("CREATE DATABASE ann");
    server.sql(r#"CREATE ROLE "bo@corp" LOGIN PASSWORD 'sesame:@?\ +'"#);
    ["shop", "ann"].into_iter().for_each(|database| prepare(&server, database));
    server
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_form_and_parameter_means_what_it_means_to_psql() {
    let (mut server, closed) = (server(), Port::reserve());
    let sockets = format!("unix_socket_directories={},@driftless", server.path(""));
    server.restart(&[&sockets]);
    let mut oracle = Oracle::new(&server);
    oracle.name("closed", closed.address.rsplit(':').next().unwrap());
    oracle.name("encoded", &server.path("").replace('/', "%2F"));
    oracle.name("owner", &server.run("id", &["-un"]));
    oracle.check(
        r"
        {ann}                                                       => {port} 127.0.0.1/32 ann shop public plain
        postgresql://ann:open-sesame@localhost:{port}               => ann ann
        postgres://%61nn:open%2dsesame@{at}/%73hop?%73slmode=disable => ann shop
        postgres://ann:open-sesame@[::ffff:127.0.0.1]:{port}/?      => ann ann
        postgres://bo%40corp:sesame:%40?\%20+@{at}/shop             => bo@corp shop
        postgres://{at}/shop?user=bo@corp&password=sesame:@?\%20+&  => bo@corp shop
        postgres://x:y@{at}/z?user=ann&password=open-sesame&dbname=shop => ann shop
        {ann}?dbname=ann&dbname=shop                                => ann shop
        {ann}?dbname=                                               => ann ann
        postgres://ann@/shop?host={dir}&port={port}                 => socket
        postgres://ann@{encoded}:{port}/shop                        => socket
        postgres://ann@:{port}/shop?host={dir}                      => socket
        postgres://ann@:{port}/shop?host=@driftless                 => socket
        {ann}?host={dir}                                            => socket
        {ann}?host={dir}&sslmode=verify-full                        => socket
        {ann}?host={dir}&requirepeer={owner}                        => socket
        {ann}?host={dir}&requirepeer=stranger                       !! requirepeer
        {ann}?port={closed}                                         !! refused
        {ann}?host=127.0.0.1,127.0.0.1&port={closed},{port}         => {port}
        {ann}?host={home},127.0.0.1                                 => 127.0.0.1
        {ann}?host=127.0.0.1&port={port},{port}                     !! port
        {ann}?port=70000                                            !! port
        {ann}?host={dir}&hostaddr=127.0.0.1                         => 127.0.0.1
        {ann}?host=&hostaddr=127.0.0.1                              => 127.0.0.1
        {ann}?host=x,{dir}&hostaddr=127.0.0.1,&port={closed},{port} => socket
        {ann}?hostaddr=localhost                                    !! hostaddr
        {ann}?hostaddr=127.0.0.1,127.0.0.1                          !! hostaddr
        {ann}?options=-c%20search_path%3Dbank                       => bank
        {ann}?options=--search-path%3DBANK,public                   => bank
        {ann}?application_name=till&fallback_application_name=other => plain till
        {ann}?connect_timeout=0&client_encoding=LATIN1&sslcompression=0&krbsrvname=x => shop
        {ann}?keepalives=1&keepalives_idle=9&keepalives_interval=3&keepalives_count=3 => shop
        {ann}?keepalives=0&tcp_user_timeout=9000&gssencmode=disable&replication=off => shop
        {ann}?connect_timeout=soon                                  !! connect_timeout
        {ann}?gssencmode=require                                    !! gssencmode
        {ann}?channel_binding=require                               !! channel binding
        {ann}?ssl=true                                              !! does not support TLS
        {ann}?requiressl=1                                          !! does not support TLS
        {ann}?colour=red                                            !! colour
        {ann}?sslmode                                               !! sslmode
        postgres://admin@:{port}/shop?host={dir}&replication=database ~! replication
        {ann}?options=-csearch_path=bank&&keepalives_retries=3      !~ bank
        ",
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn variables_service_files_and_password_files_fill_a_url_in_as_for_psql() {
    let server = server();
    let oracle = Oracle::new(&server);
    let service = "host=127.0.0.1\n  port={port}  \nuser=ann\npassword=open-sesame\ndbname=shop";
    let own = format!("# Mine\n[till]\n{service}\ndbname=ann\n\n[bad]\n{service}\nsesame = x\n");
    oracle.write(".pg_service.conf", 0o600, &own);
    oracle.write("pg_service.conf", 0o600, "[local]\nhost={dir}\nport={port}\nuser=ann\n[till]\nx");
    oracle.check(
        "
        PGHOST={dir} PGPORT={port} PGUSER=ann PGDATABASE=shop postgres://   => socket ann shop
        PGHOST={dir} PGPORT=1 PGUSER=x PGDATABASE=x PGPASSWORD=x {ann}      => 127.0.0.1/32 ann shop
        PGPORT={port} PGPASSWORD=open-sesame postgres://ann:@127.0.0.1      => {port}
        PGHOSTADDR=127.0.0.1 {ann}?host={dir}                               => 127.0.0.1
        PGOPTIONS=-csearch_path=bank PGAPPNAME=till {ann}                   => bank plain till
        PGOPTIONS=-csearch_path=bank {ann}?options=                         => public
        PGSSLMODE=require {ann}                                             !! does not support TLS
        PGREQUIRESSL=1 {ann}                                                !! does not support TLS
        PGREQUIRESSL=1 PGSSLMODE=prefer {ann}                               => plain
        PGCHANNELBINDING=require {ann}                                      !! channel binding
        PGTARGETSESSIONATTRS=standby {ann}                                  !! target_session_attrs
        PGGSSENCMODE=require {ann}                                          !! PGGSSENCMODE
        PGDATABASE=ann postgres://?service=till                             => ann shop
        PGSERVICE=till postgres:///ann                                      => ann ann
        PGSYSCONFDIR={home} postgres://?service=till                        => ann shop
        PGSYSCONFDIR={home} postgres://?service=local                       => socket
        PGSERVICEFILE={home}/pg_service.conf postgres://?service=local      => socket
        PGSERVICEFILE={home}/missing {ann}?service=till                     !! missing
        PGSERVICE=other {ann}                                               !! PGSERVICE
        {ann}?service=bad                                                   !! line 16
        postgres://ann@{at}/shop                                            !! password
        ",
    );

    let passwords = "#*:*:*:*:no\n*:1:*:*:no\n\\*:*:*:*:no\n*:*:ann:ann:shut-sesame\n\
        127.0.0.1:{port}:shop:ann:open-sesame:more\r\nlocalhost:*:*:bo@corp:sesame\\:@?\\\\ +\n*:*:*:*:no";
    oracle.write(".pgpass", 0o600, passwords);
    oracle.write("exposed", 0o640, passwords);
    oracle.write("other", 0o400, "*:*:*:*:open-sesame\n");
    oracle.check(
        "
        postgres://ann@{at}/shop                                    => ann shop
        postgres://ann@:{port}/shop?hostaddr=127.0.0.1              => ann shop
        postgres://ann@{at}/shop?host=other&hostaddr=127.0.0.1      !! authentication failed
        postgres://ann@:{port}/shop?host={home},127.0.0.1           => ann shop
        postgres://bo%40corp@localhost:{port}/shop                  => bo@corp
        postgres://ann@{at}/ann                                     !! authentication failed
        PGPASSWORD=shut-sesame postgres://ann@{at}/shop             !! authentication failed
        PGPASSFILE={home}/other postgres://ann@{at}/ann             => ann ann
        postgres://ann@{at}/ann?passfile={home}/other               => ann ann
        postgres://ann@{at}/shop?passfile={home}/exposed            !! chmod 600
        ",
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn of_several_servers_the_one_is_chosen_that_psql_chooses() {
    let primary = server();
    let (replica, frozen) = (primary.lagging_replica(), TcpListener::bind("127.0.0.1:0").unwrap());
    primary.sql("ALTER ROLE \"bo@corp\" NOLOGIN");
    let mut oracle = Oracle::new(&primary);
    let first = |port: &str, other: &str| {
        format!(
            "postgres://ann:open-sesame@127.0.0.1:{port},127.0.0.1:{other}/shop?target_session_attrs"
        )
    };
    oracle.name("primary-first", &first(primary.port(), replica.port()));
    oracle.name("replica-first", &first(replica.port(), primary.port()));
    oracle.name(
        "frozen-first",
        &first(&frozen.local_addr().unwrap().port().to_string(), primary.port()),
    );
    oracle.name("replica", replica.port());
    oracle.check(
        "
        {replica-first}=read-write                  => {port}
        {replica-first}=primary                     => {port}
        {frozen-first}=any&connect_timeout=3        => {port}
        {primary-first}=standby                     ~! target_session_attrs
        {primary-first}=any&port={replica}          ~! does not allow writes
        {primary-first}=sometimes                   !! target_session_attrs
        ",
    );
    oracle.command = &["dump"];
    oracle.check(
        r"
        {replica-first}=any                         => {replica}
        {replica-first}=primary                     => {port}
        {primary-first}=read-only                   => {replica}
        {primary-first}=standby                     => {replica}
        {primary-first}=prefer-standby              => {replica}
        {ann}?target_session_attrs=prefer-standby   => {port}
        {ann}?target_session_attrs=standby          !! not a replica
        {replica-first}=any&user=bo@corp&password=sesame:@?\%20+ => {replica}
        {primary-first}=any&user=bo@corp&password=sesame:@?\%20+ !! not permitted to log in
        ",
    );
}
