"""Carry out jobs in this process, on its CPU or on one GPU.

The main thread takes job requests from the runs, gets the graphs of each job, and loads the job onto the backend. If
the backend can advance several batches at once, each job is then simulated and saved in a thread of its own, while the
main thread loads the next one or lets a run analyse its results. Otherwise the main thread simulates the job itself.

Each job takes a *share* of the backend, and the shares of the jobs that are under way add up to at most 1.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.interface import Backend, PreferredBatchSize
from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.member_labels import call_for_member
from gpu_nmmv.runs.execute.batch.job_runner import STRIDE_SECONDS, JobRunner, graph_fingerprints
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.coroutines import JobRequest, RunScheduler
from gpu_nmmv.runs.execute.graph_supply import GraphCache, GraphSupply
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.execute.signals import deferred_signals
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.jobs import Job, JobQueue

SAVING_SHARE = 0.02
"""The largest fraction of the time that saving checkpoints may take. On a slow disk they become less frequent."""

OVERSUBSCRIPTION = 2
"""Jobs are started until they have this many times the replicas that fill the backend. It then stays busy while one of
them is being saved or loaded."""

MAX_THREADS = 1024
"""The size of the pool of threads. It is never the limit, since the backend says how many jobs run at once."""


class LocalExecutor:
    """The executor that uses a backend of this process."""

    def __init__(self, control: Control) -> None:
        self.control = control
        arguments = control.backend, control.threads, control.device, control.gpu_kernel
        if arguments not in control.open_backends:
            control.open_backends[arguments] = open_backend(*arguments)
        self.backend: Backend = control.open_backends[arguments]

    def describe(self) -> str:
        """Return the backend and its hardware, in a few words."""
        return f"{self.backend.name} ({self.backend.describe()})"

    def preferred_batch_size(self, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
        """Return the backend's preferred batch size, reduced if necessary to a third of the host's free memory."""
        preferred = self.backend.preferred_batch_size(group_bytes, groups_per_realization)
        groups_that_fit = free_memory() // 3 // group_bytes
        groups = max(1, min(preferred.groups, groups_that_fit))
        return replace(
            preferred,
            groups=groups,
            full_batches_held=max(1, min(preferred.full_batches_held, groups_that_fit // groups)),
        )

    def serve(self, runs: RunScheduler[Any], processes: ProcessPool) -> None:
        """Carry out the runs' job requests, and let the runs work on the host meanwhile, until all have ended."""
        open_requests: list[_OpenRequest] = []
        graph_cache = GraphCache() if runs.unfinished_count > 1 else None
        with _RunningJobs(runs) as running:
            while runs.unfinished_count:
                # Take requests until their next jobs would fill the backend, so that graphs are made for all of those.
                while sum(opened.next_share for opened in open_requests) < 1:
                    request = runs.take_request()
                    if request is None:
                        break
                    supply = GraphSupply(request.folder.manifest.system, request.jobs, processes, graph_cache)
                    open_requests.append(_OpenRequest(request, self.preferred_batch_size, supply))

                ready = next((opened for opened in open_requests if not opened.is_waiting_for_graphs), None)
                if ready is None:
                    coming_graphs = [future for opened in open_requests for future in opened.supply.unfinished_futures]
                    running.advance_run_or_wait(coming_graphs)
                    continue
                while not (ready.is_exhausted or ready.supply.unfinished_futures):
                    self._start_next_job(ready, running)
                if ready.is_exhausted:
                    open_requests.remove(ready)
                    running.note_all_started(ready.request)

    def _start_next_job(self, opened: "_OpenRequest", running: "_RunningJobs") -> None:
        """Wait until the backend has room for a request's next job, and then load and start that job."""
        request = opened.request
        share = opened.next_share
        in_own_thread = opened.next_batch_size.concurrent_batches > 1
        job, graphs = call_for_member(request.labels, opened.take_job)
        had_to_wait = running.wait_for_room(share)
        if had_to_wait and request.control.out_of_time:
            return
        try:
            runner = call_for_member(request.labels, partial(self._load, request, job, graphs, running.folder_lock))
        except MemoryError:
            # If other jobs held memory, try again once they have all ended. Otherwise this job is too large.
            if running.wait_for_room(1):
                opened.queue.put_back(job)
            else:
                opened.queue.retry_with_half(job)
        else:
            running.start(request, job, runner, share, in_own_thread)

    def _load(self, request: JobRequest, job: Job, graphs: list[Graph], folder_lock: threading.Lock) -> JobRunner:
        folder = request.folder
        with folder_lock:
            folder.check_graphs(job.block.size, np.array(job.realizations), graph_fingerprints(graphs))
            state = folder.state_of(job)
        return JobRunner(folder.manifest.system, job, graphs, self.backend, state)


def _share_of_backend(job: Job, batch_size: PreferredBatchSize) -> float:
    """Return the largest of the job's shares of the backend's memory, of its lanes, and of its concurrent batches."""
    memory_share = len(job.groups) / (batch_size.full_batches_held * batch_size.groups)
    lane_share = min(job.replica_count / batch_size.replicas_to_fill, 1) / OVERSUBSCRIPTION
    batch_share = 1 / batch_size.concurrent_batches
    return max(memory_share, lane_share, batch_share)


class _OpenRequest:
    """A request whose jobs are being started one by one. The graphs of its next job are always being prepared."""

    def __init__(
        self, request: JobRequest, preferred_batch_size: Callable[[int, int], PreferredBatchSize], supply: GraphSupply
    ) -> None:
        self.request = request
        self.supply = supply
        system = request.folder.manifest.system

        @cache
        def batch_size_for(block: Block) -> PreferredBatchSize:
            return preferred_batch_size(block.group_bytes(system), block.groups_per_realization)

        self._batch_size_for = batch_size_for
        self.queue = JobQueue(request.jobs, max_groups=lambda block: batch_size_for(block).groups)
        self._prefetch_graphs()

    def _prefetch_graphs(self) -> None:
        if not self.is_exhausted:
            self.supply.prefetch(self.queue.peek())

    @property
    def is_exhausted(self) -> bool:
        """Return whether no further job is to be started, because there is none or because the time is up."""
        return not self.queue or self.request.control.out_of_time

    @property
    def is_waiting_for_graphs(self) -> bool:
        return not self.is_exhausted and bool(self.supply.unfinished_futures)

    @property
    def next_batch_size(self) -> PreferredBatchSize:
        """Return the backend's preferred batch size for the next job."""
        return self._batch_size_for(self.queue.peek().block)

    @property
    def next_share(self) -> float:
        """Return the share of the backend that the next job will take."""
        return _share_of_backend(self.queue.peek(), self.next_batch_size)

    def take_job(self) -> tuple[Job, list[Graph]]:
        """Return the next job and its graphs. It is cut to the graphs that can be made in half the remaining time."""
        job = self.queue.take()
        halfway = (time.monotonic() + self.request.control.deadline) / 2
        graphs = self.supply.get(job, deadline=halfway)
        job = self.queue.cut_to_realizations(job, len(graphs))
        self._prefetch_graphs()
        return job, graphs


class _RunningJobs:
    """The jobs that are being simulated. Leaving the `with` block stops them, and saves them as they stand."""

    def __init__(self, runs: RunScheduler[Any]) -> None:
        self.folder_lock = threading.Lock()  # guards the `RunFolder` objects, which the threads share
        self._runs = runs
        self._threads = ThreadPoolExecutor(MAX_THREADS)
        self._request_and_share: dict[Future[None], tuple[JobRequest, float]] = {}  # for each job in a thread
        self._fully_started_requests: list[JobRequest] = []
        self._stopping = threading.Event()
        self._last_job_had_own_thread = False

    def __enter__(self) -> "_RunningJobs":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stopping.set()
        self._threads.shutdown()

    def wait_for_room(self, share: float) -> bool:
        """Wait until this share of the backend is free or no job is left, and return whether any job has ended."""
        jobs_before = len(self._request_and_share)
        self._collect_ended_jobs()
        while self._request_and_share and self._share_in_use() + share > 1:
            self.advance_run_or_wait()
        return len(self._request_and_share) < jobs_before

    def _share_in_use(self) -> float:
        return sum(share for _, share in self._request_and_share.values())

    def advance_run_or_wait(self, coming_graphs: Sequence[Future[Any]] = ()) -> None:
        """Let a run work on the host if one can. Otherwise wait briefly for a job, a run's task, or graphs."""
        futures: list[Future[Any]] = [*self._request_and_share, *self._runs.awaited_futures, *coming_graphs]
        if not self._runs.advance():
            wait(futures, STRIDE_SECONDS, FIRST_COMPLETED)
        self._collect_ended_jobs()

    def note_all_started(self, request: JobRequest) -> None:
        """Note that no more jobs of a request will be started. Its run is resumed when the running ones have ended."""
        self._fully_started_requests.append(request)
        self._collect_ended_jobs()
        # Without threads, nothing overlaps with the work on the host. So all runs may as well place their requests
        # before the next one is chosen.
        while not self._last_job_had_own_thread and self._runs.advance():
            pass

    def _collect_ended_jobs(self) -> None:
        """Raise the error of any job that has failed, and tell the scheduler which requests are finished."""
        ended_futures = [future for future in self._request_and_share if future.done()]
        for future in ended_futures:
            request, _ = self._request_and_share.pop(future)
            call_for_member(request.labels, future.result)
        busy_requests = {request for request, _ in self._request_and_share.values()}
        finished_requests = [request for request in self._fully_started_requests if request not in busy_requests]
        for request in finished_requests:
            self._fully_started_requests.remove(request)
            self._runs.finish_request(request)

    def start(self, request: JobRequest, job: Job, runner: JobRunner, share: float, in_own_thread: bool) -> None:
        """Simulate a loaded job, either in a thread of its own or at once in this one."""
        self._last_job_had_own_thread = in_own_thread
        if not in_own_thread:
            call_for_member(request.labels, partial(self._simulate, request, job, runner))
            return
        # The pool keeps a task's arguments for a while after the task has ended. The runner holds much memory, so it is
        # passed in a list from which the task removes it.
        handover = [runner]
        future = self._threads.submit(lambda: self._simulate(request, job, handover.pop()))
        self._request_and_share[future] = request, share

    def _simulate(self, request: JobRequest, job: Job, runner: JobRunner) -> None:
        """Advance a job and save it at intervals, until it is finished or has to stop."""
        control = request.control
        interval = control.checkpoint_seconds
        while True:
            with deferred_signals() as signals:
                save_at = min(time.monotonic() + interval, control.deadline)
                while not runner.finished:
                    request.report_progress(runner.stride())
                    if signals or self._stopping.is_set() or time.monotonic() >= save_at:
                        break
                saving_began = time.monotonic()
                checkpoint = runner.checkpoint(request.keep_state)
                request.folder.save(job.block, job.groups, checkpoint, self.folder_lock)
                saving_seconds = time.monotonic() - saving_began
                interval = max(control.checkpoint_seconds, saving_seconds / SAVING_SHARE)
            if runner.finished or control.out_of_time or self._stopping.is_set():
                return
