//! `/v1/items` and `/v1/item`: `get`, `list`, `put`, `pub`, `patch` and `del`.

use axum::{
    http::{HeaderName, StatusCode, header},
    response::IntoResponse,
};
use driftless_overlay::model::invalid;
use serde::Serialize;

use super::{
    State,
    conditions::{Conditions, etag},
    parameters::Parameters,
    problem::{Answer, Problem, json},
    request::{Named, TextBody},
};
use crate::{
    Client, Error, ItemName, ItemView, Origin, Selector, Value, Version,
    client::{DOT_SEGMENT_ADVICE, has_dot_segment},
    limits,
    render::{ReadJson, Written},
};

const LISTED: usize = 1000;

fn no_item(item: &impl std::fmt::Debug) -> Problem {
    Problem::not_found(format!("no item {item:?}"))
}

/// A header for the answer to a write, if any of its items cannot safely be named in a path.
pub(super) fn warning<'a>(
    written: impl IntoIterator<Item = &'a ItemName>,
) -> Option<[(HeaderName, String); 1]> {
    let text = || format!("299 - \"a name has {DOT_SEGMENT_ADVICE}\"");
    written.into_iter().any(has_dot_segment).then(|| [(header::WARNING, text())])
}

pub(super) async fn get(
    shared: State,
    Named(view): Named<ItemView>,
    conditions: Conditions,
) -> Answer {
    let found = shared.client().await?.get_with_origin(&view).await?;
    let (update, origin) = found.ok_or_else(|| no_item(&view))?;
    conditions.check_read(view.item(), update.version)?;
    // A view that follows links changes without its item's version.
    if conditions.is_known(update.version) && view.depth() == 0 {
        return Ok((StatusCode::NOT_MODIFIED, etag(update.version)).into_response());
    }
    Ok((etag(update.version), json(&ReadJson::of(&update, origin))).into_response())
}

#[derive(Serialize)]
struct Listing<'a> {
    items: Vec<ReadJson<'a>>,
    more: bool,
    /// How many items a search found, on every page.
    #[serde(skip_serializing_if = "Option::is_none")]
    matches: Option<usize>,
}

pub(super) async fn list(shared: State, parameters: Parameters) -> Answer {
    let selector: Selector = parameters.one("select")?.unwrap_or("**").parse()?;
    let number = |name, default: usize| {
        parameters.one(name)?.map_or(Ok(default), |text| {
            text.parse().map_err(|_| invalid(name, text, "expected a whole number"))
        })
    };
    let (offset, limit) = (number("offset", 0)?, number("limit", LISTED)?);
    let search = parameters.one("search")?.map(str::to_lowercase);
    let _permit = shared.listings.acquire().await;
    let mut updates = shared.client().await?.list(selector).await?;
    if let Some(search) = &search {
        updates.retain(|update| {
            let name = update.item.as_str().to_lowercase();
            search.split_whitespace().all(|word| name.contains(word))
        });
    }
    let rest = updates.get(offset..).unwrap_or_default();
    let items = rest.iter().take(limit).map(|update| ReadJson::of(update, Origin::Home)).collect();
    Ok(json(&Listing { items, more: rest.len() > limit, matches: search.map(|_| updates.len()) }))
}

pub(super) async fn put(
    shared: State,
    Named(item): Named<ItemName>,
    conditions: Conditions,
    body: TextBody,
) -> Answer {
    let (value, client) = (body.value()?, shared.client().await?);
    let version = match conditions.is_empty() {
        true => client.put(&item, value).await?,
        false => write_if(client, &item, Some(value), &conditions).await?,
    };
    Ok((etag(version), warning([&item]), json(&Written { item, version })).into_response())
}

pub(super) async fn patch(
    shared: State,
    Named(item): Named<ItemName>,
    parameters: Parameters,
    body: TextBody,
) -> Answer {
    let pointer = parameters
        .one("pointer")?
        .ok_or_else(|| Problem::invalid("say where, with ?pointer=/a/0"))?;
    let client = shared.client().await?;
    let version = client.patch(&item, pointer, body.value()?).await?;
    client.flush().await?;
    Ok((etag(version), json(&Written { item, version })).into_response())
}

pub(super) async fn delete(
    shared: State,
    Named(item): Named<ItemName>,
    conditions: Conditions,
) -> Answer {
    let existed = if conditions.is_empty() {
        // Not `Client::delete`, which would publish on the client that all requests share.
        let transaction = shared.client().await?.begin();
        transaction.delete(&item)?;
        match transaction.commit().await {
            Err(Error::Streamed { .. }) => {
                shared.publisher.write(item.clone(), None).await?;
                true
            }
            outcome => outcome?.versions[&item].get() > 0,
        }
    } else {
        write_if(shared.client().await?, &item, None, &conditions).await?.get() > 0
    };
    if existed { Ok(StatusCode::NO_CONTENT.into_response()) } else { Err(no_item(&item)) }
}

pub(super) async fn publish(shared: State, Named(item): Named<ItemName>, body: TextBody) -> Answer {
    let warning = warning([&item]);
    shared.publisher.write(item, Some(body.value()?)).await?;
    Ok((StatusCode::NO_CONTENT, warning, ()).into_response())
}

/// Writes or deletes a strong item in a transaction that has seen the conditions hold.
async fn write_if(
    client: &Client,
    item: &ItemName,
    value: Option<Value>,
    conditions: &Conditions,
) -> Result<Version, Problem> {
    for _ in 0..limits::MAX_CONDITIONAL_ATTEMPTS {
        let transaction = client.begin();
        let current = transaction.get(item).await?;
        conditions.check_write(item, current.map(|update| update.version).unwrap_or_default())?;
        value.clone().map_or_else(|| transaction.delete(item), |it| transaction.put(item, it))?;
        match transaction.commit().await {
            Err(Error::Conflict { .. }) => {}
            outcome => return Ok(outcome?.versions[item]),
        }
    }
    Err(Problem::busy(format!("{item:?} is written too often for a condition to be checked")))
}
