//! The error behind another error.

use std::{error::Error, ops::Deref, panic::AssertUnwindSafe, sync::Arc};

/// What an error's `source()` returns, held so that the error can still be cloned and is still
/// unwind safe. It dereferences to the original error, which a caller can therefore downcast.
#[derive(Clone, Debug)]
pub struct Source(Arc<AssertUnwindSafe<Box<dyn Error + Send + Sync>>>);

impl Source {
    /// Keeps `error`.
    pub fn new(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self(Arc::new(AssertUnwindSafe(error.into())))
    }
}

impl Deref for Source {
    type Target = dyn Error + Send + Sync;

    fn deref(&self) -> &Self::Target {
        &***self.0
    }
}

/// Errors have no equality of their own, so their messages are compared.
impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

impl Eq for Source {}
