# The recognizer's answer for one view. It is sent also when nothing matched.

uint64 epoch  # of the map that was searched, as in MapStatus
ViewId query
Match[] matches  # the best first
uint8[] learned  # what the recognizer has learned from rejected matches, for the map file; empty when unchanged
