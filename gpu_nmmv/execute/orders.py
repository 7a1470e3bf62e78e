"""Runs that take turns on the host, and share an executor.

A run is a generator. It plans, analyses and writes until it needs simulations, and then yields an Order. It is resumed
when the order's jobs are saved, or its time is up. Meanwhile other runs do the same, so that one's analysis overlaps
with another's simulations. All runs are in one thread, and share nothing that a result depends on.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from gpu_nmmv.execute.control import Control, Report
from gpu_nmmv.log import speaking_of
from gpu_nmmv.networks.varying import Labels, for_member, named
from gpu_nmmv.plan.jobs import Job
from gpu_nmmv.store.folder import Folder

MOST_OPEN = 64
"""Runs under way at once. Each holds a lock, which is an open file, and a search holds its data."""

Result = TypeVar("Result")


@dataclass(eq=False)
class Order:
    """Jobs that a run needs done. The order of the lowest `rank` is begun first, and of equal ones the oldest."""

    folder: Folder
    jobs: list[Job]
    keep_state: bool
    control: Control  # with the run's own limit of time
    report: Report
    rank: int = 0
    labels: Labels = field(default_factory=dict)


Run: TypeAlias = Generator[Order, None, Result]


class Runs(Generic[Result]):
    """Each is given as its labels in a study, and a function that makes it from its Control."""

    def __init__(self, runs: Sequence[tuple[Labels, Callable[[Control], Run[Result]]]], control: Control) -> None:
        self._runs, self._control = runs, control
        self._open: dict[int, Run[Result]] = {}  # by their places among the runs, as are the others
        self._results: dict[int, Result] = {}
        self._ready = deque[int]()
        self._placed_by: dict[Order, int] = {}
        self.waiting: list[Order] = []

    def __enter__(self) -> "Runs[Result]":
        return self

    def __exit__(self, *_: Any) -> None:
        for run in self._open.values():
            run.close()

    @property
    def unfinished(self) -> int:
        return len(self._runs) - len(self._results)

    def results(self) -> list[Result]:
        return [self._results[place] for place in range(len(self._runs))]

    def take_order(self) -> Order | None:
        if not self.waiting:
            return None
        order = min(self.waiting, key=lambda each: each.rank)
        self.waiting.remove(order)
        return order

    def hand_back(self, order: Order) -> None:
        """No job of it is under way, and none will be begun."""
        self._ready.append(self._placed_by.pop(order))

    def advance(self) -> bool:
        """Let one run work on the host until it needs simulations or ends. Says whether any could."""
        begun = len(self._open) + len(self._results)
        if begun < len(self._runs) and len(self._open) < MOST_OPEN:
            # If not all can be open at once, each gets its share of the time that is left.
            place, control = begun, self._control.shared(math.ceil(self.unfinished / MOST_OPEN))
            self._open[place] = self._runs[place][1](control)
        elif self._ready:
            place = self._ready.popleft()
        else:
            return False
        labels = self._runs[place][0]
        try:
            with speaking_of(named(labels)):
                order = for_member(labels, partial(next, self._open[place]))
        except StopIteration as end:
            self._results[place] = end.value
            del self._open[place]
        else:
            order.labels, self._placed_by[order] = labels, place
            self.waiting.append(order)
        return True
