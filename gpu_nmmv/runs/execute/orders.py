"""Runs that take turns on the host, and share an executor.

A run is a generator. It plans, analyses and writes until it needs simulations, and then yields an Order. It is resumed
when the order's jobs are saved, or its time is up. Meanwhile other runs do the same, so that one's analysis overlaps
with another's simulations. All runs are in one thread, and share nothing that a result depends on. A run can also
yield an Errand, which is analysis that other processes are doing for it.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from gpu_nmmv.log import message_prefix
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels
from gpu_nmmv.runs.execute.control import Control, Report
from gpu_nmmv.runs.execute.processes import Answer, Processes, value_of
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.store.folder import Folder

MOST_OPEN = 64
"""Runs under way at once. Each holds a lock, which is an open file, and a search holds its data."""

MOST_AHEAD = 4
"""Under a limit of time, an order waits while its rank is over so many times another run's, which is about one round
of a search. Otherwise its long jobs would take the executor each time that the other run is analysed."""

Result = TypeVar("Result")


@dataclass(eq=False)
class Order:
    """Jobs that a run needs done. The order of the lowest `rank` is begun first, and of equal ones the least done."""

    folder: Folder
    jobs: list[Job]
    keep_state: bool
    control: Control  # with the run's own limit of time
    report: Report
    rank: int = 0
    labels: Labels = field(default_factory=dict)

    @property
    def turn(self) -> tuple[int, int]:
        """A rank counts the updates that its run will have made. A scan has none, so its members keep their order."""
        return self.rank, max(self.rank - sum(job.updates for job in self.jobs), 0)


@dataclass(frozen=True)
class Errand:
    """Tasks that a run waits for."""

    futures: list[Future[Answer]]


Run: TypeAlias = Generator[Order | Errand, None, Result]


def elsewhere(processes: Processes, tasks: Sequence[Callable[[], Result]]) -> Run[list[Result]]:
    """What the tasks return, when other processes do them."""
    futures = [processes.submit(task) for task in tasks]
    yield Errand(futures)
    return [value_of(future) for future in futures]


class Runs(Generic[Result]):
    """Each is given as its labels in a study, and a function that makes it from its Control."""

    def __init__(self, runs: Sequence[tuple[Labels, Callable[[Control], Run[Result]]]], control: Control) -> None:
        self._runs, self._control = runs, control
        self._open: dict[int, Run[Result]] = {}  # by their places among the runs, as are the others
        self._results: dict[int, Result] = {}
        self._ranks: dict[int, int] = {}  # of the last order of each open run
        self._ready = deque[int]()
        self._placed_by: dict[Order, int] = {}
        self._errands: dict[int, Errand] = {}
        self.waiting: list[Order] = []

    def __enter__(self) -> "Runs[Result]":
        return self

    def __exit__(self, *_: Any) -> None:
        for run in self._open.values():
            run.close()

    @property
    def unfinished(self) -> int:
        return len(self._runs) - len(self._results)

    @property
    def _may_open(self) -> bool:
        return len(self._open) < min(self.unfinished, MOST_OPEN)

    @property
    def awaited(self) -> list[Future[Answer]]:
        """The unfinished tasks of errands. When one ends, a run may be able to advance."""
        return [future for errand in self._errands.values() for future in errand.futures if not future.done()]

    def results(self) -> list[Result]:
        return [self._results[place] for place in range(len(self._runs))]

    def take_order(self) -> Order | None:
        """None if there is none, or none that may begin before other runs have advanced."""
        if not self.waiting:
            return None
        order = min(self.waiting, key=lambda each: each.turn)
        least = 0 if self._may_open else min(self._ranks.values())
        if math.isfinite(order.control.end) and order.rank > MOST_AHEAD * least:
            return None
        self.waiting.remove(order)
        return order

    def hand_back(self, order: Order) -> None:
        """No job of it is under way, and none will be begun."""
        self._ready.append(self._placed_by.pop(order))

    def advance(self) -> bool:
        """Let one run work on the host until it has to wait, or ends. Says whether any could."""
        for place, errand in list(self._errands.items()):
            if all(future.done() for future in errand.futures):
                del self._errands[place]
                self._ready.append(place)
        if self._may_open:
            place = len(self._open) + len(self._results)
            # If not all can be open at once, each gets its share of the time that is left.
            control = self._control.shared(math.ceil(self.unfinished / MOST_OPEN))
            self._open[place] = self._runs[place][1](control)
        elif self._ready:
            place = self._ready.popleft()
        else:
            return False
        labels = self._runs[place][0]
        try:
            with message_prefix(format_labels(labels)):
                needed = call_for_member(labels, partial(next, self._open[place]))
        except StopIteration as end:
            self._results[place] = end.value
            del self._open[place]
            self._ranks.pop(place, None)
            return True
        if isinstance(needed, Errand):
            self._errands[place] = needed
        else:
            needed.labels, self._placed_by[needed], self._ranks[place] = labels, place, needed.rank
            self.waiting.append(needed)
        return True
