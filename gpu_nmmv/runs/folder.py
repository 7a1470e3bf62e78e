"""A run folder: which parts it holds, and adding to them safely."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.runs.files import UNFINISHED
from gpu_nmmv.runs.manifest import Manifest, holds_run, read_manifest
from gpu_nmmv.runs.parts import STATE, TABLE, Outcome, Part, list_parts, read_table, write_outcome
from gpu_nmmv.runs.spec import Block

LOCK = ".nmmv-lock"

PathLike = str | os.PathLike[str]


def check_ours(path: Path) -> None:
    """Refuse a path that holds anything but a run, or the first traces of one."""
    if path.is_dir() and not (holds_run(path) or (path / LOCK).exists()) and any(path.iterdir()):
        raise InputError(f"{path} exists and is not a run folder, so it is left alone: choose another --out")
    nearest = nearest_existing(path)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder: choose another --out")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to: choose another --out")


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Be the folder's only writer. The system lifts the lock however the process ends."""
    from filelock import FileLock, Timeout

    check_ours(path)
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another process is writing to {path}: wait for it, or choose another --out") from None
    try:
        for folder in (path, path / TABLE, path / STATE):
            folder.mkdir(exist_ok=True)
            for leftover in folder.glob("*" + UNFINISHED):
                leftover.unlink()
        yield
    finally:
        lock.release()


class Folder:
    """The sound parts of a run at the moment of opening, and those saved through this object since."""

    def __init__(self, path: Path, manifest: Manifest, kinds: tuple[str, ...] = (TABLE, STATE)) -> None:
        self.path, self.manifest = path, manifest
        self.damaged: list[Path] = []
        self._parts: dict[str, list[Part]] = {}
        self._graphs: dict[int, np.ndarray] | None = None
        for kind in kinds:
            self._find(kind)

    @classmethod
    def open(cls, path: PathLike, kinds: tuple[str, ...] = (TABLE,)) -> "Folder":
        return cls(Path(path), read_manifest(Path(path)), kinds)

    def _find(self, kind: str) -> None:
        while True:
            listed = list_parts(self.path, kind)
            try:
                verdicts = [part.sound() for part in listed]
                break
            except FileNotFoundError:  # a running scan has replaced one since the listing
                if all(os.path.lexists(part.path) for part in listed):
                    raise
        for part, sound in zip(listed, verdicts):
            if sound:
                self.add(part)
            else:
                self.damaged.append(part.path)
                log.warning("%s is damaged and is left out; running the scan again recomputes it.", part.path)

    def add(self, part: Part) -> None:
        others = [other for other in self._parts.get(part.block, []) if other.path != part.path]
        self._parts[part.block] = [*others, part]

    def parts(self, block: Block, kind: str) -> list[Part]:
        """From the least advanced to the most."""
        found = (part for part in self._parts.get(block.name, []) if part.kind == kind)
        return sorted(found, key=lambda part: (part.sweep, part.groups.start))

    def reach(self, block: Block, kind: str) -> np.ndarray:
        """For each group, the sweeps done in its most advanced part of a kind."""
        sweeps = np.zeros(block.groups, np.uint32)
        for part in self.parts(block, kind):
            sweeps[part.span] = part.sweep
        return sweeps

    def set_damaged_aside(self) -> None:
        for path in self.damaged:
            path.replace(path.with_name(path.name + ".damaged"))
        self.damaged = []

    def save(self, block: Block, groups: range, outcome: Outcome) -> None:
        """Add an outcome's files, and only then remove those that it outdates."""
        self.check_graphs(block.size, np.array(block.realizations_of(groups)), outcome.graphs)
        for part in write_outcome(self.path, block, groups, outcome):
            self.add(part)
        reach = {kind: self.reach(block, kind) for kind in (TABLE, STATE)}
        for part in list(self._parts[block.name]):
            if part.groups.start < groups.stop and groups.start < part.groups.stop:
                better = reach[part.kind][part.span]
                if part.kind == STATE:
                    better = np.maximum(better, reach[TABLE][part.span] * (reach[TABLE][part.span] >= block.clock.end))
                if better.min() > part.sweep:
                    part.path.unlink()
                    self._parts[block.name].remove(part)

    def stored_graphs(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A size, realizations and their graphs' fingerprints, for each table."""
        for block in self.manifest.blocks if self.manifest.system.network.random else []:
            for part in self.parts(block, TABLE):
                table = read_table(part, ["realization", "graph"])
                yield block.size, table["realization"].to_numpy(), table["graph"].to_numpy()

    def check_graphs(self, size: int, realizations: np.ndarray, fingerprints: np.ndarray) -> None:
        """Refuse a graph that is not the one which the run has used for that realization."""
        if self._graphs is None:
            self._graphs = {}
            for stored in self.stored_graphs():
                self.check_graphs(*stored)
        known = self._graphs.get(size, np.zeros(0, np.int64))
        if len(known) <= realizations.max():
            known = self._graphs[size] = np.pad(known, (0, 2 * realizations.max() + 1 - len(known)))
        differs = (known[realizations] != 0) & (known[realizations] != fingerprints)
        if differs.any():
            used = sorted({entry["versions"].get("igraph", "?") for entry in self.manifest.history[:1]})
            raise InputError(
                f"the seed now gives another graph for realization {realizations[differs][0]} of size {size} than"
                f" {self.path} has used. The run began with igraph {''.join(used)}: install that, or start a new run"
            )
        known[realizations] = fingerprints
