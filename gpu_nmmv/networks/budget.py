"""A command's budget, as it applies to calls of a user's network function. One such call can take minutes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SHARE_FOR_CHECKS = 1 / 4
"""Graphs that only check a function are made during this first share of a budget, so that time is left to simulate."""

_share_spent = ContextVar[Callable[[], float]]("share of the budget spent", default=lambda: 0)


class BudgetSpent(Exception):
    """No time is left for another call of the function."""


@contextmanager
def calls_within(share_spent: Callable[[], float]) -> Iterator[None]:
    """Inside the block, no call begins once `share_spent` has reached 1."""
    token = _share_spent.set(share_spent)
    try:
        yield
    finally:
        _share_spent.reset(token)


def need_time() -> None:
    if _share_spent.get()() >= 1:
        raise BudgetSpent


def time_for_checks() -> bool:
    return _share_spent.get()() < SHARE_FOR_CHECKS
