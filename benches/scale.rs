//! Benchmark of scale.

fn main() {}
