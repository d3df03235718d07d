//! Benchmark of descriptors.

fn main() {}
