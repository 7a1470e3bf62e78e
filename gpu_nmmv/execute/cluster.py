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
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from multiprocessing import current_process
from typing import Any, NamedTuple

from gpu_nmmv.backends.base import GROUP, Appetite, State
from gpu_nmmv.backends.cuda import faults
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

MOST_RESTARTS = 3
"""Of workers that have lost their GPU, in one command. A fault that returns so often will not go away."""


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


class _Settings(NamedTuple):
    backend: str
    threads: int
    device: int | str | None
    gpu_kernel: str
    version: str
    command: str  # so that none inherits a backend that an earlier one has given up


@lru_cache(maxsize=2)
def _local(settings: _Settings) -> Local:
    if settings.version != VERSION:
        raise InputError(f"a worker has gpu-nmmv {VERSION} and the driver {settings.version}: install the same on both")
    return Local(Control(settings.backend, settings.threads, settings.device, settings.gpu_kernel))


def _appetite(settings: _Settings, group_bytes: int, groups_each: int) -> Appetite:
    return _local(settings).appetite(group_bytes, groups_each)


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
    settings: _Settings, system: System, job: Job, state: State | None, seconds: float, keep_state: bool
) -> tuple[Outcome, int]:
    graphs = _graphs(system, job, settings.threads)
    # Dask may run a task again, so its arguments must stay as they are.
    simulation = Simulation(system, job, graphs, _local(settings).backend, deepcopy(state))
    return_at, updates = time.monotonic() + seconds, 0
    while not simulation.finished and (not updates or time.monotonic() < return_at):
        updates += simulation.stride()
    return simulation.outcome(keep_state), updates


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
        self._settings = _Settings(
            "cuda" if every else control.backend,
            control.threads or 1,
            None if every else control.device,
            control.gpu_kernel,
            VERSION,
            control.opened.setdefault("command", uuid.uuid4().hex),
        )
        self._restarted: set[str] = control.opened.setdefault("restarted", set())
        self._without_gpu: set[str] = control.opened.setdefault("without a GPU", set())

    def _reply(self, future: Any) -> "_Reply":
        """A worker that has lost its GPU is restarted. Its reply has no value if the task is to be given out again."""
        reply: _Reply = _result(future)
        if not reply.loss or reply.worker in self._restarted:
            return reply
        if len(self._restarted) < MOST_RESTARTS and reply.has_nanny:
            log.warning("Restarting the Dask worker %s, because %s.", reply.worker, reply.loss)
            self._restarted.add(reply.worker)
            self._client.restart_workers([reply.worker], raise_for_error=False)
        elif reply.value is None:
            raise faults.DeviceLost(reply.loss, f"restart the Dask worker {reply.worker}")
        elif reply.worker not in self._without_gpu:
            self._without_gpu.add(reply.worker)
            log.warning("The Dask worker %s uses its CPU until you restart it, because %s.", reply.worker, reply.loss)
        return reply

    def describe(self) -> str:
        return f"{self._settings.backend} on {len(self._client.nthreads())} Dask workers"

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
            liked = None
            while liked is None:
                liked = self._reply(self._client.submit(_Task(_appetite, self._settings, *shape), pure=False)).value
            return piece(liked, min(block.width, GROUP), groups, max(self._slots(), 1))

        def submit(job: Job, state: State | None, worker: str | None = None) -> None:
            seconds = min(self.control.checkpoint_seconds, self.control.deadline - time.monotonic())
            task = _Task(_advance, self._settings, system, job, state, seconds, keep_state)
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
                        reply = self._reply(future)
                    except MemoryError:
                        queue.halve(job)
                        continue
                    if reply.value is None:
                        queue.put_back(job)
                        continue
                    outcome, updates = reply.value
                    folder.save(job.block, job.groups, outcome)
                    report(updates)
                    if outcome.sweep < job.block.clock.end and not self.control.out_of_time:
                        submit(replace(job, sweep=outcome.sweep), outcome.state, None if reply.loss else reply.worker)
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


class _Reply(NamedTuple):
    value: Any
    worker: str
    has_nanny: bool  # which can restart it
    loss: str  # why its process can no longer use the GPU, if that is so


class _Task:
    """Hides its arguments from Dask, which would search dataclasses for keys and rebuild them."""

    def __init__(self, function: Callable[..., Any], settings: _Settings, *arguments: Any) -> None:
        self.function, self.settings, self.arguments = function, settings, arguments

    def __call__(self) -> _Reply:
        from distributed import get_worker

        value = None
        with suppress(faults.DeviceLost):
            value = self.function(self.settings, *self.arguments)
        worker, wants_gpu = get_worker(), self.settings.backend in ("auto", "cuda")
        return _Reply(
            value, worker.address, bool(worker.nanny), faults.losses[0] if faults.losses and wants_gpu else ""
        )
