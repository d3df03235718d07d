# Every parameter at its default, for the nodes and for `viewmap --params`.
# Copy what you want to change. Generated from the code, as docs/parameters.md is.
/**:
  ros__parameters:
    # The fixed frame of the map.
    map_frame: "map"
    # The frame of open-loop odometry.
    odom_frame: "odom"
    # The robot's frame. TF must lead from it to the frame of the left images.
    base_frame: "base_link"
    # Publish the transform from odom to base. Turn it off when wheels or a filter own that transform: map to odom is
    # then computed against theirs.
    publish_odom_tf: true
    # Publish the transform from map to odom.
    publish_map_tf: true
    # Seconds by which map to odom is stamped ahead, so that lookups at the present time succeed. From 0 to 10.
    transform_tolerance: 0.2
    # Reliability of the camera subscriptions: auto (as the publisher offers), reliable or best_effort.
    qos: "auto"
    # Read CompressedImage from each image topic's `/compressed` subtopic.
    compressed: false
    # The map file, created or continued. When empty, the map lasts only until the node stops or `save_map`.
    map_file: ""
    # What the optimizer starts in: mapping, or localization, which never changes the map file.
    mode: "mapping"
    # Where the robot's base is when its odometry starts: x, y and degrees in the map frame, or a place's name. It
    # holds, unconfirmed, until a place is recognised. In a new map it sets the origin.
    initial_pose: ""
    # Start at the last confirmed pose, which is kept beside the map, in preference to `initial_pose`. Off, that pose
    # only tells look-alike places apart.
    start_at_last_pose: false
    # A file in which the optimizer keeps the map and mode that services have switched to, to start with them again.
    # When empty, they are kept beside `map_file`, and only until an orderly stop.
    state_file: ""
    # Least seconds between two messages of a whole-map topic. Past 1,000 views it grows with the map. From 0.05 to
    # 3600.
    publish_period: 1.0
    # The namespace of a fleet's server, such as /fleet. The robot is then named after its own namespace. Empty for a
    # lone robot.
    fleet: ""
    # Whether mono_mapper builds a metric map from a calibrated camera and odometry, or a topological one.
    metric: false
    # What dataset_player plays: anything that `viewmap run` reads. Empty for the simulated world.
    input: ""
    # Calibration files for `input`, separated by commas, where it holds none.
    input_calib: ""
    # The left image topic of a bag that holds several cameras.
    input_left_topic: ""
    # The right image topic of such a bag.
    input_right_topic: ""
    # The depth topic of such a bag, to use in place of a right image.
    input_depth_topic: ""
    # A file of wheel odometry for `input`, as `viewmap run --wheels` reads it.
    input_wheels: ""
    # Playing speed as a multiple of real time. At 0, each frame follows odometry's answer to the one before. From 0
    # to 1000.
    rate: 1.0
    # Whether simulated_robot has a depth camera in place of its pair.
    simulated_depth: false
    # The width of simulated_robot's images, in pixels. From 160 to 1920.
    simulated_width: 480
    # Whether the arrow keys in simulated_robot's terminal steer it.
    keyboard: false

    camera:
      # Whether the images are `raw` or already `rectified`. With `auto` the first frames of a pair decide. A single
      # camera's count as rectified if the topic or folder has `rect` in its name.
      images: "auto"
      # Metres between the two cameras, in place of what the calibration or TF give. 0 is unset. From 0 to 100.
      baseline: 0.0
      # The most seconds by which the stamps of a left and a right image may differ and still form a pair. From 0 to
      # 1.
      max_stamp_gap: 0.01
      # The most seconds by which the stamps of an image and its depth image may differ. From 0 to 1.
      max_depth_gap: 0.05
      # Metres in one step of a 16-bit depth image. At 0 it is what the calibration or the recording states, else a
      # millimetre, or 1/5000 m in a TUM RGB-D folder. From 0 to 1.
      depth_unit: 0.0
      # Calibration files, separated by commas, to use in place of camera_info and TF. `--calib` replaces them.
      calibration: ""
      # An image that is black where the left or only image must not be used, such as on the robot's own body. With
      # several cameras give one for each, separated by commas; any may be left empty.
      mask: ""
      # A bag's nav_msgs/Odometry topic from the wheels, or `none`. `auto` takes the only topic that has `wheel` in
      # its name, else the only one named `odom`, if the bag has TF. The nodes ignore this.
      odometry_topic: "auto"
      # A bag's sensor_msgs/Imu topic, or `none`. `auto` takes the one that the calibration names, else the one whose
      # name is nearest the camera's, if TF or the calibration can place it. The nodes ignore this.
      imu_topic: "auto"

    odometry:
      # What finds points to track: `fast` (corners) or `star` (the blobs of Konolige et al.; slower).
      detector: "fast"
      # The least contrast of such a point, in grey levels. From 1 to 100.
      min_contrast: 8
      # Points to keep in track in each camera. CPU time grows in step with it. From 50 to 4000.
      points: 260
      # A frame in which fewer points agree on a pose is a failure. From 8 to 500.
      min_inliers: 20
      # A keyframe is made after moving this share of the scene's median depth. From 0.001 to 1.
      keyframe_distance: 0.1
      # A keyframe is made after turning this many degrees. From 0.1 to 45.
      keyframe_angle: 10.0
      # A keyframe is made when the inliers fall to this share of those just after the last one. From 0.1 to 0.99.
      keyframe_inliers: 0.7
      # Keyframes in the sliding window. Older ones are marginalized. From 2 to 30.
      window: 8
      # Seconds for which wheel odometry or an IMU may stand in for vision before the session ends. From 0 to 600.
      max_bridge: 5.0
      # An image that repeats to the bit counts as none. Turn this off for a simulated camera that has no noise.
      detect_freeze: true
      # Estimate what the calibration has left: focal length, radial distortion, the right camera's rotation, the
      # shutter's readout time, further cameras' mounts, and the IMU's mount and clock offset.
      calibrate: true
      # Seconds from the exposure of an image's first row to that of its last; 0 for a global shutter. With -1 it
      # comes from the calibration, or is estimated. From -1 to 0.2.
      readout_time: -1.0

    view:
      # A view is made after moving this share of the scene's median depth. From 0.01 to 2.
      distance: 0.3
      # Moving less than this many metres never makes a view, however near the scene. From 0 to 100.
      min_distance: 0.2
      # A view is made after turning this many degrees. From 1 to 90.
      angle: 20.0
      # Store each view's two images in the map, as JPEG.
      keep_images: false

    features:
      # The descriptor: `binary`, `signature` or `sift`. The last two take three to four times the memory, and `sift`
      # far more time. A map keeps the kind that it was made with.
      descriptor: "binary"
      # The most keypoints in a view. More recognise a place from further off, at a cost in memory and time. From 50
      # to 5000.
      keypoints: 500
      # The most further keypoints on slanted walls and floors, resampled as seen head-on. They let a place be
      # recognised from any direction. 0 saves their time and memory. From 0 to 2000.
      rectified: 300
      # A model file made by `viewmap train`. Empty for the built-in model. A map keeps the model that it was made
      # with.
      model: ""
      # Also describe each view with a neural network, which recognises a place by night or in other weather. It takes
      # about 0.2 s of one core and 7.5 kB a view, and 100 MB once.
      learned: false
      # That network: a DINOv2 model's name on Hugging Face, which is fetched once, or a folder with its `config.json`
      # and `model.safetensors`.
      learned_model: "facebook/dinov2-small"

    recognition:
      # How places are proposed: `tree`, `voting` or `bayes`.
      method: "tree"
      # The most proposed views that are checked for each new view. Checking ends once a third as many have failed in
      # a row. More find more links, and take more time. From 1 to 1000.
      candidates: 10
      # The most links that a new view gets. From 1 to 100.
      links: 4
      # How many of the latest views of its own session a view is never linked to. Odometry links those better. From 0
      # to 10000.
      guard_band: 10
      # What was learned from false matches is half forgotten after this many views, unless they recur. 0 turns
      # learning off. From 0 to 100000000.
      memory: 2000

    check:
      # The fewest keypoints that must agree on a link. From 10 to 1000.
      min_inliers: 25
      # The fraction of what both views should see that must hold inliers. Lower it where much changes between visits,
      # and raise it among look-alikes. From 0 to 1.
      min_coverage: 0.4
      # The same for inliers that could be a poster: flat, and no larger than `poster_size`. From 0 to 1.
      min_flat_coverage: 0.75
      # The side, in metres, of the largest flat picture that may hang in several places. Anything larger, such as a
      # field or a skyline, is a place. Set 0 for a camera that faces a floor or ceiling which does not repeat. From 0
      # to 1000.
      poster_size: 8.0
      # A link is dropped if the standard deviation of its rotation exceeds this many degrees. From 0.01 to 180.
      max_rotation_sigma: 1.0

    localize:
      # Align submaps whenever no single view matches, both to localize and to close loops.
      any_direction: true
      # The most views pooled into each of the two submaps. More bridge longer blank stretches, and take more time.
      # From 1 to 32.
      views: 6
      # The fewest landmarks that must agree on an alignment. From 7 to 1000.
      min_inliers: 12
      # How far from its expected place a landmark is sought, as a fraction of its distance from the camera. From 0.01
      # to 1.
      search_radius: 0.2

    tree:
      # Check a place only where its similarity peaks over time, and then none for a guard band. This saves most of
      # the checks, and gives far fewer links.
      local_maximum: false
      # The similarity, from 0 to 1, that such a peak must exceed. From 0 to 1.
      peak_threshold: 0.08
      # How a false match lowers the weights of its words: `weighted`, `uniform` or `off`.
      learning: "weighted"
      # Under the uniform rule, the factor on the weight of each word of a false match. From 0.1 to 1.
      uniform_factor: 0.8
      # Under the weighted rule, the similarity to which that of a false match is lowered. Equal views have about 0.7.
      # From 0 to 1.
      desired_score: 0.05

    voting:
      # `vertex` matches a view to single views. `map` matches it to landmarks, and takes the pose from the landmarks
      # of all well-voted views that see the same scene.
      target: "vertex"
      # A view is a candidate if random votes would give its count with less than this probability. From 0 to 1.
      alpha: 0.001
      # With the target `vertex`: candidates needed among a view and the two on either side. 1 turns the rule off.
      # From 1 to 5.
      min_support: 2
      # The farthest neighbour that gets a vote, as a fraction of the distance between unrelated descriptors. From
      # 0.05 to 2.
      max_distance: 0.5

    bayes:
      # The radius of a word, as a fraction of the distance between unrelated descriptors. Smaller makes more words.
      # From 0.05 to 1.
      word_radius: 0.42
      # The posterior, summed over a view and the two on either side, at which the view becomes a candidate. A place
      # seen on several earlier passes splits its posterior among them. From 0 to 1.
      min_probability: 0.1
      # A view that shares more than this fraction of its words with the previous one does not advance the filter.
      # From 0 to 1.
      skip_similarity: 0.9
      # The latest views are no candidates while they hold more than this fraction of the current view's words. From 0
      # to 1.
      cache_similarity: 0.2

    graph:
      # Test each recognition link against the rest of the graph. Off, every link that passes the geometric check is
      # used, and a repeated poster can fold the map.
      validate: true
      # The test that a loop must pass: `chi_square`, a gate on its Mahalanobis distance, or `likelihood`, the
      # likelihood ratio of Sabatta et al.
      loop_test: "chi_square"
      # Systematic error to expect of odometry, as a fraction of the distance travelled (one standard deviation).
      # Raise it if true loops are rejected, as with a poor calibration. From 0 to 1.
      drift: 0.01
      # How many times larger than its stated standard deviation a link's real error may be. From 1 to 100.
      overconfidence: 3.0
      # Views of rare places whose links must agree before two islands are joined. From 1 to 50.
      join_views: 2
      # Views of rare places whose rejected links must agree before they overrule accepted links or bridged odometry.
      # Matches in one direction never count for more, and twice as many make a place plainly unique. From 2 to 50.
      overrule_views: 3
      # What the rotation's information is over in g2o files, read or written: `vector`, the rotation vector, as in
      # GTSAM, or `quaternion`, its x, y and z, as in g2o itself. They differ by a factor of 4.
      g2o_rotation: "vector"

    map:
      # Remove a view when an older one shows the same place from nearly the same pose, or when its place has changed,
      # and merge its links. Without this the map grows for as long as the robot moves.
      thin: true
      # A view is kept as a new appearance of its place unless this fraction of its keypoints matches an older view.
      # From 0 to 1.
      thin_likeness: 0.15
      # A view gives way to a newer one after this many visits in a row have found its place changed. From 1 to 100.
      stale_visits: 2
      # The most views of one place that do not match each other, as by day and by night. Past this, the one that has
      # gone unmatched for the most visits is removed. From 1 to 100.
      appearances: 3
      # The most frames whose poses the map file keeps, at about 100 bytes each. The oldest go first, with their
      # loops. A run's own trajectory.tum always has all of its frames. From 0 to 4000000000.
      history_frames: 500000
      # The robot drives on one level floor: hold the views to a plane.
      planar: false

    grid:
      # The side of a cell in metres. It is doubled until the grid has at most 25 million cells. From 0.01 to 10.
      resolution: 0.05
      # What rises less than this above the floor, in metres, is floor. What sinks more below it is a drop. From 0.01
      # to 10.
      min_height: 0.15
      # What is higher than this above the floor, in metres, is passed under. From 0.02 to 100.
      max_height: 1.8
      # A ramp of up to this many degrees is floor. From 0 to 30.
      max_slope: 12.0
      # Cells this near to the camera's path, in metres, are free. From 0 to 5.
      robot_radius: 0.15

    dense:
      # Give each view dense depth with colour. Without it there is no dense cloud or mesh, and the grid is drawn from
      # 48x24 samples a view, which miss tables, low obstacles and drops.
      enable: true
      # Metres between the points of the dense cloud and the mesh. With 0 it is 2 cm for a room, up to 4 cm for a
      # building, and never finer than the depth maps. It is raised to keep to two million points. From 0 to 10.
      voxel: 0.0

    merge:
      # The most views in a submap. Larger ones find smaller overlaps, but hold more drift. 0 turns submaps off. From
      # 0 to 200.
      submap_views: 10
      # How submaps are placed around a slip of odometry: `pairwise`, each on the one before, or `incremental`, each
      # on all before it.
      alignment: "pairwise"
      # With `pairwise`: where a chain of submaps comes back on itself and the map has left that loop open, spread its
      # error over the whole chain.
      backward_correction: true

    mono:
      # Topological map: how places are proposed, `tree`, `voting` or `bayes`.
      method: "voting"
      # Topological map: feature matches that must fit one epipolar geometry to start a run of revisits. Where the
      # filter expects the camera, 60% of them suffice. From 8 to 1000.
      min_inliers: 20
      # Topological map: carry the Bayes filter's belief from image to image. Off, each image is decided alone.
      follow: true
      # Topological map: the posterior of a place, summed with those within two edges, that makes a revisit. From 0 to
      # 1.
      min_probability: 0.8
      # Topological map: check the geometry first, and count it as evidence. Off, the posterior rests on words alone
      # and geometry can only veto, as in Angeli et al.; a revisit is then noticed some images later.
      verify_first: true
      # Topological map with `features.learned`: the patch score that starts a run of revisits. Equal images score 1,
      # and unrelated ones about 0.04. Raise it where corridors look alike. From 0 to 1.
      min_patch_score: 0.11
      # Metric map: a view is made after moving this many metres. Choose about a tenth of the scene's depth. From 0.01
      # to 100.
      view_distance: 0.4
      # Metric map: the standard deviation of the odometry's position after one metre, in metres. From 0.0001 to 1.
      position_noise: 0.03
      # Metric map: the standard deviation of the odometry's heading after one metre, in degrees. From 0.001 to 30.
      heading_noise: 1.0
      # Metric map: odometry has jumped if it moves this many metres more than its recent speed explains. From 0.01 to
      # 1000.
      max_jump: 0.3
