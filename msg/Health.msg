# How odometry and its sensors fare.

uint8 SILENT=0    # no frame has come lately
uint8 TRACKING=1
uint8 BRIDGED=2   # wheels or an IMU stand in for vision
uint8 LOST=3

string robot  # empty for a lone robot
uint8 odometry
SensorHealth[] sensors
