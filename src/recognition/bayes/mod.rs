//! The Bayes filter.

settings! {
    /// The Bayes filter.
    pub struct BayesConfig {}
}
