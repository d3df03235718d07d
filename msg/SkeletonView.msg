ViewId id
builtin_interfaces/Time stamp
geometry_msgs/Pose pose  # the left optical frame in the map frame
uint32 island            # views of one island are joined by links that are not weak
