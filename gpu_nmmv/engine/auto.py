"""The `auto` backend, which uses the GPU until that fails in any way, and the CPU from then on.

Both give the same bits, so a run can change from one to the other at any stored state.
"""

import shutil
import threading
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from gpu_nmmv.engine.arrays import AgentArrays
from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.cuda.faults import NoGpuFoundError, UnusableGpuError
from gpu_nmmv.engine.interface import AdjustableSession, Backend, DeviceSession, PreferredBatchSize
from gpu_nmmv.engine.state import State
from gpu_nmmv.log import log

_Result = TypeVar("_Result")


class SessionLost(Exception):
    """The GPU has failed, and a session's sweeps since it was loaded or last stored are lost.

    The session's `State` is intact. Loading it again on the same backend continues the work on the CPU.
    """


class AutoBackend:
    """A `Backend` that passes each call on to the GPU's backend or the CPU's, and has the `name` of the one in use."""

    def __init__(self, open_gpu: Callable[[], Backend], open_cpu: Callable[[], Backend]) -> None:
        self._cpu = cache(open_cpu)  # it is opened only if it is needed
        self._lock = threading.Lock()
        self._sizes_too_big_for_gpu: set[int] = set()
        self._gpu: Backend | None = None
        try:
            self._gpu = open_gpu()
        except UnusableGpuError as reason:
            # nvidia-smi comes with the driver. On a machine with neither that nor a device, nobody expects a GPU.
            gpu_was_expected = not isinstance(reason, NoGpuFoundError) or shutil.which("nvidia-smi")
            if gpu_was_expected:
                log.info("Falling back to the CPU, because %s.", reason.cause)
        self.name = (self._gpu or self._cpu()).name

    def describe(self) -> str:
        """Return a few words on the hardware that is in use."""
        return (self._gpu or self._cpu()).describe()

    def call_on_gpu(self, call: Callable[[Backend], _Result]) -> _Result:
        """Return the result of a call that uses the GPU, or raise SessionLost if the GPU fails or has failed before.

        Several threads may use the device. Once one has seen it fail, the others' data on it is not trusted either.
        """
        gpu = self._gpu
        try:
            if gpu:
                return call(gpu)
        except UnusableGpuError as reason:
            with self._lock:
                if self._gpu:
                    log.warning("Falling back to the CPU, because %s.", reason.cause)
                    self.name = self._cpu().name
                    self._gpu = None
        raise SessionLost

    def preferred_batch_size(self, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
        """Return the preferred batch size of the backend that is in use."""

        def ask(backend: Backend) -> PreferredBatchSize:
            return backend.preferred_batch_size(group_bytes, groups_per_realization)

        try:
            return self.call_on_gpu(ask)
        except SessionLost:
            return ask(self._cpu())

    def load(self, batch: Batch, state: State) -> AdjustableSession:
        """Load the batch on the GPU, or on the CPU if the GPU has failed or cannot hold even one group of replicas."""
        try:
            return _GuardedSession(self, self.call_on_gpu(lambda gpu: gpu.load(batch, state)))
        except MemoryError:
            if len(batch.groups) > 1:  # the caller can still try half of the batch
                raise
            if batch.nodes not in self._sizes_too_big_for_gpu:
                self._sizes_too_big_for_gpu.add(batch.nodes)
                log.warning("The GPU has no room for replicas of %d nodes, so the CPU takes them.", batch.nodes)
        except SessionLost:
            pass
        return self._cpu().load(batch, state)


class _GuardedSession:
    """A session on the GPU whose methods raise SessionLost once that GPU has failed."""

    def __init__(self, backend: AutoBackend, session: AdjustableSession) -> None:
        assert isinstance(session, DeviceSession)
        self._backend = backend
        self._session = session

    def set_parameters(self, batch: Batch) -> None:
        self._backend.call_on_gpu(lambda _: self._session.set_parameters(batch))

    def advance(self, first: int, count: int) -> None:
        self._backend.call_on_gpu(lambda _: self._session.advance(first, count))

    def store(self) -> None:
        self._backend.call_on_gpu(lambda _: self._session.store())

    def store_sums(self) -> None:
        self._backend.call_on_gpu(lambda _: self._session.store_sums())

    def with_agents(self, measure: Callable[[AgentArrays], None]) -> None:
        self._backend.call_on_gpu(lambda _: self._session.with_agents(measure))
