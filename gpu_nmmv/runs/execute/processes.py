"""Other processes, for the work on the host that Python's threads cannot share: making graphs, and analysis."""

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
"""What one takes with its libraries. All of them together get a quarter of the free memory."""

IDLE_SECONDS = 20
"""A process ends after so long without work. Until then, the next command of a script can use it."""


class Answer(NamedTuple):
    value: Any
    messages: list[logging.LogRecord]


class Processes:
    """None starts until a command has shown enough work to pay for it. Leaving the block drops unfinished work."""

    def __init__(self, threads: int | None) -> None:
        may_start = not current_process().daemon
        self.count = max(1, min(threads or usable_cores(), free_memory() // 4 // PROCESS_BYTES)) if may_start else 1
        self._used: Any = None
        self._seen = Counter[str]()
        self._under_way: list[Future[Answer]] = []

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._used and (failure or not all(future.done() for future in self._under_way)):
            self._used.shutdown(kill_workers=True)

    def pay_for(self, kind: str, amount: float, worthwhile: float) -> bool:
        """Whether the command's work of a kind, with this further amount, has reached what is worthwhile."""
        self._seen[kind] += round(amount)
        return self.count > 1 and self._seen[kind] >= worthwhile

    @property
    def idle(self) -> int:
        """Into how many tasks new work is best cut."""
        return max(1, self.count - sum(not future.done() for future in self._under_way))

    def submit(self, task: Callable[[], Any]) -> Future[Answer]:
        """The task is copied a little later, so nothing that it holds may change until it is done."""
        self._used = self._pool()
        with starting_children():
            future: Future[Answer] = self._used.submit(_carry_out, task, os.getcwd(), log.getEffectiveLevel())
        self._under_way = [*(each for each in self._under_way if not each.done()), future]
        return future

    def _pool(self) -> Any:
        from loky import get_reusable_executor  # never forks, and needs no guard in a user's script

        # loky renews a process that has grown or idled. That loses nothing, so a user need not hear of it.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning, "loky")
        return get_reusable_executor(self.count, timeout=IDLE_SECONDS, initializer=_begin, initargs=(os.getpid(),))


def value_of(future: Future[Answer]) -> Any:
    """What its task returned. What that has logged is logged here."""
    from loky.process_executor import BrokenProcessPool

    try:
        answer = future.result()
    except BrokenProcessPool:
        raise ChildProcessError(
            "a process that makes graphs or analyses results was ended from outside, perhaps for lack of memory"
            " (--threads 1 takes the least)"
        ) from None
    for message in answer.messages:
        log.handle(message)
    return answer.value


def _begin(parent: int) -> None:
    initialize_child(parent)
    gc.set_threshold(200_000)  # as on the command line: the libraries' lasting objects make each collection slow


def _carry_out(task: Callable[[], Any], folder: str, level: int) -> Answer:
    """A process may have served an earlier command, in another folder."""
    os.chdir(folder)
    messages = SimpleQueue[logging.LogRecord]()
    log.handlers, log.propagate = [QueueHandler(messages)], False
    log.setLevel(level)
    with without_progress():  # the command has one line for that
        value = task()
    return Answer(value, [messages.get() for _ in range(messages.qsize())])
