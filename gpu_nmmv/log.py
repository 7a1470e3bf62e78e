"""Messages to the user: the package's logger, and progress bars for slow steps.

Notices have the level INFO, and warnings the level WARNING. The command line prints both. From Python, only warnings
appear by default.
"""

import logging
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

log = logging.getLogger("gpu_nmmv")

PROGRESS_DELAY = 1.5
"""The seconds after which a step shows its progress. A quicker step stays silent."""

_Item = TypeVar("_Item")

_prefix = ContextVar("prefix", default="")
_shows_progress = ContextVar("shows_progress", default=True)


@contextmanager
def message_prefix(subject: str) -> Iterator[None]:
    """Begin this thread's messages inside the block with a subject, such as the name of one run of a study."""
    token = _prefix.set(subject)
    try:
        yield
    finally:
        _prefix.reset(token)


def _add_prefix(record: logging.LogRecord) -> bool:
    """Put the current subject before a message. As a logging filter, this lets every message pass."""
    if subject := _prefix.get():
        record.msg = f"{subject}: {record.getMessage()}"
        record.args = ()
    return True


log.addFilter(_add_prefix)


@contextmanager
def without_repeated_messages() -> Iterator[None]:
    """Log each distinct message only once inside the block, for example when many runs would all give one warning."""
    logged_messages: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in logged_messages:
            return False
        logged_messages.add(message)
        return True

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def is_interactive() -> bool:
    """Return whether standard error goes to a terminal or a notebook, and not to a log file."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def without_progress(hidden: bool = True) -> Iterator[None]:
    """Hide all progress bars inside the block. With `hidden=False`, this changes nothing."""
    token = _shows_progress.set(_shows_progress.get() and not hidden)
    try:
        yield
    finally:
        _shows_progress.reset(token)


def with_progress_bar(items: Collection[_Item], what: str) -> Iterable[_Item]:
    """Iterate over the items, with a progress bar labelled `what` if that takes a while.

    The bar appears in a terminal or a notebook. In a log file it appears as separate lines, if notices are shown.
    """
    if not _shows_progress.get():  # even a disabled bar takes a lock, which a killed process would leave behind
        return items
    from tqdm import tqdm

    line_ending = "" if is_interactive() else "\n"
    return tqdm(
        items,
        delay=PROGRESS_DELAY,
        mininterval=0.2 if is_interactive() else PROGRESS_DELAY,
        leave=False,
        disable=not (is_interactive() or log.isEnabledFor(logging.INFO)),
        bar_format=what + " {percentage:3.0f}% |{bar:24}| ETA {remaining}" + line_ending,
    )
