//! The protocols of Driftless as state machines.
