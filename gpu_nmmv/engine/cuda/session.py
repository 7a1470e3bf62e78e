"""A batch on a device, and the launches that advance it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import Agents
from gpu_nmmv.engine.base import Batch, State
from gpu_nmmv.engine.cuda.agents import DeviceAgents
from gpu_nmmv.engine.cuda.arrays import DeviceArrays
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.graphs import graph_arrays, linking
from gpu_nmmv.engine.cuda.layout import STEP_WORDS, WARP, WITHOUT_OPT_IN, Layout
from gpu_nmmv.engine.cuda.tables import kernel_tables

LAUNCH_SECONDS = 0.1
"""The work that is queued before the host waits. It is far below the two seconds after which a GPU that drives a
display kills a launch."""

SCHEDULE_BYTES = 2**28
"""The most that a session takes for the windows of one launch. With many realizations those last only milliseconds, so
several launches are queued, and the device goes from one to the next without the host."""

MOST_QUEUED = 128
"""Launches of the kernel that advances. The driver's queue holds about a thousand, and then makes the host spin."""


class CudaSession:
    """All that advancing and storing need is allocated on construction, so running out of memory loses no work.

    Each session has a stream of its own, so that several run side by side.
    """

    def __init__(
        self, gpu: Gpu, layout: Layout, batch: Batch, state: State, room: int = SCHEDULE_BYTES, windows: int = 1
    ) -> None:
        """`room` is in bytes for the schedule. The first launch takes up to so many `windows`."""
        self._gpu, self.layout, self._batch, self._state = gpu, layout, batch, state
        self._realizations = len({group.key for group in batch.groups})
        steps_per_window = self._realizations * layout.room if layout.scheduler else 1
        self.windows_left = (batch.clock.end - state.sweep) * layout.windows_per_sweep
        self._most_windows = max(1, min(self.windows_left, room // (18 * steps_per_window)))
        self._windows = min(windows, self._most_windows)
        steps = self._most_windows * steps_per_window if layout.scheduler else 1
        open_looks = np.zeros(2 * len(batch.ids), np.uint64)

        self._linking = linking(batch)
        self._stream, self._done = gpu.line_for(self)
        with self._on_device():
            self._graphs = self._upload(*graph_arrays(batch, layout))
            self._upload_parameters(batch)
            self._agents = DeviceAgents(gpu, layout, batch)
            self._agents.load(state, keys=self._graphs[0], replicas=self._tables[-2])
            [self._oldest] = self._upload(state.oldest.astype(np.uint32))
            self._log = self._upload(state.sums, state.trace)
            self._looks = self._upload(batch.levers, batch.stays, open_looks, state.balance)
            self._schedule = gpu.cupy.empty(steps * STEP_WORDS, np.uint32), gpu.cupy.empty(steps, np.uint16)
            self._scheduler = layout.scheduler and self._kernel(layout.scheduler, layout.schedule_shared)
            self._advancer = self._kernel(layout.advancer, layout.advance_shared)

    def _kernel(self, name: str, shared_bytes: int) -> Any:
        kernel = self._gpu.module.get_function(name)
        if shared_bytes > WITHOUT_OPT_IN:
            kernel.max_dynamic_shared_size_bytes = self._gpu.limits.shared_per_block
        return kernel

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        with self._gpu.doing(self.layout.advancer), self._stream:
            yield

    def _wait(self) -> None:
        """Asleep. Waiting on the stream itself would keep a core spinning."""
        self._done.record(self._stream)
        self._done.synchronize()

    def _upload(self, *arrays: np.ndarray) -> list[Any]:
        """An empty array would have no address, so it gets one item."""
        arrays = tuple(array if array.size else np.zeros(1, array.dtype) for array in arrays)
        copies = [self._gpu.copy_of(array) for array in arrays]
        self._wait()
        return copies

    def _upload_parameters(self, batch: Batch) -> None:
        """Put the tables that depend on the noise and on β on the device. If that fails, the old ones stay in use."""
        tables = self._upload(*kernel_tables(batch, self.layout.by_team))
        if batch.shortcut:
            rule, rule_shape = self._upload(*[np.zeros(0, np.uint32)] * 2), (0, 0, 0)
        else:
            chances = batch.chances
            rule, rule_shape = (
                self._upload(chances.rows, chances.entries),
                (chances.up, chances.idle, chances.idle_mask),
            )
        self._batch, self._tables, self._rule, self._rule_shape = batch, tables, rule, rule_shape

    def set_parameters(self, batch: Batch) -> None:
        """Replace the tables of the replicas and of the rule. The spins and ages stay on the device."""
        with self._on_device():
            self._upload_parameters(batch)

    def advance(self, first: int, count: int) -> None:
        self.advance_windows(first * self.layout.windows_per_sweep, count * self.layout.windows_per_sweep)

    def advance_windows(self, window: int, count: int) -> None:
        end = window + count
        with self._on_device():
            while window < end:
                with self._gpu.gate.passing():
                    windows, began = min(self._windows, end - window), time.perf_counter()
                    for first in range(window, window + windows, self._most_windows):
                        self._launch(first, min(self._most_windows, window + windows - first))
                    self._wait()
                window += windows
                growth = min(4, LAUNCH_SECONDS / (time.perf_counter() - began + 1e-9))
                if windows == self._windows or growth < 1:
                    self._windows = max(1, min(int(windows * growth), MOST_QUEUED * self._most_windows))

    def _launch(self, first_window: int, windows: int) -> None:
        """CuPy checks no argument, so each scalar is given its exact width."""
        layout, clock, u32 = self.layout, self._batch.clock, np.uint32
        first = np.uint64(first_window), u32(windows), u32(layout.nodes), *self._graphs, *self._schedule
        if self._scheduler:
            blocks = self._realizations * windows
            self._scheduler(
                (blocks,), (WARP,), (*first, u32(self._linking), u32(layout.slots)), shared_mem=layout.schedule_shared
            )
        rule = *map(u32, self._rule_shape), *self._rule
        log = *map(u32, (clock.burn_in, clock.bin_sweeps, clock.bins, self._state.trace.shape[1])), *self._log
        of_balance = clock.look_sweeps, clock.segment_sweeps, clock.segments, self._batch.stays.shape[1]
        looks = *map(u32, of_balance), *self._looks
        agents = self._agents.spins, self._agents.ages, self._oldest
        arguments = *first, u32(self._batch.pairwise), *self._tables, *agents, *rule, *log, *looks
        self._advancer((self._agents.blocks,), (layout.threads,), arguments, shared_mem=layout.advance_shared)

    def store(self) -> None:
        """All or nothing, since a device may fail meanwhile."""
        self._store(agents=True)

    def store_sums(self) -> None:
        self._store(agents=False)

    def _store(self, agents: bool) -> None:
        state = self._state
        with self._on_device():
            sums = [array.get() for array in (self._oldest, *self._log, self._looks[-1])]
            if agents:
                self._agents.store(state)
        for on_host, fetched in zip((state.oldest, state.sums, state.trace, state.balance), sums):
            if on_host.size:
                on_host[:] = fetched

    def with_agents(self, measure: Callable[[Agents], None]) -> None:
        arrays = DeviceArrays(self._gpu)
        with self._on_device(), self._gpu.gate.passing():
            for groups, spins, ages in self._agents.side_by_side():
                measure(Agents(groups, spins, ages, arrays))
