# A stereo view: one node of the skeleton. The fields above `data` repeat parts of it for people and tools.

std_msgs/Header header  # when it was seen, and the camera's frame
string robot            # empty for a lone robot
ViewId id
uint32 keypoints
uint8[] data              # the whole view, encoded as in the map file
geometry_msgs/Pose mount  # the left optical frame in the robot's base frame
Delivery delivery
