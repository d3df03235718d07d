# Where a single camera is in its topological map.

std_msgs/Header header
uint32 place
float64 probability
bool revisit   # the image was recognised as a place seen earlier
uint32 places  # in the whole map
