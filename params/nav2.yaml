# What Nav2 needs to drive by viewmap. nav2.launch.py lays this over Nav2's own parameters, or over yours, and fills in
# the words in angle brackets. The robot's size, speeds, planner and controller stay as they are there, except that it
# does not reverse without reverse:=true.

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: <odom_frame>
      robot_base_frame: <base>
      plugins: [viewmap_layer, inflation_layer]
      viewmap_layer: &camera_layer
        plugin: nav2_costmap_2d::ObstacleLayer
        # Nav2 tests heights in the odometry frame, whose z drifts. viewmap has already tested them against the floor.
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        observation_sources: obstacles free_space
        obstacles: &marking
          topic: <namespace>/obstacles
          data_type: PointCloud2
          marking: true
          clearing: false
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          obstacle_max_range: 2.5
          # Seconds. After so long with no cloud the controller waits. Humble starts no collision monitor, and its
          # controller would drive on by a pose of any age.
          expected_update_rate: 0.5
        free_space:
          topic: <namespace>/free_space
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          raytrace_max_range: 3.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: <base>
      # Seconds. There is no map to odom until the camera has recognised a place, and Nav2 would give up after 60.
      initial_transform_timeout: 3600.0
      plugins: [static_layer, viewmap_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: <map>
        map_subscribe_transient_local: true
      viewmap_layer:
        <<: *camera_layer
        obstacles:
          <<: *marking
          # A planner that waited for the camera would give the goal up.
          expected_update_rate: 0.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer

collision_monitor:
  ros__parameters:
    base_frame_id: <base>
    odom_frame_id: <odom_frame>
    # The correction needs odom to base at the present time, which is always later than the last image.
    base_shift_correction: false
    # Seconds. It stops the robot when its last cloud is older: when the camera or odometry fails.
    source_timeout: 0.5
    observation_sources: [obstacles]
    obstacles:
      type: pointcloud
      topic: <namespace>/obstacles
      min_height: -1000.0
      max_height: 1000.0
    FootprintApproach:
      footprint_topic: <namespace>/local_costmap/published_footprint

bt_navigator:
  ros__parameters:
    robot_base_frame: <base>
    odom_topic: <odom>

controller_server:
  ros__parameters:
    odom_topic: <odom>
    # Seconds for which a goal outlasts a blind camera. Humble waits for ever.
    costmap_update_timeout: 10.0

velocity_smoother:
  ros__parameters:
    odom_topic: <odom>
    # Seconds. A controller that waits sends nothing, and its last command holds for so long.
    velocity_timeout: 0.25

smoother_server:
  ros__parameters:
    robot_base_frame: <base>

route_server:
  ros__parameters:
    base_frame: <base>

behavior_server:
  ros__parameters:
    local_frame: <odom_frame>
    # Humble has no local frame, and means the odometry frame by this one.
    global_frame: <behavior_frame>
    robot_base_frame: <base>

docking_server:
  ros__parameters:
    base_frame: <base>
    fixed_frame: <odom_frame>
