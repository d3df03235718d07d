"""Poses as 4x4 matrices."""

from decimal import Decimal

import numpy as np


def pose(position=(0, 0, 0), turn=(0, 0, 0)):
    """`turn` is an axis times an angle."""
    angle = np.linalg.norm(turn)
    cross, matrix = np.cross(np.eye(3), np.divide(turn, angle or 1)), np.eye(4)
    matrix[:3, :3] += np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    matrix[:3, 3] = position
    return matrix


def quaternion(matrix):
    """x, y, z, w."""
    turn = matrix[:3, :3]
    skew = (turn - turn.T)[[2, 0, 1], [1, 2, 0]]
    products = np.block([[turn + turn.T - np.trace(turn) * np.eye(3), skew[:, None]], [skew, np.trace(turn)]])
    return np.linalg.eigh(products)[1][:, -1]


def read_tum(path):
    """Poses by stamp in nanoseconds."""
    poses = {}
    for stamp, *rest in map(str.split, path.read_text().splitlines()):
        position, axis, (w,) = np.split(np.array(rest, float), [3, 6])
        sine = np.linalg.norm(axis)
        poses[int(Decimal(stamp) * 10**9)] = pose(position, axis / (sine or 1) * 2 * np.arctan2(sine, w))
    return poses
