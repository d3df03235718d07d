//! The nodes.

fn main() {}
