//! Benchmarks of Driftless beside other systems.

fn main() {}
