"""A limit on the time that a command spends on the theory beside a simulation."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from gpu_nmmv.log import log

SECONDS = 5.0
"""Of the processor's time, so that a busy machine leaves no more out than an idle one."""

_Value = TypeVar("_Value")


@dataclass
class _Patience:
    left: float
    since: float | None = None  # when the piece of theory that is under way was begun
    left_out: Counter[str] = field(default_factory=Counter)


_patience = ContextVar[_Patience | None]("patience", default=None)


@contextmanager
def limited_theory() -> Iterator[None]:
    """All theory inside shares one limit. What was left out is told at the end."""
    token = _patience.set(patience := _Patience(SECONDS))
    try:
        yield
    finally:
        _patience.reset(token)
    if patience.left_out:
        log.warning(
            "Theory was stopped after %g s, so mean field is left out for %s. `nmmv theory` and `nmmv validate` have"
            " no such limit.", SECONDS, " and ".join(f"{count:,} {what}" for what, count in patience.left_out.items()),
        )  # fmt: skip


def gives_up(what: str, count: int = 1) -> bool:
    """Whether the time is spent. If so, so many of `what` are noted as left out."""
    if (patience := _patience.get()) is None:
        return False
    if patience.left > (0 if patience.since is None else time.thread_time() - patience.since):
        return False
    patience.left_out[what] += count
    return True


def if_time_is_left(compute: Callable[[], _Value], blank: _Value, what: str, count: int = 1) -> _Value:
    """A piece of theory, or `blank` once the time is spent."""
    if gives_up(what, count):
        return blank
    if (patience := _patience.get()) is None:
        return compute()
    patience.since = began = time.thread_time()
    try:
        return compute()
    finally:
        patience.left, patience.since = patience.left - (time.thread_time() - began), None
