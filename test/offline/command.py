"""Runs the `viewmap` on PATH, and reads what it wrote."""

import json
import re
import subprocess

import numpy as np

from geometry import read_tum

DATA = re.compile(r'(?<=<script id="data" type="application/json">).*?(?=</script>)')


def execute(*arguments):
    return subprocess.run(["viewmap", *map(str, arguments)], capture_output=True, text=True, timeout=300)


def viewmap(*arguments):
    done = execute(*arguments)
    assert done.returncode == 0, done.stderr


def report_data(page):
    return json.loads(DATA.search(page.read_text()).group())


class Run:
    def __init__(self, source, out, *arguments):
        done = execute("run", source, "--out", out, *arguments)
        self.out, self.status, self.said = out, done.returncode, done.stderr

    @property
    def summary(self):
        assert self.status == 0, self.said
        return json.loads((self.out / "summary.json").read_text())

    @property
    def poses(self):
        """By stamp."""
        assert self.status == 0, self.said
        return read_tum(self.out / "trajectory.tum")

    def follows(self, truth, metres=0.01):
        """Asserts a pose at each stamp of `truth` and no other, and the same motion from the first on."""
        poses = self.poses
        assert list(poses) == list(truth), self.said
        first = min(truth)
        start = poses[first] @ np.linalg.inv(truth[first])
        for stamp, pose in poses.items():
            miss = np.linalg.inv(start @ truth[stamp]) @ pose
            assert np.linalg.norm(miss[:3, 3]) < metres and np.abs(miss[:3, :3] - np.eye(3)).max() < 0.02, self.said
        return self

    def warns(self, *phrases):
        """Asserts that each phrase is in a warning, and that there is no other warning."""
        assert self.status == 0, self.said
        warnings = [line for line in self.said.splitlines() if line.startswith("warning: ")]
        assert all(any(phrase in warning for warning in warnings) for phrase in phrases), self.said
        assert all(any(phrase in warning for phrase in phrases) for warning in warnings), self.said
        return self

    def refuses(self, *phrases):
        """Asserts exit status 2, and a last line that holds every phrase."""
        assert self.status == 2, self.said
        last = self.said.splitlines()[-1]
        assert last.startswith("error: ") and all(phrase in last for phrase in phrases), self.said
