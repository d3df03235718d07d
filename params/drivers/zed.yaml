# For zed_camera.launch.py's ros_params_override_path.
/**:
  ros__parameters:
    general:
      # A ZED 2i would send 60 pairs a second.
      pub_frame_rate: 30.0
    video:
      publish_left_right: true
      publish_gray: true
    sensors:
      publish_imu: true
      sensors_pub_rate: 400.0
