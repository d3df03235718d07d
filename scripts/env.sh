# Source this in bash after scripts/setup: it gives ROS 2, the built package, and `viewmap` on PATH.

source "$(dirname "${BASH_SOURCE[0]}")/parts/paths.sh"
if [[ ! -e $VIEWMAP_WORK/install/local_setup.bash ]]; then
    echo "error: nothing is built yet; run $VIEWMAP_ROOT/scripts/setup" >&2
    return 1
fi
viewmap_has_own_ros || viewmap_use_private_ros

# colcon's script reads variables that are not set.
viewmap_shell_options=$-
set +u
source "$VIEWMAP_WORK/install/local_setup.bash"
[[ $viewmap_shell_options != *u* ]] || set -u
unset viewmap_shell_options
