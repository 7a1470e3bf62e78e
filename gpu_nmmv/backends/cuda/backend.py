"""The `cuda` backend: moves a batch to a device, and launches the kernels of kernels_cuda on it."""

import time
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpu_nmmv.backends import selftest
from gpu_nmmv.backends.base import Batch, State, pack, unpack
from gpu_nmmv.backends.cuda import layout as shapes
from gpu_nmmv.backends.cuda.device import INSTALL, NoGpu, device_count, limits_of, load_cupy
from gpu_nmmv.backends.cuda.layout import Layout
from gpu_nmmv.backends.reference import NumpyBackend
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graph import QUAD

LAUNCH_SECONDS = 0.1
"""Far below the two seconds after which a GPU that drives a display kills a launch."""

SCHEDULE_BYTES = 2**27
_WITHOUT_OPT_IN = 48 * 1024


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int) -> None:
        if device >= (count := device_count()):
            raise InputError(f"there is no GPU number {device}: --device takes 0 to {count - 1} here")
        self.cupy, self._number = load_cupy(), device
        self.device = self.cupy.cuda.Device(device)
        self.override: dict[str, Any] = {}
        """Fields of the Layout to force, so that a small batch can try every kernel."""
        try:
            with self.device:
                self.limits = limits_of(self.device)
                self.module = self.cupy.RawModule(code=shapes.source(), options=shapes.OPTIONS)
                self.module.get_function("schedule_16")  # compiles
        except Exception as error:  # the compiler, its library and the driver each fail in their own way
            raise NoGpu(f"the kernels do not compile or load ({type(error).__name__}: {error})", INSTALL) from error
        self._check()

    def _check(self) -> None:
        batch = selftest.trial_batch(301, (2, 1))
        expected = selftest.run(NumpyBackend().load, batch)
        for bits, in_shared in product((16, 32), (True, False)):
            self.override = {"index_bits": bits, "spins_in_shared": in_shared, "threads": 64}
            if not selftest.run(self.load, batch).same_as(expected):
                raise InputError(
                    f"{self.describe()} gave a wrong result in a check against the reference ({self.override}), so it"
                    " is not used. Use --backend cpu, and please report the output of `nmmv doctor`"
                )
        self.override = {}

    def describe(self) -> str:
        name = self.cupy.cuda.runtime.getDeviceProperties(self._number)["name"].decode()
        return f"GPU {self._number}, {name}, compute capability {self.device.compute_capability}"

    def batch_groups(self, group_bytes: int, groups_each: int) -> int:
        with self.device:
            self.cupy.get_default_memory_pool().free_all_blocks()
            usable = 0.8 * self.device.mem_info[0] - SCHEDULE_BYTES
        # Past 2 GB a batch is no faster, and only slower to save; but large graphs need several groups.
        return int(min(usable // group_bytes, max(2**31 // group_bytes, 16), 2**14))

    def load(self, batch: Batch, state: State) -> "CudaSession":
        with self.device:
            self.cupy.get_default_memory_pool().free_all_blocks()
            layout = replace(shapes.choose_layout(batch.nodes, len(batch.ids), self.limits), **self.override)
            return CudaSession(self, layout, batch, state)


class CudaSession:
    """Every allocation happens on construction, so running out of memory loses no work."""

    def __init__(self, backend: CudaBackend, layout: Layout, batch: Batch, state: State) -> None:
        self._device, self.layout, self._batch, self._state = backend.device, layout, batch, state
        cupy = backend.cupy
        realizations = {group.key: group.graph for group in batch.groups}
        graphs = list(dict.fromkeys(realizations.values()))  # a lattice or a given graph is stored once
        places = {graph: place for place, graph in enumerate(graphs)}
        which = np.array([places[graph] for graph in realizations.values()])
        quads = np.cumsum([0, *(len(graph.neighbours) // QUAD for graph in graphs)])
        ghosts = np.full(QUAD, batch.nodes)  # so that a graph without edges still has an array
        neighbours = [*(graph.neighbours for graph in graphs), ghosts]

        self._keys = cupy.asarray(np.array(list(realizations), np.uint64))
        self._node_starts = cupy.asarray((which * batch.nodes).astype(np.uint64))
        self._quad_starts = cupy.asarray(quads[which].astype(np.uint64))
        self._rows = cupy.asarray(np.concatenate([graph.rows[:-1] for graph in graphs]))
        self._degrees = cupy.asarray(np.concatenate([graph.degrees for graph in graphs]))
        self._neighbours = cupy.asarray(
            np.concatenate(neighbours, dtype=f"u{layout.index_bits // 8}", casting="unsafe")
        )
        self._replicas = cupy.asarray(_replica_table(batch, list(realizations)).view(np.uint64))
        self._nu = cupy.asarray(batch.nu)

        spins, ages = _by_replica(batch, state, layout.words)
        self._spins, self._ages = cupy.asarray(spins), cupy.asarray(ages)
        self._oldest, self._sums = cupy.asarray(state.oldest.astype(np.uint32)), cupy.asarray(state.sums)
        self._trace = cupy.asarray(state.trace if state.trace.size else np.zeros(1, np.int32))

        steps_per_window = len(realizations) * layout.room
        most_windows = (batch.clock.end - state.sweep) * layout.windows_per_sweep
        self._most_windows = max(1, min(most_windows, SCHEDULE_BYTES // (18 * steps_per_window)))
        self._steps = cupy.empty(self._most_windows * steps_per_window * shapes.STEP_WORDS, np.uint32)
        self._level_ends = cupy.empty(self._most_windows * steps_per_window, np.uint16)
        self._realizations, self._windows = len(realizations), 1

        self._schedule, self._advance = map(backend.module.get_function, layout.kernels)
        if layout.advance_shared > _WITHOUT_OPT_IN:
            self._advance.max_dynamic_shared_size_bytes = backend.limits.shared_per_block

    def advance(self, first: int, count: int) -> None:
        window, end = first * self.layout.windows_per_sweep, (first + count) * self.layout.windows_per_sweep
        with self._device:
            while window < end:
                windows, began = min(self._windows, end - window), time.perf_counter()
                self._launch(window, windows)
                self._device.synchronize()
                window += windows
                growth = min(4, LAUNCH_SECONDS / (time.perf_counter() - began + 1e-9))
                if windows == self._windows or growth < 1:
                    self._windows = max(1, min(int(windows * growth), self._most_windows))

    def _launch(self, first_window: int, windows: int) -> None:
        """CuPy checks no argument, so each scalar is given its exact width."""
        layout, clock, u32 = self.layout, self._batch.clock, np.uint32
        span = (np.uint64(first_window), u32(windows), u32(layout.nodes))
        graphs = (
            self._keys,
            self._node_starts,
            self._quad_starts,
            self._rows,
            self._degrees,
            self._neighbours,
        )
        schedule = (self._steps, self._level_ends)
        self._schedule(
            (self._realizations * windows,),
            (layout.schedule_threads,),
            (*span, u32(layout.slots), *graphs, *schedule),
            shared_mem=layout.schedule_shared,
        )
        rule, agents = (self._replicas, self._nu), (self._spins, self._ages, self._oldest)
        times = map(u32, (clock.burn_in, clock.bin_sweeps, clock.bins, self._state.trace.shape[1]))
        self._advance(
            (len(self._batch.ids),),
            (layout.threads,),
            (
                *span,
                self._keys,
                self._quad_starts,
                self._neighbours,
                *schedule,
                *rule,
                *agents,
                *times,
                self._sums,
                self._trace,
            ),
            shared_mem=layout.advance_shared,
        )

    def store(self) -> None:
        state = self._state
        with self._device:
            spins, ages = self._spins.get().view(np.uint8), self._ages.get()
            state.oldest[:], state.sums[:] = self._oldest.get(), self._sums.get()
            if state.trace.size:
                state.trace[:] = self._trace.get()
        for group, (own_spins, own_ages) in zip(self._batch.groups, state.views(self._batch)):
            own_spins[:] = pack(unpack(spins[group.replicas], self._batch.nodes).T)
            own_ages[:] = ages[group.replicas].T


def _replica_table(batch: Batch, keys: list[int]) -> np.ndarray:
    table, places = np.empty(len(batch.ids), shapes.REPLICA), {key: place for place, key in enumerate(keys)}
    table["id"], table["noise"] = batch.ids, batch.noise
    table["table_start"], table["table_last"] = batch.table_start, batch.table_last
    for group in batch.groups:
        table["realization"][group.replicas] = places[group.key]
    return table


def _by_replica(batch: Batch, state: State, words: int) -> tuple[np.ndarray, np.ndarray]:
    """Spins, 32 nodes to a word, and ages, each with a row for every replica."""
    spins, ages = (
        np.zeros((len(batch.ids), 4 * words), np.uint8),
        np.empty((len(batch.ids), batch.nodes), np.uint16),
    )
    for group, (own_spins, own_ages) in zip(batch.groups, state.views(batch)):
        spins[group.replicas, : -(-batch.nodes // 8)] = pack(unpack(own_spins, group.count).T)
        ages[group.replicas] = own_ages.T
    return spins.view(np.uint32), ages
