"""Prints how far estimated trajectories lie from the truth: trajectory_error.py TRUTH.tum ESTIMATE.tum"""

import sys

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def aligned_error(estimate: Array, truth: Array) -> float:
    """The RMS distance between corresponding rows, after the rigid motion that makes it least (Kabsch)."""
    moving, fixed = estimate - estimate.mean(axis=0), truth - truth.mean(axis=0)
    left, _, right = np.linalg.svd(moving.T @ fixed)
    rotation = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    return float(np.sqrt(np.mean(np.sum((moving @ rotation - fixed) ** 2, axis=1))))


def main(truth_path: str, estimate_path: str) -> None:
    truth, estimate = np.loadtxt(truth_path, ndmin=2), np.loadtxt(estimate_path, ndmin=2)
    _, true_rows, rows = np.intersect1d(truth[:, 0].round(4), estimate[:, 0].round(4), return_indices=True)
    if len(rows) < 3:
        sys.exit(f"error: {estimate_path}: fewer than three frames were located")
    error = aligned_error(estimate[rows, 1:4], truth[true_rows, 1:4])
    length = np.linalg.norm(np.diff(truth[:, 1:4], axis=0), axis=1).sum()
    print(f"{len(rows)} of {len(truth)} frames located; ATE {100 * error:.2f} cm over {length:.0f} m")


if __name__ == "__main__":
    main(*sys.argv[1:])
