"""The simulated world, rendered once, and one run of the three nodes round it that several tests look at."""

import pathlib
import sys
from types import SimpleNamespace

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from recording import Recording, nanoseconds
from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage
from viewmap.msg import Skeleton, View, ViewMatches
from visualization_msgs.msg import MarkerArray

from camera import Camera
from rig import LATCHED, NODES, Rig, viewmap

# For trajectory_error, which the demo uses too.
sys.path.append(str(pathlib.Path(__file__).parents[2] / "scripts" / "parts"))

STREAMS = {
    "odom": Odometry,
    "pose": PoseWithCovarianceStamped,
    "tf": TFMessage,
    "views": View,
    "view_matches": ViewMatches,
    "skeleton_changes": Skeleton,
}
WHOLE_MAP = {
    "skeleton": Skeleton,
    "skeleton_markers": MarkerArray,
    "loop_markers": MarkerArray,
    "loop_image": Image,
    "path": Path,
    "odom_path": Path,
    "cloud": PointCloud2,
    "dense_cloud": PointCloud2,
    "map": OccupancyGrid,
}


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    viewmap("simulate", "--out", folder)
    return Recording(folder)


@pytest.fixture(scope="session")
def elsewhere(tmp_path_factory):
    """A few frames of another building."""
    folder = tmp_path_factory.mktemp("elsewhere")
    viewmap("simulate", "--out", folder, "--seed", 5, "--frames", 8)
    return Recording(folder)


@pytest.fixture(scope="session")
def lap(world, tmp_path_factory):
    """Every message of the run, the whole-map topics as a late subscriber gets them, and the map file."""
    folder = tmp_path_factory.mktemp("lap")
    with Rig(folder) as rig:
        streams = {topic: rig.collect(topic, kind) for topic, kind in STREAMS.items()}
        camera = Camera(rig, world)
        programs = rig.start(*NODES, map_file=folder / "lap.viewmap")
        rig.wait_for_message("place_recognition", "ready")
        camera.connect().play(range(len(world)))
        rig.settle()
        late = {topic: rig.collect(topic, kind, LATCHED) for topic, kind in WHOLE_MAP.items()}
        rig.wait(lambda: all(late.values()), "the whole-map topics")
        rig.wait(lambda: nanoseconds(late["path"][-1].poses[-1].header.stamp) == world.stamps[-1], "the path's end")
        topics = dict(rig.node.get_publisher_names_and_types_by_node("graph_optimizer", "/"))
        topics |= rig.node.get_publisher_names_and_types_by_node("stereo_odometry", "/")
        offers = {name: rig.node.get_publishers_info_by_topic(name)[0] for name in topics}
        statuses = dict(rig.statuses)
        assert [program.stop() for program in programs.values()] == [0, 0, 0]
    newest = {topic: messages[-1] for topic, messages in late.items()}
    return SimpleNamespace(**streams, **newest, statuses=statuses, offers=offers, file=folder / "lap.viewmap")
