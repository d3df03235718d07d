"""What each launch file makes of its arguments. No process is started."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from ament_index_python import get_package_share_path
from launching import FOLDER, load, plan

from rig import NODES

SHARE = get_package_share_path("viewmap")
FILES = sorted(file.name.removesuffix(".launch.py") for file in FOLDER.glob("*.launch.py"))


def flatten(section, prefix=""):
    for key, value in section.items():
        yield from flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a file into a stand-in for another package."""
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")

    def put(package, file, text):
        for path in (f"ament_index/resource_index/packages/{package}", f"{package}/{file}"):
            (tmp_path / "share" / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "share" / path).write_text(text)

    return put


def test_ros2_launch_offers_only_launch_files():
    assert sorted(file.name for file in FOLDER.rglob("*launch.py")) == [f"{name}.launch.py" for name in FILES]


@pytest.mark.parametrize("name", FILES)
def test_the_defaults_shown_are_the_nodes_own(name):
    defaults = dict(flatten(yaml.safe_load((SHARE / "params" / "default.yaml").read_text())["/**"]["ros__parameters"]))
    defaults["use_sim_time"] = False
    launch = load(name)
    shown = {key: one for key, one in launch.arguments.items() if one.parameter and key not in launch.defaults}
    if name == "oak_d":
        del shown["base_frame"]
    assert shown and all(one.description for one in launch.arguments.values())
    for argument in shown.values():
        assert argument.default == str(defaults[argument.parameter]).lower()


def test_only_what_is_given_overrides_a_parameter_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "robot.yaml").touch()
    node = plan("stereo", "params_file:=~/robot.yaml", "mode:=Localisation", "compressed:=ON", "odom_frame:=")[NODES[0]]
    assert node.files == (str(tmp_path / "robot.yaml"),)
    assert node.parameters == {"mode": "localization", "compressed": True} and not node.remappings


@pytest.mark.parametrize(
    ("name", "argument", "said"),
    [
        ("demo", "rate:=fast", "rate: expected a number"),
        ("demo", "rate:=nan", "rate: expected a number"),
        ("demo", "mode:=fly", "mode: expected mapping or localization"),
        ("stereo", "rviz:=maybe", "rviz: expected true or false"),
        ("stereo", "params_file:=/nowhere.yaml", "params_file: /nowhere.yaml"),
        ("stereo", "camera1_stereo:=/one", "camera1_stereo: expected two to four topics"),
        ("bag", "input:=", "input: name the recording"),
        ("oak_d", "depthai:=4", "depthai: expected 2 or 3"),
        ("nav2", "nav2_params_file:=/nowhere.yaml", "nav2_params_file: /nowhere.yaml"),
    ],
)
def test_a_bad_argument_is_named(name, argument, said):
    with pytest.raises((ValueError, FileNotFoundError), match=re.escape(said)):
        plan(name, argument)


def test_further_cameras_find_their_camera_info():
    cameras = "camera1_stereo:=/rear/left/image, /rear/right/image", "camera3_rgbd:=up/rgb,up/depth,up/info"
    assert plan("stereo", *cameras)[NODES[0]].remappings == {
        "camera1/left/image_rect": "/rear/left/image",
        "camera1/right/image_rect": "/rear/right/image",
        "camera1/left/camera_info": "/rear/left/camera_info",
        "camera1/right/camera_info": "/rear/right/camera_info",
        "camera3/rgbd/image": "up/rgb",
        "camera3/rgbd/depth": "up/depth",
        "camera3/rgbd/camera_info": "up/info",
    }


@pytest.mark.parametrize("name", ["realsense", "zed", "oak_d"])
def test_a_preset_takes_the_imu_and_one_kind_of_camera(name):
    for switch, used, unused in [("false", "left/image_rect", "rgbd/"), ("true", "rgbd/depth", "left/")]:
        steps = plan(name, f"rgbd:={switch}", "depthai:=3")
        rules = steps[NODES[0]].remappings
        assert set(steps) == set(NODES) and {used, "imu"} <= set(rules)
        assert not any(topic.startswith(unused) for topic in rules)


@pytest.mark.parametrize(
    ("name", "arguments", "package", "key", "settings", "frame"),
    [
        ("realsense", [], "realsense2_camera", "config_file", {"depth_module.emitter_enabled": 0}, "camera_link"),
        ("realsense", ["rgbd:=1"], "realsense2_camera", "config_file", {"align_depth.enable": True}, "camera_link"),
        ("zed", [], "zed_wrapper", "ros_params_override_path", {"video.publish_gray": True}, "zed_camera_link"),
        ("zed", [], "zed_wrapper", "ros_params_override_path", {"general.pub_frame_rate": 30}, "zed_camera_link"),
        ("oak_d", ["depthai:=2"], "depthai_ros_driver", "params_file", {"camera.i_enable_ir": 0}, "oak-d-base-frame"),
        (
            "oak_d",
            ["depthai:=3"],
            "depthai_ros_driver_v3",
            "params_file",
            {"driver.i_enable_ir": 0},
            "oak_parent_frame",
        ),
    ],
)
def test_a_preset_starts_its_driver_with_the_settings_it_needs(name, arguments, package, key, settings, frame):
    steps = plan(name, "driver:=true", *arguments)
    document = yaml.safe_load(Path(steps[package].arguments[key]).read_text())
    given = dict(flatten(document["/**"]["ros__parameters"] if "/**" in document else document))
    assert settings.items() <= given.items() and steps[NODES[0]].parameters["base_frame"] == frame


def test_a_driver_gets_room_for_its_images_unless_the_user_has_set_dds_up(monkeypatch):
    for variable in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"):
        monkeypatch.delenv(variable, raising=False)
    profile = plan("zed", "driver:=true")["zed_wrapper"].environment["FASTRTPS_DEFAULT_PROFILES_FILE"]
    assert "segment_size" in Path(profile).read_text()
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "LARGE_DATA")
    assert not plan("zed", "driver:=true")["zed_wrapper"].environment


def test_the_oak_d_preset_leaves_out_an_imu_that_its_driver_misplaces_and_reads_the_depths_own_calibration():
    rules = plan("oak_d", "depthai:=2", "rgbd:=true")[NODES[0]].remappings
    assert "imu" not in rules and rules["rgbd/depth_camera_info"] == "/oak/stereo/camera_info"
    assert plan("oak_d", "depthai:=2", "imu:=/oak/imu/data")[NODES[0]].remappings["imu"] == "/oak/imu/data"


def test_depthai_3_is_found_under_the_package_name_of_version_2(install):
    install("depthai_ros_driver", "launch/driver.launch.py", "")
    steps = plan("oak_d", "driver:=true")
    assert steps["depthai_ros_driver"].file == "driver.launch.py" and "imu" in steps[NODES[0]].remappings


def test_rviz_follows_a_fleets_robot_in_the_servers_map():
    window = plan("fleet", "robot:=alpha", "rviz:=true")["rviz2"]
    view = yaml.safe_load(window.documents["-d"])["Visualization Manager"]["Views"]["Current"]
    assert (window.namespace, view["Target Frame"]) == ("alpha", "alpha/base_link")
    assert window.remappings["skeleton_markers"] == "/fleet/skeleton_markers"


def test_nav2_keeps_the_robots_parameters_and_reads_viewmaps_topics(tmp_path):
    costmap = {"robot_radius": 0.4, "plugins": ["voxel_layer"], "filters": ["<robot_namespace>/keepout"]}
    file = tmp_path / "mine.yaml"
    file.write_text(yaml.safe_dump({"local_costmap": {"local_costmap": {"ros__parameters": costmap}}}))
    step = plan("nav2", f"nav2_params_file:={file}", "namespace:=/r", "base_frame:=base")["nav2_bringup"]
    text = step.documents["params_file"]
    assert step.namespace == step.arguments["namespace"] == "r"
    assert not re.search("[<&*]", text), "ROS reads no YAML alias, and no blank may be left"
    local = yaml.safe_load(text)["local_costmap"]["local_costmap"]["ros__parameters"]
    assert (local["robot_radius"], local["robot_base_frame"], local["filters"]) == (0.4, "base", ["/r/keepout"])
    layer = local[local["plugins"][0]]
    assert [layer[source]["topic"] for source in layer["observation_sources"].split()] == [
        "/r/obstacles",
        "/r/free_space",
    ]


@pytest.fixture
def nav2(install):
    """Nav2's parameters for some arguments, by dotted names, and its inclusion."""
    controllers = {
        "Sampling": {"plugin": "nav2_mppi_controller::MPPIController"},
        "Window": {"plugin": "dwb_core::DWBLocalPlanner", "min_vel_x": -0.2},
        "Creeping": {"plugin": "dwb_core::DWBLocalPlanner", "min_vel_x": 0.1},
        "Pursuit": {"allow_reversing": True},
    }
    theirs = {"controller_server": {"ros__parameters": controllers}}
    install("nav2_bringup", "params/nav2_params.yaml", yaml.safe_dump(theirs))
    tree = "<root><RemovePassedGoals/><RoundRobin><Spin/><BackUp/></RoundRobin></root>"
    for goal in ("to_pose", "through_poses"):
        install("nav2_bt_navigator", f"behavior_trees/navigate_{goal}_w_replanning_and_recovery.xml", tree)

    def launch(*arguments):
        step = plan("nav2", *arguments)["nav2_bringup"]
        flat = flatten(yaml.safe_load(step.documents["params_file"]))
        return {key.replace(".ros__parameters", ""): value for key, value in flat}, step

    return launch


def test_nav2_stops_within_a_second_of_the_last_cloud_with_or_without_its_monitor(nav2):
    given, _ = nav2()
    staleness = given["local_costmap.local_costmap.viewmap_layer.obstacles.expected_update_rate"]
    # The local costmap looks five times a second.
    assert staleness > 0 and staleness + 0.2 + given["velocity_smoother.velocity_timeout"] < 1
    assert given["collision_monitor.source_timeout"] < 1 and given["collision_monitor.base_shift_correction"] is False
    assert given["global_costmap.global_costmap.viewmap_layer.obstacles.expected_update_rate"] == 0


def test_nav2_neither_reverses_nor_backs_up_unless_it_is_asked_to(nav2):
    keys = ["Sampling.vx_min", "Window.min_vel_x", "Creeping.min_vel_x", "Pursuit.allow_reversing"]
    for reverse, limits in [(False, [0, 0, 0.1, False]), (True, [None, -0.2, 0.1, True])]:
        given, _ = nav2(f"reverse:={reverse}")
        assert [given.get(f"controller_server.{key}") for key in keys] == limits
        for goal in ("to_pose", "through_poses"):
            recoveries = ElementTree.parse(given[f"bt_navigator.default_nav_{goal}_bt_xml"]).find("RoundRobin")
            assert [action.tag for action in recoveries] == ["Spin", "BackUp"][: 1 + reverse]


@pytest.mark.parametrize(("distribution", "behaviours"), [("humble", "alpha/odom"), ("jazzy", "map")])
def test_nav2_serves_a_fleets_robot(nav2, monkeypatch, distribution, behaviours):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    given, step = nav2("robot:=alpha")
    robot = plan("fleet", "robot:=alpha")[NODES[0]]
    assert (step.namespace, step.remappings["/tf"]) == (robot.namespace, "/tf")
    assert given["global_costmap.global_costmap.static_layer.map_topic"] == f"{robot.parameters['fleet']}/map"
    bases = {key.split(".")[0]: value for key, value in given.items() if "base_frame" in key}
    assert set(bases.values()) == {robot.parameters["base_frame"]} and {"smoother_server", "route_server"} <= set(bases)
    assert given["behavior_server.global_frame"] == behaviours
    passing = ElementTree.parse(given["bt_navigator.default_nav_through_poses_bt_xml"]).find("RemovePassedGoals")
    assert passing.get("robot_base_frame") == ("alpha/base_link" if distribution == "humble" else None)
