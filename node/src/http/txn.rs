//! `POST /v1/txn`: writes strong items together, if others are at the versions given.

use std::{collections::BTreeMap, fmt, marker::PhantomData};

use axum::response::IntoResponse;
use driftless_overlay::{
    limits::{MAX_TRANSACTION_BYTES, MAX_TRANSACTION_ITEMS},
    model::weight,
};
use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{
    State,
    items::warning,
    problem::{Answer, Problem, json},
    request::{TextBody, parse_value},
};
use crate::{ItemName, Value, render::TxnJson};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an object with if, put or del")]
struct TxnBody {
    #[serde(rename = "if", deserialize_with = "by_item")]
    conditions: BTreeMap<ItemName, u64>,
    #[serde(deserialize_with = "by_item")]
    put: BTreeMap<ItemName, Box<RawValue>>,
    del: Vec<String>,
}

/// Reads an object whose keys are names. A plain map would keep only the last of a repeated key, and
/// would take a reserved name, as a home must from its own store.
fn by_item<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<BTreeMap<ItemName, T>, D::Error> {
    struct ByItem<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for ByItem<T> {
        type Value = BTreeMap<ItemName, T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object whose keys are items")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
            let mut map = BTreeMap::new();
            while let Some((name, value)) = entries.next_entry::<String, T>()? {
                if map.insert(name.parse().map_err(A::Error::custom)?, value).is_some() {
                    return Err(A::Error::custom(format_args!("{name:?} is given twice")));
                }
            }
            Ok(map)
        }
    }

    from.deserialize_map(ByItem(PhantomData))
}

pub(super) async fn commit(shared: State, body: TextBody) -> Answer {
    let TxnBody { conditions, put, del } = serde_json::from_str(&body.text).map_err(|error| {
        Problem::invalid(format!("bad transaction: {:.300}", error.to_string()))
    })?;
    let warning = warning(put.keys());
    let deletions = del.iter().map(|name| name.parse().map(|item: ItemName| (item, None)));
    let mut writes: BTreeMap<_, _> = deletions.collect::<Result<_, _>>()?;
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
    Ok((warning, json(&TxnJson::of(transaction.commit().await?))).into_response())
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
