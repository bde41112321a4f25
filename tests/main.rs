//! Tests of the whole system: real processes on loopback, through the binary and the library.

mod feed;
mod fidelity;
mod harness;
mod usage;
