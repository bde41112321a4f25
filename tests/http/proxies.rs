//! The configurations in `docs/proxies.md`, through a real nginx and a real HAProxy. Only their
//! addresses and the paths of their files are changed.

use std::{fs, net::TcpStream, process::Command};

use serde_json::json;
use tempfile::TempDir;

use super::{
    Site, code_block,
    event_source::{ANY_ORIGIN, Page},
    gateway,
};
use crate::harness::{Browser, Http, Node, Port, Postgres, Process, Signal, eventually};

const MANUAL: &str = include_str!("../../docs/proxies.md");

/// What Debian puts around `conf.d`, with compression for every type, and files that any user can write.
const NGINX_MAIN: &str = "
    daemon off; master_process off; pid pid; events {}
    http {
        gzip on; gzip_types *; access_log access.log;
        client_body_temp_path body; proxy_temp_path proxy;
        fastcgi_temp_path fastcgi; scgi_temp_path scgi; uwsgi_temp_path uwsgi;
        include driftless.conf;
    }";

const MAKE_CERTIFICATE: &str = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
    -subj /CN=node.example -addext subjectAltName=DNS:node.example -keyout privkey.pem -out fullchain.pem";

struct Proxy {
    process: Process,
    port: Port,
    directory: TempDir,
}

fn command_in(directory: &TempDir, program: &str, args: &str) -> Command {
    let mut command = Command::new(program);
    command.args(args.split_whitespace()).current_dir(directory);
    command
}

impl Proxy {
    fn start(command: Command, port: Port, directory: TempDir) -> Self {
        let mut process = Process::start(command);
        process.wait_for("connection", |_| TcpStream::connect(&port.address).ok());
        Self { process, port, directory }
    }

    fn nginx(gateway: &str) -> Self {
        let (port, directory) = (Port::reserve(), tempfile::tempdir().unwrap());
        let server = code_block(MANUAL, "nginx")
            .replace("listen 443", &format!("listen {}", port.address))
            .replace("127.0.0.1:7471", gateway)
            .replace("/etc/ssl/node.example/", "");
        fs::write(directory.path().join("driftless.conf"), server).unwrap();
        fs::write(directory.path().join("nginx.conf"), NGINX_MAIN).unwrap();
        Process::start(command_in(&directory, "openssl", MAKE_CERTIFICATE)).finish().ok();
        let mut command = command_in(&directory, "/usr/sbin/nginx", "-e stderr -c nginx.conf -p");
        command.arg(directory.path());
        Self::start(command, port, directory)
    }

    fn haproxy(configuration: &str, [first, second]: [&str; 2]) -> Self {
        let (port, directory) = (Port::reserve(), tempfile::tempdir().unwrap());
        let configuration = configuration
            .replace("bind :80", &format!("bind {}", port.address))
            .replace("10.0.0.1:7471", first)
            .replace("10.0.0.2:7471", second);
        fs::write(directory.path().join("haproxy.cfg"), configuration).unwrap();
        let command = command_in(&directory, "/usr/sbin/haproxy", "-db -n 100 -f haproxy.cfg");
        Self::start(command, port, directory)
    }

    fn https_url(&self) -> String {
        format!("https://{}", self.port.address.replace("127.0.0.1", "node.example"))
    }

    /// What curl prints for `path`, having checked the certificate.
    fn curl(&self, path: &str, args: &[&str]) -> String {
        let trust = "-sS --noproxy * --cacert fullchain.pem --connect-to ::127.0.0.1:";
        let mut command = command_in(&self.directory, "curl", trust);
        command.args(args).arg(self.https_url() + path);
        Process::start(command).finish().ok().stdout
    }
}

#[test]
#[ignore = "needs nginx, openssl, Chromium and chromedriver"]
fn the_dashboard_works_through_nginx_with_a_token_that_stays_out_of_the_access_log() {
    let token = tempfile::NamedTempFile::new().unwrap();
    fs::write(&token, "sesame").unwrap();
    let token = token.path().to_str().unwrap();
    let (node, http) = gateway(&["--allow-host", "node.example", "--write-token-file", token]);
    node.publish("a/x", "42");
    let nginx = Proxy::nginx(&http.address);

    let browser = Browser::open(&nginx.https_url());
    browser.wait_for("#health", "live");
    browser.wait_for("#copy", "42");
    let write = "fetch('v1/items/a/x', {method: 'POST', body: '50', \
        headers: {authorization: 'Bearer sesame'}}).then(it => it.status)";
    assert_eq!(browser.evaluate(write), 204);
    browser.wait_for("#copy", "50");

    // More than the six that a browser would open over HTTP/1.1.
    let streams = "Promise.all(Array.from({length: 10}, () => new Promise(done => \
        new EventSource('v1/subscribe?select=a/x&access_token=sesame').onmessage = \
        it => done(JSON.parse(it.data).value))))";
    assert_eq!(browser.evaluate(streams), json!(vec![50; 10]));
    assert_eq!(browser.errors(), json!([]));

    // nginx logs a request when it ends.
    drop(browser);
    node.wait_for_tree(|edges| edges.is_empty());
    let log = fs::read_to_string(nginx.directory.path().join("access.log")).unwrap();
    assert!(log.contains("/v1/status") && !log.contains("sesame"), "{log}");
}

#[test]
#[ignore = "needs nginx, openssl and curl"]
fn nginx_passes_on_names_tags_and_large_requests_unchanged() {
    let (mut node, http) = gateway(&["--allow-host", "node.example"]);
    let nginx = Proxy::nginx(&http.address);
    let put = |path, args: &[&str]| nginx.curl(path, &[&["-X", "PUT"], args].concat());
    assert!(put("/v1/items/a/../b", &["--path-as-is", "-d1"]).contains(r#""a/../b""#));
    assert!(put("/v1/item?item=../c", &["-d1"]).contains(r#""../c""#));

    let indented = format!("{}\"{}\"", " ".repeat(2 << 20), "x".repeat(1000));
    fs::write(nginx.directory.path().join("large"), indented).unwrap();
    put("/v1/items/a/x", &["--fail", "--data-binary", "@large"]);
    let path = format!("/v1/items/a/x?_={}", "0".repeat(30_000));
    let tag = nginx.curl(&path, &["--fail", "--compressed", "-o/dev/null", "-w%header{etag}"]);
    put("/v1/items/a/x", &["--fail", "-d2", "-H", &format!("If-Match: {tag}")]);

    node.process.end(Signal::SIGTERM).ok();
    assert_eq!(nginx.curl("/v1/subscribe?select=a/x", &["-o/dev/null", "-w%{http_code}"]), "502");
}

#[test]
#[ignore = "needs nginx, openssl, Chromium and chromedriver"]
fn a_bare_event_source_survives_a_restart_behind_nginx() {
    let (site, args) = (Site::new(), ["--allow-host", "node.example", "--allow-origin", "*"]);
    let mut node = site.start(&args);
    let nginx = Proxy::nginx(&site.http.address);
    let page = Page::following(&nginx.https_url());
    page.hears("live");

    node.process.end(Signal::SIGKILL);
    page.hears(r#"{"event":"stale","reason":"unreachable"}"#);
    let node = site.start(&args);
    node.publish("stocks/A", "1");
    page.hears(r#""value":1"#);
    page.shows(r#"live {"stocks/A":1}"#);
}

#[test]
#[ignore = "needs HAProxy, Chromium and chromedriver"]
fn the_manuals_sample_survives_a_proxy_that_answers_with_errors_meanwhile() {
    let site = Site::new();
    let mut node = site.start(&ANY_ORIGIN);
    let configuration = code_block(MANUAL, "haproxy");
    let haproxy = Proxy::haproxy(&configuration, [&site.http.address; 2]);
    let page = Page::following(&format!("http://{}", haproxy.port.address));
    page.shows("live {}");

    node.process.end(Signal::SIGTERM).ok();
    page.fails_with("tolerance=0.05");
    page.shows("stale {}");
    let node = site.start(&ANY_ORIGIN);
    node.publish("stocks/A", "1");
    page.shows(r#"live {"stocks/A":1}"#);
}

#[test]
#[ignore = "needs HAProxy and PostgreSQL"]
fn haproxy_finds_the_home_with_or_without_a_path_to_probe_and_follows_a_failover() {
    let server = Postgres::start();
    let args = ["--store", &server.url(), "--http", "127.0.0.1:0"];
    let (mut home, standby) = (Node::start(&args), Node::stand_by(&args));
    let gateways = [home.http().address, standby.http().address];
    let configuration = code_block(MANUAL, "haproxy");
    let mut proxies = [configuration.clone(), configuration.replace(" /healthz", "")]
        .map(|it| Proxy::haproxy(&it, [&gateways[0], &gateways[1]]));
    let serves = |proxy: &mut Proxy, change: &str| {
        proxy.process.wait_for_log(change);
        let http = Http::new(&proxy.port.address);
        eventually(|| {
            let statuses = [(); 4].map(|()| http.send("PUT", "/v1/items/a/x", "1").status);
            (statuses == [200; 4]).then_some(()).ok_or(format!("{statuses:?}"))
        });
    };

    proxies
        .iter_mut()
        .for_each(|it| serves(it, "second is DOWN, reason: Layer7 wrong status, code: 503"));
    home.process.end(Signal::SIGKILL);
    proxies.iter_mut().for_each(|it| serves(it, "second is UP"));
}
