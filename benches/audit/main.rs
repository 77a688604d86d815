//! The audit benchmark.

fn main() {}
