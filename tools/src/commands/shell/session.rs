//! What each line of the shell does, inside a transaction or outside.

use driftless::{Client, Coherence, ItemView, Origin, Transaction, Update, render::Written};
use driftless_overlay::model::Patch;

use super::line::Line;
use crate::failure::{Failure, Result};

pub(super) enum Answer {
    Read(Update, Origin),
    Written(Written),
    Done,
}

pub(super) struct Session {
    client: Client,
    /// The coherence of each `get` outside a transaction.
    coherence: Coherence,
    transaction: Option<Transaction>,
    /// Whether a line of the transaction has failed. A script must not commit the rest without it.
    has_failed_line: bool,
}

impl Session {
    pub fn new(client: Client, coherence: Coherence) -> Self {
        Self { client, coherence, transaction: None, has_failed_line: false }
    }

    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    pub async fn execute(&mut self, line: Result<String>) -> Result<Answer> {
        let answer = async { self.run(Line::parse(&line?)?).await }.await;
        // A transaction knows of its own conflict, and a missing item is an answer.
        let has_failed =
            !matches!(answer, Ok(_) | Err(Failure::NotFound(_) | Failure::Conflict(_)));
        self.has_failed_line = self.is_in_transaction() && (self.has_failed_line || has_failed);
        answer
    }

    async fn run(&mut self, line: Line) -> Result<Answer> {
        let refuse = |why: &str| Err(Failure::Invalid(why.to_owned()));
        match (line, self.transaction.clone()) {
            (Line::Get(view), Some(_)) if view.depth() > 0 => {
                return refuse("a transaction follows no links: get each item");
            }
            (Line::Get(view), transaction) => {
                let found = match transaction {
                    Some(transaction) => get_in(&transaction, &view).await?,
                    None => self.client.get_with(&view, self.coherence).await?,
                };
                let (update, origin) = found.ok_or_else(|| Failure::nothing_in(&view))?;
                return Ok(Answer::Read(update, origin));
            }
            (Line::Coherence(coherence), _) => self.coherence = *coherence,
            (Line::Patch(item, pointer, value), None) => {
                let version = self.client.patch(&item, &pointer.to_string(), value).await?;
                return Ok(Answer::Written(Written { item, version }));
            }
            (Line::Patch(item, pointer, value), Some(transaction)) => {
                // Not a missing item, which would be an answer and let the rest commit.
                let Some(base) = transaction.get(&item).await? else {
                    return refuse(&Failure::no_item(&item).to_string());
                };
                let patch = Patch { pointer, value };
                let patched = patch.apply(&base.value).map_err(|it| it.explain(&patch.pointer))?;
                transaction.put(item, patched)?;
            }
            (Line::Put(item, value), None) => {
                let version = self.client.put(&item, value).await?;
                return Ok(Answer::Written(Written { item, version }));
            }
            (Line::Del(item), None) => {
                let existed = self.client.delete(&item).await?;
                return if existed { Ok(Answer::Done) } else { Err(Failure::no_item(&item)) };
            }
            (Line::Put(item, value), Some(transaction)) => transaction.put(item, value)?,
            (Line::Del(item), Some(transaction)) => transaction.delete(item)?,
            (Line::Begin, None) => self.transaction = Some(self.client.begin()),
            (Line::Begin, Some(_)) => return refuse("a transaction is open: commit or abort it"),
            (Line::Commit | Line::Abort, None) => {
                return refuse("no transaction is open: begin one");
            }
            (Line::Abort, Some(_)) => self.transaction = None,
            (Line::Commit, Some(transaction)) => {
                self.transaction = None;
                if self.has_failed_line {
                    return refuse("a line of the transaction has failed, so it was aborted");
                }
                transaction.commit().await?;
            }
        }
        Ok(Answer::Done)
    }
}

/// A transaction depends on all of an item, whatever part of it is looked at.
async fn get_in(transaction: &Transaction, view: &ItemView) -> Result<Option<(Update, Origin)>> {
    Ok(transaction.get_with_origin(view.item()).await?.and_then(|(mut update, origin)| {
        (update.value, update.view) = (view.of(&update.value)?, view.view().cloned());
        Some((update, origin))
    }))
}
