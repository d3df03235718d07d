//! What odometry tracks with: pyramids, corners, patch alignment and stereo matching.
