"""Cuts the power under a program that writes a map, in simulation, as SQLite's own crash tests do.

strace records the program's writes, syncs, renames and removals in the map's folder. A cut replays them up to a random
one. What had been synced by then is on the disk. Each other write is dropped, torn by sectors or applied, in any order,
and so is each change of a name. The map must then open, and hold exactly what one of the program's commits left: none
older than the last that the program had moved on from.
"""

from __future__ import annotations

import hashlib
import json
import random
import re
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

SECTOR = 512
CALLS = "openat,pwrite64,write,ftruncate,fsync,fdatasync,unlink,unlinkat,rename,renameat,renameat2,link,linkat"
LINE = re.compile(r"\d+ +([\d.]+) (\w+)\((.*)\) += ")
TEXT = re.compile(r'["<]((?:\\x[0-9a-f]{2})*)[">]')

Files = dict[str, bytes]


@dataclass(frozen=True)
class Call:
    seconds: float
    kind: str  # create, write, truncate, sync, remove, rename or link
    name: str  # empty for the folder
    target: str = ""
    offset: int = 0
    data: bytes = b""


def strace(log: Path) -> list[str]:
    """What goes before a command to record it."""
    return ["strace", "-fqqzy", "-ttt", "-xx", "-s", "1048576", "--seccomp-bpf", "-e", f"trace={CALLS}", "-o", str(log)]


def read_calls(log: Path, folder: Path) -> Iterator[Call]:
    """The calls that concern `folder`, which the program must have named by its absolute path."""
    # strace breaks a call's line where another thread's event falls within it.
    text = log.read_text().replace(" <unfinished ...>\n", "")
    for line in filter(None, map(LINE.match, text.splitlines())):
        seconds, call, arguments = float(line[1]), line[2], re.sub(r"AT_FDCWD<[^>]*>", "", line[3])
        texts = [bytes.fromhex(word.replace("\\x", "")) for word in TEXT.findall(arguments)]
        path = Path(texts[0].decode(errors="replace")) if texts else Path()
        if folder not in (path, path.parent) or path.suffix == ".html":
            continue
        name, last = "" if path == folder else path.name, arguments.rsplit(", ", 1)[-1]
        assert call != "write", f"{name} is written at an offset that is not recorded"
        if call == "openat" and "O_CREAT" in arguments:
            yield Call(seconds, "create", name)
        elif call == "pwrite64":
            yield Call(seconds, "write", name, offset=int(last), data=texts[1])
        elif call == "ftruncate":
            yield Call(seconds, "truncate", name, offset=int(last))
        elif call.endswith("sync"):
            yield Call(seconds, "sync", name)
        elif call.startswith("unlink"):
            yield Call(seconds, "remove", name)
        elif call.startswith(("rename", "link")):
            yield Call(seconds, "link" if "link" in call else "rename", name, Path(texts[1].decode()).name)


def change(content: bytearray, call: Call) -> None:
    content.extend(bytes(max(0, call.offset - len(content))))
    content[call.offset : call.offset + len(call.data) if call.kind == "write" else None] = call.data


@dataclass
class Inode:
    synced: bytes = b""
    unsynced: list[Call] = field(default_factory=list)

    def cached(self) -> bytes:
        content = bytearray(self.synced)
        for call in self.unsynced:
            change(content, call)
        return bytes(content)

    def after_cut(self, chance: random.Random) -> bytes:
        content, reached, torn = (
            bytearray(self.synced),
            chance.choice([0.1, 0.5, 0.9, 1]),
            chance.choice([0, 0.05, 0.5]),
        )
        for call in chance.sample(self.unsynced, len(self.unsynced)):
            if chance.random() > reached:
                continue
            if call.kind != "write" or chance.random() >= torn:
                change(content, call)
                continue
            end = call.offset + len(call.data)
            for sector in range(call.offset // SECTOR * SECTOR, end, SECTOR):
                start, stop = max(sector, call.offset), min(sector + SECTOR, end)
                new = call.data[start - call.offset : stop - call.offset]
                if data := chance.choice([b"", new, chance.randbytes(len(new))]):
                    change(content, Call(0, "write", "", offset=start, data=data))
        return bytes(content)


class Disk:
    """One folder behind a page cache."""

    def __init__(self, files: Files) -> None:
        self.names = {name: Inode(content) for name, content in files.items()}
        self.synced_names: dict[str, Inode | None] = dict(self.names)
        self.unsynced_names: list[dict[str, Inode | None]] = []

    def apply(self, call: Call) -> None:
        if call.kind == "sync" and not call.name:
            self.synced_names, self.unsynced_names = dict(self.names), []
        elif call.kind == "sync":
            self.names[call.name].synced, self.names[call.name].unsynced = self.names[call.name].cached(), []
        elif call.kind in ("write", "truncate"):
            self.names[call.name].unsynced.append(call)
        elif call.kind == "create":
            if call.name not in self.names:
                self.unsynced_names.append({call.name: self.names.setdefault(call.name, Inode())})
        else:
            step: dict[str, Inode | None] = {}
            if call.target:
                step[call.target] = self.names[call.target] = self.names[call.name]
            if call.kind != "link":
                step[call.name] = None
                del self.names[call.name]
            self.unsynced_names.append(step)

    def cached(self) -> Files:
        return {name: inode.cached() for name, inode in self.names.items()}

    def after_cut(self, chance: random.Random) -> Files:
        names = dict(self.synced_names)
        for step in self.unsynced_names:
            if chance.random() < 0.5:
                names.update(step)
        return {name: inode.after_cut(chance) for name, inode in names.items() if inode}


def contents(files: Files, name: str) -> str:
    """A digest of every row of the map `name`, once viewmap has opened it, or why it could not; or of the bytes of a
    note that the optimizer keeps beside a map."""
    if name not in files:
        return "no map"
    if name.endswith((".pose", ".state")):
        return f"map note {hashlib.sha256(files[name]).hexdigest()}"
    with tempfile.TemporaryDirectory() as folder:
        for each, content in files.items():
            Path(folder, each).write_bytes(content)
        info = subprocess.run(["viewmap", "info", Path(folder, name), "--json"], capture_output=True, text=True)
        if info.returncode != 0:
            return info.stderr
        digest = hashlib.sha256(repr(json.loads(info.stdout) | {"bytes": 0}).encode())
        with closing(sqlite3.connect(Path(folder, name))) as database:
            for statement in database.iterdump():
                digest.update(statement.encode())
        return f"map {digest.hexdigest()}"


def snapshot(folder: Path) -> Files:
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".html"}


@dataclass(frozen=True)
class Outcome:
    commits: int
    faults: list[str]
    # The longest time from the start of a commit to a cut that undid it.
    worst_seconds: float


@dataclass(frozen=True)
class Trace:
    name: str
    before: Files
    calls: Sequence[Call]

    @staticmethod
    def read(log: Path, map_file: Path, before: Files) -> Trace:
        trace, disk = Trace(map_file.name, before, list(read_calls(log, map_file.parent))), Disk(before)
        for call in trace.calls:
            disk.apply(call)
        assert disk.cached() == snapshot(map_file.parent), "the record does not explain the files"
        return trace

    @staticmethod
    def record(map_file: Path, *arguments: str | Path) -> Trace:
        """Runs viewmap. `map_file` must have a folder to itself."""
        before = snapshot(map_file.parent)
        with tempfile.NamedTemporaryFile() as log:
            subprocess.run([*strace(Path(log.name)), "viewmap", *arguments], check=True, capture_output=True)
            return Trace.read(Path(log.name), map_file, before)

    def ends_commit(self, call: Call) -> bool:
        return call.target == self.name or (call.kind, call.name) == ("remove", f"{self.name}-journal")

    def cut(self, count: int, seed: int) -> Outcome:
        """Cuts after `count` of the calls, and after the last. Half of them lie next to a sync or a change of name."""
        chance, disk, faults, worst = random.Random(seed), Disk(self.before), [], 0.0
        steps = [at for at, call in enumerate(self.calls) if call.kind != "write"]
        places = [chance.randrange(len(self.calls)) for _ in range(count // 2)] + [len(self.calls) - 1]
        places += [max(0, chance.choice(steps) - chance.randrange(2)) for _ in range(count + 1 - len(places))]
        states, starts, promised = [contents(self.before, self.name)], list[float](), 0
        for at, call in enumerate(self.calls):
            disk.apply(call)
            if call.kind != "sync":
                promised = len(states) - 1
                starts += [call.seconds] * (len(states) - len(starts))
            if self.ends_commit(call):
                states.append(contents(disk.cached(), self.name))
                assert states[-1].startswith("map "), states[-1]
            if at == len(self.calls) - 1:
                promised = len(states) - 1
            for _ in range(places.count(at)):
                found = contents(disk.after_cut(chance), self.name)
                if found not in states[promised:]:
                    faults.append(f"after call {at}: {'a commit is lost' if found in states else found}")
                elif found != states[-1] or len(starts) == len(states):
                    worst = max(worst, call.seconds - starts[len(states) - 1 - states[::-1].index(found)])
        return Outcome(len(states) - 1, faults, worst)


def scenarios(recording: Path, released_map: Path, work: Path) -> Iterator[tuple[str, Trace]]:
    """Each way in which the command line writes a map."""
    new, old, recent, merged = (work.resolve() / name / "map" for name in ("new", "old", "recent", "merged"))
    for path in (new, old, recent, merged):
        path.parent.mkdir()
    old.write_bytes(released_map.read_bytes())
    recent.write_bytes(released_map.with_stem("version2").read_bytes())
    yield "a new map", Trace.record(new, "run", recording, "--out", work / "out", "--map", new)
    yield "a version 1 map, migrated", Trace.record(old, "run", recording, "--out", work / "out", "--map", old)
    yield "a version 2 map, migrated", Trace.record(recent, "run", recording, "--out", work / "out", "--map", recent)
    yield "a merge", Trace.record(merged, "merge", new, "--out", merged)
    yield "a merge over a map", Trace.record(merged, "merge", released_map, new, "--out", merged)
    edits = ["--drop-session", "3", "--place", "dock", "0", "0", "0"]
    yield "an edit over a map", Trace.record(merged, "edit", recent, "--out", merged, *edits)
