//! What the methods that need no trained vocabulary share: a nearest-neighbour index, and their records of views.

mod index;
mod quantizer;
mod shelf;
mod suspects;
#[cfg(test)]
pub mod testing;

pub use index::DescriptorIndex;
pub use shelf::Shelf;
pub use suspects::Suspects;
