"""What a Dask worker does for the driver (`cluster.py`)."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache
from typing import Any, NamedTuple

from gpu_nmmv.engine.base import Appetite, State
from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.graphs import GraphSupply
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_nmmv.runs.execute.local import Local
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.parts import Outcome
from gpu_nmmv.version import VERSION


class Settings(NamedTuple):
    backend: str
    threads: int
    device: int | str | None
    gpu_kernel: str
    version: str
    command: str  # so that none inherits a backend that an earlier one has given up


@lru_cache(maxsize=2)
def _local(settings: Settings) -> Local:
    if settings.version != VERSION:
        raise InputError(f"a worker has gpu-nmmv {VERSION} and the driver {settings.version}: install the same on both")
    return Local(Control(settings.backend, settings.threads, settings.device, settings.gpu_kernel))


def appetite(settings: Settings, group_bytes: int, groups_each: int) -> Appetite:
    return _local(settings).appetite(group_bytes, groups_each)


_last = threading.local()
"""The graphs of a worker's last job, which most often comes back after its checkpoint."""


def _graphs(system: System, job: Job, threads: int) -> list[Graph]:
    wanted = system.identity(), system.society.exact_on_average, job.block.size, job.block.realizations_of(job.groups)
    if getattr(_last, "wanted", None) != wanted:
        _last.wanted = _last.graphs = None
        with Processes(threads) as processes:
            _last.graphs, _last.wanted = GraphSupply(system, [job], processes).get(job), wanted
    return list(_last.graphs)


def advance(
    settings: Settings, system: System, job: Job, state: State | None, seconds: float, keep_state: bool
) -> tuple[Outcome, int]:
    graphs = _graphs(system, job, settings.threads)
    # Dask may run a task again, so its arguments must stay as they are.
    simulation = JobRunner(system, job, graphs, _local(settings).backend, deepcopy(state))
    return_at, updates = time.monotonic() + seconds, 0
    while not simulation.finished and (not updates or time.monotonic() < return_at):
        updates += simulation.stride()
    return simulation.outcome(keep_state), updates


class Reply(NamedTuple):
    value: Any
    worker: str
    has_nanny: bool  # which can restart it
    loss: str  # why its process can no longer use the GPU, if that is so


class Task:
    """Hides its arguments from Dask, which would search dataclasses for keys and rebuild them."""

    def __init__(self, function: Callable[..., Any], settings: Settings, *arguments: Any) -> None:
        self.function, self.settings, self.arguments = function, settings, arguments

    def __call__(self) -> Reply:
        from distributed import get_worker

        value = None
        with suppress(faults.DeviceLost):
            value = self.function(self.settings, *self.arguments)
        worker, wants_gpu = get_worker(), self.settings.backend in ("auto", "cuda")
        return Reply(value, worker.address, bool(worker.nanny), faults.losses[0] if faults.losses and wants_gpu else "")
