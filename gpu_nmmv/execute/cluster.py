"""Jobs on Dask workers. Only the driver touches the run folder.

A task advances a job for one checkpoint interval and returns where it stands. The driver saves that
and submits the next, so a lost worker or driver costs at most an interval.
"""

import asyncio
import logging
import os
import queue as queues
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cache
from multiprocessing import current_process
from typing import Any

from gpu_nmmv.backends.base import GROUP, Appetite, State
from gpu_nmmv.errors import InputError
from gpu_nmmv.execute.control import Control, Report
from gpu_nmmv.execute.graphs import GraphSupply
from gpu_nmmv.execute.local import Local
from gpu_nmmv.execute.simulation import Simulation
from gpu_nmmv.log import log
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.plan.jobs import Job, Queue
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.parts import Outcome
from gpu_nmmv.version import VERSION

JOBS_PER_WORKER = 4
CONNECT_SECONDS = 15
GRACE_SECONDS = 10
"""How long past the time limit the driver waits for the last checkpoints."""


@contextmanager
def connect(control: Control) -> Iterator[Any]:
    """A user's Client, a Client of a scheduler's address, or one of a worker for each GPU here."""
    try:
        from distributed import Client, SpecCluster
    except ImportError:
        raise InputError("--scheduler and --device all need Dask: install gpu-nmmv with the extra [cluster]") from None
    if isinstance(control.scheduler, Client):
        yield control.scheduler
    elif control.scheduler is not None:
        try:
            client = Client(control.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {control.scheduler}: {error}") from None
        for name in ("client", "batched"):
            logging.getLogger(f"distributed.{name}").addFilter(_without_traceback)
        with client:
            yield client
    else:
        from gpu_nmmv.backends.cuda.device import device_count

        with (
            SpecCluster(**one_worker_per_gpu(device_count())) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one when it loses its scheduler, which `Cluster.run` reports in a line."""
    return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))


def one_worker_per_gpu(count: int) -> dict[str, Any]:
    """A SpecCluster's arguments: spawned workers that each see one GPU, all on loopback."""
    from distributed import Nanny, Scheduler

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",")[:count] if visible else [str(index) for index in range(count)]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = local | {"nthreads": 1, "memory_limit": 0}
    workers = {name: {"cls": Nanny, "options": options | {"env": {"CUDA_VISIBLE_DEVICES": name}}} for name in names}
    return {"scheduler": {"cls": Scheduler, "options": local | {"port": 0}}, "workers": workers}


@cache
def _local(backend: str, threads: int, device: int | str | None, gpu_kernel: str, version: str) -> Local:
    if version != VERSION:
        raise InputError(f"a worker has gpu-nmmv {VERSION} and the driver {version}: install the same on both")
    return Local(Control(backend, threads, device, gpu_kernel))


def _appetite(settings: tuple[Any, ...], group_bytes: int, groups_each: int) -> Appetite:
    return _local(*settings).appetite(group_bytes, groups_each)


_last = threading.local()
"""The graphs of a worker's last job, which most often comes back after its checkpoint."""


def _graphs(system: System, job: Job, processes: int) -> list[Graph]:
    wanted = system.network.identity, system.seed, job.block.size, job.block.realizations_of(job.groups)
    if getattr(_last, "wanted", None) != wanted:
        _last.wanted = _last.graphs = None
        with GraphSupply(system, [job], 1 if current_process().daemon else processes) as supply:
            _last.graphs, _last.wanted = supply.get(job), wanted
    return list(_last.graphs)


def _advance(
    settings: tuple[Any, ...], system: System, job: Job, state: State | None, seconds: float, keep_state: bool
) -> tuple[Outcome, int, str]:
    from distributed import get_worker

    graphs = _graphs(system, job, settings[1])
    # Dask may run a task again, so its arguments must stay as they are.
    simulation = Simulation(system, job, graphs, _local(*settings).backend, deepcopy(state))
    return_at, updates = time.monotonic() + seconds, 0
    while not simulation.finished and (not updates or time.monotonic() < return_at):
        updates += simulation.stride()
    return simulation.outcome(keep_state), updates, get_worker().address


def piece(liked: Appetite, group_replicas: int, groups: int, slots: int) -> int:
    """Groups in a job: few enough to share the work evenly, but enough to fill a worker's backend."""
    filling = -(-liked.filled_by // group_replicas)
    if not liked.wants_filling:
        filling = min(filling, -(-groups // slots))
    return min(liked.groups, max(filling, groups // (JOBS_PER_WORKER * slots)))


class Cluster:
    def __init__(self, client: Any, control: Control) -> None:
        self._client, self.control = client, control
        every = control.device == "all"
        self._settings = (
            "cuda" if every else control.backend,
            control.threads or 1,
            None if every else control.device,
            control.gpu_kernel,
            VERSION,
        )

    def describe(self) -> str:
        return f"{self._settings[0]} on {len(self._client.nthreads())} Dask workers"

    def _slots(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def run(self, folder: Folder, jobs: list[Job], keep_state: bool, report: Report) -> None:
        if jobs and not self._slots():
            log.info("Waiting for a Dask worker.")
        while jobs and not self._slots():
            if self.control.out_of_time:
                return
            time.sleep(0.2)
        system, groups = folder.manifest.system, sum(len(job.groups) for job in jobs)

        def limit(block: Any) -> int:
            shape = block.group_bytes(system), block.groups_each
            liked = _result(self._client.submit(_appetite, self._settings, *shape, pure=False))
            return piece(liked, min(block.width, GROUP), groups, max(self._slots(), 1))

        def submit(job: Job, state: State | None, worker: str | None = None) -> None:
            seconds = min(self.control.checkpoint_seconds, self.control.deadline - time.monotonic())
            task = _Task(self._settings, system, job, state, seconds, keep_state)
            future = self._client.submit(task, pure=False, workers=worker, allow_other_workers=bool(worker))
            running[future] = job
            future.add_done_callback(ended.put)

        queue = Queue(jobs, limit)
        running: dict[Any, Job] = {}
        ended: queues.SimpleQueue[Any] = queues.SimpleQueue()  # `distributed.wait` would need a default client
        try:
            while running or (queue and not self.control.out_of_time):
                # One task more than there are slots tells an adaptive cluster to grow.
                while queue and len(running) <= self._slots() and not self.control.out_of_time:
                    job = queue.take()
                    submit(job, folder.state_of(job))
                with suppress(queues.Empty):
                    ended.get(timeout=0.5)
                if self._client.status != "running":
                    raise ConnectionError("the Dask scheduler is gone")
                for future in [future for future in running if future.done()]:
                    job = running.pop(future)
                    try:
                        outcome, updates, worker = _result(future)
                    except MemoryError:
                        queue.halve(job)
                        continue
                    folder.save(job.block, job.groups, outcome)
                    report(updates)
                    if outcome.sweep < job.block.clock.end and not self.control.out_of_time:
                        submit(job, outcome.state, worker)
                if time.monotonic() > self.control.deadline + GRACE_SECONDS:
                    return
        finally:
            with suppress(OSError):  # the scheduler may be what failed
                if self._client.status == "running":
                    self._client.cancel(list(running))


def _result(future: Any) -> Any:
    """A task's result, with the cluster's own failures as errors that users can read."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        return future.result()
    except KilledWorker:
        raise ConnectionError("a job killed several Dask workers in turn: give them more memory") from None
    except (CancelledError, CommClosedError):
        raise ConnectionError("the Dask scheduler is gone, or has cancelled the work") from None
    except ImportError as error:
        raise InputError(f"a Dask worker cannot import gpu-nmmv ({error}): install it there") from None


class _Task:
    """Hides its arguments from Dask, which would search dataclasses for keys and rebuild them."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self) -> tuple[Outcome, int, str]:
        return _advance(*self.arguments)
