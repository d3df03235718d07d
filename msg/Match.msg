# A stored view that passed the geometric check against a query.

ViewId view
geometry_msgs/Pose pose  # the query in that view's optical frame
float64[36] information  # translation then rotation, in the query's frame
uint32 inliers           # feature matches that agree with the pose
uint32 tentative         # feature matches tried
