"""Where the cumulants of several sizes cross, and whether they show an ordered phase that survives with size.

All of it is in the z of `model.axis`. In f, a transition that only moves towards 0 would seem to sharpen.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.curves import Curve, error, from_log_odds, log_odds, main_pair
from gpu_nmmv.criticality.levels import MISFIT, Level, level, reach
from gpu_nmmv.criticality.universality import Universality

LOWEST, HIGHEST = 0.3, 0.615
"""The levels of U at which sizes are compared. Lower down U is noisy, and no Ising class crosses higher up."""

SATURATED = 0.638
"""Above this U, a larger system can be the more ordered one for a while, though its order ends with size."""

EDGE = 0.15
"""In log-odds: how far inside its points a curve is read, since a fit is least sure at its ends."""

LARGEST = 4
"""So many of the largest sizes say where the crossing is: enough for a line, and few enough to leave the smallest
out."""

SIGMAS = 2.5
"""For one size's lead over another. It is less than other evidence needs, since no size between may contradict it."""

RETURN_SIGMAS = 3
"""Errors by which both the loss of order and its return must show, for a scan to have several transitions."""

SHARPER = 1.5
"""Errors by which a transition must narrow with size, for its tangents to say where it crosses."""

FAR = 4.0
"""In log-odds. Curves that would not meet within this, along their tangents, are taken to run side by side. From a
level within 1 of saturation, they must meet before that."""

_STEPS, _TRIED = 3, 9
"""Corrections of the level, which converge at once; and the levels that are tried first, a third of a log-odds
apart."""


class Order(NamedTuple):
    """Neither holds while the points do not tell."""

    seen: bool = False
    absent: bool = False


def crossing_level(curves: list[Curve], otherwise: float) -> float:
    """About the U at which the largest sizes cross. Where their points stop short of it, their tangents go on."""
    ranges = np.array([reach(curve) for curve in curves]).reshape(-1, 2)
    lowest, highest = log_odds(np.array([LOWEST, HIGHEST]))
    tried = np.linspace(highest, lowest, _TRIED)
    covered = (ranges[:, :1] + EDGE < tried) & (tried < ranges[:, 1:] - EDGE)
    by_cover = tried[np.argsort(-covered.sum(axis=0), kind="stable")]
    odds = next((each for each in by_cover if len(_largest(curves, each)) > 1), None)
    if odds is None:
        return otherwise
    for _ in range(_STEPS):
        odds = np.clip(odds + _to_crossing(_largest(curves, odds)), lowest, highest)
    return from_log_odds(odds)


def _largest(curves: list[Curve], odds: float) -> list[Level]:
    return [each for curve in curves if (each := level(curve, from_log_odds(odds)))][-LARGEST:]


def _to_crossing(levels: list[Level]) -> float:
    """In log-odds; 0 if the tangents do not tell. Each level lies as many of its own widths from f_c."""
    if len(levels) < 2:
        return 0
    z, errors, widths = np.array([each.stretched for each in levels]).T
    unsure = [each.stretched[2] * each.slope_error / each.slope for each in (levels[0], levels[-1])]
    if widths[0] - widths[-1] < SHARPER * math.hypot(*unsure):
        return 0
    step = float(np.polyfit(widths, z, 1, w=1 / errors)[0])
    return step if step < FAR else 0


def _lead(small: Level, large: Level, noise: float) -> float:
    """By how many errors the larger size's U is the higher."""
    at = np.full(len(large.roots), noise)
    lower, upper = (each.fit(log_odds(each.curve["binder"]), at)[0] for each in (small, large))
    return float((upper - lower)[0] / math.hypot(error(upper - lower), MISFIT))


def _lag(small: Level, large: Level, further: float) -> float:
    """By how many errors the larger size needs less noise to reach a U so much further up, along the tangents."""
    (lower, spread, wide), (upper, own_spread, narrow) = small.stretched, large.stretched
    unsure = further * np.hypot(wide * small.slope_error / small.slope, narrow * large.slope_error / large.slope)
    return float((lower - upper - further * (wide - narrow)) / np.linalg.norm([spread, own_spread, unsure]))


def _narrows(small: Level, large: Level, power: float) -> bool:
    unsure = math.hypot(small.slope_error / small.slope, large.slope_error / large.slope)
    narrower = math.log(small.stretched[2] / large.stretched[2])
    return narrower > power * math.log(large.size / small.size) + SIGMAS * unsure


def order_returns(curve: Curve) -> str:
    """Say where a size is clearly disordered and, at a higher noise, clearly ordered again; or return nothing."""
    binder, margin = curve["binder"][0], RETURN_SIGMAS * error(curve["binder"])
    disordered = np.flatnonzero(binder + margin < LOWEST)
    ordered = np.flatnonzero(binder - margin > (LOWEST + HIGHEST) / 2)
    if not (len(disordered) and len(ordered) and ordered[-1] > disordered[0]):
        return ""
    lower, higher = curve.noise[[disordered[0], ordered[ordered > disordered[0]][0]]]
    return f"{curve.size:,} nodes are disordered at the noise {lower:.4g}, and ordered at {higher:.4g}"


def order_in(levels: list[Level], kind: Universality) -> Order:
    """Seen if the largest size is clearly more ordered than a much smaller one somewhere, and no less than any between.

    Small sizes may cross only where U is all but saturated. So in a class that is vouched for, it is enough that the
    transition narrows by half of the class's power.
    """
    if len(levels) < 2:
        return Order()
    (small, large), room = main_pair(levels), float(np.ptp(log_odds(np.array([kind.binder, SATURATED]))))
    at, _, width = large.stretched
    lowest = max(large.curve.noise[0], large.curve.axis.noise(at - room * width))
    for noise in np.linspace(lowest, max(lowest, large.noise), _STEPS):
        leads = [_lead(each, large, noise) for each in levels[:-1]]
        if any(leads[place] > SIGMAS > -min(leads[place:]) for place in range(levels.index(small) + 1)):
            return Order(seen=True)
    if kind.vouched and _narrows(levels[0], large, kind.steepening / 2):
        return Order(seen=True)
    return Order(absent=_lag(small, large, room if room < 1 else FAR) > SIGMAS)
