"""Theory that is shown beside a simulation, and must never delay it for long or hide it.

Such theory is left blank if it fails, or once a command has done a fixed amount of work on it. The work is counted
in operations and not in seconds, so that a table has the same entries on every machine.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import each_once, log

MOST_OPERATIONS = 8 * 10**8
"""The limit for one command. An operation is about that of adding one term to a sum, and all take some 5 seconds."""

OPERATIONS_PER_CALL = 3000
"""What a step of a calculation costs in Python, however short its arrays are."""

_Value = TypeVar("_Value")


class _LimitReached(Exception):
    pass


@dataclass
class _Account:
    operations_left: float
    counting: bool = False  # whether optional theory is being computed; the theory behind a verdict has no limit
    left_out: Counter[str] = field(default_factory=Counter)


_account = ContextVar[_Account | None]("theory account", default=None)


@contextmanager
def limited_theory() -> Iterator[None]:
    """Let all optional theory inside the block share one limit, and say at the end what was left out."""
    token = _account.set(account := _Account(MOST_OPERATIONS))
    try:
        with each_once():  # a failure would otherwise be reported for every point
            yield
    finally:
        _account.reset(token)
    if account.left_out:
        log.warning(
            "Mean field would take long here, so it is left out for %s. `nmmv theory` and `nmmv validate` have no such"
            " limit.", " and ".join(f"{count:,} {what}" for what, count in account.left_out.items()),
        )  # fmt: skip


def count_work(operations: float) -> None:
    """Count one step of a calculation. This ends optional theory that has reached the limit."""
    account = _account.get()
    if account and account.counting:
        account.operations_left -= operations + OPERATIONS_PER_CALL
        if account.operations_left < 0:
            raise _LimitReached


def optional_theory(compute: Callable[[], _Value], blank: _Value, what: str, count: int = 1) -> _Value:
    """Return the result of `compute`, or `blank` if that fails or the command has reached its limit.

    The warning about the limit then lists `count` more of `what`, such as "points".
    """
    account = _account.get() or _Account(0)
    account.counting = True
    try:
        count_work(0)
        return unless_it_fails(compute, blank)
    except _LimitReached:
        account.left_out[what] += count
        return blank
    finally:
        account.counting = False


def unless_it_fails(compute: Callable[[], _Value], blank: _Value) -> _Value:
    """Return the result of `compute`, or `blank` if theory does not apply to the system or its calculation fails."""
    try:
        return compute()
    except _LimitReached:
        raise
    except InputError:  # there is no stationary state, a user's rule is not at hand, or the like
        return blank
    except Exception as error:
        log.warning("Mean field failed, and is left out (%s: %s).", type(error).__name__, error)
        return blank
