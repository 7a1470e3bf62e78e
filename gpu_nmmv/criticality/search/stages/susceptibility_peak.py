"""The search on one fixed graph, at one β: find the noise at which the susceptibility χ is highest.

A single graph has no infinite-size limit, so this peak stands in for f_c. Each round moves the bracket so that it spans
the top of the peak, and lengthens runs that were too short. Replicas are then added until the error is small enough.
"""

from typing import Self

import numpy as np

from gpu_nmmv.criticality.finite_size.curves import SizeCurve, curves_by_size
from gpu_nmmv.criticality.finite_size.susceptibility_peak import (
    CUBIC_DROP,
    PEAK_POINTS_FOR_CUBIC,
    drops_from_top,
    locate_peak,
)
from gpu_nmmv.criticality.search.planning import brackets
from gpu_nmmv.criticality.search.planning.brackets import Bracket, bracket_width
from gpu_nmmv.criticality.search.planning.size_runs import (
    FULL_REPLICAS,
    TRIAL_REPLICAS,
    RunPlan,
    SizeRuns,
    replicas_run,
    rounded_length,
    rounded_replicas,
)
from gpu_nmmv.criticality.search.stages import findings
from gpu_nmmv.criticality.search.stages.findings import StageReport
from gpu_nmmv.criticality.search.stages.interface import MAX_ROUNDS, MAX_SWEEPS, Evidence, SearchTarget
from gpu_nmmv.criticality.verdicts.gathering import EvidenceCache

FIRST_MAJORITY_BRACKET = (-3.5, 4.0)
"""The first bracket under the majority rule, f = 0.015 to 0.49. A real network's peak may lie far from mean field's."""

DROP_AT_ENDS = 0.8 * CUBIC_DROP
"""At the ends of a bracket, log χ should lie this far below its top. That is a little inside the window of the fit."""

MAX_BRACKET_MISMATCH = 0.25
"""A bracket stays while each end is within this share of its width from the best place.

Moving it for less would scatter the data over ever new values of the noise.
"""

TAU_QUANTILE = 0.75
"""Run lengths follow this quantile of the autocorrelation times near the peak. The largest would be mostly noise."""

MIN_FINAL_REPLICAS = FULL_REPLICAS * 3 / 4
"""The fewest replicas behind a final answer. It is less than a round's, since some points fall outside the fit."""

MAX_DATA_GROWTH = 4
"""A round plans for at most this many times the data so far, since the error of a hardly resolved peak is rough."""


class PeakSearch(RunPlan):
    """The state of the search for the peak. It has runs at a single size, which is that of the graph."""

    @classmethod
    def start(cls, cache: EvidenceCache, beta: float, target: SearchTarget) -> Self:
        """Plan trial runs over the whole range of the noise."""
        system = cache.system
        [size] = target.sizes
        bracket = (
            FIRST_MAJORITY_BRACKET if system.is_known_to_be_continuous else brackets.full_noise_bracket(system, size)
        )
        sweeps = rounded_length(brackets.trial_sweeps(system, beta, size, bracket))
        return cls(beta, [SizeRuns(size, bracket, sweeps)])

    def update(self, evidence: Evidence) -> StageReport | None:
        """Judge the latest round. Return a report if the search is over, and otherwise plan the next round."""
        self.rounds += 1
        [runs] = self.size_runs
        points = evidence.points
        tolerance = evidence.target.tolerance
        curve = next(iter(curves_by_size(points, self.beta)), None)
        if curve is None or not curve["chi"][0].max() > 0:  # row 0 has the estimates, and the others resamples
            return findings.gave_up("the magnetization never changes")

        fitted_peak = locate_peak(curve)
        _, drop_from_top = drops_from_top(curve)
        near_top = curve.select(drop_from_top < CUBIC_DROP)
        was_short = runs.lengthen_if_short(points.table.loc[near_top.rows], TAU_QUANTILE)
        lies_beyond_points = bool(fitted_peak.advice)
        is_placed = len(near_top.rows) >= PEAK_POINTS_FOR_CUBIC and not lies_beyond_points
        runs.is_usable = is_placed and not was_short
        self.error = float(fitted_peak.error) if runs.is_usable and np.isfinite(fitted_peak.error) else None

        best_bracket = _bracket_over_peak(curve, runs.bracket)
        mismatch = np.abs(np.subtract(best_bracket, runs.bracket)).max()
        if not is_placed or mismatch > MAX_BRACKET_MISMATCH * bracket_width(runs.bracket):
            runs.bracket = best_bracket

        replicas_so_far = replicas_run(points, near_top)
        if not runs.is_usable:
            runs.replicas_wanted = FULL_REPLICAS if len(near_top.rows) > 2 else TRIAL_REPLICAS
        elif fitted_peak.error <= tolerance and replicas_so_far >= MIN_FINAL_REPLICAS:
            return findings.REACHED
        else:
            runs.replicas_wanted = _further_replicas(replicas_so_far, fitted_peak.error, tolerance)

        if brackets.is_out_of_range(best_bracket):
            return findings.noise_range_used_up(curve.axis, "peak")
        if self.rounds >= MAX_ROUNDS or runs.sweeps > MAX_SWEEPS:
            return findings.unsettled(self.rounds)
        return None

    def review(self, evidence: Evidence) -> StageReport | None:
        """Judge the existing data against a new tolerance. If they are not usable yet, the plan stays."""
        [runs] = self.size_runs
        if not runs.is_usable:
            return None
        self.rounds = 0
        return self.update(evidence)


def _further_replicas(replicas_so_far: int, error: float, tolerance: float) -> int:
    """Return the replicas for the next round, for an error that falls as the inverse square root of their number.

    Only half of the lacking replicas are asked for, since rounding their number up can double it.
    """
    lacking_share = np.nan_to_num((error / tolerance) ** 2 - 1, nan=1)
    return rounded_replicas(replicas_so_far * np.clip(lacking_share, 0, MAX_DATA_GROWTH - 1) / 2)


def _bracket_over_peak(curve: SizeCurve, present: Bracket) -> Bracket:
    """Return the range beyond which log χ stays at least DROP_AT_ENDS below its top.

    On a side where χ has not fallen that far, the range reaches half the present bracket's width beyond the points.
    """
    top, drop_from_top = drops_from_top(curve)
    ends = []
    for direction in (-1, 1):
        z_outwards = curve.z[top::direction]
        drop_outwards = drop_from_top[top::direction]
        lasting_drop = np.minimum.accumulate(drop_outwards[::-1])[::-1]  # the least drop at or beyond each point
        if lasting_drop[-1] >= DROP_AT_ENDS:
            # Near its top the peak is a parabola, so the square root of the drop is linear in z.
            ends.append(np.interp(np.sqrt(DROP_AT_ENDS), np.sqrt(lasting_drop), z_outwards))
        else:
            ends.append(z_outwards[-1] + direction * bracket_width(present) / 2)
    return brackets.clipped_bracket(ends)
