//! Joins the feed reader to the model, since neither crate knows of the other.

use driftless::{ParseError, Value};
use driftless_feeds::Reading;

/// The value that a feed's cell holds.
pub(crate) fn value_of(reading: Reading) -> Result<Value, ParseError> {
    match reading {
        Reading::Int(int) => Ok(int.into()),
        Reading::Float(float) => Ok(float.into()),
        Reading::Json(json) => json.parse(),
    }
}
