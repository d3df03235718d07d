# Where odometry has the robot at one frame: what the optimizer needs to give it a pose in the map.

std_msgs/Header header  # the frame's stamp, and the robot's odometry frame
string robot            # empty for a lone robot
string base_frame
uint64 sender           # as in Delivery
uint64 session
bool lost

geometry_msgs/Pose camera  # the left optical frame by visual odometry, as views give it
geometry_msgs/Pose mount  # the left optical frame in base_frame
geometry_msgs/Pose base  # base_frame in header.frame_id, by whoever owns that transform
bool has_base  # false while that owner is silent
