//! Odometry on the simulated world.
