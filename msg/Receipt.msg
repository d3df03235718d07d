# Tells a sender how much of its stream is safely in the map.

uint64 sender
uint64 next   # every sequence number below this is stored
uint64 epoch  # as in MapStatus
