# Names a view among all robots and maps.

uint64 session  # one unbroken run of odometry
uint32 index    # counts the session's views from 0
