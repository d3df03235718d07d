"""The markers and the saved views, held to what RViz 2 Jazzy enforces."""

import copy
from pathlib import Path

import numpy as np
import pytest
import yaml
from ament_index_python import get_package_share_directory
from builtin_interfaces.msg import Time
from marker_rules import check_markers
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from viewmap.msg import Delivery, MapStatus, Match, View, ViewMatches
from visualization_msgs.msg import MarkerArray

from camera import Camera
from rig import LATCHED, NODES

# Each display class that the views use: its message type, and those of its properties that they may set.
DISPLAYS = {
    "Grid": (None, {"Alpha", "Cell Size", "Plane Cell Count"}),
    "Image": ("sensor_msgs/msg/Image", set()),
    "Path": ("nav_msgs/msg/Path", {"Color", "Line Style", "Line Width"}),
    "MarkerArray": ("visualization_msgs/msg/MarkerArray", set()),
    "PointCloud2": (
        "sensor_msgs/msg/PointCloud2",
        {"Style", "Size (Pixels)", "Position Transformer", "Color Transformer", "Color", "Alpha"},
    ),
    "PoseWithCovariance": (
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        {"Shape", "Axes Length", "Axes Radius", "Covariance"},
    ),
    "TF": (None, set()),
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


def test_a_rejected_link_has_its_own_colour(rig, lap):
    statuses, drawn = rig.collect("map_status", MapStatus), rig.collect("loop_markers", MarkerArray, LATCHED)
    rig.start("graph_optimizer")
    views, answers = rig.publisher("views", View), rig.publisher("view_matches", ViewMatches)
    sent = copy.deepcopy(lap.views[:12])

    def are_stored():
        for view in sent:
            view.delivery = Delivery()
            views.publish(view)
        return rig.holds_within(lambda: statuses and statuses[-1].views == len(sent), 2)

    rig.wait(are_stored, "the views")
    # It claims that two views, metres apart by odometry, were taken at one spot.
    false = Match(view=sent[0].id, information=np.eye(6).ravel() * 1e5, inliers=100, tentative=120)
    answer = ViewMatches(epoch=statuses[-1].epoch, query=sent[-1].id, matches=[false])

    def shown():
        answers.publish(answer)
        return [marker for array in drawn[-1:] for marker in array.markers if marker.points]

    [marker] = rig.wait(shown, "a marker")
    check_markers(drawn[-1])
    assert marker.ns == "rejected" and len(marker.points) == 2
    assert all(marker.color != other.color for other in lap.skeleton_markers.markers)


@pytest.mark.parametrize("name", ["viewmap", "places"])
def test_views_set_only_real_properties(name):
    for kind, display in displays(name):
        assert set(display) - {"Class", "Name", "Enabled", "Value", "Topic"} <= DISPLAYS[kind][1]


def test_each_display_matches_a_publisher(lap):
    for kind, display in displays("viewmap"):
        if "Topic" not in display:
            continue
        topic = display["Topic"]
        offer = lap.offers["/" + topic["Value"]]
        assert offer.topic_type == DISPLAYS[kind][0]
        assert offer.qos_profile.reliability.name == topic["Reliability Policy"].upper().replace(" ", "_")
        assert offer.qos_profile.durability.name == topic["Durability Policy"].upper().replace(" ", "_")


def pixels(image):
    assert image.encoding == "rgb8"
    return np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, 3).astype(int)


def test_the_last_loop_closure_shows_two_like_images(lap):
    earlier, later = (half[40:, :, 0] for half in np.hsplit(pixels(lap.loop_image), 2))
    assert min(earlier.std(), later.std()) > 15 and not np.array_equal(earlier, later)


def test_the_image_and_the_label_tell_the_state(rig, world):
    images, arrays = rig.collect("tracked_image", Image), rig.collect("robot_markers", MarkerArray)
    camera, frames = Camera(rig, world), iter(range(len(world)))
    rig.start(*NODES)
    camera.connect()

    def shows(label, channel, blank=False):
        camera.show(next(frames), blank=blank)
        labels = [marker.text for array in arrays[-1:] for marker in array.markers if marker.text]
        return labels == [label] and images and np.argmax(pixels(images[-1])[0, 0]) == channel

    rig.wait(lambda: shows("mapping", 1), "a green band")
    check_markers(arrays[-1])
    rig.wait(lambda: shows("lost", 0, blank=True), "a red band")


def test_the_map_is_sent_again_when_the_clock_steps_back(rig, lap):
    drawn = rig.collect("skeleton_markers", MarkerArray, LATCHED)
    rig.start("graph_optimizer", map_file=lap.file, mode="localization", use_sim_time=True)
    clock = rig.publisher("/clock", Clock)

    def tells(seconds):
        clock.publish(Clock(clock=Time(sec=seconds)))
        return rig.stamps["graph_optimizer"] == seconds * 10**9

    rig.wait(lambda: tells(100) and drawn, "the map")
    drawn.clear()
    rig.wait(lambda: tells(5) and drawn, "the map again")
