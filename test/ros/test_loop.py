"""What the three nodes publish on a drive round the simulated loop."""

import numpy as np
from rclpy.serialization import serialize_message
from recording import MOUNT, assert_near, matrix, nanoseconds
from trajectory_error import aligned_error
from viewmap.msg import Link


def key(view_id):
    return view_id.session, view_id.index


def links_between(lap, parent, child):
    links = (link for message in lap.tf for link in message.transforms)
    return [link for link in links if (link.header.frame_id, link.child_frame_id) == (parent, child)]


def error(world, path):
    truth = [world.base(world.index(pose.header.stamp))[:3, 3] for pose in path.poses]
    return aligned_error(np.array([matrix(pose.pose)[:3, 3] for pose in path.poses]), np.array(truth))


def test_odometry_follows_the_truth_in_rep_103_axes(lap, world):
    assert [nanoseconds(odom.header.stamp) for odom in lap.odom] == world.stamps
    assert {(odom.header.frame_id, odom.child_frame_id) for odom in lap.odom} == {("odom", "base_link")}
    for index, odom in enumerate(lap.odom):
        assert_near(matrix(odom.pose.pose), world.base(index), 0.3, 0.06)
    status = lap.statuses["stereo_odometry"]
    assert (status["lost_frames"], status["dropped_frames"], status["sessions"]) == ("0", "0", "1")


def test_twist_is_in_the_base_frame(lap, world):
    steps = [np.linalg.inv(world.base(index - 1)) @ world.base(index) for index in range(2, len(world))]
    truth = np.array([[*step[:3, 3], step[1, 0]] for step in steps]) / 0.1
    twists = [odom.twist.twist for odom in lap.odom[2:]]
    measured = np.array([[twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z] for twist in twists])
    assert np.median(np.abs(measured - truth), axis=0).max() < 0.05


def test_covariances_come_from_the_estimate(lap):
    poses = np.array([odom.pose.covariance for odom in lap.odom]).reshape(-1, 6, 6)
    twists = np.array([odom.twist.covariance for odom in lap.odom]).reshape(-1, 6, 6)
    assert np.linalg.eigvalsh(poses).min() > 0 and np.linalg.eigvalsh(twists).min() > 0
    assert np.trace(poses[-1]) > 2 * np.trace(poses[10])
    assert len(set(twists[:, 0, 0])) > 100


def test_poses_in_the_map_follow_the_truth(lap, world):
    assert len(lap.pose) > len(world) / 2
    for pose in lap.pose:
        assert pose.header.frame_id == "map"
        assert_near(matrix(pose.pose.pose), world.base(world.index(pose.header.stamp)), 0.3, 0.06)
    assert len(lap.path.poses) == len(lap.odom_path.poses) == len(world)
    assert error(world, lap.path) < min(0.05, error(world, lap.odom_path) + 0.002)


def test_tf_leads_from_map_to_the_true_base(lap, world):
    odom_to_base, map_to_odom = links_between(lap, "odom", "base_link"), links_between(lap, "map", "odom")
    assert [nanoseconds(link.header.stamp) for link in odom_to_base] == world.stamps
    assert_near(matrix(map_to_odom[-1].transform) @ matrix(odom_to_base[-1].transform), world.base(len(world) - 1))
    stamps = [nanoseconds(link.header.stamp) for link in map_to_odom]
    assert stamps == sorted(set(stamps)) and stamps[-1] == world.stamps[-1] + 200_000_000


def test_the_skeleton_closes_the_loop_with_true_links(lap, world):
    frames = {key(view.id): world.index(view.stamp) for view in lap.skeleton.views}
    assert {view.island for view in lap.skeleton.views} == {0}
    for view in lap.skeleton.views:
        assert_near(matrix(view.pose), world.base(frames[key(view.id)]) @ MOUNT, 0.2, 0.05)
    spans = []
    for link in lap.skeleton.links:
        source, target = frames[key(link.source)], frames[key(link.target)]
        assert_near(matrix(link.pose), np.linalg.inv(world.poses[source]) @ world.poses[target], 0.25, 0.08)
        spans.append((link.kind, abs(target - source)))
    assert any(kind == Link.RECOGNITION and span > 200 for kind, span in spans)
    assert {kind for kind, _ in spans} == {Link.ODOMETRY, Link.RECOGNITION}


def test_loop_markers_show_the_recognition_links(lap):
    loops = [link for link in lap.skeleton.links if link.kind == Link.RECOGNITION]
    places = {key(view.id): matrix(view.pose)[:3, 3] for view in lap.skeleton.views}
    [lines] = [marker for marker in lap.loop_markers.markers if marker.ns == "loops"]
    ends = [places[key(end)] for link in loops for end in (link.source, link.target)]
    assert np.allclose([[point.x, point.y, point.z] for point in lines.points], ends)


def test_every_view_is_answered(lap):
    assert {key(view.id) for view in lap.views} == {key(answer.query) for answer in lap.view_matches}
    assert all(view.keypoints > 100 and view.header.frame_id == "left_optical" for view in lap.views)


def test_changes_add_up_to_the_skeleton_and_stay_small(lap):
    views, links = set(), set()
    for change in lap.skeleton_changes:
        views -= {key(view) for view in change.removed_views}
        views |= {key(view.id) for view in change.views}
        links -= {(key(link.source), key(link.target), link.kind) for link in change.removed_links}
        links |= {(key(link.source), key(link.target), link.kind) for link in change.links}
    assert views == {key(view.id) for view in lap.skeleton.views}
    assert links == {(key(link.source), key(link.target), link.kind) for link in lap.skeleton.links}
    late = [len(serialize_message(change)) for change in lap.skeleton_changes[-20:]]
    assert np.median(late) < len(serialize_message(lap.skeleton)) / 5


def test_the_cloud_lies_between_floor_and_ceiling(lap):
    cloud = lap.cloud
    assert [field.name for field in cloud.fields] == ["x", "y", "z"]
    assert len(cloud.data) == cloud.width * cloud.height * cloud.point_step
    points = np.frombuffer(cloud.data, "<f4").reshape(-1, 3)
    assert len(points) > 1000 and np.isfinite(points).all()
    assert np.mean((points[:, 2] > -0.2) & (points[:, 2] < 3.5)) > 0.95


def test_the_dense_cloud_has_colour_and_a_level_floor(lap):
    cloud = lap.dense_cloud
    assert [(field.name, field.offset) for field in cloud.fields] == [("x", 0), ("y", 4), ("z", 8), ("rgb", 12)]
    points = np.frombuffer(cloud.data, [("place", "<f4", 3), ("bgr", "u1", 3), ("", "u1")])
    assert cloud.header.frame_id == "map" and 20_000 < len(points) == cloud.width <= 400_000
    heights = points["place"][:, 2]
    assert np.mean(np.abs(heights) < 0.04) > 0.1 and np.mean(heights < -0.1) < 0.01 and points["bgr"].std() > 15


def test_the_grid_has_true_walls_and_a_free_route(lap, world):
    info = lap.map.info
    cells = np.array(lap.map.data).reshape(info.height, info.width)
    assert lap.map.header.frame_id == "map" and set(cells.ravel()) == {-1, 0, 100}
    origin = matrix(info.origin)[:2, 3]
    route = np.array([(world.base(index)[:2, 3] - origin) // info.resolution for index in range(len(world))], int)
    assert (cells[route[:, 1], route[:, 0]] == 0).all()

    world_from_map = world.poses[0] @ np.linalg.inv(MOUNT)
    occupied = origin + (np.argwhere(cells == 100)[:, ::-1] + 0.5) * info.resolution
    places = (occupied @ world_from_map[:2, :2].T + world_from_map[:2, 3])[:, None]
    walls = np.loadtxt(world.folder / "walls.txt").reshape(-1, 2, 2)
    distances = np.linalg.norm(places - places.clip(walls.min(axis=1), walls.max(axis=1)), axis=2).min(axis=1)
    assert len(distances) > 300 and np.mean(distances <= 2 * info.resolution) >= 0.95
