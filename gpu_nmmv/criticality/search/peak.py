"""The search for the peak of one graph's susceptibility, at one β."""

import numpy as np

from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.curves import Curve, curves
from gpu_nmmv.criticality.peak import CUBIC_FROM, SHOULDERS, below_top, peak
from gpu_nmmv.criticality.search import brackets
from gpu_nmmv.criticality.search.brackets import LIMITS, Bracket
from gpu_nmmv.criticality.search.interface import MOST_ROUNDS, MOST_SWEEPS, Aim, Evidence
from gpu_nmmv.criticality.search.rungs import SHARE, TRIAL, Climb, Rung, amount, length_above, shares
from gpu_nmmv.criticality.search.stages import REACHED, Report, gave_up, unsettled

WHOLE_RANGE = (-3.5, 4.0)
"""Noise from 0.015 to 0.49. A real network's peak may lie far from mean field's f_c."""

DROP = 0.8 * SHOULDERS
"""In log χ, at the ends of a bracket: a little inside the fit's window."""

CENTRED = 0.25
"""A bracket stays while its ends are within this share of its width from the wanted ones. Moving it for less would
scatter the data over ever new values of the noise."""

SLOW_QUANTILE = 0.75
"""Lengths follow this quantile of tau over the points near the peak. The largest tau would be mostly noise."""

MOST_GROWTH = 4
"""Of the data in one round, since the error of a peak that is hardly resolved is itself rough."""


class PeakSearch(Climb):
    @classmethod
    def start(cls, record: Record, beta: float, aim: Aim) -> "PeakSearch":
        system, [size] = record.system, aim.sizes
        whole = WHOLE_RANGE if system.established else brackets.whole_range(system, size)
        return cls(beta, [Rung(size, whole, length_above(brackets.trial_sweeps(system, beta, size, whole)))])

    def update(self, evidence: Evidence) -> Report | None:
        points, tolerance = evidence.points, evidence.aim.tolerance
        [rung], found = self.rungs, curves(points, self.beta)
        self.rounds += 1
        if not found or not found[0]["chi"][0].max() > 0:
            return gave_up("the magnetization never changes")
        curve = found[0]
        top, wanted = peak(curve), _shoulders(curve, rung.bracket)
        highest = curve.at(below_top(curve)[1] < SHOULDERS)
        longer = rung.lengthen(points.table.loc[highest.rows], SLOW_QUANTILE)
        placed = len(highest.rows) >= CUBIC_FROM and not top.advice
        rung.sound, done = placed and not longer, amount(points, highest)
        self.error = float(top.error) if rung.sound and np.isfinite(top.error) else None
        if not placed or np.abs(np.subtract(wanted, rung.bracket)).max() > CENTRED * np.ptp(rung.bracket):
            rung.bracket = wanted
        if not rung.sound:
            rung.wanted = SHARE if len(highest.rows) > 2 else TRIAL
        elif top.error <= tolerance and done >= SHARE * 3 / 4:
            return REACHED
        else:
            lacking = np.nan_to_num((top.error / tolerance) ** 2 - 1, nan=1)
            rung.wanted = shares(done * np.clip(lacking, 0, MOST_GROWTH - 1) / 2)
        if brackets.out_of_range(wanted):
            return brackets.range_used_up(curve.axis, "peak")
        return unsettled(self.rounds) if self.rounds >= MOST_ROUNDS or rung.sweeps > MOST_SWEEPS else None

    def review(self, evidence: Evidence) -> Report | None:
        if not self.rungs[0].sound:
            return None
        self.rounds = 0
        return self.update(evidence)


def _shoulders(curve: Curve, bracket: Bracket) -> Bracket:
    """Where χ has fallen for good by DROP on each side of its highest point; a side on which it has not is widened."""
    z, (top, below), ends = curve.z, below_top(curve), []
    for step in (-1, 1):
        along, fallen = z[top::step], np.minimum.accumulate(below[top::step][::-1])[::-1]
        beyond = along[-1] + step * (bracket[1] - bracket[0]) / 2
        ends.append(np.interp(np.sqrt(DROP), np.sqrt(fallen), along) if fallen[-1] >= DROP else beyond)
    low, high = np.clip(ends, *LIMITS)
    return float(low), float(high)
