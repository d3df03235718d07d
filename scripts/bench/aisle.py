"""A rendered aisle of any length, with a table, a low box and a pole every five metres, and its true geometry.

x runs along it, and z is up from the floor. The camera starts level at the origin, HEIGHT above the floor.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SIZE, FOCAL, BASELINE, HEIGHT = (480, 360), 330.0, 0.12, 0.5
HALF_WIDTH, CEILING, PERIOD, STEP = 1.8, 2.4, 5.0, 0.05
# Two opposite corners of each, in the first period.
THINGS = np.array(
    [
        [[3.0, 0.8, 0.72], [4.2, 1.6, 0.75]],
        [[4.6, -1.3, 0.0], [5.0, -0.8, 0.22]],
        [[6.01, 0.81, 0.0], [6.04, 0.84, 1.6]],
    ]
)
OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
TEXELS_A_METRE = 40
# The noise of an inverse depth in 1/m, smooth over four pixels: a RealSense D435's. That of a grey level.
DEPTH_NOISE, GRAIN = 0.004, 1.5


@dataclass(frozen=True)
class Aisle:
    metres: float

    @property
    def frames(self) -> int:
        return round(self.metres / STEP)

    @property
    def shell(self) -> Array:
        return np.array([[-2.0, -HALF_WIDTH, 0.0], [self.metres + 5, HALF_WIDTH, CEILING]])

    @property
    def things(self) -> Array:
        return np.concatenate([THINGS + [x, 0, 0] for x in np.arange(0, self.metres - 4, PERIOD)])

    def pose(self, frame: int) -> tuple[Array, Array]:
        """The optical frame's rotation and position."""
        x = STEP * frame
        yaw = np.arctan(0.2 * np.sin(x))
        turn = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
        return turn @ OPTICAL, np.array([x, 0.2 * (1 - np.cos(x)), HEIGHT])

    def cast(self, rotation: Array, position: Array, stride: int = 1) -> tuple[Array, Array]:
        """The depth and the point of every `stride`th pixel."""
        rows, columns = np.mgrid[0 : SIZE[1] : stride, 0 : SIZE[0] : stride]
        rays = np.stack([columns - (SIZE[0] - 1) / 2, rows - (SIZE[1] - 1) / 2, np.full(rows.shape, FOCAL)]) / FOCAL
        rays = (np.tensordot(rotation, rays, 1) + 1e-9).astype(np.float32)

        def span(box: Array) -> tuple[Array, Array]:
            ends = (box - position).astype(np.float32)[..., None, None] / rays
            return np.minimum(*ends).max(0), np.maximum(*ends).min(0)

        depth = span(self.shell)[1]
        for box in self.things[np.abs(self.things[:, 0, 0] - position[0] - 5) < 6.5]:
            enters, leaves = span(box)
            depth = np.where((enters > 0) & (enters < leaves), np.minimum(enters, depth), depth)
        return depth, np.moveaxis(rays * depth, 0, -1) + position

    def distance(self, points: Array) -> Array:
        """From the nearest surface."""
        nearest = np.full(len(points), np.inf)
        for low, high in [self.shell, *self.things]:
            out = np.maximum(low - points, points - high)
            nearest = np.minimum(nearest, np.maximum(np.linalg.norm(out.clip(0), axis=1), np.abs(out.max(1))))
        return nearest

    def seen(self, reach: float) -> Array:
        """A sample of the points that some frame shows within `reach` metres."""
        views = [(self.cast(*self.pose(frame), stride=6)[1], self.pose(frame)[1]) for frame in range(0, self.frames, 3)]
        return np.concatenate([points[np.linalg.norm(points - eye, axis=-1) < reach] for points, eye in views])

    def write(self, folder: Path, is_pair: bool) -> Path:
        """As a KITTI or a TUM RGB-D folder, unless that is there."""
        if (folder / "calib.txt").exists():
            return folder
        random = np.random.default_rng(1)
        width = round((self.metres + 20) * TEXELS_A_METRE)
        layers = [random.uniform(0, 85, (400 // n, width // n, 3)).astype(np.float32) for n in (1, 3, 9)]
        paint = np.sum([cv2.resize(layer, (width, 400)) for layer in layers], axis=0)
        names = ["image_0", "image_1"] if is_pair else ["rgb", "depth"]
        for name in names:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for frame in range(self.frames):
            rotation, position = self.pose(frame)
            for side in range(1 + is_pair):
                depth, points = self.cast(rotation, position + rotation[:, 0] * BASELINE * side)
                # Both coordinates change across every face.
                places = TEXELS_A_METRE * (points @ np.array([[1, 0], [0.8, -1], [0.6, 1]]) + [5, 3])
                image = cv2.remap(paint, *np.moveaxis(places, -1, 0).astype(np.float32), cv2.INTER_LINEAR)
                image = (image + GRAIN * random.standard_normal((*depth.shape, 1), np.float32)).clip(0, 255)
                cv2.imwrite(str(folder / names[side] / f"{frame:06}.ppm"), image.astype(np.uint8))
            if not is_pair:
                noise = cv2.resize(random.normal(0, 1.5 * DEPTH_NOISE, (SIZE[1] // 4, SIZE[0] // 4)), SIZE)
                steps = np.where(depth < 10, 5000 / (1 / depth + noise), 0)
                cv2.imwrite(str(folder / "depth" / f"{frame:06}.png"), steps.astype(np.uint16))
        stamps = [f"{frame / 15:.6f}" for frame in range(self.frames)]
        if is_pair:
            (folder / "times.txt").write_text("\n".join(stamps))
        for name, kind in [] if is_pair else [("rgb", "ppm"), ("depth", "png")]:
            (folder / f"{name}.txt").write_text("".join(f"{t} {name}/{n:06}.{kind}\n" for n, t in enumerate(stamps)))
        lens = f"{FOCAL} 0 {(SIZE[0] - 1) / 2} {{}} 0 {FOCAL} {(SIZE[1] - 1) / 2} 0 0 0 1 0\n"
        (folder / "calib.txt").write_text("P0: " + lens.format(0) + is_pair * ("P1: " + lens.format(-FOCAL * BASELINE)))
        return folder
