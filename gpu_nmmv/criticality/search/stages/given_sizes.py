"""The search on sizes that the user gave, at one β. Its tolerance is for the Binder crossing of two of these sizes.

Each size is first placed on its transition, from the smallest up, as in finite-size scaling. The two sizes whose
crossing is reported then run at the same values of the noise, so that their cumulants can be compared point by point.
All sizes get more replicas until the crossing's error meets the tolerance.
"""

import math
from dataclasses import dataclass

from gpu_nmmv.criticality.finite_size.crossing import Crossing
from gpu_nmmv.criticality.finite_size.curves import SizeCurve, main_size_pair
from gpu_nmmv.criticality.search.planning.brackets import Bracket, bracket_middle, bracket_width, clipped_bracket
from gpu_nmmv.criticality.search.planning.size_runs import (
    MIN_FINAL_REALIZATIONS,
    REPEATS,
    TRIAL_REPLICAS,
    SizeRuns,
)
from gpu_nmmv.criticality.search.planning.sizes import MAX_NODES
from gpu_nmmv.criticality.search.stages.findings import REACHED, StageReport, gave_up
from gpu_nmmv.criticality.search.stages.finite_size_scaling import ScalingSearch
from gpu_nmmv.criticality.search.stages.interface import Evidence, SearchTarget
from gpu_nmmv.criticality.transition import Transition
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.model.noise_axis import NoiseAxis
from gpu_nmmv.stats.points import Points

MAX_ROUNDS_WITHOUT_CROSSING = 8
"""The search gives up after this many rounds without a clear crossing.

Each such round adds half to the data, so by then they have grown more than tenfold.
"""

TAU_QUANTILE = 0.75
"""The length of the runs for a crossing follows this quantile of the points' tau, since the largest is mostly noise."""

MAX_OFF_CENTRE = 0.3
"""The bracket is moved onto a crossing that lies further from its middle than this share of its width."""

PROHIBITIVE_SWEEPS = MAX_NODES**2
"""A run of this length is so costly that a plan chooses it only if nothing else would reduce the error."""

NO_CROSSING = gave_up("the Binder cumulants do not clearly cross")


@dataclass
class GivenSizesSearch(ScalingSearch):
    """Finite-size scaling that may use only the user's sizes."""

    shared_bracket: Bracket | None = None  # where both sizes of the crossing run, once all sizes are placed

    @property
    def progress(self) -> int:
        """Return the number of steps begun: one for each size, and one for the crossing. The least advanced go next."""
        return len(self.size_runs) + (self.shared_bracket is not None)

    def _tau_quantile(self, target: SearchTarget) -> float:
        return super()._tau_quantile(target) if target.exponent_tolerance else TAU_QUANTILE

    def _fewest_usable_replicas(self, target: SearchTarget) -> float:
        """Return fewer replicas for a crossing, since its runs get no repeats if many β share a realization."""
        fewest = super()._fewest_usable_replicas(target)
        return fewest if target.exponent_tolerance else fewest / REPEATS

    def _replicas_per_round(self, target: SearchTarget) -> int:
        """Return few replicas unless exponents are wanted, since the crossing's error says later how many it needs."""
        return super()._replicas_per_round(target) if target.exponent_tolerance else TRIAL_REPLICAS

    def _replicas_to_resolve_slope(self, replicas_so_far: int) -> int:
        """Return half the replicas so far. Larger steps would often overshoot a loose tolerance."""
        return _rounded_to_trials(replicas_so_far / 2)

    def _advance(self, evidence: Evidence, case: Case) -> StageReport | None:
        """Add the next of the given sizes. Once all have run, refine the exponents if any, and then the crossing."""
        target = evidence.target
        transition = case.transition
        if len(self.size_runs) < len(target.sizes):
            runs = self._forecast(evidence, transition, target.sizes[len(self.size_runs)]).runs
            if not target.exponent_tolerance:  # the forecast has a margin for a full round, and this is only a trial
                runs.sweeps = max(runs.sweeps // 2, self.size_runs[-1].sweeps)
            self.size_runs.append(runs)
            return None
        if target.exponent_tolerance and not transition.order_evidence.is_seen:
            return NO_CROSSING
        if target.exponent_tolerance and not self._check_exponents(evidence, transition):
            largest = self.size_runs[-1]
            forbidden_size = SizeRuns(2 * largest.size, largest.bracket, PROHIBITIVE_SWEEPS)
            return self._refine_exponents(evidence, transition, forbidden_size)
        return self._refine_crossing(transition, target.tolerance)

    def _add_size(self, larger: SizeRuns) -> StageReport | None:
        """Add no size. Give up if a larger size is the only thing left that would improve the exponents."""
        if any(runs.replicas_wanted for runs in self.size_runs):
            return None
        return gave_up("these sizes are too few or too small for that error of the exponents")

    def _refine_crossing(self, transition: Transition, tolerance: float) -> StageReport | None:
        """End the search if the crossing meets the tolerance, and otherwise plan more replicas around it."""
        points = transition.points
        crossing = transition.crossing
        small, large = (_fitted_part(curve, crossing) for curve in main_size_pair(transition.curves))
        is_resolved = crossing.window is not None and math.isfinite(crossing.error)
        self.error = crossing.error if is_resolved else None
        realizations = min(_realization_count(points, small), _realization_count(points, large))
        if is_resolved and crossing.error <= tolerance and realizations >= MIN_FINAL_REALIZATIONS:
            return REACHED

        if is_resolved:
            growth = min((crossing.error / tolerance) ** 2 - 1, 1)  # the error is rough, so the data at most double
        else:
            growth = 1 / 2
            self.inconclusive_rounds += 1
        if self.inconclusive_rounds > MAX_ROUNDS_WITHOUT_CROSSING:
            return NO_CROSSING

        is_first_shared_round = self.shared_bracket is None
        bracket = self.shared_bracket or self.size_runs[-1].bracket
        self.shared_bracket = _bracket_for_crossing(crossing, bracket, large.axis, tolerance)
        replicas_so_far = REPEATS * _realization_count(points, large)
        growth = max(growth, REPEATS * MIN_FINAL_REALIZATIONS / replicas_so_far - 1)
        for runs in self.size_runs:
            runs.replicas_wanted = _rounded_to_trials(replicas_so_far * growth)
            if runs.size in (small.size, large.size):
                runs.bracket = self.shared_bracket
            if runs.size == small.size and is_first_shared_round:  # it has yet to catch up at these noise values
                runs.replicas_wanted += TRIAL_REPLICAS * (replicas_so_far // TRIAL_REPLICAS)
        return None


def _rounded_to_trials(replicas: float) -> int:
    """Round a number of replicas up to a positive multiple of TRIAL_REPLICAS."""
    return TRIAL_REPLICAS * max(math.ceil(replicas / TRIAL_REPLICAS), 1)


def _fitted_part(curve: SizeCurve, crossing: Crossing) -> SizeCurve:
    """Return the points of a curve to which the crossing was fitted, or the whole curve if there is no fit."""
    if crossing.window is None:
        return curve
    low, high = crossing.window
    return curve.select((low <= curve.noise) & (curve.noise <= high))


def _realization_count(points: Points, curve: SizeCurve) -> int:
    """Return the number of different realizations behind a curve's points."""
    return len({realization for row in curve.rows for realization in points.units[row]})


def _bracket_for_crossing(crossing: Crossing, bracket: Bracket, axis: NoiseAxis, tolerance: float) -> Bracket:
    """Return the bracket, moved or narrowed only if the crossing needs that. Data at old noise values then add up."""
    middle = bracket_middle(bracket)
    width = bracket_width(bracket)
    if crossing.side:  # the crossing lies beyond the points
        middle += width / 2 if crossing.side == "above" else -width / 2
    elif crossing.window and crossing.grid_error > tolerance / 2:  # more replicas cannot mend a coarse grid
        middle = float(axis.z(crossing.value))
        width /= 2
    elif abs(axis.z(crossing.value) - middle) > MAX_OFF_CENTRE * width:
        middle = float(axis.z(crossing.value))
    else:
        return bracket
    return clipped_bracket([middle - width / 2, middle + width / 2])
