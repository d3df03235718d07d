//! Probabilistic voting.

settings! {
    /// Probabilistic voting.
    pub struct VotingConfig {}
}
