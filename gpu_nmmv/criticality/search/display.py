"""One line that shows how all the searches of a command stand."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from gpu_nmmv.criticality.search.interface import Aim
from gpu_nmmv.criticality.search.search import Search
from gpu_nmmv.machine import compiling
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.progress import status_line
from gpu_nmmv.runs.plan.blocks import Block


@dataclass
class Outlook:
    """The searches of one run, and the updates that they are expected still to take."""

    searches: Sequence[Search]
    aim: Aim
    left: float = 0
    foreseen: bool = False  # or else more will be needed

    def expect(self, blocks: list[Block], lacking: int) -> None:
        """The open round lacks so many updates. `blocks` are all of the run's, and show what an error has cost."""
        spent = Counter[tuple[float, bool]]()
        for block in blocks:
            for beta in block.betas:
                spent[beta, bool(block.clock.look_sweeps)] += block.updates // len(block.betas)
        active = [each for each in self.searches if not each.ending]
        self.foreseen, whole = all(each.error for each in active), 0.0
        for each in active:
            # Halving an error takes four times the work by the equation of state, and otherwise about eight.
            work, power = (spent[each.beta, True], 2) if spent[each.beta, True] else (spent[each.beta, False], 3)
            whole += work * (max((each.error or 0) / self.aim.tolerance, 1) ** power - 1)
        self.left = max(whole, lacking)


class Display:
    """It appears with the first of its `runs`, and ends with the last."""

    def __init__(self, control: Control, runs: int) -> None:
        self._control, self._runs, self._lock = control, runs, threading.Lock()
        self._outlooks: list[Outlook] = []
        self._line: Any = None
        self._began, self._made, self._ended = 0.0, 0, 0

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        if self._line is not None:
            self._line.set_description_str(self._standing(), refresh=False)
            self._line.close()

    @contextmanager
    def following(self, searches: Sequence[Search], aim: Aim) -> Iterator[Outlook]:
        self._outlooks.append(outlook := Outlook(searches, aim))
        if self._line is None:
            self._line, self._began = status_line(self._control.progress), compiling.clock()
        yield outlook
        outlook.left, outlook.foreseen, self._ended = 0, True, self._ended + 1
        if self._ended == self._runs:
            self.__exit__()

    def report(self, outlook: Outlook, updates: int) -> None:
        with self._lock:
            self._made, outlook.left = self._made + updates, max(outlook.left - updates, 0)
            if self._control.progress:
                self._line.set_description_str(self._standing() + self._time_left(), refresh=False)
                self._line.update(1)

    def _standing(self) -> str:
        searches, aim = [each for outlook in self._outlooks for each in outlook.searches], self._outlooks[0].aim
        line = f"{sum(bool(each.ending) for each in searches)} of {len(searches)} beta done"
        if self._runs > 1:
            waiting = self._runs - len(self._outlooks)
            line += f" in {len(self._outlooks)} members" + (f" ({waiting} to come)" if waiting else "")
        errors = [each.error for each in searches if each.error or not each.ending]  # a finding may have none
        line += f"; error{'s' if len(searches) > 1 else ''} {_span(errors)}," if errors else ";"
        line += f" tolerance {aim.tolerance:g}"
        if aim.exponents:
            line += f"; of 1/nu {_span([each.exponent_error for each in searches])}, aim {aim.exponents:g}"
        return line

    def _time_left(self) -> str:
        left = sum(outlook.left for outlook in self._outlooks)
        needed = left / self._made * (compiling.clock() - self._began) if self._made else math.nan
        if needed > (budget := self._control.deadline - time.monotonic()):
            return f"; {tqdm.format_interval(max(budget, 0))} of the budget left"
        if math.isnan(needed):
            return ""
        foreseen = len(self._outlooks) == self._runs and all(outlook.foreseen for outlook in self._outlooks)
        return f"; {'about' if foreseen else 'over'} {tqdm.format_interval(needed)} left"


def _span(every: list[float | None]) -> str:
    errors = [error for error in every if error]
    ends = sorted({f"{error:.2g}" for error in (min(errors), max(errors))}, key=float) if errors else ["to come"]
    return " to ".join(ends) + (f" ({len(every) - len(errors)} to come)" if 0 < len(errors) < len(every) else "")
