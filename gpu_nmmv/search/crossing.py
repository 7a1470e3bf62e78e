"""The search for the crossing of given sizes at one β: from the points so far to what should be run next."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_nmmv.analysis.cases import Record
from gpu_nmmv.analysis.crossing import Crossing, cross
from gpu_nmmv.analysis.curves import Curve, curves, main_pair
from gpu_nmmv.analysis.points import Points
from gpu_nmmv.analysis.quality import TIMES_PER_RUN, UNSETTLED_SHARE
from gpu_nmmv.backends.base import GROUP
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.plan.system import System
from gpu_nmmv.search.brackets import critical_region, first_bracket, out_of_range, range_used_up, spread, trial_sweeps
from gpu_nmmv.search.interface import MOST_ROUNDS, MOST_SWEEPS, Aim, Evidence
from gpu_nmmv.search.stages import REACHED, Report, gave_up, unsettled

POINTS = 7
"""Values of the noise in a bracket: nine β then fill the 64 lanes of a group."""

LONGER = 4
"""Run lengths are powers of this, so that many β share a length, and with it a batch."""

FIRST_REALIZATIONS = 4
"""The fewest from which errors include the scatter between graphs."""

LEAST_REALIZATIONS = 8
"""Behind a final answer, whose error is then known to a quarter."""

MOST_MISSES = 7
"""Rounds without a clear crossing, after which to give up. Each adds half to the data, so by then they are tenfold."""

FEWEST_SWEEPS = 256
"""Eight sweeps to a time bin, which resolves a tau of a few sweeps."""

NO_CROSSING = gave_up("the Binder cumulants do not clearly cross")
NO_MAGNETIZATION = gave_up("the magnetization is always 0")

BRACKETED_ERRORS = 2
"""A crossing that is only bracketed is even over ±√3 errors, so this many cover it."""

USUAL_BINDER = {2: 0.61, 3: 0.47, 0: 0.27}
"""U at f_c, by dimension. Only where to look first."""

BINDER_RANGE = (0.1, 0.655)
"""Outside it U is too flat to steer by."""

OFF_CENTRE = 0.3
"""A crossing this share of the bracket from its middle shows that U at f_c is not the usual one."""

CENTRED, WIDTH_RANGE = 0.25, (0.55, 1.5)
"""A bracket stays while its middle is within this share of its width from the wanted one, and its width is within
these multiples. Moving it for less would scatter the data over ever new values of the noise."""

PATIENT_ROUNDS = 10
"""After these, a bracket that was narrowed on purpose is not widened again, or the two would take turns without end."""

CORE, SLOW_QUANTILE = 1 / 3, 0.75
"""Lengths follow this quantile of tau over the points within this share of the region's width from its middle.
The largest tau would be mostly noise."""

EACH_SIDE = 3
"""Points on each side of a crossing that let a parabola place it, wherever the bracket lies."""


@dataclass
class CrossingSearch:
    beta: float
    bracket: tuple[float, float]
    sweeps: dict[int, int]
    binder: float
    realizations: int = FIRST_REALIZATIONS
    rounds: int = 0
    misses: int = 0
    error: float | None = None
    exponent_error: None = None

    @classmethod
    def start(cls, record: Record, beta: float, aim: Aim) -> "CrossingSearch":
        system = record.system
        sizes, usual = aim.sizes, USUAL_BINDER.get(system.network.dimension, USUAL_BINDER[0])
        bracket = first_bracket(system, beta, sizes[-1])
        sweeps = {size: max(_power_above(trial_sweeps(system, beta, size, bracket)), FEWEST_SWEEPS) for size in sizes}
        return cls(beta, bracket, sweeps, usual)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "bracket": list(self.bracket),
            "sweeps": [list(pair) for pair in self.sweeps.items()],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "CrossingSearch":
        return replace(cls(**stored), bracket=tuple(stored["bracket"]), sweeps=dict(stored["sweeps"]))

    @classmethod
    def plan(cls, searches: list["CrossingSearch"], system: System, first_realization: int) -> list[Block]:
        """A block for each size and length, with repeats in the lanes that would be idle."""
        blocks = []
        for size in searches[0].sweeps:
            for sweeps in sorted({each.sweeps[size] for each in searches}):
                members = [each for each in searches if each.sweeps[size] == sweeps]
                points = tuple(
                    (each.beta, noise) for each in members for noise in spread(system.rule.axis, each.bracket, POINTS)
                )
                realizations = range(first_realization, first_realization + max(each.realizations for each in members))
                repeats = range(max(1, GROUP // len(points)))
                blocks.append(Block(size, points, realizations, repeats, make_clock(sweeps // 4, sweeps)))
        return blocks

    def update(self, evidence: Evidence) -> Report | None:
        points = evidence.points
        found = curves(points, self.beta)
        self.rounds += 1
        if len(found) < len(self.sweeps):
            return NO_MAGNETIZATION
        large, crossing = found[-1], cross(*main_pair(found))
        low, high = self.bracket
        if crossing.window and abs(large.axis.z(crossing.value) - (low + high) / 2) > OFF_CENTRE * (high - low):
            self.binder = crossing.binder
        wanted = critical_region(large, self.binder, self.bracket)
        placed = self._covers(wanted)
        settled = not self._lengthen(points, found, wanted)
        ends = crossing.window or spread(large.axis, self.bracket, 2)
        used = [curve.rows[(curve.noise >= ends[0]) & (curve.noise <= ends[1])] for curve in main_pair(found)]
        done = min(len(np.unique(np.concatenate([points.units[row] for row in rows]))) for rows in used)
        self.realizations = FIRST_REALIZATIONS

        ready = settled and (placed or _surrounded(crossing, large))
        if ready and (report := self._judge(crossing, done, evidence.aim.tolerance, large)):
            return report
        if not placed:
            self.bracket = wanted
            if out_of_range(wanted):
                return range_used_up(large.axis)
        if self.rounds >= MOST_ROUNDS or max(self.sweeps.values()) > MOST_SWEEPS:
            return unsettled(self.rounds)
        return None

    def review(self, evidence: Evidence) -> Report | None:
        """Take a larger tolerance: be done if the data so far meet it, and otherwise go on in small steps."""
        self.realizations, points = FIRST_REALIZATIONS, evidence.points
        lengths = points.table[points.table["beta"] == self.beta].groupby("size")["sweeps"].max().to_dict()
        trial = replace(self, sweeps=dict(self.sweeps))
        return REACHED if trial.update(evidence) == REACHED and lengths == self.sweeps else None

    def _judge(self, crossing: Crossing, done: int, tolerance: float, large: Curve) -> Report | None:
        self.error = crossing.error if crossing.window and math.isfinite(crossing.error) else None
        if crossing.window is None:
            self.misses += 1
            self.realizations = max(done // 2, FIRST_REALIZATIONS)
            if crossing.side and done >= LEAST_REALIZATIONS:
                end = 0 if crossing.side == "below" else -1
                self.binder = float(np.clip(large["binder"][0, end], *BINDER_RANGE))
                self.bracket = critical_region(large, self.binder, self.bracket)
            elif crossing.error < math.inf and done >= LEAST_REALIZATIONS:  # only bracketed
                ends = large.axis.clipped(crossing.value + BRACKETED_ERRORS * np.array([-1, 1]) * crossing.error)
                self.bracket = tuple(large.axis.z(ends))
            if self.misses >= MOST_MISSES:
                return NO_CROSSING
        elif crossing.error <= tolerance and done >= LEAST_REALIZATIONS:
            return REACHED
        else:
            more = done * ((crossing.error / tolerance) ** 2 - 1)
            self.realizations = math.ceil(np.clip(more, FIRST_REALIZATIONS, max(done, FIRST_REALIZATIONS)))
            if crossing.grid_error > tolerance / 2:  # more data cannot mend that
                middle, quarter = float(large.axis.z(crossing.value)), (self.bracket[1] - self.bracket[0]) / 4
                self.bracket = (middle - quarter, middle + quarter)
        return None

    def _covers(self, wanted: tuple[float, float]) -> bool:
        """Whether the bracket has about the wanted middle and width, or lies narrowly about its middle."""
        width, present = wanted[1] - wanted[0], self.bracket[1] - self.bracket[0]
        centred = abs(sum(wanted) - sum(self.bracket)) / 2 < CENTRED * present
        return (
            centred
            and (WIDTH_RANGE[0] * width < present or self.rounds > PATIENT_ROUNDS)
            and present < WIDTH_RANGE[1] * width
        )

    def _lengthen(self, points: Points, found: list[Curve], wanted: tuple[float, float]) -> bool:
        """Lengthen the runs of each size that are too short in the critical region; say if any was."""
        before = dict(self.sweeps)
        for curve in found:
            distance = np.abs(curve.z - sum(wanted) / 2)
            near = points.table.loc[curve.rows[distance <= max(CORE * (wanted[1] - wanted[0]), distance.min())]]
            needed = TIMES_PER_RUN * near["tau"].fillna(0).quantile(SLOW_QUANTILE)
            sweeps = self.sweeps[curve.size]
            if needed > sweeps or near["flag"].isin(["drifting", "frozen"]).mean() > UNSETTLED_SHARE:
                self.sweeps[curve.size] = min(max(_power_above(needed), LONGER * sweeps), LONGER**2 * sweeps)
        return self.sweeps != before


def _surrounded(crossing: Crossing, large: Curve) -> bool:
    """Whether the fit rests on several points on each side of the crossing."""
    low, high = crossing.window or (0, 0)
    inside = large.noise[(large.noise >= low) & (large.noise <= high)]
    return bool(min(np.sum(inside < crossing.value), np.sum(inside > crossing.value)) >= EACH_SIDE)


def _power_above(sweeps: float) -> int:
    return int(LONGER ** math.ceil(math.log(max(sweeps, 1), LONGER)))
