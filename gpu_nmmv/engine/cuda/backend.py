"""The `cuda` backend: chooses a kernel for each batch, and checks it before it is trusted."""

import time
from dataclasses import replace
from functools import partial

from gpu_nmmv.engine import selftest
from gpu_nmmv.engine.base import GROUP, Appetite, Batch, State, blank_state
from gpu_nmmv.engine.cuda import layout as shapes
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.faults import REPORT, NoGpu
from gpu_nmmv.engine.cuda.layout import WARP, Layout
from gpu_nmmv.engine.cuda.session import SCHEDULE_BYTES, CudaSession
from gpu_nmmv.engine.cuda.tables import blocks_of
from gpu_nmmv.engine.cuda.trial import passes, trial_layout
from gpu_nmmv.log import log
from gpu_nmmv.machine import compile_stopwatch, format_bytes

BATCHES_AT_ONCE = 8
"""A search's round has about this many sizes and lengths."""

FILLING_REPLICAS = 64
"""For each processor: two warps of the group kernel, or four rounds of blocks."""

BATCH_BYTES = 2**28
"""A batch that fills the device and has so many bytes is not made larger. A large job then has several, so that the
host builds one and saves another while the device advances the rest."""

LONG_JOB, TRIAL_SECONDS = 10**11, 0.025
"""Updates in a batch from which both kernels are timed, each for about this long. Even the fastest device needs
several times longer for such a batch than the trial takes."""

TRIAL_SWEEPS = 64
"""The most that a kernel is timed for."""

WELL_FILLED, WORTH_TIMING = 1 / 2, 1 / 8
"""A short job takes the group kernel if that fills the first share of both lanes and processors. A long one tries it
if it fills the second share of its lanes."""

USABLE, FOR_SCHEDULES = 0.8, 1 / 4
"""The share of the free memory that is planned with, and the most of that which goes to schedules."""


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, kernel: str = "auto") -> None:
        with compile_stopwatch.timed():
            self.gpu, self.kernel = Gpu(device, shapes.source(), shapes.OPTIONS), kernel
        self._trusted: set[tuple[object, ...]] = set()
        self._faster: dict[tuple[object, ...], str] = {}
        self._free, self._cramped = self.gpu.free_bytes(), False
        self._room = int(min(SCHEDULE_BYTES, FOR_SCHEDULES * USABLE * self._free / BATCHES_AT_ONCE))
        try:
            self.check(Layout("block" if kernel == "auto" else kernel, 0, 16, True, 2 * WARP), pairwise=False)
        except MemoryError:
            raise self.gpu.full() from None

    def describe(self) -> str:
        return self.gpu.description

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        """It plans with the memory that was free when the backend was opened."""
        free, filling = self._free, self._filling
        fitting = int((USABLE * free - BATCHES_AT_ONCE * self._room) // group_bytes)
        if GROUP * fitting < WELL_FILLED * filling and not self._cramped:
            self._cramped = True
            log.warning(
                "The GPU has %s free, which holds %d replicas at once where %d would fill it: --backend cpu may be"
                " faster.", format_bytes(free), GROUP * fitting, filling,
            )  # fmt: skip
        # Past 2 GB a batch is no faster, and only slower to save; but large graphs need several groups.
        most = min(fitting, max(2**31 // group_bytes, 16), 2**14)
        if groups_each > 1:  # its groups are then known to be nearly full
            most = min(most, max(BATCH_BYTES // group_bytes, filling // GROUP))
        held = min(max(fitting // max(most, 1), 1), BATCHES_AT_ONCE)
        return Appetite(most, filling, BATCHES_AT_ONCE, wants_filling=True, held=held)

    @property
    def _filling(self) -> int:
        return self.gpu.limits.processors * FILLING_REPLICAS

    def layout(self, kernel: str, batch: Batch) -> Layout:
        kernel = "complete" if batch.complete else kernel  # its steps all depend on each other
        blocks, graph = int(blocks_of(batch, by_team=kernel != "block").sum()), batch.groups[0].graph
        linked = 2 * graph.undirected.edges / graph.nodes
        return shapes.choose_layout(kernel, batch.nodes, linked, blocks, self.gpu.limits)

    def load(self, batch: Batch, state: State) -> CudaSession:
        chosen = self.kernel == "auto" and not batch.complete
        layout = self.layout(self._choose(batch, state) if chosen else self.kernel, batch)
        for kind in selftest.kinds_of(batch):
            self.check(layout, batch.pairwise, kind)
        return CudaSession(self.gpu, layout, batch, state, self._room)

    def _choose(self, batch: Batch, state: State) -> str:
        teams = int(blocks_of(batch, by_team=True).sum())
        filled = len(batch.ids) / (WARP * teams)
        if len(batch.ids) * batch.nodes * (batch.clock.end - state.sweep) < LONG_JOB or filled < WORTH_TIMING:
            # A team keeps to one processor, and the block kernel spreads its replicas over many.
            return "group" if filled >= WELL_FILLED and teams >= WELL_FILLED * self.gpu.limits.processors else "block"
        graph, processors = batch.groups[0].graph, self.gpu.limits.processors
        shape = round(2 * graph.edges / graph.nodes), int(graph.degrees.max()), len(batch.ids), 4 * teams // processors
        alike = (
            batch.nodes,
            batch.groups[0].count,
            batch.pairwise,
            graph.is_unweighted_undirected,
            *(count.bit_length() for count in shape),
        )
        if alike not in self._faster:
            sample = self._sample(batch)
            rates = {kernel: self._rate(kernel, sample) for kernel in ("block", "group")}
            self._faster[alike] = max(rates, key=rates.__getitem__)
            log.info("The %s kernel is the faster at %d nodes.", self._faster[alike], batch.nodes)
        return self._faster[alike]

    def _sample(self, batch: Batch) -> Batch:
        """Return a short run of the batch's first groups, as many as fill the device."""
        groups = [group for group in batch.groups if group.replicas.start < self._filling]
        clock = replace(batch.clock, burn_in=0, sweeps=TRIAL_SWEEPS, bin_sweeps=TRIAL_SWEEPS)
        return replace(batch.part(groups), clock=clock)

    def _rate(self, kernel: str, sample: Batch) -> float:
        """Return the windows a second with the device to itself. It draws the start, and nothing is read back."""
        state = blank_state(sample, ordered=False, trace=False)
        try:
            session = CudaSession(self.gpu, self.layout(kernel, sample), sample, state, self._room)
        except MemoryError:
            return 0
        done, count, rate = 0, 1, 0.0
        with self.gpu.gate.alone():
            while count := min(count, session.windows_left - done):
                began = time.perf_counter()
                session.advance_windows(done, count)
                seconds = time.perf_counter() - began
                done, rate = done + count, count / seconds
                count *= 4 * (seconds < TRIAL_SECONDS / 2 or done == 1)
        return rate

    def check(self, layout: Layout, pairwise: bool, kind: str = "majority") -> None:
        """Run the kernels of this layout, in its shape, on a graph with hubs, against the reference."""
        trial = trial_layout(layout)
        if (trial, pairwise, kind) in self._trusted:
            return
        with compile_stopwatch.timed():
            same = passes(partial(CudaSession, self.gpu, trial, windows=trial.windows_per_sweep), trial, pairwise, kind)
        if not same:
            cause = f"{layout.advancer} gave a wrong result on {self.describe()} in a check against the reference"
            raise NoGpu(cause, REPORT)
        self._trusted.add((trial, pairwise, kind))
