"""What real drivers and robots send, and what the nodes say when it cannot work."""

import sys

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from recording import (
    MOUNT,
    OPTICAL_FRAME,
    assert_near,
    from_numbers,
    header,
    matrix,
    nanoseconds,
    to_link,
    to_pose,
    yawed,
)
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu
from tf2_msgs.msg import TFMessage

from camera import Camera
from rig import DEADLINE, NODES

NODE = "stereo_odometry"
PUBLISH = """import rclpy, {0}
rclpy.init()
node = rclpy.create_node("publisher")
node.create_publisher({0}.{1}, "/zzz", 1)
rclpy.spin(node)"""


def last_pose(rig, odoms, answer):
    rig.wait(lambda: odoms and odoms[-1].header.stamp == answer.header.stamp, "odom")
    return matrix(odoms[-1].pose.pose)


def test_a_best_effort_camera_with_compressed_images_and_info_sent_once(rig, world):
    odoms = rig.collect("odom", Odometry)
    camera = Camera(rig, world, qos_profile_sensor_data, compressed=True, latched_info=True)
    program = rig.start(NODE)[NODE]
    rig.wait_for_message(NODE, "set compressed to true")
    program.stop()
    rig.start(NODE, compressed=True)
    assert_near(last_pose(rig, odoms, camera.connect().play(range(10))[-1]), world.base(9))


def test_a_best_effort_driver_that_starts_late_meets_no_reliable_subscriber(rig, world):
    odoms = rig.collect("odom", Odometry)
    rig.start(NODE)
    rig.wait(lambda: rig.node.count_subscribers("/left/image_rect"), "a subscription")
    (waiting,) = rig.node.get_subscriptions_info_by_topic("/left/image_rect")
    assert waiting.qos_profile.reliability == qos_profile_sensor_data.reliability
    # A reliable one is then heard twice for a moment.
    assert_near(last_pose(rig, odoms, Camera(rig, world).connect().play(range(10))[-1]), world.base(9))
    assert len(odoms) <= 10


def test_topics_with_several_types_do_not_keep_silence_from_being_explained(rig):
    for kind in (CameraInfo, CompressedImage, Odometry, TFMessage):
        # Another context, since one refuses a second type.
        rig.run([sys.executable, "-c", PUBLISH.format(kind.__module__, kind.__name__)], kind.__name__)
    rig.wait(lambda: rig.node.count_publishers("/zzz") == 4, "the publishers")
    rig.start(NODE)
    rig.node.create_publisher(Image, "/camera/image", 1)
    rig.wait_for_message(NODE, "remap it to one of /camera/image")


def test_silence_is_explained(rig, world):
    rig.start(NODE, qos="reliable")
    other = rig.node.create_publisher(Image, "/camera/left/image_raw", 1)
    rig.wait_for_message(NODE, "nobody publishes /left/image_rect; remap it to one of /camera/left/image_raw")
    rig.node.destroy_publisher(other)

    camera = Camera(rig, world, qos_profile_sensor_data)
    rig.wait_for_message(NODE, "/left/image_rect is published best effort, but qos is reliable")
    for publisher in camera.images + camera.infos:
        rig.node.destroy_publisher(publisher)

    camera, stamps = Camera(rig, world), iter(range(10**9, 10**13, 10**8))

    def says_with_left_only(text):
        camera.send_infos(stamp := next(stamps))
        camera.images[0].publish(world.image(0, 0, stamp))
        rig.spin(0.1)
        return text in rig.statuses[NODE]["message"] and "best effort" not in rig.statuses[NODE]["message"]

    rig.wait(lambda: says_with_left_only("/right/image_rect"), "the silent topic's name")


def test_a_full_queue_drops_the_oldest_and_counts_them(rig, world):
    camera, sent = Camera(rig, world), []
    rig.start(NODE)
    camera.connect()

    # With no camera_info, pairs pile up as they do under overload, however fast the machine is.
    def is_dropping():
        sent.append(10**9 + len(sent) * 10**8)
        for side, publisher in enumerate(camera.images):
            publisher.publish(world.image(side, 0, sent[-1]))
        rig.spin(0.03)
        return rig.count(NODE, "dropped_frames") > 0

    rig.wait(is_dropping, "a dropped frame")
    rig.wait_for_message(NODE, "no camera_info has arrived")
    camera.show(0, sent[-1] + 10**8)
    rig.wait(lambda: rig.count(NODE, "frames") == len(camera.tracking), "the counts")
    answered = [nanoseconds(one.header.stamp) for one in camera.tracking]
    assert sent[0] not in answered and answered == sorted(answered)
    assert len(answered) + rig.count(NODE, "dropped_frames") <= len(sent) + 1


def test_odometry_follows_a_bag_that_loops(rig, world):
    odoms, camera = rig.collect("odom", Odometry), Camera(rig, world)
    rig.start(NODE)
    camera.connect().play(range(30, 36))
    for index in range(6):
        camera.send(index)
    last_pose(rig, odoms, camera.show(6))
    rig.wait(lambda: (rig.count(NODE, "clock_jumps"), rig.count(NODE, "sessions")) == (1, 2), "a new session")


def test_a_late_mount_over_several_frames_with_a_camera_frame_that_is_not_optical(rig, world):
    odoms, camera = rig.collect("odom", Odometry), Camera(rig, world, mount=None)
    rig.start(NODE, base_frame="/base_link")
    camera.connect().show(0)
    stamps = iter(range(world.stamps[0] + 10**3, world.stamps[1], 10**3))
    rig.wait(lambda: camera.show(0, next(stamps)) and "look forward" in rig.statuses[NODE]["message"], "a warning")

    mast, body = yawed(0.7, 0.3, 0.2), np.eye(4)
    body[:3, 3] = MOUNT[:3, 3]
    links = [to_link(0, "/base_link", "mast", mast), to_link(0, "mast", "/camera_link", np.linalg.inv(mast) @ body)]
    camera.static.publish(TFMessage(transforms=links))
    camera.frame = "camera_link"
    rig.wait(lambda: matrix(camera.show(0, next(stamps)).mount)[2, 3] > 0.7, "the transform")
    assert_near(last_pose(rig, odoms, camera.play(range(1, 70))[-1]), world.base(69))


def test_a_moving_mount_does_not_move_the_base(rig, world):
    odoms, camera = rig.collect("odom", Odometry), Camera(rig, world, mount=None)
    rig.start(NODE)
    tf = rig.publisher("/tf", TFMessage)
    camera.connect()
    # All in one message, for which the first frame waits.
    links = [to_link(world.stamps[index], "base_link", OPTICAL_FRAME, world.base(index) @ MOUNT) for index in range(15)]
    tf.publish(TFMessage(transforms=links))
    answer = camera.play(range(15))[-1]
    assert_near(last_pose(rig, odoms, answer), np.eye(4), 0.12)
    assert np.median([abs(odom.twist.twist.linear.x) for odom in odoms]) < 0.1


def test_map_to_odom_is_computed_against_someone_elses_odometry(rig, world):
    heard, camera = rig.collect("/tf", TFMessage), Camera(rig, world)
    programs = rig.start(*NODES)
    tf = rig.publisher("/tf", TFMessage)
    camera.connect()

    def theirs(index):
        return yawed(1.0 + 0.01 * index, 5.0, -2.0) @ world.base(index)

    def show(index, stamp):
        tf.publish(TFMessage(transforms=[to_link(stamp, "odom", "base_link", theirs(index))]))
        return camera.show(index, stamp)

    stamps = iter(range(10**6, 10**9, 10**4))
    tf.publish(TFMessage(transforms=[to_link(1, "odom", "base_link", theirs(0))]))
    rig.wait(lambda: show(0, next(stamps)) and "set publish_odom_tf to false" in rig.statuses[NODE]["message"], "it")
    programs[NODE].stop()
    programs["graph_optimizer"].stop()
    rig.start(NODE, "graph_optimizer", publish_odom_tf=False)
    camera.connect()
    heard.clear()
    for index in range(30):
        show(index, world.stamps[index])
    rig.settle()
    links = [link for message in heard for link in message.transforms]
    assert sum(link.child_frame_id == "base_link" for link in links) == 30
    map_from_odom = [matrix(link.transform) for link in links if link.header.frame_id == "map"][-1]
    assert_near(map_from_odom @ theirs(29), world.base(29))


def test_odom_does_not_wait_for_a_filter_that_waits_for_odom(rig, world):
    camera = Camera(rig, world)
    rig.start(NODE, publish_odom_tf=False)
    tf, odoms = rig.publisher("/tf", TFMessage), []

    def as_a_filter(odom):
        odoms.append(odom)
        link = to_link(nanoseconds(odom.header.stamp), "odom", "base_link", yawed(0, 100.0 + len(odoms)))
        tf.publish(TFMessage(transforms=[link]))

    rig.node.create_subscription(Odometry, "odom", as_a_filter, 10)
    camera.connect()
    frames = iter(range(len(world)))
    # Were `odom` held back with `tracking`, the filter's transform for a frame would always come after both.
    rig.wait(
        lambda: (answer := camera.show(next(frames))).has_base and answer.base.position.x == 100 + len(odoms), "it"
    )


def test_odom_is_not_shared_in_silence_nor_taken_for_wheels(rig, world):
    refused = rig.spawn(NODE, arguments=["-r", "wheel_odom:=/odom"])
    assert refused.process.wait(DEADLINE) == 2 and "odom:=visual_odom" in refused.output().splitlines()[-1]
    camera, stamps = Camera(rig, world), iter(range(10**9, 10**13, 10**8))
    rig.start(NODE)
    camera.connect()
    rig.wait(lambda: camera.show(0, next(stamps)) and rig.statuses[NODE]["message"] == "tracking", "no complaint")
    rig.node.create_publisher(Odometry, "odom", 1)
    rig.wait(
        lambda: camera.show(0, next(stamps)) and "/test also publishes /odom" in rig.statuses[NODE]["message"], "it"
    )


def test_no_pose_goes_out_while_lost(rig, world):
    odoms, poses = rig.collect("odom", Odometry), rig.collect("pose", PoseWithCovarianceStamped)
    camera = Camera(rig, world)
    rig.start(*NODES)
    camera.connect().play(range(20))
    assert all(camera.show(index, blank=True).lost for index in range(20, 30))
    stamps = iter(range(world.stamps[29] + 10**3, world.stamps[30], 10**3))
    rig.wait(lambda: camera.show(29, next(stamps), blank=True) and "lost:" in rig.statuses[NODE]["message"], "a word")
    assert rig.statuses[NODE]["level"] == 2
    assert max(world.index(message.header.stamp) for message in odoms + poses) == 19


def test_wheels_bridge_two_seconds_of_a_covered_lens(rig, world):
    odoms, camera = rig.collect("odom", Odometry), Camera(rig, world)
    rig.start(NODE)
    wheels = rig.publisher("wheel_odom", Odometry)
    camera.connect()
    for index in range(55):
        for ahead in range(index, index + 2) if index == 0 else [index + 1]:
            message = Odometry(header=header(world.stamps[ahead], "wheel_odom"), child_frame_id="base_link")
            message.pose.pose = to_pose(yawed(2.0, 7.0, 1.0) @ world.base(ahead))
            wheels.publish(message)
        answer = camera.show(index, blank=20 <= index < 40)
    assert len({tracking.session for tracking in camera.tracking}) == 1
    assert_near(last_pose(rig, odoms, answer), world.base(54))


def test_an_imu_levels_the_map(rig, world):
    # TF says that the camera is level with the base, but both are pitched.
    pitch = from_numbers(0, 0, 0, 0, np.sin(0.1), 0, np.cos(0.1))
    poses, camera = rig.collect("pose", PoseWithCovarianceStamped), Camera(rig, world, mount=pitch @ MOUNT)
    rig.start(*NODES)
    imu = rig.publisher("imu", Imu)
    camera.connect()
    for index in range(-5, 25):
        for part in range(5):
            message = Imu(header=header(world.stamps[0] + (index + 1) * 10**8 + part * 2 * 10**7, "base_link"))
            message.orientation = to_pose(world.base(max(index + 1, 0)) @ np.linalg.inv(pitch)).orientation
            acceleration = message.linear_acceleration
            acceleration.x, acceleration.y, acceleration.z = (pitch[:3, :3] @ [0, 0, 9.81]).tolist()
            imu.publish(message)
        answer = camera.show(index) if index >= 0 else rig.spin(0.05)
    rig.wait(lambda: poses and poses[-1].header.stamp == answer.header.stamp, "a pose")
    at = poses[-1].pose.pose.position
    assert at.x > 2 and abs(at.z) < 0.1
