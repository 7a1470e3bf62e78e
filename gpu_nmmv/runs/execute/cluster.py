"""Jobs on Dask workers. Only the driver touches the run folder.

A task advances a job for one checkpoint interval and returns where it stands. The driver saves that
and submits the next, so a lost worker or driver costs at most an interval.
"""

import asyncio
import logging
import os
import queue as queues
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from gpu_nmmv.engine.base import GROUP, Appetite, State
from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import call_for_member
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.orders import Order, Runs
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.execute.worker import Reply, Settings, Task, advance, appetite
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.jobs import Job, Queue
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.version import VERSION

JOBS_PER_WORKER = 4
CONNECT_SECONDS = 15
GRACE_SECONDS = 10
"""How long past the time limit the driver waits for the last checkpoints."""

IDLE_SECONDS, ERRAND_SECONDS = 0.5, 0.02
"""Between two looks at the workers and the clock, and at errands that are under way."""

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
        from gpu_nmmv.engine.cuda.device import device_count

        with (
            SpecCluster(**one_worker_per_gpu(device_count())) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one when it loses its scheduler, which `Cluster.serve` reports in a line."""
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


def piece(liked: Appetite, group_replicas: int, groups: int, slots: int) -> int:
    """Groups in a job: few enough to share the work evenly, but enough to fill a worker's backend."""
    filling = -(-liked.filled_by // group_replicas)
    if not liked.wants_filling:
        filling = min(filling, -(-groups // slots))
    return min(liked.groups, max(filling, groups // (JOBS_PER_WORKER * slots)))


class Cluster:
    def __init__(self, client: Any, control: Control) -> None:
        self._client, every = client, control.device == "all"
        self._settings = Settings(
            "cuda" if every else control.backend,
            control.threads or 1,
            None if every else control.device,
            control.gpu_kernel,
            VERSION,
            uuid.uuid4().hex,
        )
        self._restarted: set[str] = set()
        self._without_gpu: set[str] = set()
        self._queues: dict[Order, Queue] = {}  # of the orders that are begun, the oldest first
        self._running: dict[Any, tuple[Order, Job]] = {}  # by their futures
        self._ended: queues.SimpleQueue[Any] = queues.SimpleQueue()  # `distributed.wait` would need a default client

    def describe(self) -> str:
        return f"{self._settings.backend} on {len(self._client.nthreads())} Dask workers"

    def _slots(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def serve(self, runs: Runs[Any], processes: Processes) -> None:
        """Workers make their own graphs, so the `processes` only do errands."""
        if not self._slots():
            log.info("Waiting for a Dask worker.")
        try:
            while runs.unfinished:
                self._give_out(runs, extra=0)
                self._hand_back(runs)
                if not runs.advance():
                    self._give_out(runs, extra=1)  # which tells an adaptive cluster to grow
                    with suppress(queues.Empty):
                        self._ended.get(timeout=ERRAND_SECONDS if runs.awaited else IDLE_SECONDS)
                if self._client.status != "running":
                    raise ConnectionError("the Dask scheduler is gone")
                for future in [future for future in self._running if future.done()]:
                    order, job = self._running.pop(future)
                    call_for_member(order.labels, partial(self._take_in, future, order, job))
        finally:
            self._cancel(list(self._running))

    def _give_out(self, runs: Runs[Any], extra: int) -> None:
        """Until each of the workers' slots has a task, and so many more wait."""
        while order := self._order_with_jobs(runs):
            slots = self._slots()
            if not slots or len(self._running) >= slots + extra:
                return
            job = call_for_member(order.labels, self._queues[order].take)
            self._submit(order, job, order.folder.state_of(job))

    def _order_with_jobs(self, runs: Runs[Any]) -> Order | None:
        """One that is begun comes first."""
        while True:
            for order, queue in self._queues.items():
                if queue and not order.control.out_of_time:
                    return order
            groups = sum(len(job.groups) for each in runs.waiting for job in each.jobs)
            if not (begun := runs.take_order()):
                return None
            self._queues[begun] = Queue(begun.jobs, partial(self._limit, begun.folder.manifest.system, groups))

    def _limit(self, system: System, groups: int, block: Block) -> int:
        """Groups in a job of this block, when all runs together wait for so many."""
        task, liked = Task(appetite, self._settings, block.group_bytes(system), block.groups_each), None
        while liked is None:
            liked = self._reply(self._client.submit(task, pure=False, priority=1)).value
        return piece(liked, min(block.width, GROUP), groups, max(self._slots(), 1))

    def _submit(self, order: Order, job: Job, state: State | None, worker: str | None = None) -> None:
        seconds = min(order.control.checkpoint_seconds, order.control.deadline - time.monotonic())
        task = Task(advance, self._settings, order.folder.manifest.system, job, state, seconds, order.keep_state)
        future = self._client.submit(task, pure=False, workers=worker, allow_other_workers=bool(worker))
        self._running[future] = order, job
        future.add_done_callback(self._ended.put)

    def _take_in(self, future: Any, order: Order, job: Job) -> None:
        try:
            reply = self._reply(future)
        except MemoryError:
            self._queues[order].halve(job)
            return
        if reply.value is None:
            self._queues[order].put_back(job)
            return
        outcome, updates = reply.value
        order.folder.save(job.block, job.groups, outcome)
        order.report(updates)
        if outcome.sweep < job.block.clock.end and not order.control.out_of_time:
            self._submit(order, replace(job, sweep=outcome.sweep), outcome.state, None if reply.loss else reply.worker)

    def _hand_back(self, runs: Runs[Any]) -> None:
        """The orders that are done, or out of time."""
        for order, queue in list(self._queues.items()):
            futures = [future for future, (its_order, _) in self._running.items() if its_order is order]
            overdue = time.monotonic() > order.control.deadline + GRACE_SECONDS
            if overdue and not any(future.done() for future in futures):
                self._cancel(futures)
            elif futures or (queue and not order.control.out_of_time):
                continue
            del self._queues[order]
            runs.hand_back(order)

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            del self._running[future]
        with suppress(OSError):  # the scheduler may be what failed
            if futures and self._client.status == "running":
                self._client.cancel(futures)

    def _reply(self, future: Any) -> Reply:
        """A worker that has lost its GPU is restarted. Its reply has no value if the task is to be given out again."""
        reply: Reply = _result(future)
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
