"""Whether the covariances of a map's links are as large as their errors."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
from poses import Trajectory, matrices
from scipy.spatial.transform import Rotation

LINKS = """
    SELECT earlier.stamp, later.stamp, links.pose, information FROM links
    JOIN views AS earlier ON (earlier.session, earlier.number) = (from_session, from_number)
    JOIN views AS later ON (later.session, later.number) = (to_session, to_number)
    WHERE kind = ?"""


def normalized_error(map_file: Path, kind: str, truth: Trajectory) -> float:
    """The mean chi-square of the links of one kind over its expected value, 6. The rig must have one camera."""
    with closing(sqlite3.connect(map_file)) as database:
        rows = database.execute(LINKS, [kind]).fetchall()
    if not rows:
        return float("nan")
    start, end = (truth.at(np.array([row[column] for row in rows]) / 1e9) for column in (0, 1))
    measured = matrices(np.array([np.frombuffer(row[2]) for row in rows]))
    errors = np.linalg.inv(measured) @ np.linalg.inv(start) @ end
    vectors = np.c_[errors[:, :3, 3], Rotation.from_matrix(errors[:, :3, :3]).as_rotvec()]
    information, (above, beside) = np.zeros((len(rows), 6, 6)), np.triu_indices(6)
    information[:, above, beside] = information[:, beside, above] = [np.frombuffer(row[3]) for row in rows]
    return float(np.einsum("ni,nij,nj->n", vectors, information, vectors).mean() / 6)
