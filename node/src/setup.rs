//! Mistakes in a node's settings.

/// The `source()` of an error that another setting would mend. It is public for the command alone,
/// which adds the flag for that setting to the message.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each has its message")]
pub enum SetupError {
    #[error("other machines can reach it, so it needs a secret, or to be opened to anybody")]
    Exposed,
    #[error("it is in use by another node; stop it, or pick another")]
    DataDirectoryInUse,
    #[error("this store is the founder's of a network, so its node joins no other")]
    FounderJoins,
    #[error("the store has items of it; claim it too, or use another store")]
    UnclaimedVolume,
    #[error("a home is no member of a group; run a relay near the clients")]
    HomeInGroup,
}
