//! Recordings and the simulated world.
