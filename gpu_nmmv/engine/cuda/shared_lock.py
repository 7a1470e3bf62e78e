"""A lock that many threads can share, or one can hold exclusively.

Several threads normally launch kernels on one device at the same time. A thread that times a kernel needs the device
to itself. This lock is a readers-writer lock for the two cases, which the standard library does not have.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class SharedLock:
    """A readers-writer lock. A thread that holds it exclusively may also take it in the shared way."""

    def __init__(self) -> None:
        self._entry = threading.RLock()  # a sharer holds it briefly, and an exclusive holder throughout
        self._sharer_left = threading.Condition()
        self._sharers = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Hold the lock together with any other sharers."""
        with self._entry, self._sharer_left:
            self._sharers += 1
        try:
            yield
        finally:
            with self._sharer_left:
                self._sharers -= 1
                self._sharer_left.notify_all()

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep new sharers out, wait for the present ones to leave, and then hold the lock alone."""
        with self._entry:
            with self._sharer_left:
                self._sharer_left.wait_for(lambda: self._sharers == 0)
            yield
