"""The `cpu` backend: lays each group out for its kernel, and shares the groups among threads."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpu_nmmv.backends.base import GROUP, Batch, Group, State, aligned_zeros
from gpu_nmmv.backends.cpu import lanes, single
from gpu_nmmv.backends.cpu.draws import CHUNK
from gpu_nmmv.backends.cpu.rough import RoughRule
from gpu_nmmv.machine import cpu_name

_WORDS = {16: np.uint16, 32: np.uint32, 64: np.uint64}


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def describe(self) -> str:
        return f"{cpu_name()}, {self.threads} thread{'s' * (self.threads > 1)}"

    def batch_groups(self, group_bytes: int) -> int:
        return self.threads * max(1, 2**24 // group_bytes)

    def load(self, batch: Batch, state: State) -> "CpuSession":
        return CpuSession(batch, state, self.threads)


class CpuSession:
    def __init__(self, batch: Batch, state: State, threads: int) -> None:
        rough = RoughRule(batch)
        self._threads = threads
        self._workers: list[_Lanes | _Single] = [
            _Single(batch, state, group, *views) if group.count == 1 else _Lanes(batch, state, group, *views, rough)
            for group, views in zip(batch.groups, state.views(batch))
        ]
        for worker in {worker.kind: worker for worker in self._workers}.values():
            worker.advance(0, 0, _scratch())  # compiles, so that `advance` takes a foreseeable time

    def advance(self, first: int, count: int) -> None:
        queue = sorted(self._workers, key=lambda worker: worker.kind)

        def drain() -> None:
            scratch = _scratch()
            while True:
                try:
                    worker = queue.pop()
                except IndexError:
                    return
                worker.advance(first, count, scratch)

        threads = min(self._threads, len(queue))
        with ThreadPoolExecutor(threads) as pool:
            helpers = [pool.submit(drain) for _ in range(threads - 1)]
            drain()
        for helper in helpers:
            helper.result()

    def store(self) -> None:
        for worker in self._workers:
            worker.store()


def _scratch() -> tuple[np.ndarray, ...]:
    """Room for sites, coarse draws and sums of spins."""
    draws = aligned_zeros((lanes.DRAWN + 1) * GROUP, np.uint16)
    return aligned_zeros(CHUNK + 64, np.uint32), draws, aligned_zeros(GROUP, np.int32)


class _Worker:
    """What the two kernels' arguments have in common."""

    def __init__(self, batch: Batch, state: State, group: Group) -> None:
        self.key = np.uint64(group.key)
        self.graph = (group.graph.row_table, group.graph.neighbours)
        self.log = (
            batch.clock.burn_in,
            batch.clock.bin_sweeps,
            state.sums[group.replicas],
            state.trace[group.replicas],
        )
        self.oldest = state.oldest[group.replicas]


class _Single(_Worker):
    kind = 1

    def __init__(self, batch: Batch, state: State, group: Group, spins: np.ndarray, ages: np.ndarray) -> None:
        super().__init__(batch, state, group)
        replica = group.replicas.start
        start, last = int(batch.table_start[replica]), int(batch.table_last[replica])
        self.rule = (batch.ids[replica], int(batch.noise[replica]), batch.nu[start : start + last + 1])
        self.packed, self.spins = spins, 2 * spins[:, 0].view(np.int8) - 1
        fields = np.zeros(batch.nodes + 1, np.int32)
        single.sum_neighbours(fields, self.graph, self.spins)
        self.agents = (self.spins, fields, ages.ravel(), self.oldest)

    def advance(self, first: int, count: int, scratch: Any) -> None:
        single.advance(first, count, self.key, self.graph, self.rule, self.agents, self.log, scratch)

    def store(self) -> None:
        self.packed[:, 0] = self.spins > 0


class _Lanes(_Worker):
    def __init__(
        self, batch: Batch, state: State, group: Group, spins: np.ndarray, ages: np.ndarray, rough: RoughRule
    ) -> None:
        super().__init__(batch, state, group)
        self.kind = width = min(width for width in _WORDS if width >= group.count)
        self.packed, self.ages = spins, ages
        # Spare lanes repeat the last replica's parameters, and are never read back.
        members = np.minimum(group.replicas.start + np.arange(width), group.replicas.stop - 1)
        noise, start = batch.noise[members], batch.table_start[members]
        self.exact = (batch.ids[members], noise.astype(np.int64), batch.nu, start, batch.table_last[members])
        self.rough = rough.for_lanes(members)
        words: np.ndarray = np.zeros(batch.nodes + 1, _WORDS[width])
        self.lane_spins = words.view(np.uint8).reshape(len(words), -1)[:-1, : spins.shape[1]]
        self.lane_spins[:] = spins
        self.lane_ages = ages
        if group.count < width or ages.ctypes.data % 64:
            self.lane_ages = aligned_zeros(batch.nodes * width, np.uint16).reshape(-1, width)
            self.lane_ages[:, : group.count] = ages
        self.agents = (words, self.lane_ages.ravel(), state.oldest[members])

    def advance(self, first: int, count: int, scratch: Any) -> None:
        lanes.advance(first, count, self.key, self.graph, self.exact, self.rough, self.agents, self.log, scratch)

    def store(self) -> None:
        count = len(self.oldest)
        self.packed[:] = self.lane_spins
        self.packed[:, -1] &= 0xFF >> (-count % 8)
        self.oldest[:] = self.agents[2][:count]
        if self.lane_ages is not self.ages:
            self.ages[:] = self.lane_ages[:, :count]
