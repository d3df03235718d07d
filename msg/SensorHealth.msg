uint8 OK=0
uint8 DEGRADED=1   # in use, with a warning
uint8 SET_ASIDE=2  # its messages come, and are not believed
uint8 SILENT=3

string name  # camera0 to camera3, imu or wheels
uint8 state
string message  # the cause, unless OK
