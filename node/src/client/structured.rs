//! Values with parts: patching one, and reading one as a Rust type.

use driftless_overlay::{
    model::{Patch, check_size},
    wire::{Commit, FencingToken, Partial, Patched, WireValue},
};
use serde::de::DeserializeOwned;

use crate::{Arg, Client, Error, ItemName, ItemView, Result, Value, Version, arg::parsed};

impl Client {
    /// The current value of an item, or of a view of one, as a `T`.
    ///
    /// A value of another shape is [`Error::Invalid`], whose message points to the place.
    ///
    /// ```
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Quote {
    ///     bid: f64,
    ///     ask: f64,
    /// }
    ///
    /// # #[tokio::main]
    /// # async fn main() -> driftless::Result<()> {
    /// # use driftless::Value;
    /// # let home = driftless::Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
    /// # let client = driftless::Client::connect(&home.addresses()[0]).await?;
    /// client.put("quotes/IBM", Value::from_serialize(&Quote { bid: 182.25, ask: 182.5 })?).await?;
    /// client.patch("quotes/IBM", "/ask", 182.75).await?;
    ///
    /// let quote = client.get_as::<Quote>("quotes/IBM").await?.expect("it exists");
    /// assert_eq!(quote.ask - quote.bid, 0.5);
    /// assert_eq!(client.get_as::<f64>("quotes/IBM#/ask").await?, Some(182.75));
    /// # Ok(())
    /// # }
    /// ```
    pub async fn get_as<T: DeserializeOwned>(&self, item: impl Arg<ItemView>) -> Result<Option<T>> {
        Ok(self.get(item).await?.map(|update| update.value.deserialize()).transpose()?)
    }

    /// Writes the part of an item that a JSON Pointer names, and returns the new version.
    ///
    /// The last step of the pointer may be a new field, `-` to append, or a slice that an array
    /// replaces. The home applies it to its current value, so patches to different parts never undo
    /// each other. The item keeps its kind: a strong one is on disk when this returns, and a
    /// streamed one after a [`flush`](Self::flush). One that does not fit is [`Error::Invalid`].
    pub async fn patch(
        &self,
        item: impl Arg<ItemName>,
        pointer: &str,
        value: impl Into<Value>,
    ) -> Result<Version> {
        self.patch_under(None, parsed(item)?, pointer, value.into()).await
    }

    /// Patches an item of either kind, or under a lock a strong one.
    pub(super) async fn patch_under(
        &self,
        lock: Option<FencingToken>,
        item: ItemName,
        pointer: &str,
        value: Value,
    ) -> Result<Version> {
        let patch = Patch { pointer: pointer.parse()?, value };
        check_size(&patch.value)?;
        // A commit waits for this client's streamed writes, so it is not tried first while any are due.
        let mut is_strong = lock.is_some() || self.publishing().is_idle();
        loop {
            let outcome = match is_strong {
                true => self.patch_strong(&item, &patch, lock).await,
                false => self.patch_streamed(&item, &patch).await,
            };
            match outcome {
                Err(Error::Strong { .. } | Error::Streamed { .. }) if lock.is_none() => {
                    is_strong = !is_strong
                }
                outcome => return outcome,
            }
        }
    }

    async fn patch_streamed(&self, item: &ItemName, patch: &Patch) -> Result<Version> {
        let item = item.clone();
        Err(match self.publishing().patch(item.clone(), patch.clone()).await? {
            Patched::Applied(version) => return Ok(version),
            Patched::Missing => Error::NotFound { item },
            Patched::Strong => Error::Strong { item },
            Patched::Forbidden => Error::Forbidden { volume: item.volume().to_owned() },
            Patched::BadPatch(error) => error.explain(&patch.pointer).into(),
            Patched::Repeated => {
                Error::OutcomeUnknown { cause: "the answer was lost with its link".to_owned() }
            }
        })
    }

    async fn patch_strong(
        &self,
        item: &ItemName,
        patch: &Patch,
        lock: Option<FencingToken>,
    ) -> Result<Version> {
        let writes = vec![(item.clone(), Some(WireValue(patch.value.clone())))];
        let partial = vec![(item.clone(), Partial::Patch(patch.pointer.clone()))];
        let commit = Commit { writes, partial, lock, ..Commit::default() };
        Ok(self.commit(commit).await?[0])
    }
}
