//! Place recognition.

settings! {
    /// Place recognition.
    pub struct RecognitionConfig {}
}

pub mod bayes;
pub mod tree;
pub mod voting;

#[cfg(feature = "internals")]
pub mod internals {}
