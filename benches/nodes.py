"""Measures the nodes through ROS. scripts/measure-nodes runs this."""

import argparse
import array
import resource
import sys
import tempfile
import time
from pathlib import Path

import fleet
import numpy as np
import PIL.Image
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from recording import MOUNT, OPTICAL_FRAME, Recording, gap, header, matrix, nanoseconds, to_link
from relocalizing import request, wait_for_map
from sensor_msgs.msg import Image, Imu
from tf2_msgs.msg import TFMessage
from trajectory_error import aligned_error
from viewmap.srv import Relocalize

from camera import Camera
from rig import LATCHED, NODES, Rig, viewmap

SECOND = 10**9
HOUR = 3600 * SECOND
# An optical frame in a base frame at the same place.
UPRIGHT = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


def accuracy(recording: Recording, rig: Rig, _: argparse.Namespace) -> None:
    """Publishes a KITTI folder with rclpy at its own rate; prints ATE and lost frames."""
    camera = Camera(rig, recording, mount=UPRIGHT)
    rig.start(*NODES)
    camera.connect()
    start = time.monotonic()
    for index, stamp in enumerate(recording.stamps):
        rig.spin(start + (stamp - recording.stamps[0]) / 1e9 - time.monotonic())
        camera.send(index)
    rig.settle()
    paths = rig.collect("path", PathMessage, LATCHED)
    poses = rig.wait(lambda: paths, "the path")[-1].poses
    truth = np.array([recording.poses[recording.index(pose.header.stamp)][:3, 3] for pose in poses])
    error = aligned_error(np.array([matrix(pose.pose)[:3, 3] for pose in poses]), truth)
    lost, dropped = (rig.count("stereo_odometry", key) for key in ("lost_frames", "dropped_frames"))
    print(
        f"{len(poses)} of {len(recording)} frames in `path`, {lost} lost, {dropped} dropped; ATE {100 * error:.1f} cm"
    )


def latency(recording: Recording, rig: Rig, options: argparse.Namespace) -> None:
    """Publishes a KITTI folder at --hz; prints dropped frames, image-to-odom latency and CPU."""
    count = min(len(recording), options.frames)
    images = [[recording.image(side, index) for side in (0, 1)] for index in range(count)]
    camera, arrivals = Camera(rig, recording, latched_info=True), {}

    def on_odom(odom: Odometry) -> None:
        arrivals[nanoseconds(odom.header.stamp)] = time.time_ns()

    rig.node.create_subscription(Odometry, "odom", on_odom, 100)
    programs = rig.start(*NODES)
    camera.connect()
    rig.spin(1)
    start, cpu = time.monotonic(), {name: program.cpu_seconds() for name, program in programs.items()}
    for index, pair in enumerate(images):
        rig.spin(start + index / options.hz - time.monotonic())
        stamp = rig.node.get_clock().now().to_msg()
        for image, publisher in zip(pair, camera.images, strict=True):
            image.header.stamp = stamp
            publisher.publish(image)
    seconds = time.monotonic() - start
    rig.settle()
    delays = np.array([arrived - stamp for stamp, arrived in arrivals.items()]) / 1e6
    lost = rig.count("stereo_odometry", "lost_frames")
    size = "x".join(map(str, recording.size))
    print(f"{count} frames of {size} at {count / seconds:.1f} Hz: {count - len(delays) - lost} dropped, {lost} lost")
    print(f"image to odom: median {np.median(delays):.1f} ms, 99th percentile {np.percentile(delays, 99):.1f} ms")
    for name, program in programs.items():
        print(f"{name}: {1000 * (program.cpu_seconds() - cpu[name]) / count:.2f} ms of CPU a frame")


def euroc_messages(sensors: Path, frames: int) -> list[tuple[int, str, Image | Imu]]:
    """Stamp, topic and message, in order."""

    def rows(sensor: str) -> list[list[str]]:
        return [line.split(",") for line in (sensors / sensor / "data.csv").read_text().splitlines() if line[0] != "#"]

    messages = []
    for camera, topic in (("cam0", "left/image_rect"), ("cam1", "right/image_rect")):
        for stamp, name in rows(camera)[:frames]:
            grey = PIL.Image.open(sensors / camera / "data" / name).convert("L")
            image = Image(width=grey.width, height=grey.height, step=grey.width, encoding="mono8")
            image.header, image.data = header(int(stamp), OPTICAL_FRAME), array.array("B", grey.tobytes())
            messages.append((int(stamp), topic, image))
    end = messages[-1][0] + SECOND // 20
    for stamp, *reading in (row for row in rows("imu0") if int(row[0]) < end):
        imu = Imu(header=header(int(stamp), "imu"))
        rate, force = imu.angular_velocity, imu.linear_acceleration
        rate.x, rate.y, rate.z, force.x, force.y, force.z = map(float, reading)
        messages.append((int(stamp), "imu", imu))
    return sorted(messages, key=lambda message: message[0])


def inertial(rig: Rig, options: argparse.Namespace) -> None:
    """Publishes a EuRoC folder with its IMU, sped up to --hz frames a second; prints drops and predicted poses."""
    sensors = options.input / "mav0"
    messages = euroc_messages(sensors, options.frames)
    frames, samples = ([stamp for stamp, own, _ in messages if own == topic] for topic in ("left/image_rect", "imu"))
    speed = options.hz * np.median(np.diff(frames)) / SECOND
    odoms, sent, delays = rig.collect("odom", Odometry), {}, []

    def on_prediction(odom: Odometry) -> None:
        # Its stamp is the sample's, less the estimated offset of the IMU's clock.
        nearest = np.searchsorted(samples, nanoseconds(odom.header.stamp) - (samples[1] - samples[0]) // 2)
        delays.append(1000 * (time.monotonic() - sent.get(samples[min(nearest, len(samples) - 1)], np.nan)))

    samples = np.array(samples)
    rig.node.create_subscription(Odometry, "predicted_odom", on_prediction, 2000)
    static = rig.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(TFMessage(transforms=[to_link(0, "base_link", OPTICAL_FRAME, MOUNT)]))
    files = ",".join(str(sensors / sensor / "sensor.yaml") for sensor in ("cam0", "cam1", "imu0"))
    rig.start(*NODES, **{"camera.calibration": files})
    kinds = {topic: type(message) for _, topic, message in messages}
    publishers = {topic: rig.publisher(topic, kind) for topic, kind in kinds.items()}
    rig.spin(2)
    start = time.monotonic()
    for stamp, topic, message in messages:
        rig.spin(start + (stamp - messages[0][0]) / SECOND / speed - time.monotonic())
        sent[stamp] = time.monotonic()
        publishers[topic].publish(message)
    seconds = time.monotonic() - start
    rig.settle()
    lost, taken = (rig.count("stereo_odometry", key) for key in ("lost_frames", "imu_samples"))
    dropped = len(frames) - len(odoms) - lost
    print(f"{len(frames)} frames at {len(frames) / seconds:.1f} Hz: {dropped} dropped, {lost} lost")
    print(f"{len(samples)} IMU samples at {len(samples) / seconds:.0f} Hz", end=", ")
    print(f"{np.sum(samples <= frames[-1])} up to the last frame: {taken} used, {len(delays)} poses on predicted_odom")
    print(
        f"sample to pose: median {np.nanmedian(delays):.1f} ms, 99th percentile {np.nanpercentile(delays, 99):.1f} ms"
    )


def relocalization(recording: Recording, rig: Rig, options: argparse.Namespace) -> None:
    """Maps a KITTI folder, and asks where every tenth frame of another visit is; prints errors and delays."""
    file, visit = rig.folder / "map", Recording(options.visit)
    viewmap("run", recording.folder, "--out", rig.folder, "--map", file)
    rig.start(*NODES[1:], map_file=file, mode="localization")
    wait_for_map(rig)
    map_from_world, frames = UPRIGHT @ np.linalg.inv(recording.poses[0]), range(0, len(visit), 10)
    for sides in (("left", "right"), ("left",)):
        errors, delays = [], []
        for index in frames:
            fields = request(visit, index, sides)
            start, reply = time.monotonic(), rig.call("relocalize", Relocalize, **fields)
            delays.append(1000 * (time.monotonic() - start))
            if reply.success:
                errors.append(100 * gap(matrix(reply.pose.pose.pose), map_from_world @ visit.poses[index])[0])
        print(f"{' and '.join(sides)}: {len(errors)} of {len(frames)} located", end=", ")
        print(f"median error {np.median(errors):.1f} cm, worst {max(errors):.1f} cm", end="; ")
        print(f"median delay {np.median(delays):.0f} ms, worst {max(delays):.0f} ms")


def soak(rig: Rig, hours: int, parked_hz: float) -> None:
    """Drives one lap of the built-in world each simulated hour, then parks; prints memory, file and latency."""
    viewmap("simulate", "--out", rig.folder / "world", "--laps", 1)
    recording, file = Recording(rig.folder / "world"), rig.folder / "map"
    camera, programs = Camera(rig, recording), rig.start(*NODES, map_file=file)
    rig.node.create_subscription(PathMessage, "path", lambda _: None, LATCHED)
    camera.connect()
    print(f"hour  views  sessions  file MB  image to odom ms  written parked  own MB of {', '.join(NODES)}")
    for hour in range(hours):
        start, delays = hour * HOUR, []
        for index, stamp in enumerate(recording.stamps):
            sent = time.monotonic()
            camera.show(index, start + stamp)
            delays.append(1000 * (time.monotonic() - sent))
        # The first seconds of a standstill are stored.
        rest = start + recording.stamps[-1]
        for stamp in range(rest + SECOND // 10, rest + 4 * SECOND, SECOND // 10):
            camera.show(len(recording) - 1, stamp)
        rig.settle()
        written = file.stat().st_mtime_ns
        for stamp in range(rest + 4 * SECOND, start + HOUR, int(SECOND / parked_hz)):
            camera.show(len(recording) - 1, stamp)
        camera.tracking.clear()
        rig.settle()
        # Resident less shared pages, which are the program's and DDS's ring buffers.
        sizes = [Path(f"/proc/{one.process.pid}/statm").read_text().split() for one in programs.values()]
        pages = [int(resident) - int(shared) for _, resident, shared, *_ in sizes]
        print(f"{hour + 1:4} {rig.count('graph_optimizer', 'views'):6}", end=" ")
        print(f"{rig.count('graph_optimizer', 'sessions'):9} {file.stat().st_size / 1e6:8.2f}", end=" ")
        print(f"{np.median(delays):17.1f} {file.stat().st_mtime_ns != written!s:>15}", end="  ")
        print(*(f"{count * resource.getpagesize() / 1e6:.1f}" for count in pages), flush=True)


def idle(rig: Rig) -> None:
    """Prints each node's CPU with no input, and how long it takes to stop."""
    programs = rig.start(*NODES, "mono_mapper")
    rig.spin(2)
    before = {name: program.cpu_seconds() for name, program in programs.items()}
    rig.spin(10)
    loads = {name: (program.cpu_seconds() - before[name]) / 10 for name, program in programs.items()}
    for name, program in programs.items():
        start = time.monotonic()
        status = program.stop()
        print(f"{name}: {loads[name]:.1%} of a core; exit {status}, {time.monotonic() - start:.2f} s after SIGINT")


def fleet_cost(folder: Path) -> None:
    """Runs three simulated robots in network namespaces; prints their traffic and the server's load."""
    if obstacle := fleet.obstacle():
        sys.exit(f"error: network namespaces are not available: {obstacle}")
    viewmap("simulate", "--out", folder / "world")
    record = fleet.run(Recording(folder / "world"), folder, disturb=False)
    (sent, received), loads = record["bytes_a_second"], record["server_load"]
    print(f"one robot sends {sent / 1000:.0f} kB/s and receives {received / 1000:.0f} kB/s")
    print(f"for three, the recognizer takes {loads[0]:.1%} of a core and the optimizer {loads[1]:.1%}")
    print(f"at that rate the busier one fills its core at {3 / max(loads):.0f} robots")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/measure-nodes")
    commands = parser.add_subparsers(dest="command", required=True)
    for measure in (accuracy, relocalization, latency):
        command = commands.add_parser(measure.__name__, help=measure.__doc__)
        command.add_argument("input", type=Path, help="a folder in the KITTI layout, with poses.txt")
        command.set_defaults(measure=measure)
    commands.choices["relocalization"].add_argument("visit", type=Path, help="the same, in the same world frame")
    commands.add_parser("inertial", help=inertial.__doc__).add_argument("input", type=Path, help="it holds mav0/")
    for name in ("latency", "inertial"):
        commands.choices[name].add_argument("--hz", type=float, default=60)
        commands.choices[name].add_argument("--frames", type=int, default=1200)
    commands.add_parser("idle", help=idle.__doc__)
    commands.add_parser("fleet", help=fleet_cost.__doc__)
    command = commands.add_parser("soak", help=soak.__doc__)
    command.add_argument("--hours", type=int, default=24)
    command.add_argument("--parked-hz", type=float, default=0.02, help="frames a second while parked")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.command == "fleet":
            return fleet_cost(Path(folder))
        with Rig(folder) as rig:
            if options.command == "soak":
                return soak(rig, options.hours, options.parked_hz)
            if options.command == "inertial":
                return inertial(rig, options)
            return idle(rig) if options.command == "idle" else options.measure(Recording(options.input), rig, options)


if __name__ == "__main__":
    main()
