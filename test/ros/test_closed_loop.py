"""The simulated robot, steered by viewmap's pose and stopped by its silence."""

import math
import os
import pty

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from launching import launch, plan
from recording import nanoseconds
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import SetBool

from rig import PROGRAMS

SPEED = 0.5
# Seconds without a pose or a cloud after which the follower stops.
STALE = 0.35


def seconds(message):
    return nanoseconds(message.header.stamp) * 1e-9


def planar(pose):
    return complex(pose.position.x, pose.position.y), 2 * math.atan2(pose.orientation.z, pose.orientation.w)


class Follower:
    """Heads for `goal`. It answers each tick of the clock, so the robot waits for it."""

    def __init__(self, rig):
        self.goal = None
        self.poses = rig.collect("pose", PoseWithCovarianceStamped)
        self.clouds = rig.collect("obstacles", PointCloud2)
        self.commands = rig.node.create_publisher(TwistStamped, "cmd_vel", 10)
        rig.node.create_subscription(Clock, "/clock", self.steer, 10)

    def steer(self, tick):
        command = TwistStamped()
        command.header.stamp = tick.clock
        is_fresh = all(heard and seconds(command) - seconds(heard[-1]) < STALE for heard in (self.poses, self.clouds))
        if self.goal is not None and is_fresh:
            place, heading = planar(self.poses[-1].pose.pose)
            way = self.goal - place
            turn = math.remainder(math.atan2(way.imag, way.real) - heading, math.tau)
            command.twist.linear.x = min(SPEED, 1.2 * abs(way)) * max(math.cos(turn), 0.0) ** 4
            command.twist.angular.z = max(-0.8, min(0.8, 1.5 * turn))
            self.goal = None if abs(way) < 0.08 else self.goal
        self.commands.publish(command)


class Truth:
    def __init__(self, rig):
        self.rig = rig
        self.poses = rig.collect("true_pose", PoseStamped)
        self.collisions = rig.collect("collisions", String)

    def place(self, index=-1):
        return planar(self.poses[index].pose)[0]

    def speed(self, index=-1):
        return 10 * abs(self.place(index) - self.place(index - 1)) if len(self.poses) > 1 else 0.0

    def run(self, frames):
        """Waits for so many frames more, and gives the index of the last."""
        end = len(self.poses) + frames
        self.rig.wait(lambda: len(self.poses) >= end, "the simulation to go on")
        return end - 1


@pytest.mark.parametrize("rgbd", ["true", "false"])
def test_it_reaches_its_goals_and_stops_while_it_is_blind(rig, rgbd):
    (file := rig.folder / "small.yaml").write_text("/**:\n  ros__parameters:\n    simulated_width: 320\n")
    follower = Follower(rig)
    truth = Truth(rig)
    launch(rig, "simulation", f"rgbd:={rgbd}", "keyboard:=false", f"params_file:={file}")
    rig.wait(lambda: follower.poses and follower.clouds, "a pose and a cloud")
    follower.goal = 6.2 + 0.1j
    for service in ("cover_camera", "freeze_camera", "unplug_camera"):
        rig.wait(lambda: truth.speed() > 0.95 * SPEED, f"full speed before {service}")
        assert rig.call(service, SetBool, data=True).success
        assert truth.speed(truth.run(11)) < 0.02, service
        assert rig.call(service, SetBool, data=False).success
    for goal in (follower.goal, 6.3 + 1.6j):
        follower.goal = goal
        rig.wait(lambda: follower.goal is None, "the goal")
        assert abs(truth.place(truth.run(5)) - goal) < 0.15
    assert not truth.collisions


def test_a_plain_twist_drives_it_up_to_the_drop_after_a_kidnap(rig):
    truth = Truth(rig)
    commands = rig.node.create_publisher(Twist, "cmd_vel", 10)
    program = rig.start("simulated_robot", simulated_width=160, rate=4.0)["simulated_robot"]
    kidnap = rig.publisher("kidnap", PoseStamped)
    place = PoseStamped()
    place.pose.position.x, place.pose.position.y = 6.3, 6.0
    place.pose.orientation.z = place.pose.orientation.w = math.sqrt(0.5)
    kidnap.publish(place)
    rig.wait(lambda: "no free floor" in program.output(), "the drop to be refused")
    place.pose.position.y = 4.0
    kidnap.publish(place)
    rig.wait(lambda: truth.poses and abs(truth.place() - (6.3 + 4j)) < 0.01, "the kidnap")
    forwards = Twist()
    forwards.linear.x = SPEED
    rig.node.create_subscription(Clock, "/clock", lambda _: commands.publish(forwards), 10)
    rig.wait(lambda: truth.collisions, "a collision")
    assert abs(truth.place(truth.run(10)) - (6.3 + 4.79j)) < 0.02
    assert [collision.data for collision in truth.collisions] == ["edge at x 6.30, y 4.79"]


def test_the_arrow_keys_steer_it(rig):
    truth = Truth(rig)
    keys, terminal = pty.openpty()
    node = [PROGRAMS / "simulated_robot", "--ros-args", "-p", "keyboard:=true", "-p", "simulated_width:=160"]
    program = rig.run(["sh", "-c", 'exec setsid --ctty "$@" <"$0"', os.ttyname(terminal), *node], "simulated_robot")
    rig.wait(lambda: "arrow keys" in program.output(), "the keyboard")
    os.write(keys, b"\x1b[A\x1b[A\x1b[D")
    rig.wait(lambda: truth.poses and truth.place().imag > 0.02, "a curve to the left")
    assert truth.speed() == pytest.approx(0.3, abs=0.01)
    os.write(keys, b" ")
    rig.wait(lambda: truth.speed() < 0.001, "a stop")
    assert program.stop() == 0
    os.close(keys)
    os.close(terminal)


def test_the_launch_file_hands_nav2_its_clock():
    steps = plan("simulation", "nav2:=true")
    assert steps["viewmap"].file == "nav2.launch.py" and steps["viewmap"].arguments["use_sim_time"] == "true"
    assert steps["simulated_robot"].parameters["keyboard"] is True
