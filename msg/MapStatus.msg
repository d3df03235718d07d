# What the optimizer tells the recognizer: after each change, and once a second.

uint64 epoch     # changes whenever a map is opened or reset, and with the mode
bool localizing  # views are located but not added
bool paused
uint32 views

ViewId[] unmatched  # the oldest views that still wait for their matches

# Since the previous message:
ViewId[] removed
ViewId[] rejected_queries  # matches that the graph contradicts, each with its entry of rejected_views
ViewId[] rejected_views
