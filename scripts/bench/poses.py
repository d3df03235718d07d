"""Trajectories and links, held against ground truth. Nothing here uses viewmap's own evaluation.

The tests use this too, and have only numpy. So what needs evo or scipy imports it itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# A link is false if it is off by this many degrees, or by this many metres plus this share of its length.
FALSE_DEGREES, FALSE_METRES, FALSE_SHARE = 3.0, 0.25, 0.05


def matrices(rows: Array) -> Array:
    """Rows of x, y, z and a quaternion as 4x4 matrices."""
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    if len(rows):
        unit = rows[:, 3:] / np.linalg.norm(rows[:, 3:], axis=1, keepdims=True)
        skew = np.cross(np.eye(3), unit[:, None, :3])
        poses[:, :3, :3] += 2 * unit[:, 3, None, None] * skew + 2 * skew @ skew
        poses[:, :3, 3] = rows[:, :3]
    return poses


def separation(poses: Array) -> tuple[Array, Array]:
    """The metres and degrees by which each pose differs from the identity."""
    cosines = (np.trace(poses[:, :3, :3], axis1=1, axis2=2) - 1) / 2
    return np.linalg.norm(poses[:, :3, 3], axis=1), np.degrees(np.arccos(cosines.clip(-1, 1)))


def table(path: Path) -> Array:
    """The rows of a TUM or CSV file that hold numbers."""
    lines = [line for line in path.read_text().splitlines() if line[:1].isdigit()]
    return np.array([line.replace(",", " ").split() for line in lines], float)


@dataclass(frozen=True)
class Trajectory:
    stamps: Array
    poses: Array

    @staticmethod
    def from_tum(path: Path) -> Trajectory:
        rows = table(path).reshape(-1, 8)
        return Trajectory(rows[:, 0], matrices(rows[:, 1:]))

    @staticmethod
    def from_kitti(*sequences: Path) -> Trajectory:
        stamps = np.concatenate([np.loadtxt(sequence / "times.txt") for sequence in sequences])
        poses = np.tile(np.eye(4), (len(stamps), 1, 1))
        poses[:, :3] = np.concatenate([np.loadtxt(sequence / "poses.txt") for sequence in sequences]).reshape(-1, 3, 4)
        return Trajectory(stamps, poses)

    def write(self, path: Path) -> None:
        from scipy.spatial.transform import Rotation

        quaternions = Rotation.from_matrix(self.poses[:, :3, :3]).as_quat()
        np.savetxt(path, np.c_[self.stamps, self.poses[:, :3, 3], quaternions], fmt="%.9f")

    def subset(self, chosen: NDArray[np.bool_]) -> Trajectory:
        return Trajectory(self.stamps[chosen], self.poses[chosen])

    def at(self, stamps: Array) -> Array:
        nearest = np.abs(self.stamps[None] - stamps[:, None]).argmin(axis=1)
        if np.any(np.abs(self.stamps[nearest] - stamps) > 0.01):
            raise ValueError("a stamp has no ground truth")
        return np.asarray(self.poses[nearest])

    def alignment(self, estimate: Trajectory) -> Array:
        """The rigid motion that best puts `estimate` on this trajectory."""
        from evo.core.geometry import umeyama_alignment

        motion = np.eye(4)
        motion[:3, :3], motion[:3, 3], _ = umeyama_alignment(
            estimate.poses[:, :3, 3].T, self.at(estimate.stamps)[:, :3, 3].T, False
        )
        return motion

    def errors(self, estimate: Trajectory, alignment: Array) -> Array:
        return separation(np.linalg.inv(self.at(estimate.stamps)) @ alignment @ estimate.poses)[0]

    def ate_cm(self, path: Path) -> float:
        """The RMS position error of a TUM file, after one rigid alignment with no scale."""
        return self.ate_of(Trajectory.from_tum(path))

    def ate_of(self, estimate: Trajectory) -> float:
        return 100 * float(np.sqrt(np.mean(self.errors(estimate, self.alignment(estimate)) ** 2)))

    def false_links(self, folder: Path) -> int:
        links = table(folder / "loops.csv").reshape(-1, 10)
        true = np.linalg.inv(self.at(links[:, 0])) @ self.at(links[:, 1])
        metres, degrees = separation(np.linalg.inv(true) @ matrices(links[:, 3:]))
        return int(np.sum((metres > FALSE_METRES + FALSE_SHARE * separation(true)[0]) | (degrees > FALSE_DEGREES)))
