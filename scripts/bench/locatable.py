"""Which frames of a scenario its sensors and its building allow to be located. The rule reads only the truth.

A robot that maps knows where it is from its first frame. It stops knowing when it is carried, lifted or switched off,
or blind for longer than its wheels can bridge. One that wakes, or has stopped knowing, knows again once it has driven
a stretch in sight of something unique, along the way that the map was made on. While it knows, each frame that its
camera sees soundly can be located.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from poses import Array, Trajectory, table

Flags = NDArray[np.bool_]

# The camera is blind if it has a fault, or if this share of its image moves. It then has some seconds to recover.
MOVING_SHARE = 0.6
RECOVERY_S = 1.0
# Sound wheels bridge this long. Frames further apart than the gap have had the robot switched off between them.
BRIDGE_S = 10.0
GAP_S = 1.0
# A place is recognisable if this share of the image has no copy, and a frame of the map is this near.
UNIQUE_SHARE = 0.4
NEAR_M, NEAR_DEGREES = 0.7, 25.0
# It must be so for this far. A robot that localizes stops knowing after so long away from the map's frames.
RECOGNISING_M = 2.0
AWAY_M = 10.0


@dataclass(frozen=True)
class Drive:
    """What `viewmap simulate --scenario` says of each frame."""

    truth: Trajectory
    sees: Flags
    has_wheels: Flags
    is_carried: Flags
    unique: Array

    @staticmethod
    def read(stem: Path) -> Drive:
        _, camera, wheels, carried, unique, moving = table(stem.with_suffix(".csv")).T
        sees = (camera > 0) & (moving < MOVING_SHARE)
        return Drive(Trajectory.from_tum(stem.with_suffix(".tum")), sees, wheels > 0, carried > 0, unique)


def is_near(pose: Array, others: Array) -> bool:
    close = np.linalg.norm(others[:, :3, 3] - pose[:3, 3], axis=1) < NEAR_M
    return bool(np.any(close & (others[:, :3, 2] @ pose[:3, 2] > np.cos(np.radians(NEAR_DEGREES)))))


def locatable(drive: Drive, mapped: Array | None = None) -> Flags:
    """`mapped` holds the poses of the map's locatable frames. With none, the drive makes the map."""
    stamps, poses = drive.truth.stamps, drive.truth.poses
    steps = np.r_[0, np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)]
    gaps = np.r_[0, np.diff(stamps)]
    flags = np.zeros(len(stamps), bool)
    knows = mapped is None
    recognising = away = 0.0
    last_seen, last_blind = stamps[0], -np.inf
    for index, stamp in enumerate(stamps):
        is_bridged = drive.has_wheels[index] and stamp - last_seen < BRIDGE_S
        if drive.is_carried[index] or gaps[index] > GAP_S or not (drive.sees[index] or is_bridged):
            knows, recognising = False, 0.0
        elif drive.sees[index]:
            is_mapped = is_near(poses[index], poses[flags] if mapped is None else mapped)
            away = 0.0 if is_mapped or mapped is None else away + steps[index]
            recognising = recognising + steps[index] if is_mapped and drive.unique[index] > UNIQUE_SHARE else 0.0
            knows = (knows and away < AWAY_M) or recognising > RECOGNISING_M
        if drive.sees[index]:
            last_seen = stamp
        else:
            last_blind = stamp
        flags[index] = knows and stamp - last_blind > RECOVERY_S
    return flags
