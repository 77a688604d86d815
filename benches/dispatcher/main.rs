//! The dispatcher benchmark.

fn main() {}
