"""Keep the theory that is shown beside a simulation from delaying or hiding the simulation's results.

Columns such as `hmf_m` are a convenience, so we call them optional theory. Such a value is left blank if its
calculation fails, or once a command has done a fixed amount of work on optional theory. The work is counted in
operations and not in seconds, so that a table has the same entries on every machine.

A command opens a `limited_theory` block, and computes each value inside it through `optional_theory`. The solvers
report their work through `count_work`. Theory that is computed in any other way, such as to judge a result, has no
limit.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log, without_repeated_messages

MAX_OPERATIONS = 8 * 10**8
"""The limit for one command, which takes about 5 seconds. One operation is roughly adding one term to a sum."""

OPERATIONS_PER_CALL = 3000
"""The overhead of one step of a calculation in Python, however short its arrays are."""

_Value = TypeVar("_Value")


class _LimitReached(Exception):
    """Raised inside a calculation of optional theory to abandon it."""


@dataclass
class _WorkAllowance:
    """The work that one command may still do on optional theory."""

    operations_left: float
    is_counting: bool = False  # whether optional theory is being computed at this moment
    left_out: Counter[str] = field(default_factory=Counter)  # the number of blank values of each kind, such as "points"


_current_allowance = ContextVar[_WorkAllowance | None]("theory allowance", default=None)


@contextmanager
def limited_theory() -> Iterator[None]:
    """Let all optional theory inside the block share one limit, and say at the end what was left out."""
    allowance = _WorkAllowance(MAX_OPERATIONS)
    token = _current_allowance.set(allowance)
    try:
        with without_repeated_messages():  # a failure would otherwise be reported for every point
            yield
    finally:
        _current_allowance.reset(token)
    if allowance.left_out:
        log.warning(
            "Mean field would take long here, so it is left out for %s. `nmmv theory` and `nmmv validate` have no such"
            " limit.",
            " and ".join(f"{count:,} {what}" for what, count in allowance.left_out.items()),
        )


def count_work(operations: float) -> None:
    """Count one step of a calculation. If it is optional theory and the limit is reached, abandon the calculation."""
    allowance = _current_allowance.get()
    if allowance and allowance.is_counting:
        allowance.operations_left -= operations + OPERATIONS_PER_CALL
        if allowance.operations_left < 0:
            raise _LimitReached


def optional_theory(compute: Callable[[], _Value], blank: _Value, what: str, count: int = 1) -> _Value:
    """Return the result of `compute`, or `blank` if that fails or the command has reached its limit.

    The result consists of `count` values of the kind `what`, such as 12 "points". The warning about the limit says so.
    """
    # Outside a `limited_theory` block there is no limit, because `count_work` does not see this spare allowance.
    allowance = _current_allowance.get() or _WorkAllowance(0)
    allowance.is_counting = True
    try:
        count_work(0)  # this stops at once if the limit has been reached already
        return unless_it_fails(compute, blank)
    except _LimitReached:
        allowance.left_out[what] += count
        return blank
    finally:
        allowance.is_counting = False


def unless_it_fails(compute: Callable[[], _Value], blank: _Value) -> _Value:
    """Return the result of `compute`, or `blank` if theory does not apply to the system or its calculation fails."""
    try:
        return compute()
    except _LimitReached:
        raise
    except InputError:  # for example, there is no stationary state, or a user's rule is not available
        return blank
    except Exception as error:
        log.warning("Mean field failed, and is left out (%s: %s).", type(error).__name__, error)
        return blank
