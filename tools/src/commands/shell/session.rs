//! What each line of the shell does, inside a transaction or outside.

use driftless::{Client, ItemName, Origin, Transaction, Update, Value};
use driftless_overlay::model::invalid;

use crate::{
    failure::{Failure, Result},
    records::Written,
    value,
};

enum Line {
    Get(ItemName),
    Put(ItemName, Value),
    Del(ItemName),
    Begin,
    Commit,
    Abort,
}

impl Line {
    fn parse(line: &str) -> Result<Self> {
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let item = || value::split_item(rest.trim_start(), char::is_whitespace);
        let unknown = || {
            let why = "expected get ITEM, put ITEM VALUE, del ITEM, begin, commit or abort; \
                       an item with a space goes in double quotes";
            Err(invalid("line", line, why).into())
        };
        Ok(match (word, rest.is_empty()) {
            ("begin", true) => Self::Begin,
            ("commit", true) => Self::Commit,
            ("abort", true) => Self::Abort,
            ("get" | "put" | "del", false) => match (word, item()?) {
                ("get", (item, None)) => Self::Get(item),
                ("del", (item, None)) => Self::Del(item),
                ("put", (item, Some(text))) => Self::Put(item, value::parse(text.trim_start())?),
                _ => return unknown(),
            },
            _ => return unknown(),
        })
    }
}

pub(super) enum Answer {
    Read(Update, Origin),
    Written(Written),
    Done,
}

pub(super) struct Session {
    client: Client,
    transaction: Option<Transaction>,
    /// Whether a line of the transaction has failed. A script must not commit the rest without it.
    is_spoilt: bool,
}

impl Session {
    pub fn new(client: Client) -> Self {
        Self { client, transaction: None, is_spoilt: false }
    }

    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    pub async fn obey(&mut self, line: Result<String>) -> Result<Answer> {
        let answer = async { self.run(Line::parse(&line?)?).await }.await;
        // A transaction knows of its own conflict, and a missing item is an answer.
        let has_failed =
            !matches!(answer, Ok(_) | Err(Failure::NotFound(_) | Failure::Conflict(_)));
        self.is_spoilt = self.is_in_transaction() && (self.is_spoilt || has_failed);
        answer
    }

    async fn run(&mut self, line: Line) -> Result<Answer> {
        let refuse = |why: &str| Err(Failure::Invalid(why.to_owned()));
        match (line, self.transaction.clone()) {
            (Line::Get(item), transaction) => {
                let found = match transaction {
                    Some(transaction) => transaction.get_with_origin(&item).await?,
                    None => self.client.get_with_origin(&item).await?,
                };
                let (update, origin) = found.ok_or_else(|| Failure::no_item(&item))?;
                return Ok(Answer::Read(update, origin));
            }
            (Line::Put(item, value), None) => {
                let version = self.client.put(&item, value).await?;
                return Ok(Answer::Written(Written { item, version }));
            }
            (Line::Del(item), None) => {
                self.client
                    .delete(&item)
                    .await?
                    .then_some(())
                    .ok_or_else(|| Failure::no_item(&item))?;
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
                if self.is_spoilt {
                    return refuse("a line of the transaction has failed, so it was aborted");
                }
                transaction.commit().await?;
            }
        }
        Ok(Answer::Done)
    }
}
