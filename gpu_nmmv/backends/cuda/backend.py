"""The `cuda` backend: chooses a kernel for each batch, and checks it before it is trusted."""

import time
from functools import partial

from gpu_nmmv.backends import selftest
from gpu_nmmv.backends.base import GROUP, Appetite, Batch, State
from gpu_nmmv.backends.cuda import layout as shapes
from gpu_nmmv.backends.cuda.agents import ByReplica, ByTeam
from gpu_nmmv.backends.cuda.device import Gpu
from gpu_nmmv.backends.cuda.faults import REPORT, NoGpu
from gpu_nmmv.backends.cuda.layout import WARP, Layout
from gpu_nmmv.backends.cuda.session import SCHEDULE_BYTES, CudaSession
from gpu_nmmv.backends.cuda.trial import trial_batch, trial_layout
from gpu_nmmv.backends.reference import NumpyBackend
from gpu_nmmv.log import log
from gpu_nmmv.machine import compiling, in_bytes

BATCHES_AT_ONCE = 8
"""A search's round has about this many sizes and lengths."""

FILLING_REPLICAS = 64
"""For each processor: two warps of the group kernel, or four rounds of blocks."""

LONG_JOB, TRIAL_SECONDS = 2 * 10**10, 0.05
"""Updates from which both kernels are timed, each for about this long: seconds of work even on a fast device."""

WELL_FILLED, WORTH_TIMING = 1 / 2, 1 / 8
"""A short job takes the group kernel if that fills the first share of both lanes and processors. A long one tries it
if it fills the second share of its lanes."""

USABLE, FOR_SCHEDULES = 0.8, 1 / 4
"""The share of the free memory that is planned with, and the most of that which goes to schedules."""


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, kernel: str = "auto") -> None:
        with compiling.timed():
            self.gpu, self.kernel = Gpu(device, shapes.source(), shapes.OPTIONS), kernel
        self._trusted: set[tuple[object, ...]] = set()
        self._faster: dict[tuple[object, ...], str] = {}
        self._room, self._cramped = SCHEDULE_BYTES, False
        try:
            self.check(Layout("block" if kernel == "auto" else kernel, 0, 16, True, 2 * WARP), pairwise=False)
        except MemoryError:
            raise self.gpu.full() from None

    def describe(self) -> str:
        return self.gpu.description

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        free, filling = self.gpu.free_bytes(), self.gpu.limits.processors * FILLING_REPLICAS
        self._room = int(min(SCHEDULE_BYTES, FOR_SCHEDULES * USABLE * free / BATCHES_AT_ONCE))
        fitting = int((USABLE * free - BATCHES_AT_ONCE * self._room) // group_bytes)
        if GROUP * fitting < WELL_FILLED * filling and not self._cramped:
            self._cramped = True
            log.warning(
                "The GPU has %s free, which holds %d replicas at once where %d would fill it: --backend cpu may be"
                " faster.", in_bytes(free), GROUP * fitting, filling,
            )  # fmt: skip
        # Past 2 GB a batch is no faster, and only slower to save; but large graphs need several groups.
        most = min(fitting, max(2**31 // group_bytes, 16), 2**14)
        return Appetite(most, filling, BATCHES_AT_ONCE, wants_filling=True)

    def layout(self, kernel: str, batch: Batch) -> Layout:
        kernel = "complete" if batch.complete else kernel  # its steps all depend on each other
        blocks, graph = (ByReplica if kernel == "block" else ByTeam).blocks(batch), batch.groups[0].graph
        linked = 2 * graph.undirected.edges / graph.nodes
        return shapes.choose_layout(kernel, batch.nodes, linked, blocks, self.gpu.limits)

    def load(self, batch: Batch, state: State) -> CudaSession:
        chosen = self.kernel == "auto" and not batch.complete
        return self._session(self._choose(batch, state) if chosen else self.kernel, batch, state)

    def _session(self, kernel: str, batch: Batch, state: State) -> CudaSession:
        layout = self.layout(kernel, batch)
        for kind in selftest.kinds_of(batch):
            self.check(layout, batch.pairwise, kind)
        return CudaSession(self.gpu, layout, batch, state, self._room)

    def _choose(self, batch: Batch, state: State) -> str:
        teams = ByTeam.blocks(batch)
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
            graph.plain,
            *(count.bit_length() for count in shape),
        )
        if alike not in self._faster:
            rates = {kernel: self._rate(kernel, batch, state) for kernel in ("block", "group")}
            self._faster[alike] = max(rates, key=rates.__getitem__)
            log.info("The %s kernel is the faster at %d nodes.", self._faster[alike], batch.nodes)
        return self._faster[alike]

    def _rate(self, kernel: str, batch: Batch, state: State) -> float:
        """Windows a second with the device to itself, on a copy that is thrown away."""
        try:
            session = self._session(kernel, batch, state)
        except MemoryError:
            return 0
        first, done, count, rate = state.sweep * session.layout.windows_per_sweep, 0, 1, 0.0
        with self.gpu.gate.alone():
            while count := min(count, session.windows_left - done):
                began = time.perf_counter()
                session.advance_windows(first + done, count)
                seconds = time.perf_counter() - began
                done, rate = done + count, count / seconds
                count *= 4 * (seconds < TRIAL_SECONDS / 2 or done == 1)
        return rate

    def check(self, layout: Layout, pairwise: bool, kind: str = "majority") -> None:
        """Run the kernels of this layout, in its shape, on a graph with hubs, against the reference."""
        trial = trial_layout(layout)
        if (trial, pairwise, kind) in self._trusted:
            return
        with compiling.timed():
            run = partial(selftest.run, batch=trial_batch(trial, pairwise, kind), strides=(1, 1))
            load = partial(CudaSession, self.gpu, trial, windows=trial.windows_per_sweep)
            same = run(load).same_as(run(NumpyBackend().load))
        if not same:
            cause = f"{layout.advancer} gave a wrong result on {self.describe()} in a check against the reference"
            raise NoGpu(cause, REPORT)
        self._trusted.add((trial, pairwise, kind))
