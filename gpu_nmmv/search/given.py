"""The search for exponents on given sizes, at one β: a ladder that can have no other rungs."""

from gpu_nmmv.analysis.boundary import Transition
from gpu_nmmv.analysis.curves import main_pair
from gpu_nmmv.analysis.judging import Case
from gpu_nmmv.search.crossing import NO_CROSSING
from gpu_nmmv.search.interface import Evidence
from gpu_nmmv.search.ladder import Ladder
from gpu_nmmv.search.rungs import Rung, amount, shares
from gpu_nmmv.search.sizes import LARGEST
from gpu_nmmv.search.stages import REACHED, Report, gave_up

NEVER = LARGEST**2
"""The length of a rung that is too costly to be planned while anything else gains."""


class GivenLadder(Ladder):
    def _grow(self, evidence: Evidence, case: Case) -> Report | None:
        aim, last, transition = evidence.aim, self.rungs[-1], case.transition
        if len(self.rungs) < len(aim.sizes):
            self.rungs.append(self._above(evidence, transition, aim.sizes[len(self.rungs)])[0])
            return None
        if not transition.order.seen:
            return NO_CROSSING
        if not self._exponents_met(evidence, transition):
            return self._plan_exponents(evidence, transition, Rung(2 * last.size, last.bracket, NEVER))
        return self._close_in(transition, aim.tolerance)

    def _add(self, rung: Rung) -> Report | None:
        if any(each.wanted for each in self.rungs):
            return None
        return gave_up("these sizes are too few or too small for that error of the exponents")

    def _close_in(self, transition: Transition, tolerance: float) -> Report | None:
        """As with any given sizes, the tolerance is for their plain crossing."""
        crossing, pair = transition.crossing, list(main_pair(transition.levels))
        if crossing.window is None or crossing.grid_error > tolerance:
            return NO_CROSSING
        self.error = crossing.error
        if crossing.error <= tolerance:
            return REACHED
        for rung, level in zip(self._of(pair), pair):
            rung.wanted = shares(amount(transition.points, level.curve) / 2)
        return None
