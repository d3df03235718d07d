"""What Nav2 takes from the nodes, subscribed to as Nav2 does."""

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from recording import MOUNT, nanoseconds
from sensor_msgs.msg import PointCloud2

from camera import Camera
from rig import LATCHED, NODES


def points(cloud):
    assert [field.name for field in cloud.fields] == ["x", "y", "z"] and cloud.header.frame_id == "base_link"
    return np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 3)


def test_obstacles_lie_on_the_true_walls_and_free_space_reaches_the_floor(rig, world):
    obstacles, free = (
        rig.collect(topic, PointCloud2, qos_profile_sensor_data) for topic in ("obstacles", "free_space")
    )
    camera, frames = Camera(rig, world), iter(range(60, len(world)))
    rig.start("stereo_odometry")
    camera.connect()
    rig.wait(lambda: camera.show(next(frames)) and obstacles and free, "both clouds")

    seen = points(obstacles[-1])
    near = seen[np.linalg.norm(seen[:, :2], axis=1) < 3]
    world_from_base = world.poses[world.index(obstacles[-1].header.stamp)] @ np.linalg.inv(MOUNT)
    places = (near @ world_from_base[:2, :3].T + world_from_base[:2, 3])[:, None]
    walls = np.loadtxt(world.folder / "walls.txt").reshape(-1, 2, 2)
    distances = np.linalg.norm(places - places.clip(walls.min(axis=1), walls.max(axis=1)), axis=2).min(axis=1)
    assert len(near) > 50 and np.mean(distances < 0.15) > 0.98
    assert seen[:, 2].min() >= 0.15 and np.sum(np.abs(points(free[-1])[:, 2]) < 0.05) > 20


def test_a_blind_or_frozen_camera_sends_no_cloud(rig, world):
    clouds = rig.collect("obstacles", PointCloud2)
    camera, frames = Camera(rig, world), iter(range(len(world)))
    rig.start("stereo_odometry")
    camera.connect()
    rig.wait(lambda: camera.show(next(frames)) and len(clouds) > 2, "clouds")
    camera.show(last := next(frames))
    frozen = [next(frames) for _ in range(12)]
    for index in frozen:
        camera.show(last, world.stamps[index], blank=index > frozen[5])
    end = world.stamps[frozen[-1]]
    rig.wait(lambda: camera.show(next(frames)) and nanoseconds(clouds[-1].header.stamp) > end, "clouds again")
    assert not {nanoseconds(cloud.header.stamp) for cloud in clouds} & {world.stamps[index] for index in frozen}


def test_the_map_saver_gets_the_present_grid(rig, world):
    def save():
        grids = []
        subscription = rig.node.create_subscription(OccupancyGrid, "map", grids.append, LATCHED)
        first = rig.wait(lambda: grids, "a grid")[0]
        rig.node.destroy_subscription(subscription)
        return np.count_nonzero(np.array(first.data) == 0)

    camera = Camera(rig, world)
    rig.start(*NODES)
    camera.connect().play(range(10))
    rig.settle()
    before = save()
    camera.play(range(10, 70))
    rig.settle()
    assert save() > 1.2 * before
