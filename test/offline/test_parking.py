"""A robot that parks and then drives on."""

import shutil

import numpy as np

SECOND = 10**9


def test_a_long_stop_leaves_the_next_view_whole(world, run, tmp_path):
    # Frames this far apart are all keyframes, and at rest none of them makes a view.
    frames, folder = [*range(45), *[45] * 90, *range(46, 70)], tmp_path / "parked"
    stamps = np.cumsum([2 * SECOND if frame == 45 else SECOND // 10 for frame in frames])
    for side in (0, 1):
        (folder / f"image_{side}").mkdir(parents=True)
        for number, frame in enumerate(frames):
            (folder / f"image_{side}/{number:06}.png").symlink_to(world.file(frame, side))
    shutil.copy(world.folder / "calib.txt", folder)
    np.savetxt(folder / "times.txt", stamps / SECOND, fmt="%.1f")
    done = run(folder).follows({stamp: world.poses[frame] for stamp, frame in zip(stamps, frames, strict=True)})
    assert done.warns().summary["islands"] == 1
