"""Applying a command's time budget to the calls of a user's network function.

One such call can take minutes, and cannot be interrupted. So we consult the budget before each call. The calls happen
deep inside code that knows nothing of budgets, which is why the budget travels in a context variable.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SHARE_FOR_CHECKS = 1 / 4
"""Graphs that only check a function are made during this first share of a budget, so that time is left to simulate."""

_share_spent = ContextVar[Callable[[], float]]("share of the budget spent", default=lambda: 0)
"""This holds a function that returns the share of the budget that is spent. Without a budget, the share is 0."""


class BudgetSpentError(Exception):
    """No time is left for another call of the user's function."""


@contextmanager
def limit_function_calls(share_spent: Callable[[], float]) -> Iterator[None]:
    """Within this context, begin no call of the user's function once `share_spent()` has reached 1."""
    token = _share_spent.set(share_spent)
    try:
        yield
    finally:
        _share_spent.reset(token)


def require_time_left() -> None:
    """Raise `BudgetSpentError` if the whole budget is spent."""
    if _current_share_spent() >= 1:
        raise BudgetSpentError


def has_time_for_checks() -> bool:
    """Return whether there is still time for graphs that only check the user's function."""
    return _current_share_spent() < SHARE_FOR_CHECKS


def _current_share_spent() -> float:
    share_spent = _share_spent.get()
    return share_spent()
