"""The logger for notices and warnings. The command line prints both; Python, by default, warnings."""

import logging
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

log = logging.getLogger("gpu_nmmv")

PATIENCE = 1.5
"""Seconds after which a step shows its progress."""

_Item = TypeVar("_Item")

_subject = ContextVar("subject", default="")
_shows_progress = ContextVar("shows_progress", default=True)


@contextmanager
def speaking_of(subject: str) -> Iterator[None]:
    """This thread's messages begin with the subject, such as a member of a study."""
    before = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(before)


def _with_subject(record: logging.LogRecord) -> bool:
    if subject := _subject.get():
        record.msg, record.args = f"{subject}: {record.getMessage()}", ()
    return True


log.addFilter(_with_subject)


@contextmanager
def each_once() -> Iterator[None]:
    """A message that has been given inside is not repeated, as it would be for each member of a study."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def live() -> bool:
    """Whether standard error is watched, and not a log file."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def without_progress(hidden: bool = True) -> Iterator[None]:
    """If `hidden`, no slow step inside shows its progress."""
    before = _shows_progress.set(_shows_progress.get() and not hidden)
    try:
        yield
    finally:
        _shows_progress.reset(before)


def slow(items: Collection[_Item], what: str) -> Iterable[_Item]:
    """The items, with a progress bar if they take a while and notices are shown."""
    if not _shows_progress.get():  # even a hidden bar takes a lock, which a process that is killed would leave behind
        return items
    from tqdm import tqdm

    shape = what + " {percentage:3.0f}% |{bar:24}| ETA {remaining}" + ("\n" if not live() else "")
    quiet = not (live() or log.isEnabledFor(logging.INFO))
    return tqdm(
        items, delay=PATIENCE, mininterval=0.2 if live() else PATIENCE, leave=False, disable=quiet, bar_format=shape
    )
