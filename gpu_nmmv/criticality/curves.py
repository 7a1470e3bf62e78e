"""Observables against the noise, carried through any calculation together with their resamples.

An array's first axis holds the estimate and then one jackknife resample for each unit of each size.
Sizes are independent; points of one size are not, since they share realizations.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.model.axis import Axis
from gpu_nmmv.stats.points import OBSERVABLES, Points

ORDERED = 2 / 3
"""U of two sharp peaks, where m⁴ is the square of m²."""


@dataclass(frozen=True, eq=False)
class Curve:
    size: int
    noise: np.ndarray
    values: np.ndarray  # (1 + resamples, noise, OBSERVABLES)
    weight: np.ndarray  # measured sweeps at each noise, over all replicas
    rows: np.ndarray  # in the table of points
    last_unit: np.ndarray  # of each point's jackknife: its newest realization
    axis: Axis

    @property
    def z(self) -> np.ndarray:
        return np.asarray(self.axis.z(self.noise))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[..., OBSERVABLES.index(name)]

    def at(self, keep: np.ndarray) -> "Curve":
        of_points = self.weight[keep], self.rows[keep], self.last_unit[keep]
        return Curve(self.size, self.noise[keep], self.values[:, keep], *of_points, self.axis)

    @property
    def newest(self) -> "Curve":
        """The points of the last round, which share its graphs.

        Where graphs differ much, as near percolation, a curve has a step wherever another round's points begin.
        """
        return self.at(self.last_unit == self.last_unit.max())


def curves(points: Points, beta: float) -> list[Curve]:
    """One for each size, in ascending order."""
    column = points.columns
    at_beta = np.flatnonzero((column["beta"] == beta) & ~np.isnan(column["binder"]))
    rows = {size: at_beta[column["size"][at_beta] == size] for size in np.unique(column["size"][at_beta])}
    units = {size: np.unique(np.concatenate([points.units[row] for row in rows[size]])) for size in rows}
    count, first, found = sum(map(len, units.values())), 1, []
    for size, of_size in rows.items():
        values = np.tile(np.column_stack([column[name][of_size] for name in OBSERVABLES]), (1 + count, 1, 1))
        for place, row in enumerate(of_size):
            values[first + np.searchsorted(units[size], points.units[row]), place] += points.shifts[row]
        weight = (column["replicas"][of_size] * column["sweeps"][of_size]).astype(float)
        last_unit = np.array([points.units[row].max() for row in of_size])
        found.append(Curve(int(size), column["noise"][of_size], values, weight, of_size, last_unit, points.axis))
        first += len(units[size])
    return found


def error(resampled: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.sum((resampled[1:] - resampled[0]) ** 2, axis=0)))


def log_odds(binder: np.ndarray) -> np.ndarray:
    """log(U / (2/3 - U)): nearly straight in the noise across a transition, where U is a sigmoid."""
    inside = np.clip(binder, 0.01, ORDERED - 1e-4)
    return np.asarray(np.log(inside / (ORDERED - inside)))


def from_log_odds(odds: float) -> float:
    return ORDERED / (1 + math.exp(-odds))


def main_pair(found: list[Any]) -> tuple[Any, Any]:
    """The largest size, after the largest that has at most a quarter of its nodes, or else the smallest.

    Nearer sizes have cumulants so alike that their crossing takes several times the data.
    """
    apart = [curve for curve in found if 4 * curve.size <= found[-1].size]
    return apart[-1] if apart else found[0], found[-1]


def local_fit(noise: np.ndarray, values: np.ndarray, weight: np.ndarray, degree: int, at: np.ndarray) -> np.ndarray:
    """The value and the slope, at `at`, of a least-squares polynomial; each for every resample.

    Weights are amounts of data. Estimated errors would be correlated with the values, and bias the fit.
    """
    middle, half = (noise[0] + noise[-1]) / 2, (noise[-1] - noise[0]) / 2
    polynomial = np.polynomial.polynomial
    solver = np.linalg.pinv(polynomial.polyvander((noise - middle) / half, degree) * np.sqrt(weight)[:, None])
    terms, x = solver @ (values * np.sqrt(weight)).T, (at - middle) / half
    slope = polynomial.polyval(x, polynomial.polyder(terms), tensor=False) / half
    return np.stack([polynomial.polyval(x, terms, tensor=False), slope])
