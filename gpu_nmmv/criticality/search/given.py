"""The search on sizes that the user gave, at one β. Its tolerance is for the Binder crossing of two of them.

Each size is first placed on its transition, as in any finite-size scaling search. The two sizes whose crossing is
reported then run at the same values of the noise, so that their cumulants can be compared point by point.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpu_nmmv.criticality.boundary import Transition
from gpu_nmmv.criticality.crossing import Crossing
from gpu_nmmv.criticality.curves import Curve, main_pair
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.search import brackets
from gpu_nmmv.criticality.search.brackets import Bracket
from gpu_nmmv.criticality.search.interface import Aim, Evidence
from gpu_nmmv.criticality.search.ladder import Ladder
from gpu_nmmv.criticality.search.rungs import LEAST_REALIZATIONS, TRIAL, Rung, amount
from gpu_nmmv.criticality.search.sizes import LARGEST
from gpu_nmmv.criticality.search.stages import REACHED, Report, gave_up
from gpu_nmmv.model.axis import Axis

NEVER = LARGEST**2
"""The length of a rung that is too costly to be planned while anything else gains."""

MOST_MISSES = 8
"""Rounds without a clear crossing, after which to give up. Each adds half to the data, so by then they are tenfold."""

OFF_CENTRE = 0.3
"""The bracket moves onto a crossing that lies more than this share of its width from its middle."""

NO_CROSSING = gave_up("the Binder cumulants do not clearly cross")


@dataclass
class GivenLadder(Ladder):
    shared_bracket: Bracket | None = None  # where both sizes of the crossing run

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        bracket = stored.get("shared_bracket")
        return super().from_json(stored | {"shared_bracket": bracket and tuple(bracket)})

    def _share(self, aim: Aim) -> int:
        return super()._share(aim) if aim.exponents else TRIAL

    def _more_for_slope(self, replicas: int) -> int:
        return _whole_trials(replicas / 2)

    def _grow(self, evidence: Evidence, case: Case) -> Report | None:
        aim, last, transition = evidence.aim, self.rungs[-1], case.transition
        if len(self.rungs) < len(aim.sizes):
            self.rungs.append(self._above(evidence, transition, aim.sizes[len(self.rungs)])[0])
            return None
        if aim.exponents and not transition.order.seen:
            return NO_CROSSING
        if aim.exponents and not self._exponents_met(evidence, transition):
            return self._plan_exponents(evidence, transition, Rung(2 * last.size, last.bracket, NEVER))
        return self._close_in(transition, aim.tolerance)

    def _add(self, rung: Rung) -> Report | None:
        if any(each.wanted for each in self.rungs):
            return None
        return gave_up("these sizes are too few or too small for that error of the exponents")

    def _close_in(self, transition: Transition, tolerance: float) -> Report | None:
        points, crossing = transition.points, transition.crossing
        small, large = main_pair(transition.curves)
        resolved = crossing.window is not None and math.isfinite(crossing.error)
        self.error = crossing.error if resolved else None
        fitted = [_in_window(curve, crossing) for curve in (small, large)]
        realizations = min(len({unit for row in curve.rows for unit in points.units[row]}) for curve in fitted)
        if resolved and crossing.error <= tolerance and realizations >= LEAST_REALIZATIONS:
            return REACHED
        self.doubts = self.doubts if resolved else self.doubts + 1
        if self.doubts > MOST_MISSES:
            return NO_CROSSING

        first = self.shared_bracket is None
        self.shared_bracket = _onto(crossing, self.shared_bracket or self.rungs[-1].bracket, large.axis, tolerance)
        done = amount(points, fitted[-1])
        lacking = min((crossing.error / tolerance) ** 2 - 1, 1) if resolved else 1 / 2
        for rung in self.rungs:
            rung.wanted = _whole_trials(done * lacking)
            if rung.size in (small.size, large.size):
                rung.bracket = self.shared_bracket
            if first and rung.size == small.size:  # it has yet to catch up with the larger size's data there
                rung.wanted += TRIAL * (done // TRIAL)
        return None


def _whole_trials(replicas: float) -> int:
    return TRIAL * max(math.ceil(replicas / TRIAL), 1)


def _in_window(curve: Curve, crossing: Crossing) -> Curve:
    if crossing.window is None:
        return curve
    low, high = crossing.window
    return curve.at((low <= curve.noise) & (curve.noise <= high))


def _onto(crossing: Crossing, bracket: Bracket, axis: Axis, tolerance: float) -> Bracket:
    """Return the bracket, moved or narrowed if that is needed to resolve the crossing."""
    middle, width = sum(bracket) / 2, bracket[1] - bracket[0]
    if crossing.side:
        middle += width / 2 if crossing.side == "above" else -width / 2
    elif crossing.window and crossing.grid_error > tolerance / 2:  # more data cannot mend that
        middle, width = float(axis.z(crossing.value)), width / 2
    elif abs(axis.z(crossing.value) - middle) > OFF_CENTRE * width:
        middle = float(axis.z(crossing.value))
    else:
        return bracket
    low, high = np.clip([middle - width / 2, middle + width / 2], *brackets.LIMITS)
    return float(low), float(high)
