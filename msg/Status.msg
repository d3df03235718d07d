# What a supervisor needs to know of one robot. Latched: sent when a state changes, and once a second.

uint8 MAPPING=0
uint8 LOCALIZATION=1

uint8 LOST=0         # there is no pose in the map
uint8 UNCONFIRMED=1  # the pose was given or is carried by odometry, and no place has confirmed it lately
uint8 AMBIGUOUS=2    # several places fit, so there is no pose
uint8 LOCALIZED=3

std_msgs/Header header
string robot  # empty for a lone robot
uint8 mode
uint8 state
uint32 candidates  # the places that fit, while AMBIGUOUS

float64 seconds_since_match  # infinite before the first
float64 metres_since_match

Health health
string map_file  # empty for a map that is not stored
