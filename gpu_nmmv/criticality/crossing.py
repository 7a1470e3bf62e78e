"""The noise at which the Binder cumulants of two sizes cross."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpu_nmmv.criticality.curves import ORDERED, Curve, error, from_log_odds, local_fit, log_odds

WINDOW = 1.5
"""The fit takes points whose log-odds, at the larger size, lie this near to those at the crossing."""

_SATURATED = ORDERED - 0.003
"""Above this U, two sizes differ by less than their rounding in log-odds can show, and both are plainly ordered."""

_DEAD = 0.06
"""Below this U, a cumulant's noise is about as large as itself, and the phase is plainly disordered."""

_SIGMAS = 2.5
"""For the sign of a difference. It is less than other evidence needs, since a crossing takes it on both sides."""

_WORST_MISFIT = 4
"""Squared residuals over their variances: a parabola that misses its points by two errors is fitted more narrowly."""


@dataclass(frozen=True)
class Crossing:
    """`noise` holds the estimate and its resamples, or NaN; `side` then says where to look, if that is known."""

    noise: np.ndarray = field(default_factory=lambda: np.full(2, np.nan))
    grid_error: float = math.nan
    binder: float = math.nan
    window: tuple[float, float] | None = None
    side: str = ""
    note: str = ""
    advice: str = ""  # where to look, which flagged points cannot be trusted on
    bracketed: bool = False  # whether hardly more is known than a range that holds the crossing

    @property
    def value(self) -> float:
        return float(self.noise[0])

    @property
    def error(self) -> float:
        return math.hypot(error(self.noise), self.grid_error)


def cross(small: Curve, large: Curve) -> Crossing:
    small, large = small.at(np.isin(small.noise, large.noise)), large.at(np.isin(large.noise, small.noise))
    noise, lower, upper = large.noise, small["binder"][0], large["binder"][0]
    if len(noise) < 2:
        return Crossing(note="the sizes share fewer than two values of the noise")
    difference = large["binder"] - small["binder"]
    if np.isnan(difference).any():
        return Crossing(note="too few sweeps for an error bar")

    # Order makes the larger size's U the higher. Where both have merged at 2/3, or lie at or below 0,
    # the sign of their difference means nothing, but the phase is plain.
    saturated, dead = np.minimum(lower, upper) > _SATURATED, np.maximum(lower, upper) < _DEAD
    sigmas = difference[0] / np.maximum(error(difference), 1e-12)
    sigmas = np.select([saturated, dead], [2 * _SIGMAS, -2 * _SIGMAS], np.clip(sigmas, -2 * _SIGMAS, 2 * _SIGMAS))
    split = int(np.argmax(np.append(0, np.cumsum(sigmas))))
    ordered, disordered = _evident(sigmas[:split][::-1]), _evident(-sigmas[split:])
    if not (ordered or disordered):
        return Crossing(note="the curves cannot be told apart: add realizations or sweeps, or a size further off")
    if not (ordered and disordered):
        side, end = ("above", noise[-1]) if ordered else ("below", noise[0])
        return Crossing(side=side, note="no crossing in range", advice=f"look {side} noise {end:g}")

    if not (saturated[split - 1] or upper[split] < _DEAD / 2):
        for scale in (1, 1.5, 0.5, 2.5, 0.25):  # further out the curves differ more plainly, but bend more
            if fitted := _fit(small, large, split, scale * WINDOW):
                return fitted
    # The curves do not resolve the crossing: it may be anywhere between the last clear signs.
    low = noise[:split][sigmas[:split] > _SIGMAS].max(initial=noise[0])
    high = noise[split:][sigmas[split:] < -_SIGMAS].min(initial=noise[-1])
    note = f"only bracketed: refine the noise between {low:g} and {high:g}, or add realizations"
    return Crossing(np.full(len(difference), (low + high) / 2), (high - low) / math.sqrt(12), note=note, bracketed=True)


def _fit(small: Curve, large: Curve, after: int, reach: float) -> Crossing | None:
    """The root of the difference of log-odds, which lies just below the point `after` or near it."""
    noise, odds = large.noise, log_odds(large["binder"])
    gap, weight = odds - log_odds(small["binder"]), 1 / (1 / small.weight + 1 / large.weight)
    root, alive = np.array([noise[after - 1 : after + 1].mean()]), large["binder"][0] > _DEAD / 2
    for _ in range(3):  # the window follows the root
        near = np.flatnonzero((np.abs(odds[0] - np.interp(root[0], noise, odds[0])) <= reach) & alive)
        window = slice(near.min(initial=after - 1), near.max(initial=after) + 1)
        root, degree = _root(noise[window], gap[:, window], weight[window])
        if not noise[0] < root[0] <= noise[-1]:
            return None
        after = int(np.searchsorted(noise, root[0]))
    if _misfit(noise[window], gap[:, window], weight[window], degree) > _WORST_MISFIT:
        return None

    # Interpolation errs more as neighbouring points move apart on the curve: at worst, anywhere between them.
    low, high = noise[after - 1 : after + 1]
    coarseness = min(1.0, ((odds[0, after - 1] - odds[0, after]) / 4) ** 2)
    return Crossing(
        noise=root,
        grid_error=coarseness * (high - low) / math.sqrt(12),
        binder=from_log_odds(np.interp(root[0], noise, odds[0])),
        window=(float(noise[window][0]), float(noise[window][-1])),
        note=f"the noise grid is coarse: refine it between {low:g} and {high:g}" if coarseness > 0.25 else "",
        bracketed=coarseness > 0.5,
    )


def _misfit(noise: np.ndarray, gap: np.ndarray, weight: np.ndarray, degree: int) -> float:
    """The squared residuals of a fit over their variances, both summed: about 1 if it describes the data."""
    if len(noise) <= degree + 1:
        return 0.0
    residuals = gap - np.column_stack([local_fit(noise, gap, weight, degree, np.full(len(gap), at))[0] for at in noise])
    return float(weight @ residuals[0] ** 2 / (weight @ error(residuals) ** 2 + 1e-300))


def _evident(sigmas: np.ndarray) -> bool:
    """Whether some run of neighbouring points, taken together, is clearly above 0."""
    totals = np.append(0, np.cumsum(sigmas))
    return any(np.max(totals[n:] - totals[:-n]) > _SIGMAS * math.sqrt(n) for n in range(1, len(totals)))


def _root(noise: np.ndarray, gap: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, int]:
    """Where a parabola, or else a line, falls through 0, and that degree; NaN if the points do not clearly fall."""
    place = np.full(len(gap), noise.mean())
    value, slope = local_fit(noise, gap, weight, 1, place)
    if not slope[0] < -_SIGMAS * error(slope):
        return np.full(len(gap), np.nan), 1
    straight = place - value / slope
    if len(noise) < 3 or not noise[0] <= straight[0] <= noise[-1]:
        return straight, 1
    # The parabola is value + slope × d + bend × d², at the distance d from the line's root.
    value, slope = local_fit(noise, gap, weight, 2, straight)
    step = np.ptp(noise)
    bend = (local_fit(noise, gap, weight, 2, straight + step)[1] - slope) / (2 * step)
    discriminant = slope**2 - 4 * bend * value
    if not (slope.max() < 0 and discriminant.min() > 0):
        return straight, 1
    return straight + 2 * value / (np.sqrt(discriminant) - slope), 2
