//! The checker benchmark.

fn main() {}
