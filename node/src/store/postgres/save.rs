//! A save in SQL: one transaction, and unless it is large one statement and one round trip.
//!
//! The first statement sets the [fence](super::fence) to the save's number, and does nothing unless
//! the fence has this writer's epoch, its last acknowledged save, and no save after this one. So a
//! save whose answer was lost is simply made again, and nothing is changed by a deposed writer, by a
//! copy that was delayed on its way, or in a store that lacks an earlier save.
//!
//! No statement carries much. What is being sent waits in buffers on the way, so only the server's
//! answers can show that a large save is moving.

use std::{collections::VecDeque, task::Poll, time::Duration};

use futures::poll;
use tokio_postgres::{
    Client, Error, Statement,
    types::{ToSql, Type},
};

use super::{fence::Fence, session::patience};
use crate::{
    clock,
    limits::{SAVE_STATEMENT_BYTES, SAVE_STATEMENT_DELAY, SAVE_STATEMENTS_AT_ONCE},
    store::backend::{BatchKey, Edit, LOG},
};

pub(super) const FIRST: &str = "
    WITH fence AS (
        UPDATE driftless_fence SET save = $3 WHERE epoch = $1 AND save BETWEEN $2 AND $3 RETURNING 1
    ), numbers AS (
        INSERT INTO driftless_meta AS old
        SELECT name, number FROM fence, unnest($4::text[], $5::bigint[]) AS given (name, number)
        ON CONFLICT (name) DO UPDATE SET number = excluded.number WHERE old.number <> excluded.number
    ), removed AS (
        DELETE FROM driftless_rows USING fence WHERE kind = $6 AND key = ANY ($7::bytea[])
    ), added AS (
        INSERT INTO driftless_rows (kind, key, value)
        SELECT $6, key, value FROM fence, unnest($8::bytea[], $9::bytea[]) AS given (key, value)
        ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value
    ), dropped AS (
        DELETE FROM driftless_rows USING fence WHERE $10 AND kind <> $6
    )
    SELECT FROM fence";

const ADD: &str = "
    INSERT INTO driftless_rows (kind, key, value) SELECT $1, * FROM unnest($2, $3)
    ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value";

/// Keeps a piece of a large row in a setting of the transaction, which costs the server no write.
const KEEP_PIECE: &str =
    "SELECT set_config('driftless.piece_' || $1, encode($2, 'base64'), true) IS NULL";

const ADD_PIECES: &str = "
    INSERT INTO driftless_rows (kind, key, value)
    SELECT $1, $2, string_agg(decode(current_setting('driftless.piece_' || n), 'base64'), '' ORDER BY n)
    FROM generate_series(1, $3) AS n
    ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value";

/// What a key takes in an array, with its length.
const KEY_BYTES: usize = size_of::<BatchKey>() + 4;

/// The rows of one statement, as columns.
#[derive(Default)]
struct Rows<'a> {
    keys: Vec<&'a [u8]>,
    values: Vec<&'a [u8]>,
    /// The size of the statement.
    bytes: usize,
}

impl<'a> Rows<'a> {
    /// Adds a row if there is room, and says whether there was.
    fn push(&mut self, key: &'a [u8], value: &'a [u8]) -> bool {
        let bytes = self.bytes + KEY_BYTES + value.len();
        if bytes <= SAVE_STATEMENT_BYTES {
            self.keys.push(key);
            self.values.push(value);
            self.bytes = bytes;
        }
        bytes <= SAVE_STATEMENT_BYTES
    }
}

/// A statement after the first.
enum Step<'a> {
    Add(Rows<'a>),
    KeepPiece { number: i32, bytes: &'a [u8] },
    AddPieces { key: &'a [u8], count: i32 },
}

impl Step<'_> {
    async fn run(&self, client: &Client) -> Result<(), Error> {
        let (sql, given): (_, &[(&(dyn ToSql + Sync), Type)]) = match self {
            Self::Add(Rows { keys, values, .. }) => {
                (ADD, &[(&LOG, Type::TEXT), (keys, Type::BYTEA_ARRAY), (values, Type::BYTEA_ARRAY)])
            }
            Self::KeepPiece { number, bytes } => {
                (KEEP_PIECE, &[(number, Type::INT4), (bytes, Type::BYTEA)])
            }
            Self::AddPieces { key, count } => {
                (ADD_PIECES, &[(&LOG, Type::TEXT), (key, Type::BYTEA), (count, Type::INT4)])
            }
        };
        client.execute_typed(sql, given).await.map(drop)
    }
}

/// Runs steps, several at a time while the answers come quickly. On a slow link, more would only
/// fill a queue in which the renewals of the writer lease must wait too.
async fn run_in_order(client: &Client, steps: &[Step<'_>]) -> Result<(), Error> {
    let (mut steps, mut unanswered, mut window) = (steps.iter(), VecDeque::new(), 1);
    loop {
        while unanswered.len() < window
            && let Some(step) = steps.next()
        {
            // The driver sends a statement when its future is first polled.
            let mut answer = Box::pin(step.run(client));
            match poll!(&mut answer) {
                Poll::Ready(outcome) => outcome?,
                Poll::Pending => unanswered.push_back((answer, clock::steady())),
            }
        }
        let Some((answer, sent)) = unanswered.pop_front() else { return Ok(()) };
        answer.await?;
        window = match clock::steady() - sent < SAVE_STATEMENT_DELAY {
            true => SAVE_STATEMENTS_AT_ONCE.min(window + 1),
            false => window.div_ceil(2),
        };
    }
}

pub(super) struct Save<'a> {
    pub number: i64,
    edit: &'a Edit<'a>,
    first: Rows<'a>,
    steps: Vec<Step<'a>>,
}

impl<'a> Save<'a> {
    pub fn new(number: i64, edit: &'a Edit) -> Self {
        let mut first = Rows { bytes: edit.removed.len() * KEY_BYTES, ..Rows::default() };
        let mut steps = Vec::new();
        for (key, value) in &edit.added {
            let last = match steps.last_mut() {
                Some(Step::Add(rows)) => rows,
                _ => &mut first,
            };
            let mut next = Rows::default();
            if last.push(key, value) {
                continue;
            } else if next.push(key, value) {
                steps.push(Step::Add(next));
            } else {
                let pieces = (1..).zip(value.chunks(SAVE_STATEMENT_BYTES));
                steps.extend(pieces.map(|(number, bytes)| Step::KeepPiece { number, bytes }));
                let count = value.len().div_ceil(SAVE_STATEMENT_BYTES) as i32;
                steps.push(Step::AddPieces { key, count });
            }
        }
        Self { number, edit, first, steps }
    }

    /// How long any one of its statements may take to arrive.
    pub fn patience(&self) -> Duration {
        patience(self.first.bytes.max(if self.steps.is_empty() { 0 } else { SAVE_STATEMENT_BYTES }))
    }

    /// Makes the save with [`FIRST`] as prepared, and says whether the fence let it through.
    pub async fn make(
        &self,
        client: &Client,
        first: &Statement,
        fence: &Fence,
    ) -> Result<bool, Error> {
        if self.steps.is_empty() {
            return self.begin(client, first, fence).await;
        }
        // A client that has frozen must not keep its locks. But to the server, a client that is
        // still sending a statement is idle too.
        let idle = self.patience().as_millis();
        let begin = format!("BEGIN; SET LOCAL idle_in_transaction_session_timeout = {idle}");
        client.batch_execute(&begin).await?;
        if !self.begin(client, first, fence).await? {
            return client.batch_execute("ROLLBACK").await.map(|()| false);
        }
        run_in_order(client, &self.steps).await?;
        client.batch_execute("COMMIT").await.map(|()| true)
    }

    async fn begin(
        &self,
        client: &Client,
        first: &Statement,
        fence: &Fence,
    ) -> Result<bool, Error> {
        let (Edit { numbers, removed, drops_old_tables, .. }, Rows { keys, values, .. }) =
            (self.edit, &self.first);
        let (names, numbers): (Vec<_>, Vec<_>) =
            numbers.0.iter().map(|(name, number)| (name, number.cast_signed())).unzip();
        let removed = Vec::from_iter(removed.iter().map(|key| &key[..]));
        let (epoch, last, this) = (&fence.epoch, &fence.acknowledged(), &self.number);
        let given: [&(dyn ToSql + Sync); _] =
            [epoch, last, this, &names, &numbers, &LOG, &removed, keys, values, drops_old_tables];
        Ok(client.execute(first, &given).await? == 1)
    }
}
