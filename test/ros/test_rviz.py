"""The markers and the saved views, held to what RViz 2 Jazzy enforces."""

from pathlib import Path

import pytest
import yaml
from ament_index_python import get_package_share_directory
from marker_rules import check_markers

# Each display class that the views use: its message type, and those of its properties that they may set.
DISPLAYS = {
    "Grid": (None, {"Alpha", "Cell Size", "Plane Cell Count"}),
    "Image": ("sensor_msgs/msg/Image", set()),
    "Path": ("nav_msgs/msg/Path", {"Color", "Line Style"}),
    "MarkerArray": ("visualization_msgs/msg/MarkerArray", set()),
    "PointCloud2": (
        "sensor_msgs/msg/PointCloud2",
        {"Style", "Size (Pixels)", "Position Transformer", "Color Transformer"},
    ),
    "PoseWithCovariance": ("geometry_msgs/msg/PoseWithCovarianceStamped", {"Shape", "Axes Length", "Axes Radius"}),
    "Map": ("nav_msgs/msg/OccupancyGrid", {"Alpha", "Color Scheme", "Draw Behind"}),
}


def displays(name):
    view = yaml.safe_load((Path(get_package_share_directory("viewmap")) / "rviz" / f"{name}.rviz").read_text())
    assert view["Visualization Manager"]["Global Options"]["Fixed Frame"] == "map"
    for display in view["Visualization Manager"]["Displays"]:
        package, kind = display["Class"].split("/")
        assert package == "rviz_default_plugins"
        yield kind, display


def test_markers_keep_the_rules(lap):
    check_markers(lap.skeleton_markers)
    check_markers(lap.loop_markers)
    drawn = {marker.ns for marker in lap.skeleton_markers.markers if marker.action == marker.ADD}
    assert drawn == {"views", "odometry", "recognition"}


@pytest.mark.parametrize("name", ["viewmap", "places"])
def test_views_set_only_real_properties(name):
    for kind, display in displays(name):
        assert set(display) - {"Class", "Name", "Enabled", "Value", "Topic"} <= DISPLAYS[kind][1]


def test_each_display_matches_a_publisher(lap):
    for kind, display in displays("viewmap"):
        if kind in {"Grid", "Image"}:
            continue
        topic = display["Topic"]
        offer = lap.offers["/" + topic["Value"]]
        assert offer.topic_type == DISPLAYS[kind][0]
        assert offer.qos_profile.reliability.name == topic["Reliability Policy"].upper().replace(" ", "_")
        assert offer.qos_profile.durability.name == topic["Durability Policy"].upper().replace(" ", "_")
