"""Showing how far a command is. In a log file, that is a line every half minute."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from gpu_nmmv.log import is_interactive
from gpu_nmmv.runs.execute.control import Report


def _shown(shape: str, shown: bool, **options: Any) -> Any:
    pace = {"mininterval": 0.2 if is_interactive() else 30, "maxinterval": 30}
    return tqdm(disable=not shown, bar_format=shape + ("\n" if not is_interactive() else ""), **pace, **options)


def status_line(shown: bool) -> Any:
    """It shows its description."""
    return _shown("{elapsed}  {desc}", shown, miniters=1, desc="Searching")


class Bar:
    """One for the updates of all `runs` of a command. It appears with the first work, and ends with the last run."""

    def __init__(self, shown: bool, runs: int) -> None:
        self._shown, self._runs_left, self._lock = shown, runs, threading.Lock()
        self._bar: Any = None

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @contextmanager
    def of_run(self, updates: int) -> Iterator[Report]:
        if self._bar is not None:
            self._bar.total += updates
        elif updates:
            shape = "{percentage:3.0f}% |{bar:24}| {rate_fmt}, {elapsed} gone, ETA {remaining}"
            self._bar = _shown(
                shape, self._shown, total=float(updates), unit=" updates", unit_scale=True, smoothing=0.05
            )
        yield self._report
        self._runs_left -= 1
        if not self._runs_left:
            self.__exit__()

    def _report(self, updates: int) -> None:
        with self._lock:
            self._bar.update(updates)
