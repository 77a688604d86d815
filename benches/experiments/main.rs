//! The experiments benchmark.

fn main() {}
