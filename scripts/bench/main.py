"""Runs viewmap beside its peers and prints ratios. Start it through scripts/benchmark."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import campaign
import kernels
import maps
import places
import rough
import slam
import solver
import surfaces
from bench import MISSES, Bench, cargo_bench


def pairs(bench: Bench) -> None:
    office = bench.world("office")
    cargo_bench("pairs", office, office / "poses.txt", "3")


def drawn_runs(bench: Bench) -> None:
    first = campaign.RUNS * (bench.seed - 1)
    MISSES.extend(campaign.run(range(first, first + campaign.RUNS)))


PARTS: dict[str, Callable[[Bench], None]] = {
    "slam": slam.run,
    "inertial": rough.inertial,
    "depth": rough.depth,
    "rough": rough.alone,
    "covariance": rough.covariance,
    "troubles": rough.troubles,
    "solver": solver.run,
    "scale": slam.scale,
    "dense": surfaces.run,
    "kernels": kernels.run,
    "localize": maps.localize,
    "reverse": maps.reverse,
    "sessions": maps.sessions,
    "laps": maps.laps,
    "changing": maps.changing,
    "soak": maps.soak,
    "power-cuts": maps.power_cuts,
    "unordered": maps.unordered,
    "merge": maps.merge,
    "backward": maps.backward,
    "one-camera": maps.one_camera,
    "lip6": places.lip6,
    "night": places.night,
    "descriptors": places.descriptors,
    "posters": places.posters,
    "curves": places.curves,
    "revisits": places.revisits,
    "pairs": pairs,
    "campaign": drawn_runs,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("shared", type=Path, metavar="DATA", help="the folder that holds data/ and tools/")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}, all (default: slam solver)")
    parser.add_argument("--seed", type=int, default=1, help="picks the rendered worlds and every shuffle")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache/viewmap/bench", help="for worlds, results")
    args = parser.parse_intermixed_args()
    names = list(PARTS) if args.parts == ["all"] else args.parts or ["slam", "solver"]
    for name in set(names) - set(PARTS):
        parser.error(f"unknown part {name}; there are {', '.join(PARTS)}")
    bench = Bench(args.shared.resolve(), args.cache.resolve(), args.seed)
    for name in names:
        PARTS[name](bench)
    if MISSES:
        sys.exit(f"{len(MISSES)} figures missed their limits")


if __name__ == "__main__":
    main()
