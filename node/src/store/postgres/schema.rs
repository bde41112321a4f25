//! Finds the schema that has a store's tables, checks that they are whole, and makes them.
//!
//! A search path that the client gives names the schema by its first entry. On the server's own
//! path, it is the first schema that has any of the tables, or else the first of all. Tables are
//! made only where there are none: a store that has lost some is damaged.

use std::sync::Arc;

use tokio_postgres::Client;

use super::{
    database::{Access, Database},
    error::emptied,
    session::Session,
    url::{Earlier, Url},
};
use crate::store::backend::{Cause, Meta, check_format, damaged};

const META: &str = "driftless_meta";
const TABLES: [&str; 6] = [
    META,
    "driftless_rows",
    "driftless_standbys",
    "driftless_key",
    "driftless_hold",
    "driftless_fence",
];

const GIVEN_PATH: &str =
    "SELECT setting FROM pg_settings WHERE name = 'search_path' AND source = 'client'";

/// The schemas of the search path that exist and may be used, each with those of the tables it has.
const SCHEMAS: &str = "
    SELECT nspname, ARRAY(
        SELECT relname FROM pg_class WHERE relnamespace = pg_namespace.oid AND relname = ANY ($1)
    )
    FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (nspname, place)
    JOIN pg_namespace USING (nspname) ORDER BY place";

const FORMAT_NUMBER: &str = "SELECT number FROM driftless_meta WHERE name = 'format'";

const HAS_LEASE: &str = "SELECT FROM driftless_hold, driftless_fence";

struct Schema {
    name: String,
    tables: Vec<String>,
}

/// Where a store is, or would be made.
pub(super) struct Location {
    schema: String,
    pub has_store: bool,
    /// A later schema of the search path that has a store.
    passed_over: Option<String>,
}

async fn search_path(client: &Client) -> Result<Vec<Schema>, Cause> {
    let rows = client.query(SCHEMAS, &[&&TABLES[..]]).await?;
    rows.iter().map(|row| Ok(Schema { name: row.try_get(0)?, tables: row.try_get(1)? })).collect()
}

fn first_store(path: &[Schema]) -> Option<&Schema> {
    path.iter().find(|schema| !schema.tables.is_empty())
}

/// The first entry of a value of `search_path`, as the server reads it.
fn first_entry(path: &str) -> String {
    let Some(quoted) = path.trim_start().strip_prefix('"') else {
        return path.split(',').next().unwrap_or_default().trim().to_ascii_lowercase();
    };
    // Within quotes a quote is doubled, and the setting has no NUL.
    quoted.replace("\"\"", "\0").split('"').next().unwrap_or_default().replace('\0', "\"")
}

/// Finds the store, and confines this session and all later ones to its schema.
pub(super) fn locate(session: &mut Session, database: &Database) -> Result<Location, Cause> {
    session.run(async |client| {
        let path = search_path(client).await?;
        let schema = match client.query_opt(GIVEN_PATH, &[]).await? {
            Some(given) => {
                let entry = first_entry(given.try_get(0)?);
                // The cast cuts a long name short, as the server does.
                let resolve = "SELECT coalesce(nullif($1::text, '$user')::name, current_user)";
                let name: String = client.query_one(resolve, &[&entry]).await?.try_get(0)?;
                path.first().filter(|schema| schema.name == name).ok_or_else(|| {
                    format!("it has no schema {name:?} that this role may use; create it first")
                })?
            }
            None => (first_store(&path).or(path.first()))
                .ok_or("no schema of its search path exists, or may be used by this role")?,
        };
        client.batch_execute(database.confine_to(&schema.name)).await?;
        let has_store = !schema.tables.is_empty();
        if has_store {
            check(client, schema).await?;
        }
        let passed_over = first_store(&path).filter(|_| !has_store).map(|it| it.name.clone());
        Ok(Location { schema: schema.name.clone(), has_store, passed_over })
    })
}

async fn check(client: &Client, Schema { name, tables }: &Schema) -> Result<(), Cause> {
    let has = |table: &str| tables.iter().any(|it| it == table);
    // A later format may have other tables.
    if has(META) {
        let format = client.query_opt(FORMAT_NUMBER, &[]).await?.ok_or_else(emptied)?;
        check_format(format.try_get::<_, i64>(0)?.cast_unsigned())?;
    }
    match Vec::from_iter(TABLES.into_iter().filter(|table| !has(table))).join(", ") {
        missing if missing.is_empty() => {}
        missing => return Err(damaged(format!("the schema {name:?} has lost {missing}"))),
    }
    client.query_opt(HAS_LEASE, &[]).await?.map(drop).ok_or_else(emptied)
}

/// Makes the tables of a new store, unless the URL is meant for one that is elsewhere.
pub(super) fn create(
    session: &mut Session,
    url: &Url,
    location: &Location,
    numbers: Meta,
) -> Result<(), Cause> {
    check_earlier(url)?;
    // As one message it is one transaction, which no client can stop halfway.
    let statements = format!("{} {}", include_str!("schema.sql"), first_numbers(numbers));
    session.run(async |client| Ok(client.batch_execute(&statements).await?))?;
    let Location { schema, passed_over, .. } = location;
    match passed_over {
        None => tracing::info!("made a new store in the schema {schema:?} of {url}"),
        Some(other) => tracing::warn!(
            "made a new, empty store in the schema {schema:?} of {url}. Earlier versions used the \
             store in {other:?} with this search path; to go on with that, put it first"
        ),
    }
    Ok(())
}

/// The statement that gives a new store its numbers, unless another node has done so.
fn first_numbers(numbers: Meta) -> String {
    let rows = numbers.0.into_iter().map(|(name, it)| format!("('{name}', {it})"));
    let (rows, is_new) = (Vec::from_iter(rows).join(", "), "NOT EXISTS (TABLE driftless_meta)");
    format!("INSERT INTO driftless_meta SELECT * FROM (VALUES {rows}) AS new WHERE {is_new}")
}

/// Refuses if earlier versions kept a store under this URL with another login. Another server is never
/// connected to, so there it can only warn.
fn check_earlier(url: &Url) -> Result<(), Cause> {
    const LEAD: &str = "there is no store here, and earlier versions took this URL to mean";
    match &url.earlier {
        None => Ok(()),
        Some(Earlier::Server(server)) => {
            tracing::warn!(
                "making a new, empty store: {LEAD} the server {server}, where there may be one. They \
                 ignored PGPORT and PGHOSTADDR, and added host= and port= to the URL's own. To go on \
                 with a store there, stop this node, and write postgres://USER@HOST:PORT/DATABASE"
            );
            Ok(())
        }
        Some(Earlier::Login(login)) => {
            let earlier = Url { login: login.clone(), ..url.clone() };
            match find_anywhere(&Database::new(&earlier, Access::Write)?) {
                Ok(None) => Ok(()),
                Ok(Some(schema)) => Err(format!(
                    "{LEAD} {earlier}, which has one in the schema {schema:?}: they ignored PGUSER, \
                     PGDATABASE, PGOPTIONS and PGSERVICE. Unset those to use that store, or write \
                     what they say into the URL to make a new one"
                )
                .into()),
                Err(cause) => {
                    tracing::warn!("making a new store: {LEAD} {earlier}, which says: {cause}");
                    Ok(())
                }
            }
        }
    }
}

/// The first schema of the whole search path that has a store.
fn find_anywhere(database: &Arc<Database>) -> Result<Option<String>, Cause> {
    let path = Session::new(database, "")?.run_last(search_path)?;
    Ok(first_store(&path).map(|schema| schema.name.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_entry_of_a_path_is_folded_unless_it_is_quoted() {
        for (path, first) in [
            ("bank", "bank"),
            (" My-Bank , public", "my-bank"),
            (r#""A ""b"", c",public"#, r#"A "b", c"#),
            (r#""$user", public"#, "$user"),
        ] {
            assert_eq!(first_entry(path), first);
        }
    }
}
