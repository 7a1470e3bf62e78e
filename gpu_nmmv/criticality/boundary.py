"""All that was measured of the transition at one β, and the fits to it. `judging.py` says what they prove."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpu_nmmv.criticality.averaging import Average, average, from_each_size
from gpu_nmmv.criticality.coexistence import Loop
from gpu_nmmv.criticality.crossing import Crossing, cross
from gpu_nmmv.criticality.curves import Curve, curves, main_pair
from gpu_nmmv.criticality.levels import FEWEST, Level, level, meeting
from gpu_nmmv.criticality.limit import Fit, extrapolate
from gpu_nmmv.criticality.order import Order, order_in
from gpu_nmmv.criticality.series import Series
from gpu_nmmv.criticality.state import EquationOfState, fit_state
from gpu_nmmv.criticality.universality import Universality
from gpu_nmmv.runs.store.samples import STARTS, Samples
from gpu_nmmv.stats.points import Points, estimate

FEWEST_SIZES, LEAST_SPAN = 3, 4
"""To extrapolate, with a test of the fit; one more size where U at f_c is unknown. Nearer sizes show no trend."""


def final_points(samples: Samples) -> Points:
    """At each size and β, only the points of the longest runs: a search's first trials are too short.

    Runs for the equation of state are left out, so that the ladder stays independent of it. So are those of a test
    for coexistence; where there are no others, those from order stand in.
    """
    rows = samples.replicas
    keep = (rows["start"] == 0) & ~rows["looked"]
    keep |= (rows["start"] == STARTS.index("ordered")) & ~rows["looked"] & ~rows["beta"].isin(rows["beta"][keep])
    return estimate(samples.where(keep.to_numpy()).longest(["size", "beta"]))


@dataclass
class Transition:
    beta: float
    points: Points
    kind: Universality
    series: list[Series] = field(default_factory=list)
    refusal: str = ""  # why `kind` is not the class that was declared
    loops: list[Loop] = field(default_factory=list)  # the runs from two starts
    has_ladder: bool = True  # or else its `points` are those runs, which are too short for a cumulant
    no_series: str = ""  # why a scan of the mean-field class has no series here

    @cached_property
    def state(self) -> EquationOfState | None:
        return fit_state(self.series)

    @cached_property
    def curves(self) -> list[Curve]:
        return curves(self.points, self.beta) if self.has_ladder else []

    @cached_property
    def levels(self) -> list[Level]:
        return [found for curve in self.curves if (found := level(curve, self.kind.binder))]

    @cached_property
    def order(self) -> Order:
        return order_in(self.levels, self.kind)

    @property
    def fewest_sizes(self) -> int:
        return FEWEST_SIZES if self.kind.doubts else FEWEST_SIZES + 1

    @cached_property
    def limit(self) -> Average[Fit] | None:
        """The ladder's extrapolation."""

        def fits_from(smallest: int) -> list[Fit]:
            used = [each for each in self.levels if each.size >= smallest]
            return [extrapolate(*columns(used), self.kind)] if used[-1].size >= LEAST_SPAN * smallest else []

        return average(from_each_size([each.size for each in self.levels], self.fewest_sizes, fits_from))

    @property
    def fitted_levels(self) -> list[Level]:
        """Those in the best fit of the ladder."""
        return self.levels[-self.limit.best.data :] if self.limit else []

    @property
    def fitted_rows(self) -> list[int]:
        """Return the rows of `points` that the best fit of the ladder uses."""
        return [row for level in self.fitted_levels for row in level.curve.rows]

    def crossing_of(self, small: Curve, large: Curve) -> Crossing:
        fitted = [each for each in self.levels if each.size in (small.size, large.size)]
        apart = np.isin(small.noise, large.noise).sum() < min(FEWEST, len(large.noise))
        return meeting(*fitted) if apart and len(fitted) == 2 else cross(small, large)

    @cached_property
    def crossing(self) -> Crossing:
        if len(self.curves) < 2:
            return Crossing(note="fewer than two sizes have results")
        return self.crossing_of(*main_pair(self.curves))


def columns(levels: list[Level]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    sizes, noise, errors, slopes = np.array([(each.size, each.noise, each.error, each.slope) for each in levels]).T
    return sizes, noise, errors, slopes
