//! A client's publishing, routing and retries, as state machines.

mod publisher;

pub use self::publisher::{Publisher, PublisherError};
