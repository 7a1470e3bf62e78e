"""A batch's spins and ages on the device.

The kernels that advance them have layouts of their own. Those of `agents.cu` convert from and to the layout of a State,
through a pair of staging arrays that hold some groups at a time.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import GROUP, Batch, State, aligned_zeros, spin_bytes
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.layout import WARP, Layout
from gpu_nmmv.engine.cuda.tables import blocks_of

STAGED_AGENTS = 10**7
"""Nodes times replicas that are staged at once, unless one group has more. The host's allocator reuses a buffer of that
size, and on the device the observables take under 1 GB for it."""

STAGED = np.dtype(
    [*((name, "<u4") for name in ("first", "count", "first_block", "width")), ("spins", "<u8"), ("ages", "<u8")]
)
SOURCES = {"": 0, "random": 1, "ordered": 2}
"""These two mirror `agents.cu`."""

THREADS, NODES_PER_BLOCK = 256, 1024


class DeviceAgents:
    """All of its methods need the session's device and stream to be current."""

    def __init__(self, gpu: Gpu, layout: Layout, batch: Batch) -> None:
        self._gpu, self._batch, self._by_team = gpu, batch, layout.by_team
        nodes, blocks = batch.nodes, blocks_of(batch, layout.by_team)
        self.blocks, self._first_blocks = int(blocks.sum()), np.cumsum(blocks) - blocks
        words, ages = (nodes + 1, nodes * WARP) if layout.by_team else (layout.words, nodes)
        self.spins = gpu.cupy.empty(self.blocks * words, np.uint32)
        self.ages = gpu.cupy.empty(self.blocks * ages, np.uint16)

        at_once = max(1, STAGED_AGENTS // (nodes * max(group.count for group in batch.groups)))
        self._in_turn = _cut(range(len(batch.groups)), at_once)
        realizations = groupby(range(len(batch.groups)), lambda place: batch.groups[place].key)
        spans = [range(places[0], places[-1] + 1) for places in (list(alike) for _, alike in realizations)]
        self._side_by_side = [some for span in spans for some in _cut(span, at_once)]
        tables = self._table(self._in_turn, side_by_side=False), self._table(self._side_by_side, side_by_side=True)
        self._table_in_turn, self._table_side_by_side = (gpu.copy_of(table.view(np.uint64)) for table in tables)
        sizes = np.max([self._sizes(some) for some in self._in_turn + self._side_by_side], axis=0).tolist()
        self._staged = gpu.cupy.empty(sizes[0], np.uint8), gpu.cupy.empty(sizes[1], np.uint16)

    def _sizes(self, groups: range) -> tuple[int, int]:
        """Of some groups' spins in bytes, and of their ages in items."""
        counts = [self._batch.groups[place].count for place in groups]
        return self._batch.nodes * sum(map(spin_bytes, counts)), self._batch.nodes * sum(counts)

    def _table(self, stagings: list[range], side_by_side: bool) -> np.ndarray:
        """Where each group lies when it is staged: after the others as in a State, or beside them in the same rows."""
        table = np.zeros(len(self._batch.groups), STAGED)
        table["first"], table["count"] = np.array([(each.replicas.start, each.count) for each in self._batch.groups]).T
        table["first_block"] = self._first_blocks
        for groups in stagings:
            rows = table[groups.start : groups.stop]
            counts = rows["count"].astype(np.int64)
            rows["width"], scale = (counts.sum(), 1) if side_by_side else (counts, self._batch.nodes)
            for name, sizes in (("spins", -(-counts // 8)), ("ages", counts)):
                rows[name] = scale * (np.cumsum(sizes) - sizes)
        return table

    def _launch(self, name: str, groups: range, table: Any, *arguments: Any) -> None:
        nodes = self._batch.nodes
        blocks_each, threads = -(-nodes // NODES_PER_BLOCK), min(THREADS, WARP * -(-nodes // GROUP))
        shape = map(np.uint32, (nodes, self._by_team, groups.start, blocks_each))
        kernel = self._gpu.module.get_function(name)
        kernel((len(groups) * blocks_each,), (threads,), (*shape, table, self.spins, self.ages, *arguments))

    def _parts_of(self, state: State) -> Iterator[tuple[range, np.ndarray, np.ndarray]]:
        """The groups that are staged together, with their stretches of the State's spins and ages."""
        first_byte = first_age = 0
        for groups in self._in_turn:
            spins, ages = self._sizes(groups)
            yield groups, state.spins[first_byte:][:spins], state.ages[first_age:][:ages]
            first_byte, first_age = first_byte + spins, first_age + ages

    def load(self, state: State, keys: Any, replicas: Any) -> None:
        """`keys` and `replicas` are the kernels' tables, from which a pending start is drawn."""
        source = np.uint32(SOURCES[state.pending_start])
        if state.pending_start:
            every = range(len(self._batch.groups))
            self._launch("load_agents", every, self._table_in_turn, *self._staged, source, keys, replicas)
            return
        for groups, spins, ages in self._parts_of(state):
            staged = self._gpu.copy_of(spins), self._gpu.copy_of(ages)
            self._launch("load_agents", groups, self._table_in_turn, *staged, source, keys, replicas)

    def store(self, state: State) -> None:
        """Give the State new arrays of spins and ages. If the device fails meanwhile, it keeps its old ones."""
        fetched = replace(state, spins=np.empty_like(state.spins), ages=aligned_zeros(len(state.ages), np.uint16))
        for groups, *on_host in self._parts_of(fetched):
            self._launch("store_agents", groups, self._table_in_turn, *self._staged)
            for target, staged in zip(on_host, self._staged):
                target[:] = staged.get()[: len(target)]
        state.spins, state.ages, state.pending_start = fetched.spins, fetched.ages, ""

    def side_by_side(self) -> Iterator[tuple[range, Any, Any]]:
        """Stage some groups of one realization at a time, and yield their spins and ages with a row for each node."""
        for groups in self._side_by_side:
            self._launch("store_agents", groups, self._table_side_by_side, *self._staged)
            spins, ages = (
                array[:size].reshape(self._batch.nodes, -1) for array, size in zip(self._staged, self._sizes(groups))
            )
            yield groups, spins, ages


def _cut(span: range, length: int) -> list[range]:
    return [span[first : first + length] for first in range(0, len(span), length)]
