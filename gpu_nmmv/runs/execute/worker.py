"""The tasks that a Dask worker carries out for the driver, which is the process that runs `cluster.py`.

A worker never touches the run folder. It gets a job with its state, generates the graphs from their seeds, and sends a
checkpoint back.
"""

import threading
import time
from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache
from typing import Any, NamedTuple

from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.engine.state import State
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.graph_supply import GraphSupply
from gpu_nmmv.runs.execute.local import LocalExecutor
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.checkpoints import Checkpoint
from gpu_nmmv.version import VERSION


class WorkerSettings(NamedTuple):
    """The backend that a worker is to use. The worker keeps it open for further tasks with the same settings."""

    backend: str
    threads: int
    device: int | str | None
    gpu_kernel: str
    driver_version: str
    command_id: str  # unique, so that no command inherits a backend which has given its GPU up in an earlier one


class WorkerReply(NamedTuple):
    """What a worker sends back for a task."""

    value: Any  # what the task's function has returned, or None if it failed because the GPU was lost
    address: str  # of the worker
    has_nanny: bool  # whether Dask supervises the worker with a process that can restart it
    gpu_failure: str  # why the worker's process can no longer use its GPU, or an empty string


class WorkerTask:
    """A call of `function(settings, *arguments)` on a worker.

    This wrapper hides the arguments from Dask, which would otherwise search dataclasses for its keys and rebuild them.
    """

    def __init__(self, function: Callable[..., Any], settings: WorkerSettings, *arguments: Any) -> None:
        self.function = function
        self.settings = settings
        self.arguments = arguments

    def __call__(self) -> WorkerReply:
        from distributed import get_worker

        try:
            value = self.function(self.settings, *self.arguments)
        except faults.DeviceLostError:
            value = None
        wants_gpu = self.settings.backend in ("auto", "cuda")
        gpu_failure = faults.fatal_errors[0] if faults.fatal_errors and wants_gpu else ""
        worker = get_worker()
        return WorkerReply(value, worker.address, bool(worker.nanny), gpu_failure)


def batch_size_on_worker(settings: WorkerSettings, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
    """Return the batch size that this worker's backend prefers."""
    return _local_executor(settings).preferred_batch_size(group_bytes, groups_per_realization)


def advance_job(
    settings: WorkerSettings, system: System, job: Job, state: State | None, seconds: float, keep_state: bool
) -> tuple[Checkpoint, int]:
    """Simulate a job for about so many seconds, and return its checkpoint and the number of updates made."""
    graphs = _graphs_of(system, job, settings.threads)
    # Dask may run a task again, so the state that it was given must not change.
    runner = JobRunner(system, job, graphs, _local_executor(settings).backend, deepcopy(state))
    stop_at = time.monotonic() + seconds
    updates = 0
    while not runner.finished and (updates == 0 or time.monotonic() < stop_at):  # always make some progress
        updates += runner.stride()
    return runner.checkpoint(keep_state), updates


@lru_cache(maxsize=2)
def _local_executor(settings: WorkerSettings) -> LocalExecutor:
    if settings.driver_version != VERSION:
        raise InputError(
            f"a worker has gpu-nmmv {VERSION} and the driver {settings.driver_version}: install the same on both"
        )
    return LocalExecutor(Control(settings.backend, settings.threads, settings.device, settings.gpu_kernel))


class _LatestGraphs(threading.local):
    """The graphs of the latest job in each of a worker's threads. That job usually comes back after its checkpoint."""

    key: tuple[Any, ...] | None = None
    graphs: list[Graph] | None = None


_latest = _LatestGraphs()


def _graphs_of(system: System, job: Job, threads: int) -> list[Graph]:
    key = system.identity(), system.quenched_disorder.exact_on_average, job.block.size, job.realizations
    if _latest.graphs is None or _latest.key != key:
        _latest.graphs = None  # free their memory before the new ones are generated
        with ProcessPool(threads) as processes:
            _latest.graphs = GraphSupply(system, [job], processes).get(job)
            _latest.key = key
    return list(_latest.graphs)
