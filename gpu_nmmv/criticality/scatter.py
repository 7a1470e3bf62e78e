"""How the equations of some series scatter: between repeats on a graph, and between graphs."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.criticality.series import EQUATIONS, Series

SHAPES = 3
"""A graph's own F differs from its family's by a polynomial of this many terms: a shift, a tilt and a bend. A few
graphs cannot measure more."""

BORROWED = 16
"""An estimate of scatter is mixed with that of its neighbours, as if they added this many degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """Of a series' mean equations, flattened."""

    covariance: np.ndarray
    explained: np.ndarray  # how far off its graphs' degrees have put them


def _diagonal(blocks: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("pq,pde->pdqe", np.eye(len(blocks)), blocks).reshape(EQUATIONS * len(blocks), -1))


def _pattern(series: Series) -> np.ndarray:
    """(noise, EQUATIONS, EQUATIONS): one replica's errors from two unit ones, if the pull had white noise."""
    pull = series.balance[..., EQUATIONS].mean(axis=(0, 2))
    first, second = series.means[:, :, 2].T
    found = np.ones((len(pull), EQUATIONS, EQUATIONS))
    found[:, 0, 1], found[:, 1, 1] = 0, np.sqrt(np.maximum(second / first - 1, 1e-12))
    sweeps = series.clock.sweeps * (1 if series.relative_lengths is None else series.relative_lengths)
    return np.asarray(found / np.sqrt(pull * series.size * sweeps)[:, None, None])


def rough(series: Series) -> Scatter:
    """Up to a factor, and before any fit."""
    shape = _pattern(series)
    covariance = _diagonal(shape @ shape.mT) / (series.graphs * series.repeats)
    return Scatter(covariance, np.zeros(len(covariance)))


def _within(series: Series, misses: np.ndarray) -> np.ndarray:
    """The covariance of one graph's equations."""
    below, shape = series.sides[..., 1], _pattern(series)
    apart = (series.sides @ misses[:, None, :, None])[..., 0]
    apart -= below * apart.sum(axis=2, keepdims=True) / below.sum(axis=2, keepdims=True)
    units = apart / below.mean(axis=2, keepdims=True) @ np.linalg.inv(shape).mT
    squares, freedom = (units.mT @ units).sum(axis=0), series.graphs * (series.repeats - 1)
    mixed = (squares + BORROWED * squares.mean(axis=0) / freedom) / (freedom + BORROWED)
    return _diagonal(shape @ mixed @ shape.mT / series.repeats)


def scatter(all_series: list[Series], all_misses: list[np.ndarray]) -> list[Scatter]:
    """`misses` has, for each noise, the factors that turn an equation's items into its residual under some fit.

    Series from different starts are kept apart. Runs in disorder say nothing of how graphs differ in deep order, and
    would only lend it their noise.
    """
    found: dict[int, Scatter] = {}
    for start in {each.start for each in all_series}:
        places = [place for place, each in enumerate(all_series) if each.start == start]
        found.update(zip(places, _pooled([all_series[at] for at in places], [all_misses[at] for at in places])))
    return [found[place] for place in range(len(all_series))]


def _pooled(all_series: list[Series], all_misses: list[np.ndarray]) -> list[Scatter]:
    """Each graph's residuals are summed up in SHAPES numbers, whose variance falls as 1/N.

    Most of it follows from the graph's degrees, whose means over the family are known. That part is taken out.
    """
    within, shapes, noises, residuals, traits = [], [], [], [], []
    for series, misses in zip(all_series, all_misses):
        within.append(_within(series, misses))
        shapes.append(series.means[..., 1 : 1 + SHAPES].reshape(-1, SHAPES))
        weighted = np.linalg.solve(within[-1], shapes[-1])
        noise = np.linalg.inv(shapes[-1].T @ weighted)
        found = np.einsum("gpei,pi->gpe", series.ratios, misses).reshape(series.graphs, -1) @ weighted @ noise
        noises.append(noise * series.size)
        residuals.append(_centred(found) * np.sqrt(series.size))
        traits.append(_centred(series.traits) * np.sqrt(series.size))

    freedom, scale = sum(len(each) - 1 for each in residuals), np.linalg.norm(np.vstack(traits), axis=0) + 1e-300
    slopes, _, fitted, _ = np.linalg.lstsq(np.vstack(traits) / scale, np.vstack(residuals), rcond=1e-6)
    slopes /= scale[:, None]
    # Fitted slopes both hide some of the scatter and add an error of their own.
    widening = freedom / max(freedom - fitted, 1) * (1 + fitted / freedom)
    rests = [values - each @ slopes for values, each in zip(residuals, traits)]
    excess = [widening * rest.T @ rest - (len(rest) - 1) * noise for rest, noise in zip(rests, noises)]
    pooled, scatters = sum(excess) / freedom, []
    for series, inner, shape, noise, squares in zip(all_series, within, shapes, noises, excess):
        unit, between = np.linalg.cholesky(noise), (squares + BORROWED * pooled) / (series.graphs - 1 + BORROWED)
        amounts, axes = np.linalg.eigh(np.linalg.solve(unit, np.linalg.solve(unit, between).T))
        modes = shape @ unit @ axes * np.sqrt(np.maximum(amounts, 0) / series.size)
        covariance = (inner + modes @ modes.T) / series.graphs + series.floor**2 * np.eye(len(inner))
        scatters.append(Scatter(covariance, shape @ (series.traits.mean(0) @ slopes)))
    return scatters


def _centred(rows: np.ndarray) -> np.ndarray:
    """Exactly 0 where all rows are alike."""
    return np.asarray(rows - rows[0] - (rows - rows[0]).mean(axis=0))
