"""The noise at which one graph's susceptibility is highest: a pseudo-critical point."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

from gpu_nmmv.criticality.curves import Curve, error, local_fit

TOP, SHOULDERS = 0.1, 0.3
"""In log χ below the highest point: a parabola holds within the first, and a cubic within the second."""

SURE = 2
"""Errors by which a difference in χ must stand out. It only chooses the points of a fit, so a mistake costs little."""

MISFIT = 0.01
"""Of the window: about how far a polynomial misplaces the top of a peak."""

CUBIC_FROM = 7
"""Points that leave a cubic three degrees of freedom."""

_TRIED = 40
"""Places in the window at which the fit's slope is looked at, to bracket its top."""


@dataclass(frozen=True)
class Peak:
    value: float = math.nan
    error: float = math.nan
    note: str = ""
    advice: str = ""  # where to look, if it lies beyond the points
    rows: tuple[int, ...] = ()  # of the points that were fitted


def below_top(curve: Curve) -> tuple[int, np.ndarray]:
    """The point whose χ is most surely high, and by how much each log χ surely lies below it.

    On a real network χ is noisy, since communities turn over rarely, and its highest value is mostly luck.
    """
    chi = np.log(np.maximum(curve["chi"], 1e-300))
    doubt = SURE * np.nan_to_num(error(chi))
    top = int(np.argmax(chi[0] - doubt))
    return top, np.maximum(chi[0, top] - chi[0] - np.hypot(doubt, doubt[top]), 0)


def peak(curve: Curve) -> Peak:
    noise, chi = curve.noise, np.log(np.maximum(curve["chi"], 1e-300))
    top, fallen = below_top(curve)
    if top in (0, len(noise) - 1):
        return Peak(note="no peak in range", advice=f"look {'above' if top else 'below'} noise {noise[top]:g}")
    cubic = bool(np.sum(fallen < SHOULDERS) >= CUBIC_FROM)
    high = np.flatnonzero(fallen < (SHOULDERS if cubic else TOP))
    near = slice(min(high[0], top - 1), max(high[-1], top + 1) + 1)

    def slope(at: np.ndarray, resamples: np.ndarray) -> np.ndarray:
        return np.asarray(local_fit(noise[near], chi[resamples, near], curve.weight[near], 2 + cubic, at)[1])

    # A cubic may turn again near an end, so the root is sought between its steepest rise and its steepest fall.
    tried = np.linspace(noise[near][0], noise[near][-1], _TRIED)
    slopes = slope(tried, np.zeros(_TRIED, int))
    low, high = (np.full(len(chi), tried[end]) for end in (slopes.argmax(), slopes.argmin()))
    resamples = np.arange(len(chi))
    if low[0] > high[0] or not slope(low, resamples).min() > 0 > slope(high, resamples).max():
        return Peak(note="the peak is not resolved: add realizations or sweeps")
    tops = find_root(lambda at, which: slope(at, which.astype(int)), (low, high), args=(resamples,)).x
    # The peak is no polynomial: the steeper the fall to its neighbours, the less is known between them.
    coarseness = min(1.0, max(fallen[top - 1], fallen[top + 1]))
    grid = coarseness * (noise[top + 1] - noise[top - 1]) / 2 / math.sqrt(12)
    return Peak(
        float(tops[0]), math.hypot(error(tops), grid, MISFIT * np.ptp(noise[near])), rows=tuple(curve.rows[near])
    )
