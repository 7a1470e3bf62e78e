"""Show how far a command has got. A terminal gets a line that is redrawn, and a log file a new line twice a minute."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from gpu_nmmv.log import is_interactive
from gpu_nmmv.runs.execute.control import ProgressCallback

TERMINAL_REFRESH_SECONDS = 0.2
LOG_REFRESH_SECONDS = 30

BAR_FORMAT = "{percentage:3.0f}% |{bar:24}| {rate_fmt}, {elapsed} gone, ETA {remaining}"


def _make_tqdm(line_format: str, is_shown: bool, **options: Any) -> Any:
    in_terminal = is_interactive()
    return tqdm(
        disable=not is_shown,
        bar_format=line_format if in_terminal else line_format + "\n",
        mininterval=TERMINAL_REFRESH_SECONDS if in_terminal else LOG_REFRESH_SECONDS,
        maxinterval=LOG_REFRESH_SECONDS,
        **options,
    )


def make_status_line(is_shown: bool) -> Any:
    """Return a `tqdm` line for a search, whose total work is unknown. It shows the elapsed time and a description."""
    return _make_tqdm("{elapsed}  {desc}", is_shown, miniters=1, desc="Searching")


class ProgressBar:
    """One bar for the updates of all runs of a command. It appears with the first work, and ends with the last run."""

    def __init__(self, is_shown: bool, run_count: int) -> None:
        self._is_shown = is_shown
        self._unfinished_runs = run_count
        self._lock = threading.Lock()  # jobs report their updates from threads of their own
        self._bar: Any = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    @contextmanager
    def track_run(self, updates: int) -> Iterator[ProgressCallback]:
        """Add one run's updates to the bar's total, and yield the function to which the run reports them."""
        if self._bar is not None:
            self._bar.total += updates
        elif updates:
            self._bar = _make_tqdm(
                BAR_FORMAT, self._is_shown, total=float(updates), unit=" updates", unit_scale=True, smoothing=0.05
            )
        yield self._add_updates
        self._unfinished_runs -= 1
        if not self._unfinished_runs:
            self._close()

    def _add_updates(self, updates: int) -> None:
        with self._lock:
            self._bar.update(updates)
