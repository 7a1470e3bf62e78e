"""One line that shows how a whole search stands."""

import math
import time
from collections import Counter
from collections.abc import Sequence

from tqdm import tqdm

from gpu_nmmv.execute.control import Control, status_line
from gpu_nmmv.machine import compiling
from gpu_nmmv.plan.blocks import Block
from gpu_nmmv.search.interface import Aim
from gpu_nmmv.search.search import Search


class Display:
    def __init__(self, searches: Sequence[Search], aim: Aim, control: Control) -> None:
        self._searches, self._aim, self._control = searches, aim, control
        self._line, self._began = status_line(control.progress), compiling.clock()
        self._made, self._left, self._foreseen = 0, 0.0, False

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self._line.set_description_str(self._standing(), refresh=False)
        self._line.close()

    def expect(self, blocks: list[Block], lacking: int) -> None:
        """The open round lacks so many updates. `blocks` are all of the run's, and show what an error has cost."""
        spent = Counter[tuple[float, bool]]()
        for block in blocks:
            for beta in block.betas:
                spent[beta, bool(block.clock.look_sweeps)] += block.updates // len(block.betas)
        active = [each for each in self._searches if not each.ending]
        self._foreseen, whole = all(each.error for each in active), 0.0
        for each in active:
            # Halving an error takes four times the work by the equation of state, and otherwise about eight.
            work, power = (spent[each.beta, True], 2) if spent[each.beta, True] else (spent[each.beta, False], 3)
            whole += work * (max((each.error or 0) / self._aim.tolerance, 1) ** power - 1)
        self._left = max(whole, lacking)
        self.report(0)

    def report(self, updates: int) -> None:
        self._made, self._left = self._made + updates, max(self._left - updates, 0)
        self._line.set_description_str(self._standing() + self._time_left(), refresh=False)
        self._line.update(1)

    def _standing(self) -> str:
        done, aim = sum(bool(each.ending) for each in self._searches), self._aim
        line = f"{done} of {len(self._searches)} beta done; error{'s' if len(self._searches) > 1 else ''}"
        line += f" {_span([each.error for each in self._searches])}, tolerance {aim.tolerance:g}"
        if aim.exponents:
            line += f"; of 1/nu {_span([each.exponent_error for each in self._searches])}, aim {aim.exponents:g}"
        return line

    def _time_left(self) -> str:
        needed = self._left / self._made * (compiling.clock() - self._began) if self._made else math.nan
        if needed > (budget := self._control.deadline - time.monotonic()):
            return f"; {tqdm.format_interval(max(budget, 0))} of the budget left"
        return (
            ""
            if math.isnan(needed)
            else f"; {'about' if self._foreseen else 'over'} {tqdm.format_interval(needed)} left"
        )


def _span(every: list[float | None]) -> str:
    errors = [error for error in every if error]
    ends = sorted({f"{error:.2g}" for error in (min(errors), max(errors))}, key=float) if errors else ["to come"]
    return " to ".join(ends) + (f" ({len(every) - len(errors)} to come)" if 0 < len(errors) < len(every) else "")
