"""The `cuda` backend: chooses a kernel for each batch, and checks it before it is trusted."""

import time
from dataclasses import replace
from functools import partial

from gpu_nmmv.backends import selftest
from gpu_nmmv.backends.base import GROUP, Appetite, Batch, State
from gpu_nmmv.backends.cuda import layout as shapes
from gpu_nmmv.backends.cuda.agents import ByReplica, ByTeam
from gpu_nmmv.backends.cuda.device import Gpu, NoGpu
from gpu_nmmv.backends.cuda.layout import WARP, WINDOW, Layout
from gpu_nmmv.backends.cuda.session import SCHEDULE_BYTES, CudaSession
from gpu_nmmv.backends.reference import NumpyBackend
from gpu_nmmv.log import log
from gpu_nmmv.machine import compiling

BATCHES_AT_ONCE = 8
"""A search's round has about this many sizes and lengths."""

FILLING_REPLICAS = 64
"""For each processor: two warps of the group kernel, or four rounds of blocks."""

LONG_JOB, TRIAL_SECONDS = 2 * 10**10, 0.05
"""Updates from which both kernels are timed, each for about this long: seconds of work even on a fast device."""

WELL_FILLED, WORTH_TIMING = 1 / 2, 1 / 8
"""A short job takes the group kernel if that fills the first share of both lanes and processors. A long one tries it
if it fills the second share of its lanes."""

TRIAL_NODES = (0, WINDOW, 2**16)
"""A check goes past the largest of these that the job reaches: several windows, and then indices beyond 16 bits."""

BEYOND = 131


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int, kernel: str = "auto") -> None:
        with compiling.timed():
            self.gpu, self.kernel = Gpu(device, shapes.source(), shapes.OPTIONS), kernel
        self._trusted: set[tuple[object, ...]] = set()
        self._faster: dict[tuple[object, ...], str] = {}
        self.check(Layout("block" if kernel == "auto" else kernel, 0, 16, True, 2 * WARP), pairwise=False)

    def describe(self) -> str:
        return self.gpu.description

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        usable = 0.8 * self.gpu.free_bytes() - BATCHES_AT_ONCE * SCHEDULE_BYTES
        # Past 2 GB a batch is no faster, and only slower to save; but large graphs need several groups.
        most = int(min(usable // group_bytes, max(2**31 // group_bytes, 16), 2**14))
        return Appetite(most, self.gpu.limits.processors * FILLING_REPLICAS, BATCHES_AT_ONCE, wants_filling=True)

    def layout(self, kernel: str, batch: Batch) -> Layout:
        blocks, graph = (ByReplica if kernel == "block" else ByTeam).blocks(batch), batch.groups[0].graph
        return shapes.choose_layout(kernel, batch.nodes, 2 * graph.edges / graph.nodes, blocks, self.gpu.limits)

    def load(self, batch: Batch, state: State) -> CudaSession:
        return self._session(self._choose(batch, state) if self.kernel == "auto" else self.kernel, batch, state)

    def _session(self, kernel: str, batch: Batch, state: State) -> CudaSession:
        self.check(layout := self.layout(kernel, batch), batch.pairwise)
        return CudaSession(self.gpu, layout, batch, state)

    def _choose(self, batch: Batch, state: State) -> str:
        teams = ByTeam.blocks(batch)
        filled = len(batch.ids) / (WARP * teams)
        if len(batch.ids) * batch.nodes * (batch.clock.end - state.sweep) < LONG_JOB or filled < WORTH_TIMING:
            # A team keeps to one processor, and the block kernel spreads its replicas over many.
            return "group" if filled >= WELL_FILLED and teams >= WELL_FILLED * self.gpu.limits.processors else "block"
        alike = (batch.nodes, len(batch.ids).bit_length(), batch.groups[0].count, batch.pairwise)
        if alike not in self._faster:
            rates = {kernel: self._rate(kernel, batch, state) for kernel in ("block", "group")}
            self._faster[alike] = max(rates, key=rates.__getitem__)
            log.info("The %s kernel is the faster at %d nodes.", self._faster[alike], batch.nodes)
        return self._faster[alike]

    def _rate(self, kernel: str, batch: Batch, state: State) -> float:
        """Windows a second, on a copy that is thrown away."""
        try:
            session = self._session(kernel, batch, state)
        except MemoryError:
            return 0
        first, done, count, rate = state.sweep * session.layout.windows_per_sweep, 0, 1, 0.0
        while count := min(count, session.windows_left - done):
            began = time.perf_counter()
            session.advance_windows(first + done, count)
            seconds = time.perf_counter() - began
            done, rate = done + count, count / seconds
            count *= 4 * (seconds < TRIAL_SECONDS / 2 or done == 1)
        return rate

    def check(self, layout: Layout, pairwise: bool) -> None:
        """Run the kernels of this layout, in its shape, on a graph with hubs, against the reference."""
        nodes = BEYOND + max(nodes for nodes in TRIAL_NODES if nodes <= layout.nodes)
        trial = replace(layout, nodes=nodes)
        if (trial, pairwise) in self._trusted:
            return
        counts = (2, 1) if layout.kind == "block" else (GROUP // 2 + 3, 1) if nodes < WINDOW else (3,)
        run = partial(selftest.run, batch=selftest.trial_batch(nodes, counts, pairwise), strides=(1, 1))
        try:
            with compiling.timed():
                same = run(partial(CudaSession, self.gpu, trial)).same_as(run(NumpyBackend().load))
        except MemoryError:
            raise
        except Exception as error:  # the driver and CuPy each fail in their own way
            cause = f"{layout.advancer} fails on {self.describe()} ({type(error).__name__}: {error})"
            raise NoGpu(cause, "please report the output of `nmmv doctor`") from error
        if not same:
            cause = f"{layout.advancer} gave a wrong result on {self.describe()} in a check against the reference"
            raise NoGpu(cause, "please report the output of `nmmv doctor`")
        self._trusted.add((trial, pairwise))
