"""The series for the equation of state that a scan's grid holds.

A search places its runs where the fit needs them. A scan's user has chosen the grid, so here we pick the points near
the transition whose runs have settled. The choice follows from where the points lie, and never from how the fit turns
out. A scan may have only one replica of a point on each graph, so segments of time take the place of repeats.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from gpu_nmmv.criticality.series import LEAST_BURN_IN, Series, degree_traits, error_floor, slowest
from gpu_nmmv.criticality.state import FEWEST_SIZES
from gpu_nmmv.criticality.universality import MEAN_FIELD, doublings_for_modules
from gpu_nmmv.runs.plan.balance import sweeps_apart
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.segments import Segments, read_segments
from gpu_nmmv.stats.points import Points
from gpu_nmmv.stats.quality import UNSETTLED

USUAL_DEPTH, GREATEST_DEPTH = 0.4, 0.6
"""Ordered points are fitted up to the first of these values of m² at the largest size. A coarse grid goes deeper to
find WANTED_ORDERED points, but not beyond the second, where saturation bends the curve too much."""

WANTED_ORDERED, WANTED_DISORDERED = 11, 3
"""The fit wants this many values of the noise below and above the transition. With fewer, its error is erratic."""

USUAL_REACH, GREATEST_REACH = 1 / 4, 1
"""How far the fitted points reach into disorder, as a share of how far they reach into order: usually, and at most."""

OF_EACH_PHASE = 9
"""Values of the noise that are fitted on each side of a jump."""

ORDERED_BINDER = 0.55
"""Near a jump, a run with a higher Binder cumulant has stayed in order."""

FEWEST_POINTS = 6
"""Values of the noise that three sizes need for a fit of the lowest order."""

SMALLEST, NODES_PER_DEGREE = 100, 5
"""Smaller or denser graphs have corrections that a polynomial in 1/N does not follow."""

LEAST_TIMES = 10
"""Autocorrelation times that a run must last, so that its segments are nearly independent."""

FEWEST_MEASUREMENTS = 24
"""A run must measure the balance of flips this often, which is six times in each segment."""

_NO_SUMS = "no finished run near the transition has summed the balance of flips, as scans do from version 0.5 on"


class Selection(NamedTuple):
    series: list[Series]
    reason: str = ""  # why there are none


class GridSeries:
    def __init__(self, folder: Folder, points: Points) -> None:
        self._folder, self._system, self._points = folder, folder.manifest.system, points.table
        self._traits: dict[tuple[int, tuple[int, ...]], np.ndarray] = {}

    @cached_property
    def _segments(self) -> Segments | None:
        return read_segments(self._folder)

    @cached_property
    def _rows(self) -> dict[float, np.ndarray]:
        return dict(self._segments.replicas.groupby("beta").indices) if self._segments else {}

    def near_transition(self, beta: float, jump: bool) -> Selection:
        """Return the series to fit at a β, or the reason why the grid has none. At a `jump`, each is of one phase.

        With too few sizes no reason is given, since the row then says that it lacks the shift to infinite size.
        """
        points = self._points[self._points["beta"] == beta]
        if points["size"].nunique() < FEWEST_SIZES:
            return Selection([])
        if points["sweeps"].max() < (needed := FEWEST_MEASUREMENTS * sweeps_apart(self._system)):
            return Selection([], f"it takes {needed:,} or more measured sweeps")
        if not self._segments or beta not in self._rows:
            return Selection([], _NO_SUMS)

        top = self._system.rule.axis.top
        points = points[(points["noise"] > 0) & (points["noise"] < top)]
        points = points[points["size"].isin([size for size in points["size"].unique() if self._large_enough(size)])]
        if points["size"].nunique() < FEWEST_SIZES:
            least = self._smallest(int(self._points["size"].max()))
            return Selection([], f"it takes {FEWEST_SIZES} sizes of {least:,} nodes or more")
        points = points[points["realizations"] >= ENOUGH_REALIZATIONS]
        if points["size"].nunique() < FEWEST_SIZES:
            return Selection([], f"it takes {ENOUGH_REALIZATIONS} or more realizations")

        if not (window := _window(points, jump)):
            return Selection([], "the grid does not reach both sides of the transition")
        points = points[points["noise"].between(*window)]
        if not _enough(points):
            return Selection([], f"it takes {FEWEST_POINTS} values of the noise near the transition: refine the grid")
        points = points[_settled(points)]
        if not _enough(points):
            return Selection([], "too few runs near the transition have settled: use more --burn-in and --sweeps")

        replicas = self._segments.replicas.iloc[self._rows[beta]]
        series = [each for _, of_size in points.groupby("size") for each in self._series(of_size, replicas)]
        series = [of_phase for each in series for of_phase in _by_phase(each)] if jump else series
        return Selection(series, "" if series else _NO_SUMS)

    def _smallest(self, size: int) -> int:
        """The fewest nodes from which a graph is fitted, if it has the degrees of this size."""
        network = self._system.network
        crowded = 0 if network.complete else NODES_PER_DEGREE * network.degrees(size).mean
        return math.ceil(max(SMALLEST * 2 ** doublings_for_modules(network), crowded))

    def _large_enough(self, size: int) -> bool:
        return size >= self._smallest(int(size))

    def _series(self, points: pd.DataFrame, replicas: pd.DataFrame) -> list[Series]:
        """Return the series of one size.

        Graphs that were run at the same values of the noise form one series, so an extended scan can have several.
        """
        assert self._segments
        size, network, axis = int(points["size"].iloc[0]), self._system.network, self._system.rule.axis
        replicas = replicas[(replicas["size"] == size) & replicas["noise"].isin(points["noise"])]
        realizations, graph = np.unique(replicas["realization"], return_inverse=True)
        noise, point = np.unique(replicas["noise"], return_inverse=True)
        balance = self._segments.balance[replicas.index]
        sums = np.zeros((len(realizations), len(noise), *balance.shape[1:]))
        repeats, sweeps = np.zeros((2, *sums.shape[:2]))
        for total, values in ((sums, balance), (repeats, 1), (sweeps, replicas["sweeps"].to_numpy())):
            np.add.at(total, (graph, point), values)

        clock, tau, found = self._folder.manifest.blocks[0].clock, slowest(points["tau"].to_numpy()), []
        for ran in np.unique(repeats > 0, axis=0):
            graphs = np.flatnonzero(((repeats > 0) == ran).all(axis=1))
            cells = np.ix_(graphs, ran)
            found.append(
                Series(
                    size,
                    clock,
                    noise[ran],
                    sums[cells] / repeats[cells][..., None, None],
                    self._traits_of(size, tuple(realizations[graphs].tolist())),
                    tau,
                    sound=True,
                    axis=axis,
                    floor=error_floor(network, axis, noise[ran]),
                    relative_lengths=sweeps[cells].mean(axis=0) / clock.sweeps,
                    ages=self._system.ages(float(points["beta"].iloc[0])),
                )
            )
        return [each for each in found if each.graphs > 1]

    def _traits_of(self, size: int, realizations: tuple[int, ...]) -> np.ndarray:
        """All β have the same graphs, so they share this."""
        assert self._segments
        if (size, realizations) not in self._traits:
            degrees = [self._segments.degrees[size, number] for number in realizations]
            self._traits[size, realizations] = degree_traits(self._system.network, size, degrees)
        return self._traits[size, realizations]


def _enough(points: pd.DataFrame) -> bool:
    """Whether they could give a fit. The sizes may share out the points unevenly."""
    counts = points["size"].value_counts()
    return len(counts) >= FEWEST_SIZES and counts.sum() >= FEWEST_SIZES * FEWEST_POINTS - 1


def _settled(points: pd.DataFrame) -> pd.Series:
    long_enough = (points["burn_in"] >= LEAST_BURN_IN * points["tau"]) & (
        points["sweeps"] >= LEAST_TIMES * points["tau"]
    )
    return long_enough & ~points["flag"].isin(UNSETTLED)


def _by_phase(series: Series) -> list[Series]:
    """Return its points in order and its points in disorder, as if each had been started in its phase.

    A point whose graphs have ended in different phases is left out.
    """
    squares, fourth_powers = (series.balance[..., moment].sum(axis=2) for moment in (0, 1))
    ordered = fourth_powers < 3 * (1 - ORDERED_BINDER) * squares**2
    phases = {"ordered": ordered.all(axis=0), "random": ~ordered.any(axis=0)}
    return [replace(series.at(points), start=start) for start, points in phases.items() if points.any()]


def _window(points: pd.DataFrame, jump: bool) -> tuple[float, float] | None:
    """Return the lowest and the highest noise to fit, or None unless the points lie on both sides of the transition.

    Each noise is judged by the largest size that was run there. It is ordered if the Binder cumulant is above its value
    at a transition of the mean-field class.
    """
    largest = points.sort_values(["noise", "size"]).drop_duplicates("noise", keep="last")
    noise = largest["noise"].to_numpy()
    binder, squares = (
        isotonic_regression(largest[name].fillna(0).to_numpy(), increasing=False).x for name in ("binder", "m2")
    )
    first_disordered = int((binder > MEAN_FIELD.binder).sum())
    if first_disordered in (0, len(noise)):
        return None
    if jump:  # the order is deep at once, and each end is fitted to the points of its own phase
        return float(noise[:first_disordered][-OF_EACH_PHASE:][0]), float(noise[first_disordered:][:OF_EACH_PHASE][-1])
    transition = noise[first_disordered - 1 : first_disordered + 1].mean()

    depths = squares[:first_disordered][::-1]
    ordered = _count_within(depths, USUAL_DEPTH, GREATEST_DEPTH, WANTED_ORDERED)
    lowest = noise[first_disordered - max(ordered, 1)]
    reaches = (noise[first_disordered:] - transition) / (transition - lowest)
    wanted = max(WANTED_DISORDERED, WANTED_ORDERED + WANTED_DISORDERED - ordered)
    disordered = _count_within(reaches, USUAL_REACH, GREATEST_REACH, wanted)
    return float(lowest), float(noise[first_disordered - 1 + disordered])


def _count_within(distances: np.ndarray, usual: float, greatest: float, wanted: int) -> int:
    """How many of some ascending distances to take: all up to `usual`, and up to `greatest` if more are `wanted`."""
    return int(max((distances <= usual).sum(), min((distances <= greatest).sum(), wanted)))
