# Views and the links between them: all on `skeleton`, and only what is new on `skeleton_changes`.

std_msgs/Header header
SkeletonView[] views
Link[] links

# On `skeleton_changes` only. Removals apply before the additions above.
ViewId[] removed_views
Link[] removed_links
bool moved  # older views have moved too; `skeleton` will give their poses
