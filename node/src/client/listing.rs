//! The current values of a selector, from each home that may have some.

use std::{collections::BTreeSet, time::SystemTime};

use driftless_overlay::{
    link::NONSENSE,
    wire::{Message, unpack_items},
};
use futures::future::try_join_all;

use crate::runtime::locator::{Locator, ask};
use crate::{Result, Selector, Update};

/// In order of name.
pub(super) async fn read(locator: &Locator, selector: Selector) -> Result<Vec<Update>> {
    let (mut updates, mut asked) = (Vec::new(), BTreeSet::new());
    // An answer may bring news of more homes.
    while let unasked = &locator.known_homes().directory().homes_of(&selector) - &asked
        && !unasked.is_empty()
    {
        let reads = unasked.iter().map(|home| read_home(locator.of(*home), &selector));
        updates.extend(try_join_all(reads).await?.into_iter().flatten());
        asked.extend(unasked);
    }
    // An item that was deleted and made again between two pages can be on both.
    updates.sort_unstable_by(|a, b| (&a.item, b.version).cmp(&(&b.item, a.version)));
    updates.dedup_by(|a, b| a.item == b.item);
    Ok(updates)
}

async fn read_home(locator: Locator, selector: &Selector) -> Result<Vec<Update>> {
    let mut link = locator.link().await?;
    let (mut updates, mut cursor) = (Vec::new(), Some(0));
    while let Some(from) = cursor {
        let request = Message::Read { home: locator.home, selector: selector.clone(), from };
        let nonsense = || locator.unreachable(NONSENSE.to_owned());
        let answer = ask(&mut link, &request).await.map_err(|cause| locator.unreachable(cause))?;
        let Message::Page { items, next } = answer else { return Err(nonsense()) };
        let received = SystemTime::now();
        let items = unpack_items(&items).map_err(|_| nonsense())?;
        for (name, sample) in items {
            updates.push(Update::of_carried(name, sample, received)?);
        }
        cursor = next.filter(|next| *next > from);
    }
    Ok(updates)
}
