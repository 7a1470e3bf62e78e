"""A run folder: which parts it holds, and adding to them safely."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import State
from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest
from gpu_nmmv.runs.store.parts import STATE, TABLE, Outcome, Part, list_parts, read_state, read_table, write_outcome

PathLike = str | os.PathLike[str]

FAULTS = {"damaged": "damaged", "foreign": "from another system"}

_ALONE = nullcontext()


def furthest(block: Block, parts: list[Part]) -> np.ndarray:
    """For each group, the sweeps of the last of these parts that holds it."""
    sweeps = np.zeros(block.groups, np.uint32)
    for part in parts:
        sweeps[part.span] = part.sweep
    return sweeps


class Folder:
    """The sound parts of a run at the moment of opening, and those saved through this object since."""

    def __init__(self, path: Path, manifest: Manifest, kinds: tuple[str, ...] = (TABLE, STATE)) -> None:
        self.path, self.manifest = path, manifest
        self._left_out: dict[Path, str] = {}
        self._seals: dict[str, str] = {}
        self._parts: dict[str, list[Part]] = {}
        self._graphs: dict[int, np.ndarray] | None = None
        for kind in kinds:
            self._find(kind)

    @classmethod
    def open(cls, path: object, kinds: tuple[str, ...] = (TABLE,)) -> "Folder":
        path = checked_path("run", path)
        return cls(path, read_manifest(path), kinds)

    def _find(self, kind: str) -> None:
        blocks = {block.name: block for block in self.manifest.blocks_with_map}
        while True:
            listed = list_parts(self.path, kind)
            try:
                verdicts = [self._fault(part, blocks.get(part.block)) for part in listed]
                break
            except FileNotFoundError:  # a running scan has replaced one since the listing
                if all(os.path.lexists(part.path) for part in listed):
                    raise
        for part, fault in zip(listed, verdicts):
            if fault:
                self._left_out[part.path] = fault
                log.warning("%s is %s and is left out; running the scan again recomputes it.", part.path, FAULTS[fault])
            else:
                self.add(part)

    def _fault(self, part: Part, block: Block | None) -> str:
        if not part.sound():
            return "damaged"
        vouched = block is None or self.is_unsealed(part)
        return "" if vouched or (block and part.seal() == self._seal(block)) else "foreign"

    def _seal(self, block: Block) -> str:
        if block.name not in self._seals:
            self._seals[block.name] = self.manifest.system.seal(block.betas)
        return self._seals[block.name]

    def add(self, part: Part) -> None:
        others = [other for other in self._parts.get(part.block, []) if other.path != part.path]
        self._parts[part.block] = [*others, part]

    def is_unsealed(self, part: Part) -> bool:
        return part.path.name in self.manifest.unsealed

    def is_result(self, block: Block, part: Part) -> bool:
        """Whether it is a table of finished replicas. Any of format 1 may be, since that forgot its earlier lengths."""
        return part.kind == TABLE and (part.sweep in (block.clock.end, *self.manifest.ends) or self.is_unsealed(part))

    def held(self, block: Block, kind: str) -> list[Part]:
        """From the least advanced to the most."""
        found = (part for part in self._parts.get(block.name, []) if part.kind == kind)
        return sorted(found, key=lambda part: (part.sweep, part.groups.start))

    def parts(self, block: Block, kind: str) -> list[Part]:
        """Those held, but for checkpoints past the block's own length."""
        return [part for part in self.held(block, kind) if part.sweep <= block.clock.end or self.is_result(block, part)]

    def reach(self, block: Block, kind: str) -> np.ndarray:
        """For each group, the sweeps done in its most advanced part of a kind."""
        return furthest(block, self.parts(block, kind))

    def set_faulty_aside(self) -> None:
        for path, fault in self._left_out.items():
            path.replace(path.with_name(f"{path.name}.{fault}"))
        self._left_out = {}

    def state_of(self, job: Job) -> State | None:
        """What the job goes on from."""
        if not job.sweep:
            return None
        first, last = job.groups[0], job.groups[-1]
        parts = self.parts(job.block, STATE)
        source = next(
            part for part in parts if part.sweep == job.sweep and first in part.groups and last in part.groups
        )
        state, graphs = read_state(source, job.block, job.groups)
        self.check_graphs(job.block.size, np.array(job.block.realizations_of(job.groups)), graphs)
        return state

    def save(self, block: Block, groups: range, outcome: Outcome, lock: AbstractContextManager[Any] = _ALONE) -> None:
        """Add an outcome's files, and only then remove those that it outdates.

        Threads that share this object give their `lock`. It is released while the files are written.
        """
        with lock:
            self.check_graphs(block.size, np.array(block.realizations_of(groups)), outcome.graphs)
            seal = self._seal(block)
        parts = write_outcome(self.path, block, groups, outcome, seal)
        with lock:
            for part in parts:
                self.add(part)
            self.remove_outdated(block, groups)

    def remove_outdated(self, block: Block, groups: range) -> None:
        """What was finished at an earlier length stays while the longer one can still be withdrawn."""
        reach = {kind: self.reach(block, kind) for kind in (TABLE, STATE)}
        reach[STATE] = np.where(reach[TABLE] >= block.clock.end, block.clock.end, reach[STATE])
        earlier = {clock.end for clock in self.manifest.shorter}
        near = (
            part
            for part in self._parts.get(block.name, [])
            if part.groups.start < groups.stop and groups.start < part.groups.stop and part.sweep not in earlier
        )
        self.discard(block, [part for part in near if reach[part.kind][part.span].min() > part.sweep])

    def discard(self, block: Block, parts: list[Part]) -> None:
        """The one place that deletes parts. It spares a result unless longer results hold all of its replicas."""
        if not parts:
            return
        longest = furthest(block, [part for part in self.held(block, TABLE) if self.is_result(block, part)])
        for part in parts:
            if not self.is_result(block, part) or longest[part.span].min() > part.sweep:
                part.path.unlink()
                self._parts[part.block].remove(part)

    def stored_graphs(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A size, realizations and their graphs' fingerprints, for each table."""
        for block in self.manifest.blocks_with_map if self.manifest.system.network.random else []:
            for part in self.parts(block, TABLE):
                table = read_table(part, ["realization", "graph"])
                yield block.size, table["realization"].to_numpy(), table["graph"].to_numpy()

    def check_graphs(self, size: int, realizations: np.ndarray, fingerprints: np.ndarray) -> None:
        """Refuse a graph that is not the one which the run has used for that realization. 0 stands for any."""
        if self._graphs is None:
            self._graphs = {}
            for stored in self.stored_graphs():
                self.check_graphs(*stored)
        known = self._graphs.get(size, np.zeros(0, np.int64))
        if len(known) <= realizations.max():
            known = self._graphs[size] = np.pad(known, (0, 2 * realizations.max() + 1 - len(known)))
        differs = (known[realizations] != 0) & (fingerprints != 0) & (known[realizations] != fingerprints)
        if differs.any():
            used = sorted({entry["versions"].get("igraph", "?") for entry in self.manifest.history[:1]})
            remedy = f"The run began with igraph {''.join(used)}: install that"
            if isinstance(self.manifest.system.network, CustomFamily):
                remedy = "Restore your network function and the libraries that it calls"
            raise InputError(
                f"the seed now gives another graph for realization {realizations[differs][0]} of size {size} than"
                f" {self.path} has used. {remedy}, or start a new run"
            )
        known[realizations] = fingerprints
