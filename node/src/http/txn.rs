//! `POST /v1/txn`: writes strong items together, if others are at the versions given.

use std::collections::BTreeMap;

use driftless_overlay::{
    limits::{MAX_TRANSACTION_BYTES, MAX_TRANSACTION_ITEMS},
    model::weight,
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    State,
    problem::{Answer, Problem, json},
    request::{TextBody, parse_value},
};
use crate::{ItemName, Value, render::TxnJson};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an object with if, put or del")]
struct TxnBody {
    #[serde(rename = "if")]
    conditions: BTreeMap<ItemName, u64>,
    put: BTreeMap<ItemName, Box<RawValue>>,
    del: Vec<ItemName>,
}

pub(super) async fn commit(shared: State, body: TextBody) -> Answer {
    let TxnBody { conditions, put, del } = serde_json::from_str(&body.text).map_err(|error| {
        Problem::invalid(format!("bad transaction: {:.300}", error.to_string()))
    })?;
    let mut writes = BTreeMap::from_iter(del.into_iter().map(|item| (item, None)));
    for (item, json) in put {
        if writes.insert(item.clone(), Some(parse_value(json.get())?)).is_some() {
            return Err(Problem::invalid(format!("{item:?} is written twice")));
        }
    }
    check_size(&conditions, &writes)?;

    let transaction = shared.client().await?.begin();
    for (item, version) in conditions {
        transaction.require(item, version)?;
    }
    for (item, value) in writes {
        value.map_or_else(|| transaction.delete(&item), |it| transaction.put(&item, it))?;
    }
    Ok(json(&TxnJson::of(transaction.commit().await?)))
}

/// The client checks the size too, but its error could not be told apart to answer with 413.
fn check_size(
    conditions: &BTreeMap<ItemName, u64>,
    writes: &BTreeMap<ItemName, Option<Value>>,
) -> Result<(), Problem> {
    let names = conditions.keys().chain(writes.keys()).map(|item| item.as_str().len());
    let values = writes.values().flatten().map(weight);
    match (conditions.len() + writes.len(), names.chain(values).sum()) {
        (0, _) => Err(Problem::invalid("the transaction is empty: give it if, put or del")),
        (..=MAX_TRANSACTION_ITEMS, ..=MAX_TRANSACTION_BYTES) => Ok(()),
        _ => Err(Problem::too_large("the transaction is past the limit of 10,000 items or 3 MiB")),
    }
}
