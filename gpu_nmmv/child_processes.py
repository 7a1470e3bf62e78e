"""Make the child processes of a command ignore Ctrl-C, and end when their parent does.

A terminal sends Ctrl-C to every process of a command. Only the parent should react, because it decides what to save and
when to stop its children. And if the parent is killed, no child should be left running.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PARENT_CHECK_SECONDS = 0.5
"""The time between a child's checks that its parent is still alive."""


def initialize_child(parent_pid: int) -> None:
    """Make this process ignore Ctrl-C and exit with its parent. Every child calls this first."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=[parent_pid], daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """Wait until the operating system gives this process another parent, which shows that the first has died."""
    while os.getppid() == parent_pid:
        time.sleep(PARENT_CHECK_SECONDS)
    os._exit(1)


@contextmanager
def starting_children() -> Iterator[None]:
    """Hold back Ctrl-C while child processes are started inside the block.

    The children inherit the blocked signal, so it cannot reach them before they have called `initialize_child`.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows has no signal masks
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # if it started with the first child, that would unblock Ctrl-C again
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)
