"""The status line of a search: how many β are done, how large the errors are, and how much time is left.

One line serves a whole command. In a study, which runs one search for each of its members, it sums over all of them.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from tqdm import tqdm

from gpu_nmmv.criticality.search.at_one_beta import SearchAtBeta
from gpu_nmmv.criticality.search.stages.interface import SearchTarget
from gpu_nmmv.machine import compile_stopwatch
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.progress_bars import make_status_line
from gpu_nmmv.runs.plan.blocks import Block

EQUATION_OF_STATE_COST_POWER, SCALING_COST_POWER = 2, 3
"""The work grows as this power of the inverse error.

Halving an error takes four times the work by the equation of state, and about eight times by any other method.
"""


@dataclass
class SearchProgress:
    """The searches of one run folder, and an estimate of the work that they still need."""

    searches: Sequence[SearchAtBeta]
    target: SearchTarget
    updates_left: float = 0
    covers_all_searches: bool = False  # False while some search has no error yet, from which to estimate its work

    def estimate_remaining(self, finished_blocks: list[Block], updates_left_in_round: int) -> None:
        """Estimate the updates that are left, from what each search's present error has cost."""
        balance_updates = Counter[float]()
        other_updates = Counter[float]()
        for block in finished_blocks:
            updates_by_beta = balance_updates if block.clock.balance_interval else other_updates
            for beta in block.betas:
                updates_by_beta[beta] += block.updates // len(block.betas)

        unfinished = [search for search in self.searches if not search.ending]
        estimate = 0.0
        for search in unfinished:
            error_ratio = max((search.error or 0) / self.target.tolerance, 1)
            if balance_updates[search.beta]:
                estimate += balance_updates[search.beta] * (error_ratio**EQUATION_OF_STATE_COST_POWER - 1)
            else:
                estimate += other_updates[search.beta] * (error_ratio**SCALING_COST_POWER - 1)
        self.updates_left = max(estimate, updates_left_in_round)
        self.covers_all_searches = all(search.error for search in unfinished)


class StatusLine:
    """The status line. It appears when the first member of a command starts, and is closed when the last has ended."""

    def __init__(self, control: Control, member_count: int) -> None:
        self._control = control
        self._member_count = member_count
        self._members: list[SearchProgress] = []  # those that have started
        self._members_ended = 0
        self._line: Any = None  # a tqdm bar, once it has appeared
        self._start_time = 0.0
        self._updates_made = 0
        self._lock = threading.Lock()  # the simulating threads report their updates

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    @contextmanager
    def showing(self, member: SearchProgress) -> Iterator[None]:
        """Include one member's searches in the line. The member counts as ended when the `with` block does."""
        self._members.append(member)
        if self._line is None:
            self._line = make_status_line(self._control.progress)
            self._start_time = compile_stopwatch.clock()
        yield
        member.updates_left = 0
        member.covers_all_searches = True
        self._members_ended += 1
        if self._members_ended == self._member_count:
            self._close()

    def add_updates(self, member: SearchProgress, updates: int) -> None:
        """Count the updates that were just made for a member, and refresh the line."""
        with self._lock:
            self._updates_made += updates
            member.updates_left = max(member.updates_left - updates, 0)
            if self._control.progress:
                self._line.set_description_str(self._describe_searches() + self._describe_time_left(), refresh=False)
                self._line.update(1)

    def _close(self) -> None:
        if self._line is not None:
            self._line.set_description_str(self._describe_searches(), refresh=False)
            self._line.close()

    def _describe_searches(self) -> str:
        """Return a text such as "2 of 9 beta done; errors 0.0011 to 0.004, tolerance 0.002"."""
        searches = [search for member in self._members for search in member.searches]
        target = self._members[0].target
        text = f"{sum(bool(search.ending) for search in searches)} of {len(searches)} beta done"
        if self._member_count > 1:
            text += f" in {len(self._members)} members"
            if unstarted := self._member_count - len(self._members):
                text += f" ({unstarted} to come)"
        text += ";"
        # A search can end without an error, as when it finds no transition. Its error is then not "to come".
        errors = [search.error for search in searches if search.error or not search.ending]
        if errors:
            text += f" {'errors' if len(searches) > 1 else 'error'} {_describe_range(errors)},"
        text += f" tolerance {target.tolerance:g}"
        if target.exponent_tolerance:
            exponent_errors = [search.exponent_error for search in searches]
            text += f"; of 1/nu {_describe_range(exponent_errors)}, target {target.exponent_tolerance:g}"
        return text

    def _describe_time_left(self) -> str:
        """Return the time that the remaining updates take at the rate so far, or the budget if that ends sooner."""
        if not self._updates_made:
            return ""
        updates_left = sum(member.updates_left for member in self._members)
        seconds_needed = updates_left / self._updates_made * (compile_stopwatch.clock() - self._start_time)
        seconds_of_budget = self._control.deadline - time.monotonic()
        if seconds_needed > seconds_of_budget:
            return f"; {tqdm.format_interval(max(seconds_of_budget, 0))} of the budget left"
        if math.isnan(seconds_needed):
            return ""
        all_have_started = len(self._members) == self._member_count
        is_whole_estimate = all_have_started and all(member.covers_all_searches for member in self._members)
        return f"; {'about' if is_whole_estimate else 'over'} {tqdm.format_interval(seconds_needed)} left"


def _describe_range(errors: list[float | None]) -> str:
    """Return the smallest and the largest of some errors, and how many are still unknown."""
    known = [error for error in errors if error]
    if not known:
        return "to come"
    smallest, largest = f"{min(known):.2g}", f"{max(known):.2g}"
    text = smallest if smallest == largest else f"{smallest} to {largest}"
    unknown_count = len(errors) - len(known)
    return f"{text} ({unknown_count} to come)" if unknown_count else text
