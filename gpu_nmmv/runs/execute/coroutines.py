"""Let the runs of one command take turns in one thread, and share one executor.

A study has many runs, and a search alternates between analysis on the host and simulation on a backend. To keep both
busy, each run is written as a coroutine, which is a Python generator. It plans, analyses and writes until it has to
wait, and then yields one of two things:

- a `JobRequest`, if it needs simulations. It is resumed when those jobs are saved, or when its time is up;
- `AwaitedTasks`, if other processes are doing analysis for it. It is resumed when they are all done.

Meanwhile the other runs go on, so that the analysis of one overlaps with the simulations of another. The runs share
nothing that a result depends on.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeAlias, TypeVar

from gpu_nmmv.log import message_prefix
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels
from gpu_nmmv.runs.execute.control import Control, ProgressCallback
from gpu_nmmv.runs.execute.processes import ProcessPool, TaskResult, task_value
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.store.folder import RunFolder

MAX_OPEN_RUNS = 64
"""The most runs that are under way at once. Each holds a lock, which is an open file, and a search holds its data."""

MAX_RANK_RATIO = 4
"""Under a time limit, a request waits while its rank is more than this multiple of another run's. The *rank* is the
number of updates that a search will have made once the request is done, and grows by about this factor in one round.
Without the wait, the request's long jobs would seize the executor whenever the other run is being analysed."""

Result = TypeVar("Result")


@dataclass(eq=False)
class JobRequest:
    """Jobs that a run needs done before it can go on."""

    folder: RunFolder  # where their checkpoints are saved
    jobs: list[Job]
    keep_state: bool  # whether the final states are saved too
    control: Control  # with the time limit of this run
    report_progress: ProgressCallback
    # For a search, the number of updates that it will have made in all once these jobs are done. For a scan it is 0,
    # so that the scans of a study are served in their own order.
    rank: int = 0
    labels: Labels = field(default_factory=dict)  # the run's labels in a study, which the scheduler fills in

    @property
    def priority(self) -> tuple[int, int]:
        """Return the key by which requests are served: the lowest rank first, and then the least work done so far."""
        updates_done = self.rank - sum(job.updates for job in self.jobs)
        return self.rank, max(updates_done, 0)


@dataclass(frozen=True)
class AwaitedTasks:
    """Tasks in other processes that a run is waiting for."""

    futures: list[Future[TaskResult]]


RunCoroutine: TypeAlias = Generator[JobRequest | AwaitedTasks, None, Result]
"""A run, or a step of one, as a generator that yields whenever it has to wait, and finally returns its result."""


def run_in_processes(processes: ProcessPool, tasks: Sequence[Callable[[], Result]]) -> RunCoroutine[list[Result]]:
    """Let other processes do the tasks, and return their values. Call it with `yield from`."""
    futures = [processes.submit(task) for task in tasks]
    yield AwaitedTasks(futures)
    return [task_value(future) for future in futures]


class RunScheduler(Generic[Result]):
    """Starts and resumes the coroutines of several runs, and keeps their job requests for an executor.

    Each run is given as its labels in a study, and a function that makes its coroutine from a `Control`. The executor
    calls `take_request` for work, `finish_request` when that is done, and `advance` whenever its thread is free.
    Leaving the `with` block closes all unfinished coroutines, which releases the locks of their folders.
    """

    def __init__(
        self, runs: Sequence[tuple[Labels, Callable[[Control], RunCoroutine[Result]]]], control: Control
    ) -> None:
        self._runs = runs
        self._control = control
        self.waiting_requests: list[JobRequest] = []  # those that the executor has not taken yet
        # Below, a run is identified by its index in `runs`.
        self._open_coroutines: dict[int, RunCoroutine[Result]] = {}
        self._results: dict[int, Result] = {}
        self._latest_ranks: dict[int, int] = {}  # the rank of each open run's latest request
        self._ready_to_resume = deque[int]()
        self._run_of_request: dict[JobRequest, int] = {}
        self._awaited_tasks: dict[int, AwaitedTasks] = {}

    def __enter__(self) -> "RunScheduler[Result]":
        return self

    def __exit__(self, *_exception: object) -> None:
        for coroutine in self._open_coroutines.values():
            coroutine.close()

    @property
    def unfinished_count(self) -> int:
        """Return the number of runs that have not ended, whether or not they have started."""
        return len(self._runs) - len(self._results)

    @property
    def _can_start_another(self) -> bool:
        return len(self._open_coroutines) < min(self.unfinished_count, MAX_OPEN_RUNS)

    @property
    def awaited_futures(self) -> list[Future[TaskResult]]:
        """Return the unfinished tasks that runs are waiting for. When one ends, a run may be able to advance."""
        return [future for tasks in self._awaited_tasks.values() for future in tasks.futures if not future.done()]

    def results(self) -> list[Result]:
        """Return what each run has returned, once all have ended."""
        return [self._results[index] for index in range(len(self._runs))]

    def take_request(self) -> JobRequest | None:
        """Remove and return the request to serve next. Return None if there is none, or it must wait for other runs."""
        if not self.waiting_requests:
            return None
        request = min(self.waiting_requests, key=lambda waiting: waiting.priority)
        lowest_rank = 0 if self._can_start_another else min(self._latest_ranks.values())
        has_time_limit = math.isfinite(request.control.end)
        if has_time_limit and request.rank > MAX_RANK_RATIO * lowest_rank:
            return None
        self.waiting_requests.remove(request)
        return request

    def finish_request(self, request: JobRequest) -> None:
        """Note that no job of a request is under way and none will be started, so that its run can be resumed."""
        self._ready_to_resume.append(self._run_of_request.pop(request))

    def advance(self) -> bool:
        """Let one run work on the host until it has to wait or ends. Return whether any run was able to."""
        for index, tasks in list(self._awaited_tasks.items()):
            if all(future.done() for future in tasks.futures):
                del self._awaited_tasks[index]
                self._ready_to_resume.append(index)
        if self._can_start_another:
            self._resume(self._start_next())
        elif self._ready_to_resume:
            self._resume(self._ready_to_resume.popleft())
        else:
            return False
        return True

    def _start_next(self) -> int:
        """Make the coroutine of the first run that has not started, and return its index."""
        index = len(self._open_coroutines) + len(self._results)
        _, make_coroutine = self._runs[index]
        # If the runs cannot all be open at once, they come in waves, and each wave gets a share of the remaining time.
        waves = math.ceil(self.unfinished_count / MAX_OPEN_RUNS)
        self._open_coroutines[index] = make_coroutine(self._control.with_share_of_time(waves))
        return index

    def _resume(self, index: int) -> None:
        """Run a coroutine up to its next `yield` or to its end, and note what it yields or returns."""
        labels, _ = self._runs[index]
        try:
            with message_prefix(format_labels(labels)):
                awaited = call_for_member(labels, partial(next, self._open_coroutines[index]))
        except StopIteration as end:
            self._results[index] = end.value
            del self._open_coroutines[index]
            self._latest_ranks.pop(index, None)
            return
        if isinstance(awaited, AwaitedTasks):
            self._awaited_tasks[index] = awaited
        else:
            awaited.labels = labels
            self._run_of_request[awaited] = index
            self._latest_ranks[index] = awaited.rank
            self.waiting_requests.append(awaited)
