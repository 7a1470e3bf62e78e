"""Letting one thread have a device to itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Gate:
    """Launches pass side by side. Whoever is to be `alone` waits for those under way, and later ones wait for it."""

    def __init__(self) -> None:
        self._entry, self._left, self._passing = threading.RLock(), threading.Condition(), 0

    @contextmanager
    def passing(self) -> Iterator[None]:
        with self._entry, self._left:
            self._passing += 1
        try:
            yield
        finally:
            with self._left:
                self._passing -= 1
                self._left.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry:
            with self._left:
                self._left.wait_for(lambda: not self._passing)
            yield
