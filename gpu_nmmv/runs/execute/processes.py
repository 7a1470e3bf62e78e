"""A pool of other processes, for generating graphs and for analysis.

That work is done by Python code, which threads cannot run in parallel. The pool is loky's, which never forks and so
needs no `if __name__ == "__main__"` guard in a user's script.
"""

import gc
import logging
import os
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from logging.handlers import QueueHandler
from multiprocessing import current_process
from queue import SimpleQueue
from typing import Any, NamedTuple

from gpu_nmmv.child_processes import initialize_child, starting_children
from gpu_nmmv.log import log, without_progress
from gpu_nmmv.machine import free_memory, usable_cores

PROCESS_BYTES = 2**28
"""The memory of one process with its libraries. All processes together may take a quarter of the free memory."""

IDLE_SECONDS = 20
"""A process ends after this long without work. Until then, the next command of a script can use it."""


class TaskResult(NamedTuple):
    """What a task in another process has returned, and what it has logged meanwhile."""

    value: Any
    messages: list[logging.LogRecord]


class ProcessPool:
    """The processes that one command may use. They start with its first task.

    Starting them takes time, so callers ask `is_worth_using` before they submit anything. Leaving the `with` block
    drops any unfinished work.
    """

    def __init__(self, threads: int | None) -> None:
        if current_process().daemon:  # such a process may have no children
            self.count = 1
        else:
            self.count = max(1, min(threads or usable_cores(), free_memory() // 4 // PROCESS_BYTES))
        self._executor: Any = None
        self._work_by_kind = Counter[str]()
        self._futures: list[Future[TaskResult]] = []

    def __enter__(self) -> "ProcessPool":
        return self

    def __exit__(self, exception_type: object, *_details: object) -> None:
        if self._executor and (exception_type or self._unfinished_futures()):
            self._executor.shutdown(kill_workers=True)

    def _unfinished_futures(self) -> list[Future[TaskResult]]:
        return [future for future in self._futures if not future.done()]

    def is_worth_using(self, kind: str, amount: float, threshold: float) -> bool:
        """Add an amount to the command's work of one kind, and return whether the total has reached the threshold."""
        self._work_by_kind[kind] += round(amount)
        return self.count > 1 and self._work_by_kind[kind] >= threshold

    @property
    def idle_count(self) -> int:
        """Return the number of processes without a task, but at least 1. New work is best cut into so many tasks."""
        return max(1, self.count - len(self._unfinished_futures()))

    def submit(self, task: Callable[[], Any]) -> Future[TaskResult]:
        """Start a task. It is pickled a little later, so nothing that it refers to may change until it is done."""
        self._executor = self._reusable_executor()
        with starting_children():
            future: Future[TaskResult] = self._executor.submit(_run_task, task, os.getcwd(), log.getEffectiveLevel())
        self._futures = [*self._unfinished_futures(), future]
        return future

    def _reusable_executor(self) -> Any:
        from loky import get_reusable_executor

        # loky replaces a process that has grown or idled. That loses nothing, so a user need not hear of it.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning, "loky")
        return get_reusable_executor(
            self.count, timeout=IDLE_SECONDS, initializer=_initialize_process, initargs=(os.getpid(),)
        )


def task_value(future: Future[TaskResult]) -> Any:
    """Wait for a task, log its messages in this process, and return its value."""
    from loky.process_executor import BrokenProcessPool

    try:
        result = future.result()
    except BrokenProcessPool:
        raise ChildProcessError(
            "a process that makes graphs or analyses results was ended from outside, perhaps for lack of memory"
            " (--threads 1 takes the least)"
        ) from None
    for message in result.messages:
        log.handle(message)
    return result.value


def _initialize_process(parent_id: int) -> None:
    initialize_child(parent_id)
    # Collect garbage seldom, as the command line does. The libraries' many long-lived objects make each pass slow.
    gc.set_threshold(200_000)


def _run_task(task: Callable[[], Any], working_directory: str, log_level: int) -> TaskResult:
    """Run a task in a process of the pool, and collect what it logs.

    The process may have served an earlier command, so the working directory and the log level are set each time.
    """
    os.chdir(working_directory)
    messages = SimpleQueue[logging.LogRecord]()
    log.handlers = [QueueHandler(messages)]
    log.propagate = False
    log.setLevel(log_level)
    with without_progress():  # only the command's own process shows progress
        value = task()
    return TaskResult(value, [messages.get() for _ in range(messages.qsize())])
