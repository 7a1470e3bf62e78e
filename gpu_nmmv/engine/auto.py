"""The `auto` backend: the GPU until it fails in any way, and from then on the CPU."""

import shutil
import threading
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from gpu_nmmv.engine.arrays import Agents
from gpu_nmmv.engine.base import AdjustableSession, Appetite, Backend, Batch, DeviceSession, State
from gpu_nmmv.engine.cuda.faults import NoGpu, NoneFound
from gpu_nmmv.log import log

_Result = TypeVar("_Result")


class SessionLost(Exception):
    """With all its sweeps since it was loaded or stored. Its State is whole, and the backend can load that again."""


class AutoBackend:
    def __init__(self, gpu: Callable[[], Backend], cpu: Callable[[], Backend]) -> None:
        self._cpu, self._lock, self._too_big = cache(cpu), threading.Lock(), set[int]()
        self._gpu: Backend | None = None
        try:
            self._gpu = gpu()
        except NoGpu as reason:
            # nvidia-smi comes with the driver: without that or a device, nobody expects a GPU.
            if not isinstance(reason, NoneFound) or shutil.which("nvidia-smi"):
                log.info("Falling back to the CPU, because %s.", reason.cause)
        self.name = (self._gpu or self._cpu()).name

    def describe(self) -> str:
        return (self._gpu or self._cpu()).describe()

    def on_gpu(self, call: Callable[[Backend], _Result]) -> _Result:
        """Several threads may see the device fail, and what the others have on it is no longer trusted either."""
        try:
            if gpu := self._gpu:
                return call(gpu)
        except NoGpu as reason:
            with self._lock:
                if self._gpu:
                    log.warning("Falling back to the CPU, because %s.", reason.cause)
                    self._gpu, self.name = None, self._cpu().name
        raise SessionLost

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        try:
            return self.on_gpu(lambda gpu: gpu.appetite(group_bytes, groups_each))
        except SessionLost:
            return self._cpu().appetite(group_bytes, groups_each)

    def load(self, batch: Batch, state: State) -> AdjustableSession:
        try:
            return _Guarded(self, self.on_gpu(lambda gpu: gpu.load(batch, state)))
        except MemoryError:
            if len(batch.groups) > 1:  # it can still be halved
                raise
            if batch.nodes not in self._too_big:
                self._too_big.add(batch.nodes)
                log.warning("The GPU has no room for replicas of %d nodes, so the CPU takes them.", batch.nodes)
        except SessionLost:
            pass
        return self._cpu().load(batch, state)


class _Guarded:
    def __init__(self, backend: AutoBackend, session: AdjustableSession) -> None:
        assert isinstance(session, DeviceSession)
        self._backend, self._session = backend, session

    def set_parameters(self, batch: Batch) -> None:
        self._backend.on_gpu(lambda _: self._session.set_parameters(batch))

    def advance(self, first: int, count: int) -> None:
        self._backend.on_gpu(lambda _: self._session.advance(first, count))

    def store(self) -> None:
        self._backend.on_gpu(lambda _: self._session.store())

    def store_sums(self) -> None:
        self._backend.on_gpu(lambda _: self._session.store_sums())

    def with_agents(self, measure: Callable[[Agents], None]) -> None:
        self._backend.on_gpu(lambda _: self._session.with_agents(measure))
