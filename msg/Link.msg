uint8 ODOMETRY=0
uint8 RECOGNITION=1
uint8 WEAK=2

uint8 kind
ViewId source
ViewId target
geometry_msgs/Pose pose  # the target in the source's optical frame
float64[36] information  # translation then rotation, in the target's frame
