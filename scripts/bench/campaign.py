"""Maps and then localizes scenarios that `viewmap simulate` draws, and prints each seed that fails, and the score."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from verdict import MIN_LOCATED, Verdict, judge

RUNS = 300
# A scenario's bags have up to 200 MB, and are read once.
MEMORY = Path("/dev/shm")
MIN_MEMORY_BYTES = 2e9


def call(*command: str | Path) -> str:
    """Gives what went wrong, or nothing."""
    done = subprocess.run(command, capture_output=True, text=True)
    return f"status {done.returncode}: {done.stderr.strip()[-200:]}" if done.returncode else ""


def try_scenario(seed: int, folder: Path, programs: Sequence[str], choices: Sequence[str] = ()) -> list[Verdict]:
    """Each program's verdict. The first one's results go to `folder`/results0, and so on."""
    if error := call("viewmap", "simulate", "--scenario", str(seed), "--out", folder, *choices):
        raise RuntimeError(error)
    verdicts = []
    for number, program in enumerate(programs):
        results = folder / f"results{number}"
        results.mkdir(exist_ok=True)
        (results / "map").unlink(missing_ok=True)
        error = ""
        for name, mode in (("survey", []), ("visit", ["--localize"])):
            files: list[str | Path] = [folder / f"{name}.mcap", "--out", results / name, "--map", results / "map"]
            error = error or call(program, "run", *files, *mode)
        verdicts.append(Verdict("viewmap failed", False, errors=[error]) if error else judge(folder, results))
    return verdicts


def score(verdicts: list[Verdict]) -> list[tuple[str, bool]]:
    """Each measure, and whether it meets its target."""
    fault_free = [verdict for verdict in verdicts if verdict.is_fault_free]
    counts = [
        ("runs that ended in an error", [verdict.errors for verdict in verdicts]),
        ("runs with a sure pose over 0.5 m or 10 degrees off", [verdict.wrong_poses for verdict in verdicts]),
        ("maps with a false link", [verdict.false_links for verdict in verdicts]),
        ("fault-free runs with a false warning", [verdict.false_warnings for verdict in fault_free]),
    ]
    rows = [(f"{name}: {sum(map(bool, found))} of {len(found)}", not any(found)) for name, found in counts]
    allowed = sum(verdict.locatable for verdict in verdicts)
    share = sum(verdict.located for verdict in verdicts) / max(allowed, 1)
    return [*rows, (f"frames located: {share:.1%} of the {allowed} that can be", share >= MIN_LOCATED)]


def run(
    seeds: Iterable[int],
    programs: Sequence[str] = ("viewmap",),
    choices: Sequence[str] = (),
    keep: Path | None = None,
    jobs: int = 1,
) -> list[str]:
    """Gives the measures that the first program misses."""
    room = os.statvfs(MEMORY) if MEMORY.is_dir() else None
    scratch = MEMORY if room and room.f_bavail * room.f_frsize > MIN_MEMORY_BYTES else None

    def attempt(seed: int) -> list[Verdict]:
        with tempfile.TemporaryDirectory(dir=scratch) as temporary:
            verdicts = try_scenario(seed, keep / str(seed) if keep else Path(temporary), programs, choices)
        for program, verdict in zip(programs, verdicts, strict=True):
            if verdict.findings() or keep:
                label = f" {Path(program).name}" if len(programs) > 1 else ""
                print(f"seed {seed}{label} ({verdict.summary}): {'; '.join(verdict.findings()) or 'right'}", flush=True)
        return verdicts

    with ThreadPoolExecutor(jobs) as pool:
        scores = [score(list(verdicts)) for verdicts in zip(*pool.map(attempt, seeds), strict=True)]
    for program, rows in zip(programs, scores, strict=True):
        print(f"{program}:", *(f"  {text}{'' if is_met else ' (MISSES)'}" for text, is_met in rows), sep="\n")
    return [text for text, is_met in scores[0] if not is_met]


def parse_seeds(text: str) -> list[int]:
    spans = [[int(end) for end in span.split("-")] for span in text.split(",")]
    seeds = [seed for span in spans for seed in range(span[0], span[-1] + 1)]
    if not seeds:
        raise ValueError(text)
    return seeds


def main() -> None:
    epilog = "Other options, such as --building, --camera, --aids and --trouble, go to `viewmap simulate`."
    parser = argparse.ArgumentParser(prog="scripts/campaign", description=__doc__, epilog=epilog)
    parser.add_argument("seeds", type=parse_seeds, metavar="SEEDS", help=f"such as 7, or 0-{RUNS - 1}, or 3,10-19")
    parser.add_argument("--program", action="append", help="score this viewmap; repeat it to compare on the same runs")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each seed's recording and results in DIR/SEED")
    parser.add_argument("--jobs", type=int, default=1, help="scenarios to run at once")
    args, choices = parser.parse_known_args()
    try:
        sys.exit(bool(run(args.seeds, args.program or ["viewmap"], choices, args.keep, args.jobs)))
    except RuntimeError as error:
        sys.exit(f"viewmap simulate: {error}")


if __name__ == "__main__":
    main()
