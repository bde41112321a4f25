//! Gives a URL to `psql` and to `driftless`, and compares where they arrive.
//!
//! In place of a store, each schema has a view named `driftless_meta`. Reading it fails with a
//! description of the session, which both programs print.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use tempfile::TempDir;

use crate::harness::{Finished, Postgres, Process, driftless};

const DESCRIBE_SESSIONS: &str = "
    CREATE FUNCTION describe(schema text) RETURNS int8 LANGUAGE plpgsql AS $$ BEGIN
        RAISE 'arrived at <%>', (
            SELECT concat_ws(' ', current_setting('port'), coalesce(inet_server_addr()::text, 'socket'),
                session_user, current_database(), schema, coalesce(version, 'plain'), client_dn,
                nullif(nullif(current_setting('application_name'), 'psql'), 'driftless'))
            FROM pg_stat_ssl WHERE pid = pg_backend_pid()
        );
    END $$;
    CREATE SCHEMA bank;
    CREATE VIEW public.driftless_meta AS SELECT 'format' AS name, describe('public') AS number;
    CREATE VIEW bank.driftless_meta AS SELECT 'format' AS name, describe('bank') AS number;
    GRANT USAGE ON SCHEMA bank TO PUBLIC;
    GRANT SELECT ON public.driftless_meta, bank.driftless_meta TO PUBLIC";

/// Has every session in `database` describe itself.
pub fn prepare(server: &Postgres, database: &str) {
    server.psql(database, &[DESCRIBE_SESSIONS]);
}

pub struct Oracle {
    /// The home directory of both programs.
    home: TempDir,
    names: Vec<(String, String)>,
    /// The command of `driftless` that is given the URL.
    pub command: &'static [&'static str],
}

impl Oracle {
    /// In cases and files, `{at}` is this server's address, `{ann}` a URL of it, `{port}` its port,
    /// `{dir}` its directory, and `{home}` the home directory.
    pub fn new(server: &Postgres) -> Self {
        let (home, command) = (tempfile::tempdir().unwrap(), &["node", "--listen=127.0.0.1:0"]);
        let mut oracle = Self { names: Vec::new(), command, home };
        oracle.name("ann", &server.url());
        oracle.name("at", "127.0.0.1:{port}");
        oracle.name("port", server.port());
        oracle.name("dir", server.path("").trim_end_matches('/'));
        oracle.name("home", &oracle.home.path().display().to_string());
        oracle
    }

    /// Makes `{name}` stand for `value`.
    pub fn name(&mut self, name: &str, value: &str) {
        self.names.push((format!("{{{name}}}"), value.to_owned()));
    }

    fn expand(&self, text: &str) -> String {
        self.names.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name, value))
    }

    /// Writes a file under the home directory.
    pub fn write(&self, name: &str, mode: u32, text: &str) {
        let file = self.home.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, self.expand(text)).unwrap();
        fs::set_permissions(file, PermissionsExt::from_mode(mode)).unwrap();
    }

    /// Checks each line of `cases`: `VARIABLE=VALUE ... URL`, a sign, and words.
    ///
    /// | sign | `psql` | `driftless` |
    /// |---|---|---|
    /// | `=>` | arrives where the words say | arrives there too |
    /// | `!!` | fails | fails with the words |
    /// | `~!` | arrives | refuses with the words |
    /// | `!~` | fails | arrives where the words say, as earlier versions did |
    #[track_caller]
    pub fn check(&self, cases: &str) {
        let cases = self.expand(cases);
        let cases = cases.lines().map(str::trim).filter(|line| !line.is_empty());
        let failures: Vec<_> = cases.filter_map(|case| self.check_one(case).err()).collect();
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }

    fn check_one(&self, case: &str) -> Result<(), String> {
        let words: Vec<_> = case.split_whitespace().collect();
        let sign = words.iter().position(|it| ["=>", "!!", "~!", "!~"].contains(it)).expect(case);
        let ([variables @ .., url], expected) = (&words[..sign], words[sign + 1..].join(" "))
        else {
            panic!("{case}");
        };
        let start = |mut command: Command, args: &[&str]| {
            command.args(args).env("HOME", self.home.path());
            command.envs(variables.iter().map(|it| it.split_once('=').expect(case)));
            Process::start(command)
        };
        let mut psql = start(Postgres::client(), &[url, "--command=TABLE driftless_meta"]);
        let ours = start(driftless(self.command), &["--store", url]).finish();
        let psql = psql.finish();
        let arrives = |finished| arrival(finished).is_some_and(|place| place.contains(&expected));
        let refuses = arrival(&ours).is_none() && ours.stderr.contains(&expected);
        let holds = match words[sign] {
            "=>" => arrives(&psql) && arrival(&ours) == arrival(&psql),
            "!!" => arrival(&psql).is_none() && refuses,
            "~!" => arrival(&psql).is_some() && refuses,
            _ => arrival(&psql).is_none() && arrives(&ours),
        };
        match holds && !ours.stderr.contains("sesame") {
            true => Ok(()),
            false => Err(format!("{case}\n  psql: {}  driftless: {}", psql.stderr, ours.stderr)),
        }
    }
}

fn arrival(finished: &Finished) -> Option<&str> {
    Some(finished.stderr.split_once("arrived at <")?.1.split_once('>')?.0)
}
