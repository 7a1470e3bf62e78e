"""What the sizes that ran cannot show: our own fits are tried on mean-field theory, whose true answer is known.

A fit that misses theory's f_c is taken to miss the simulation's by as much. It can do so in two ways:

- **drift:** the graphs that ran have other degrees than the infinite system, as when hubs are rare or still grow;
  or they are too small to link their hubs at random, or to hold the agents' shares in whole numbers;
- **bend:** hubs saturate at an order that is too weak for these sizes to resolve, and the curve bends there unseen.

The drift is never taken for less than what the largest size still lacks. A fit may make up for that in theory, but only
by the chance that its powers of N are those of the degrees.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from gpu_nmmv.criticality.levels import Level
from gpu_nmmv.criticality.series import HIGHEST_POWER, Series
from gpu_nmmv.criticality.surface import StateFit
from gpu_nmmv.criticality.witness import Witness

QUANTILES = (np.arange(16) + 0.5) / 16
"""At which a run's distribution of y² is sampled. They are many more than the six moments that a fit uses."""

UNSEEN = 3 / 2
"""Mean field knows no graph, so it misses the part of the bend that comes from where the hubs lie. The bend is taken to
be at least this, times var(k) / ⟨k⟩², times the fit's own shift at its largest size. That was set on `sf-sparse`."""

CHORD = (1, 3)
"""In times a size's m² at its transition: the range of y² whose slope it feels. ⟨m⁴⟩ / ⟨m²⟩ is 2.2 of them."""


class Shortfall(NamedTuple):
    drift: float = 0
    bend: float = 0

    @property
    def error(self) -> float:
        return math.hypot(self.drift, self.bend)


def _size(miss: float) -> float:
    """Where theory has no f_c, it has nothing to say of the sizes either."""
    return abs(miss) if math.isfinite(miss) else 0


def _has_hubs(witness: Witness) -> bool:
    """With one degree, the curve has no scale of its own, and the fit's highest terms show all that it leaves out."""
    return witness.is_guide and not witness.network.regular


def of_curve(fit: StateFit, witness: Witness) -> Shortfall:
    by_degrees = by_links = bend = 0.0
    if witness.degrees_move:
        by_degrees = _miss(fit, [_level(each, witness.critical(each.size) - witness.limit) for each in fit.series])
        by_degrees = max(_size(by_degrees), witness.gap(fit.sizes[-1]))
    if any(shifts := [witness.shift_at(each.size) for each in fit.series]):
        by_links = _miss(fit, [_level(each, shift) for each, shift in zip(fit.series, shifts)])
        by_links = _size(max(shifts, key=abs)) if math.isnan(by_links) else by_links
    if _has_hubs(witness) and (found := witness.curve(fit.sizes[-1])):
        noise_at, deepest = found
        made_up = []
        for series in fit.series:
            squares = np.minimum(_gamma_sample(series.means[..., 2], series.means[..., 3]), deepest)
            powers = (squares[..., None] ** np.arange(HIGHEST_POWER + 1)).mean(axis=-2)
            above = noise_at(squares).mean(axis=-1, keepdims=True) - witness.critical(fit.sizes[-1])
            made_up.append(np.concatenate([above, powers], axis=-1))
        bend = _miss(fit, made_up)
        if math.isnan(bend):  # the fit finds no f_c on theory's curve, so a tangent at the weakest order stands for it
            weakest = min(min(float(series.squares.min()) for series in fit.series), deepest / CHORD[1])
            bend = _size(_chord(noise_at, abs(weakest))[1] - witness.critical(fit.sizes[-1]))
    return Shortfall(math.hypot(by_degrees, by_links), max(bend, _bend_by_graphs(fit, witness)))


def _level(series: Series, above: float) -> np.ndarray:
    """Its means, for a noise in balance that lies so far above f_c whatever the order."""
    means = series.means.copy()
    means[..., 0] = above
    return means


def _miss(fit: StateFit, made_up: list[np.ndarray]) -> float:
    """Of the fit, on means whose noise is counted from their true f_c. That is put where the polynomial holds.

    It is NaN if the fit finds no f_c for these means.
    """
    if not np.isfinite(np.concatenate(made_up)).all():
        return 0
    f_c = fit.surface.reference
    for means in made_up:
        means[..., 0] += f_c
    return abs(fit.tried_on(made_up) - f_c)


def _bend_by_graphs(fit: StateFit, witness: Witness) -> float:
    degrees = witness.network.degrees(fit.sizes[-1])
    spread = float(degrees.k**2 @ degrees.p / degrees.mean**2 - 1)
    shift = fit.surface.coefficients[(fit.surface.terms == (0, 0, 1)).all(axis=1)].item() / fit.sizes[-1]
    return abs(UNSEEN * spread * shift)


def _gamma_sample(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """Values with about these two moments, along a new last axis. In disorder, y² has exactly such a distribution."""
    mean = np.abs(mean)
    shape = 1 / np.clip(mean_square / mean**2 - 1, 1e-6, 10)
    return np.asarray(gammaincinv(shape[..., None], QUANTILES) * (mean / shape)[..., None])


def _chord(noise_at: Callable[[np.ndarray], np.ndarray], square: float) -> np.ndarray:
    """Return the slope and the intercept of the line through theory's curve, where runs of this y² feel it."""
    squares = square * np.array(CHORD)
    return np.polyfit(squares, noise_at(squares), 1)


def _chords(levels: list[Level], witness: Witness) -> tuple[np.ndarray, np.ndarray]:
    """For each size: the slope of theory's curve where that size feels it, and how far off f_c that slope leads."""
    slopes, misses = np.full((2, len(levels)), np.nan)
    for place, level in enumerate(levels):
        if found := witness.curve(level.size):
            noise_at, deepest = found
            square = min(float(level.fit(level.curve["m2"], level.roots)[0][0]), deepest / CHORD[1])
            slopes[place], intercept = _chord(noise_at, square)
            misses[place] = intercept - witness.critical(level.size)
    return slopes, misses


def of_ladder(levels: list[Level], weights: np.ndarray, witness: Witness, mean_field: bool) -> Shortfall:
    """The ladder's value is the product of `weights` with each size's own critical noise."""
    drift = bend = 0.0
    if witness.degrees_move:
        drift = _size(weights @ [witness.critical(each.size) for each in levels] - witness.limit)
        drift = max(drift, witness.gap(levels[-1].size))
    drift = math.hypot(drift, weights @ [witness.shift_at(each.size) for each in levels])
    if mean_field and _has_hubs(witness):
        bend = _size(weights @ _chords(levels, witness)[1])
    return Shortfall(drift, bend)


def of_exponents(levels: list[Level], weights: np.ndarray, witness: Witness, mean_field: bool) -> float:
    """The error of a power of N in the width, which goes as the root of the curve's slope over N.

    That slope must not change with size, as it does while hubs grow or come into play.
    """
    if not (_has_hubs(witness) and (mean_field or witness.degrees_move)):
        return 0
    slopes = _chords(levels, witness)[0]
    return _size(weights @ np.log(-slopes) / 2) if (slopes < 0).all() else 0
