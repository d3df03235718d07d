//! Benchmark of kernels.

fn main() {}
