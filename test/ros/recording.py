"""A recording in the KITTI layout, and poses as 4x4 matrices."""

import array
from pathlib import Path

import numpy as np
import PIL.Image
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, TransformStamped
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

# The simulated robot's left optical frame in its base frame.
MOUNT = np.array([[0, 0, 1, 0.1], [-1, 0, 0, 0.06], [0, -1, 0, 0.8], [0, 0, 0, 1]])
OPTICAL_FRAME = "left_optical"


def nanoseconds(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


def header(stamp, frame):
    return Header(stamp=Time(sec=stamp // 10**9, nanosec=stamp % 10**9), frame_id=frame)


def from_numbers(x, y, z, qx, qy, qz, qw):
    cross = np.array([[0, -qz, qy], [qz, 0, -qx], [-qy, qx, 0]])
    result = np.eye(4)
    result[:3, :3] += 2 * qw * cross + 2 * cross @ cross
    result[:3, 3] = x, y, z
    return result


def matrix(pose):
    """From a Pose or a Transform."""
    at, turn = (pose.position, pose.orientation) if isinstance(pose, Pose) else (pose.translation, pose.rotation)
    return from_numbers(at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w)


def to_pose(transform):
    rotation, pose = transform[:3, :3], Pose()
    values, vectors = np.linalg.eigh(rotation + rotation.T)
    axis, skew = vectors[:, np.argmax(values)], rotation - rotation.T
    angle = np.arctan2(axis @ [skew[2, 1], skew[0, 2], skew[1, 0]], np.trace(rotation) - 1)
    pose.position.x, pose.position.y, pose.position.z = map(float, transform[:3, 3])
    pose.orientation.x, pose.orientation.y, pose.orientation.z = map(float, axis * np.sin(angle / 2))
    pose.orientation.w = float(np.cos(angle / 2))
    return pose


def to_link(stamp, parent, child, transform):
    link, pose = TransformStamped(header=header(stamp, parent), child_frame_id=child), to_pose(transform)
    link.transform.translation.x, link.transform.translation.y, link.transform.translation.z = transform[:3, 3].tolist()
    link.transform.rotation = pose.orientation
    return link


def yawed(angle, x=0.0, y=0.0):
    return from_numbers(x, y, 0, 0, 0, np.sin(angle / 2), np.cos(angle / 2))


def gap(first, second):
    """The distance in metres and the angle in radians between two poses."""
    relative = np.linalg.inv(first) @ second
    return np.linalg.norm(relative[:3, 3]), np.arccos(np.clip((np.trace(relative[:3, :3]) - 1) / 2, -1, 1))


def assert_near(first, second, metres=0.1, radians=0.03):
    distance, angle = gap(first, second)
    assert distance < metres and angle < radians, f"off by {distance:.3f} m and {angle:.3f} rad"


class Recording:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.files = [sorted((self.folder / name).iterdir()) for name in ("image_0", "image_1")]
        self.stamps = [round(time * 1e6) * 1000 for time in np.loadtxt(self.folder / "times.txt").tolist()]
        rows = dict(line.split(":") for line in (self.folder / "calib.txt").read_text().splitlines() if line)
        self.projections = [np.array(rows[name].split(), float).reshape(3, 4) for name in ("P0", "P1")]
        self.poses = [np.vstack([row.reshape(3, 4), [0, 0, 0, 1]]) for row in np.loadtxt(self.folder / "poses.txt")]
        self.size = PIL.Image.open(self.files[0][0]).size

    def __len__(self):
        return len(self.stamps)

    def index(self, stamp):
        return self.stamps.index(nanoseconds(stamp))

    def base(self, index, origin=0):
        """The true pose of the base in a map whose first frame is `origin`."""
        return MOUNT @ np.linalg.inv(self.poses[origin]) @ self.poses[index] @ np.linalg.inv(MOUNT)

    def image(self, side, index, stamp=None, blank=False):
        width, height = self.size
        pixels = bytes(width * height) if blank else PIL.Image.open(self.files[side][index]).convert("L").tobytes()
        image = Image(width=width, height=height, step=width, encoding="mono8", data=array.array("B", pixels))
        image.header = header(self.stamps[index] if stamp is None else stamp, OPTICAL_FRAME)
        return image

    def compressed(self, side, index):
        data = array.array("B", self.files[side][index].read_bytes())
        return CompressedImage(header=header(self.stamps[index], OPTICAL_FRAME), format="png", data=data)

    def info(self, side, stamp=0):
        info = CameraInfo(header=header(stamp, OPTICAL_FRAME), width=self.size[0], height=self.size[1])
        info.distortion_model, info.d = "plumb_bob", [0.0] * 5
        info.k, info.r = self.projections[side][:, :3].ravel(), np.eye(3).ravel()
        info.p = self.projections[side].ravel()
        return info

    def part(self, folder, frames, shift):
        """Some frames as a recording of their own, with stamps later by `shift` seconds."""
        for name, files in zip(("image_0", "image_1"), self.files, strict=True):
            (folder / name).mkdir(parents=True)
            for number, index in enumerate(frames):
                (folder / name / f"{number:06}{files[index].suffix}").symlink_to(files[index])
        (folder / "calib.txt").symlink_to(self.folder / "calib.txt")
        np.savetxt(folder / "times.txt", [self.stamps[index] / 1e9 + shift for index in frames], fmt="%.6f")
        np.savetxt(folder / "poses.txt", [self.poses[index][:3].ravel() for index in frames])
        return Recording(folder)
