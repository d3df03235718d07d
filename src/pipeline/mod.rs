//! Odometry, recognition and the map, joined without ROS.
