"""Carry out jobs on the workers of a Dask cluster.

This process is the *driver*, and it alone touches the run folder. A task on a worker (`worker.py`) advances one job for
one checkpoint interval, and returns a checkpoint. The driver saves that and submits the job's next task. So a lost
worker or a stopped driver costs at most one interval.
"""

import asyncio
import logging
import os
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from gpu_nmmv.engine.batches import MAX_GROUP_SIZE
from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.engine.state import State
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import call_for_member
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.coroutines import JobRequest, RunScheduler
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.execute.worker import WorkerReply, WorkerSettings, WorkerTask, advance_job, batch_size_on_worker
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.jobs import Job, JobQueue
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.version import VERSION

JOBS_PER_SLOT = 4
"""The work is cut into about this many jobs for each thread of a worker, so that all workers end at a similar time."""

CONNECT_SECONDS = 15
"""How long to wait for a scheduler to answer."""

LAST_CHECKPOINT_SECONDS = 10
"""How long past the time limit the driver waits for the last checkpoints."""

POLL_SECONDS = 0.5
"""The longest time between two checks of the workers and of the time limit."""

SHORT_POLL_SECONDS = 0.02
"""The time between two checks while a run waits for analysis in another process, whose end does not wake the driver."""

MOST_RESTARTS = 3
"""How often one command restarts a worker that has lost its GPU. A fault that returns so often will not go away."""


@contextmanager
def connect(control: Control) -> Iterator[Any]:
    """Yield a Dask `Client`: the user's own, one for a scheduler's address, or one with a worker for each local GPU."""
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
        for logger_name in ("distributed.client", "distributed.batched"):
            logging.getLogger(logger_name).addFilter(_is_worth_logging)
        with client:
            yield client
    else:
        from gpu_nmmv.engine.cuda.device import device_count

        with (
            SpecCluster(**one_worker_per_gpu(device_count())) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Reject the traceback that Dask logs when it loses its scheduler. `DaskExecutor.serve` reports that in a line."""
    if not record.exc_info:
        return True
    _, exception, _ = record.exc_info
    return not isinstance(exception, OSError | asyncio.CancelledError)


def one_worker_per_gpu(gpu_count: int) -> dict[str, Any]:
    """Return the arguments of a `SpecCluster` whose workers each see one GPU. All of it listens on loopback only."""
    from distributed import Nanny, Scheduler

    visible_gpus = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible_gpus.split(",")[:gpu_count] if visible_gpus else [str(index) for index in range(gpu_count)]
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = on_loopback | {"nthreads": 1, "memory_limit": 0}
    workers = {gpu: {"cls": Nanny, "options": options | {"env": {"CUDA_VISIBLE_DEVICES": gpu}}} for gpu in gpus}
    return {"scheduler": {"cls": Scheduler, "options": on_loopback | {"port": 0}}, "workers": workers}


def groups_per_job(batch_size: PreferredBatchSize, replicas_per_group: int, groups: int, slots: int) -> int:
    """Return the number of groups in a job, when `groups` are shared among `slots`, which are the workers' threads.

    A job is small enough for the work to be shared evenly, but large enough to fill a worker's backend.
    """
    groups_to_fill = -(-batch_size.replicas_to_fill // replicas_per_group)  # -(-a // b) is a / b, rounded up
    if not batch_size.should_be_filled:  # CPUs are better half full than idle
        groups_to_fill = min(groups_to_fill, -(-groups // slots))
    even_share = groups // (JOBS_PER_SLOT * slots)
    return min(batch_size.groups, max(groups_to_fill, even_share))


class DaskExecutor:
    """The executor that gives jobs to Dask workers."""

    def __init__(self, client: Any, control: Control) -> None:
        self._client = client
        has_worker_per_gpu = control.device == "all"
        self._settings = WorkerSettings(
            backend="cuda" if has_worker_per_gpu else control.backend,
            threads=control.threads or 1,
            device=None if has_worker_per_gpu else control.device,
            gpu_kernel=control.gpu_kernel,
            driver_version=VERSION,
            command_id=uuid.uuid4().hex,
        )
        self._restarted_workers: set[str] = set()
        self._workers_without_gpu: set[str] = set()
        # Each request that has been taken has a queue here. The oldest request comes first.
        self._queue_by_request: dict[JobRequest, JobQueue] = {}
        self._running: dict[Any, tuple[JobRequest, Job]] = {}  # by the Dask future of the job's present task
        # Each future is put here when it ends, which wakes the driver. `distributed.wait` would need a default client.
        self._ended_futures: SimpleQueue[Any] = SimpleQueue()

    def describe(self) -> str:
        """Return the backend and the number of workers, in a few words."""
        return f"{self._settings.backend} on {len(self._client.nthreads())} Dask workers"

    def _slot_count(self) -> int:
        """Return the number of tasks that the workers can run at once."""
        return int(sum(self._client.nthreads().values()))

    def serve(self, runs: RunScheduler[Any], processes: ProcessPool) -> None:
        """Carry out the runs' job requests until all runs have ended. Workers make their graphs without `processes`."""
        if not self._slot_count():
            log.info("Waiting for a Dask worker.")
        try:
            while runs.unfinished_count:
                self._fill_slots(runs, extra_tasks=0)
                self._finish_requests(runs)
                if not runs.advance():
                    self._fill_slots(runs, extra_tasks=1)  # a waiting task tells an adaptive cluster to grow
                    with suppress(Empty):
                        self._ended_futures.get(timeout=SHORT_POLL_SECONDS if runs.awaited_futures else POLL_SECONDS)
                if self._client.status != "running":
                    raise ConnectionError("the Dask scheduler is gone")
                ended_futures = [future for future in self._running if future.done()]
                for future in ended_futures:
                    request, job = self._running.pop(future)
                    call_for_member(request.labels, partial(self._save_and_continue, future, request, job))
        finally:
            self._cancel(list(self._running))

    def _fill_slots(self, runs: RunScheduler[Any], extra_tasks: int) -> None:
        """Submit jobs until each slot has a task, and `extra_tasks` more are waiting."""
        while request := self._request_with_jobs(runs):
            slots = self._slot_count()
            if not slots or len(self._running) >= slots + extra_tasks:
                return
            job = call_for_member(request.labels, self._queue_by_request[request].take)
            self._submit(request, job, request.folder.state_of(job))

    def _has_jobs_to_submit(self, request: JobRequest) -> bool:
        return bool(self._queue_by_request[request]) and not request.control.out_of_time

    def _request_with_jobs(self, runs: RunScheduler[Any]) -> JobRequest | None:
        """Return a request that has a job to submit. A new one is taken only if none of the earlier ones has."""
        while True:
            for request in self._queue_by_request:
                if self._has_jobs_to_submit(request):
                    return request
            waiting_groups = sum(len(job.groups) for waiting in runs.waiting_requests for job in waiting.jobs)
            new_request = runs.take_request()
            if new_request is None:
                return None
            max_groups = partial(self._max_groups, new_request.folder.manifest.system, waiting_groups)
            self._queue_by_request[new_request] = JobQueue(new_request.jobs, max_groups)

    def _max_groups(self, system: System, waiting_groups: int, block: Block) -> int:
        """Return the number of groups in a job of this block, if all runs together are waiting for so many groups."""
        task = WorkerTask(batch_size_on_worker, self._settings, block.group_bytes(system), block.groups_per_realization)
        batch_size = None
        while batch_size is None:  # ask again if the worker has lost its GPU
            batch_size = self._receive(self._client.submit(task, pure=False, priority=1)).value
        replicas_per_group = min(block.replicas_per_realization, MAX_GROUP_SIZE)
        return groups_per_job(batch_size, replicas_per_group, waiting_groups, max(self._slot_count(), 1))

    def _submit(self, request: JobRequest, job: Job, state: State | None, preferred_worker: str | None = None) -> None:
        seconds = min(request.control.checkpoint_seconds, request.control.deadline - time.monotonic())
        system = request.folder.manifest.system
        task = WorkerTask(advance_job, self._settings, system, job, state, seconds, request.keep_state)
        future = self._client.submit(
            task, pure=False, workers=preferred_worker, allow_other_workers=bool(preferred_worker)
        )
        self._running[future] = request, job
        future.add_done_callback(self._ended_futures.put)

    def _save_and_continue(self, future: Any, request: JobRequest, job: Job) -> None:
        """Save the checkpoint of a task that has ended, and submit the job again unless it is finished."""
        try:
            reply = self._receive(future)
        except MemoryError:
            self._queue_by_request[request].retry_with_half(job)
            return
        if reply.value is None:
            self._queue_by_request[request].put_back(job)
            return
        checkpoint, updates = reply.value
        request.folder.save(job.block, job.groups, checkpoint)
        request.report_progress(updates)
        if checkpoint.sweep < job.block.clock.end and not request.control.out_of_time:
            preferred_worker = None if reply.gpu_failure else reply.address  # that worker has the job's graphs
            self._submit(request, replace(job, sweep=checkpoint.sweep), checkpoint.state, preferred_worker)

    def _finish_requests(self, runs: RunScheduler[Any]) -> None:
        """Tell the runs' scheduler which requests are done or out of time, and cancel tasks that are long overdue."""
        for request in list(self._queue_by_request):
            futures = [future for future, (owner, _) in self._running.items() if owner is request]
            is_overdue = time.monotonic() > request.control.deadline + LAST_CHECKPOINT_SECONDS
            if is_overdue and not any(future.done() for future in futures):
                self._cancel(futures)
            elif futures or self._has_jobs_to_submit(request):
                continue
            del self._queue_by_request[request]
            runs.finish_request(request)

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            del self._running[future]
        with suppress(OSError):  # the scheduler may be what has failed
            if futures and self._client.status == "running":
                self._client.cancel(futures)

    def _receive(self, future: Any) -> WorkerReply:
        """Return a task's reply, and deal with a worker that has lost its GPU.

        That worker is restarted if possible. If the reply has no value, the caller must submit the task again.
        """
        reply: WorkerReply = _result_of(future)
        worker = reply.address
        if not reply.gpu_failure or worker in self._restarted_workers:
            return reply
        if len(self._restarted_workers) < MOST_RESTARTS and reply.has_nanny:
            log.warning("Restarting the Dask worker %s, because %s.", worker, reply.gpu_failure)
            self._restarted_workers.add(worker)
            self._client.restart_workers([worker], raise_for_error=False)
        elif reply.value is None:
            raise faults.DeviceLostError(reply.gpu_failure, f"restart the Dask worker {worker}")
        elif worker not in self._workers_without_gpu:
            self._workers_without_gpu.add(worker)
            log.warning("The Dask worker %s uses its CPU until you restart it, because %s.", worker, reply.gpu_failure)
        return reply


def _result_of(future: Any) -> Any:
    """Return a task's result, and turn the cluster's own failures into errors that a user can understand."""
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
