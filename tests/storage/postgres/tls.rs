//! TLS is used, and certificates are judged, as by `psql`.

use std::fs;

use super::oracle::{Oracle, prepare};
use crate::harness::Postgres;

/// Makes certificates in the server's directory. With no extensions, they are what the recipes in
/// PostgreSQL's manual make: of version 1, and with a common name alone.
const FUNCTIONS: &str = r#"
    set -e
    key='-newkey ec -pkeyopt ec_paramgen_curve:P-256' days=2 ca='basicConstraints=critical,CA:true'
    request() { openssl req -new -nodes -text $key -subj "/CN=$2" -keyout $1.key -out $1.csr; }
    # sign NAME COMMON-NAME ISSUER [EXTENSION...]
    sign() {
        request "$@"; name=$1; by="-CA $3.crt -CAkey $3.key -CAcreateserial"
        [ $1 != $3 ] || by="-signkey $1.key"
        shift 3; printf '%s\n' "$@" > extensions
        openssl x509 -req -in $name.csr -text -days $days $by ${1:+-extfile extensions} -out $name.crt
    }
    # sends NAME ISSUER: the server sends both.
    sends() { cat $2.crt >> $1.crt; }
    # revoke ISSUER LIST [NAME]
    revoke() {
        printf '[ca]\ndefault_ca=it\n[it]\ndatabase=index\ndefault_md=sha256\n' > ca.cnf; : > index
        as="openssl ca -config ca.cnf -cert $1.crt -keyfile $1.key"
        [ -z "$3" ] || $as -revoke $3.crt
        $as -gencrl -crldays 2 $dates -out $2.crl
    }
    sign root root.example root $ca
    sign stranger root.example stranger $ca
    sign middle middle.example root $ca
"#;

struct Rig {
    server: Postgres,
    oracle: Oracle,
}

impl Rig {
    fn new(script: &str) -> Self {
        let server = Postgres::start();
        prepare(&server, "shop");
        server.run("sh", &["-c", &format!("{FUNCTIONS}{script}")]);
        let mut oracle = Oracle::new(&server);
        let host = format!("{}?hostaddr=127.0.0.1&host", server.url());
        let root = format!("sslrootcert={}", server.path("root.crt"));
        oracle.name("root", &root);
        oracle.name("full", &host.replace('?', &format!("?sslmode=verify-full&{root}&")));
        oracle.name("ca", &format!("{}?sslmode=verify-ca&{root}", server.url()));
        Self { server, oracle }
    }

    /// Restarts the server with a certificate, and checks the cases.
    #[track_caller]
    fn check(&mut self, name: &str, settings: &[&str], cases: &str) {
        let files = [format!("ssl_cert_file=../{name}.crt"), format!("ssl_key_file=../{name}.key")];
        self.server.restart(&[&["ssl=on", &files[0], &files[1]], settings].concat());
        self.oracle.check(cases);
    }

    fn admit(&self, rule: &str) {
        fs::write(self.server.path("data/pg_hba.conf"), format!("{rule}\n")).unwrap();
    }

    /// Copies a file from the server's directory to `~/.postgresql`.
    fn install(&self, file: &str, name: &str, mode: u32) {
        let text = fs::read_to_string(self.server.path(file)).unwrap();
        self.oracle.write(&format!(".postgresql/{name}"), mode, &text);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_sslmode_does_what_it_does_for_psql() {
    let mut rig = Rig::new("sign server localhost root");
    let cases = "
        {ann}                                                   => TLSv1.3
        {ann}?sslmode=disable                                   => plain
        {ann}?sslmode=allow                                     => plain
        {ann}?sslmode=require&channel_binding=require&sslsni=0  => TLSv1.3
        {ann}?ssl_max_protocol_version=TLSv1.2                  => TLSv1.2
        {ca}                                                    => TLSv1.3
        {full}=LOCALHOST&ssl_max_protocol_version=tlsv1.2       => TLSv1.2
        {full}=127.0.0.1                                        !! not valid for name
        {full}=                                                 !! needs a host
        {ann}?sslmode=verify-ca                                 !! sslrootcert
        {full}=localhost&sslrootcert=                           !! UnknownIssuer
        {ca}&sslrootcert={dir}/missing.crt                      !! missing.crt
        {ca}&sslrootcert={dir}/root.key                         !! root.key
        {ann}?sslmode=require&sslrootcert={dir}/missing.crt     => TLSv1.3
        {ann}?sslmode=require&sslrootcert={dir}/stranger.crt    !! UnknownIssuer
        {ann}?sslmode=prefer&sslrootcert={dir}/stranger.crt     => plain
        PGSSLMODE=verify-ca PGSSLROOTCERT={dir}/root.crt {ann}  => TLSv1.3
        {full}=localhost&sslrootcert={dir}/server.crt           !~ TLSv1.3
        SSL_CERT_FILE={dir}/root.crt {full}=localhost&sslrootcert= !~ TLSv1.3
    ";
    rig.check("server", &[], cases);
    let cases = "
        {ca}                                                    => TLSv1.2
        {ca}&ssl_min_protocol_version=TLSv1.3                   !! TLS
    ";
    rig.check("server", &["ssl_max_protocol_version=TLSv1.2"], cases);

    rig.admit("hostnossl all all 127.0.0.1/32 trust");
    rig.check("server", &[], "{ann} => plain \n {ann}?sslmode=require !! pg_hba.conf");
    rig.admit("hostssl all all 127.0.0.1/32 md5");
    rig.check("server", &[], "{ann}?sslmode=allow => TLS \n {ann}?sslmode=disable !! pg_hba.conf");
    rig.install("root.crt", "root.crt", 0o644);
    rig.oracle.check("{ann}?sslmode=verify-full&host=localhost => TLS");
    rig.install("stranger.crt", "root.crt", 0o644);
    rig.oracle.check("{ann}?sslmode=require !! UnknownIssuer \n {ann} !! UnknownIssuer");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_manuals_certificates_and_their_names_are_judged_as_by_psql() {
    let mut rig = Rig::new(
        "
        openssl req -new -x509 -days 2 -nodes -text -out own.crt -keyout own.key -subj /CN=localhost
        sign deep localhost middle; sends deep middle
        sign alone localhost middle; cat root.crt middle.crt > both.crt
        sign named 127.0.0.9 root subjectAltName=DNS:*.db.example,DNS:other
        sign numbered db root subjectAltName=IP:127.0.0.1
        sign old old.example old; sign young localhost old
        ",
    );
    let cases = "
        {ann}?sslmode=require&channel_binding=require   => TLS
        {full}=localhost&sslrootcert={dir}/own.crt      => TLS
        {full}=other&sslrootcert={dir}/own.crt          !! not valid for name
        {ca}                                            !! UnknownIssuer
    ";
    rig.check("own", &[], cases);
    rig.check("deep", &[], "{full}=localhost => TLS \n {ca}&sslrootcert={dir}/middle.crt !~ TLS");
    rig.check("alone", &[], "{ca} !! UnknownIssuer \n {ca}&sslrootcert={dir}/both.crt => TLS");
    rig.check("young", &[], "{ca}&sslrootcert={dir}/old.crt => TLS");
    let cases = "
        {full}=one.DB.example       => TLS
        {full}=other                => TLS
        {full}=127.0.0.9            => TLS
        {full}=db.example           !! not valid for name
        {full}=two.one.db.example   !! not valid for name
    ";
    rig.check("named", &[], cases);
    let cases = "
        {full}=127.0.0.1            => TLS
        {full}=db                   => TLS
        {full}=127.0.0.9            !! not valid for name
    ";
    rig.check("numbered", &[], cases);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_path_that_psql_does_not_trust_is_refused() {
    let mut rig = Rig::new(
        r#"
        under() { sign $1-ca $1 "$2" $3 $4; sign $1 "${5:-db.example}" $1-ca $6; sends $1 $1-ca; }
        under leaf root basicConstraints=CA:false
        under first root
        under usage root $ca keyUsage=digitalSignature
        sign short short root $ca,pathlen:0; under long short $ca; sends long short
        names='nameConstraints=critical,permitted;DNS:example,permitted;IP:10.0.0.0/255.0.0.0,excluded;DNS:no.example'
        under inside root $ca $names db subjectAltName=DNS:db.example,IP:10.1.2.3
        under outside root $ca $names db.counterexample
        under excluded root $ca $names db subjectAltName=DNS:db.no.example
        under address root $ca $names db subjectAltName=IP:127.0.0.1
        sign client localhost root extendedKeyUsage=clientAuth
        sign critical localhost root 1.2.3.4=critical,DER:05:00
        days=-1; sign expired localhost root; sign late late root $ca; sign own localhost own
        days=2; sign orphan localhost late; sends orphan late
        "#,
    );
    for (name, case) in [
        ("leaf", "{ca} !! may not sign"),
        ("first", "{ca} !! may not sign"),
        ("usage", "{ca} !! may not sign"),
        ("long", "{ca} !! fewer authorities"),
        ("inside", "{full}=db.example => TLS"),
        ("outside", "{ca} !! may not vouch"),
        ("excluded", "{ca} !! may not vouch"),
        ("address", "{ca} !! may not vouch"),
        ("client", "{ca} !! not for servers"),
        ("critical", "{ca} !! 1.2.3.4"),
        ("expired", "{ca} !! expired \n {ann}?sslmode=require => TLS"),
        ("orphan", "{ca} !! expired"),
        ("own", "{ca}&sslrootcert={dir}/own.crt !! expired"),
    ] {
        rig.check(name, &[], case);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn revocation_lists_count_as_for_psql() {
    let mut rig = Rig::new(
        "
        sign server localhost middle; sends server middle
        revoke root root; revoke middle middle; revoke stranger stranger
        revoke root no-middle middle; revoke middle no-server server
        dates='-crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z'; revoke root stale
        for list in root stranger no-middle stale; do cat $list.crl middle.crl > $list.crls; done
        cat root.crl no-server.crl > no-server.crls
        mkdir good bad; cp root.crl middle.crl good; cp root.crl no-server.crl bad
        openssl rehash good bad
        ",
    );
    let cases = "
        {ca}&sslcrl={dir}/root.crls                             => TLS
        {ca}&sslcrl={dir}/no-server.crls                        !! revoked
        PGSSLCRL={dir}/no-middle.crls {ca}                      !! revoked
        {ca}&sslcrl={dir}/root.crl                              !! no current list
        {ca}&sslcrl={dir}/stale.crls                            !! no current list
        {ca}&sslcrl={dir}/stranger.crls                         !! no current list
        {ca}&sslcrl={dir}/missing                               => TLS
        {ann}?sslmode=require&sslcrl={dir}/no-server.crls       => TLS
        {ca}&sslcrldir={dir}/good                               => TLS
        {ca}&sslcrldir={dir}/bad                                !! revoked
    ";
    rig.check("server", &[], cases);
    rig.install("no-server.crls", "root.crl", 0o644);
    rig.oracle.check("{ca} !! revoked \n {ca}&sslcrldir={dir}/good => TLS");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_client_certificate_logs_in_as_for_psql() {
    let mut rig = Rig::new(
        "
        sign server localhost root; sign deep ann middle; cat root.crt middle.crt > both.crt
        cat deep.crt middle.crt > chain.crt
        key='-newkey rsa:2048'; sign ann ann root
        openssl pkey -in ann.key -outform DER -out ann.der
        openssl pkey -in ann.key -aes256 -passout pass:sesame -out locked.key
        ",
    );
    rig.admit("hostssl all all 127.0.0.1/32 cert");
    let cases = "
        {ca}                                                            !! client certificate
        {ca}&sslcert={dir}/ann.crt&sslkey={dir}/ann.key                 => /CN=ann
        PGSSLCERT={dir}/ann.crt PGSSLKEY={dir}/ann.der {ann}            => /CN=ann
        {ca}&sslcert={dir}/chain.crt&sslkey={dir}/deep.key&ssl_max_protocol_version=TLSv1.2 => /CN=ann
        {ca}&sslcert={dir}/deep.crt&sslkey={dir}/deep.key&sslrootcert={dir}/both.crt => /CN=ann
        {ca}&sslcert={dir}/ann.crt                                      !! postgresql.key
        {ca}&sslcert={dir}/deep.crt&sslkey={dir}/server.key             !! not the key of
        {ca}&sslcert={dir}/missing.crt                                  !! missing.crt
        {ca}&sslcert={dir}/ann.crt&sslkey={dir}/locked.key&sslpassword=sesame ~! sslpassword
    ";
    rig.check("server", &["ssl_ca_file=../root.crt"], cases);
    rig.install("ann.crt", "postgresql.crt", 0o644);
    rig.install("ann.key", "postgresql.key", 0o600);
    rig.oracle.check("{ann} => /CN=ann");
    rig.install("ann.key", "postgresql.key", 0o644);
    rig.oracle.check("{ca} !! chmod 600");
}
