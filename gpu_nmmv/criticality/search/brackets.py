"""Where a search puts its values of the noise: evenly over a bracket in the z of `model.axis`."""

import math

import numpy as np
from scipy.optimize import isotonic_regression

from gpu_nmmv.criticality.crossing import WINDOW
from gpu_nmmv.criticality.curves import Curve, log_odds
from gpu_nmmv.criticality.search.stages import Report, gave_up
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.runs.plan.system import System

Bracket = tuple[float, float]

LIMITS = (-8.0, 8.0)
"""Of z: f from 0.00017 to 0.49983. Beyond them a run would take hours to see a flip, or any order."""

NOISE_DIGITS = 7
"""Enough decimals to keep a bracket's points apart at its ends."""

AT_LIMIT, NARROWEST_AT_LIMIT = 1.0, 0.5
"""A region within the first of a limit has left the range; one that is cut off there keeps the second as its width."""

BLIND_BRACKET = (-5.5, 2.5)
"""f from 0.002 to 0.46, for where mean field is no guide: on lattices, and when its f_c is below USEFUL_GUESS."""

WHOLE_RANGE, TEMPERATURES = (-6.0, 4.0), (-4.0, 1.0)
"""All that is looked at under other rules: from 0.25% to 98% of the highest noise or, where that has no end, around
the rule's own scale. The Ising model orders at a half of that on a dense graph, and a tenth near percolation."""

ABOUT_GUESS, ABOUT_TEMPERATURE = (-1.0, 0.6), (-0.6, 0.2)
"""Around mean field's f_c, which is mostly too high, and by this much on a lattice."""

SLOWEST_PACE = 64
"""Sweeps between flips, beyond which a first run is not lengthened: at so low a noise it may well be in the wrong
place."""

USEFUL_GUESS, LOWEST_GUESS = 0.02, 0.002
"""Below the first, mean field's error in the majority rule's f_c is larger than f_c. The second ends BLIND_BRACKET."""

FIELD_SHIFT, FIELD_WIDTH = 1.5, 3
"""Relative to 1/2 - f_c, mean field errs by up to the first over ⟨k⟩, and size blurs f_c by the second over √N."""

HALF_WIDTH = 0.8 * WINDOW
"""Of a bracket in log-odds of U: a little inside the fit's window, so that all its points are used."""

FURTHEST_MOVE, COLLAPSED = 2, 1 / 20
"""In widths of the bracket: how far the curve is extrapolated, and when both ends have been carried to one side."""

_STRICT = 1e-9
"""It keeps a monotonic curve strictly so, for interpolating its inverse."""


def range_used_up(axis: Axis, what: str = "transition") -> Report:
    low, high = axis.noise(np.array([LIMITS[0] + AT_LIMIT, LIMITS[1] - AT_LIMIT]))
    return gave_up(f"no {what} was found between noise {low:.2g} and {high:.4g}")


def whole_range(system: System, size: int) -> Bracket:
    if system.rule.axis.bounded:
        return WHOLE_RANGE
    degrees = system.network.degrees(size)
    scale = system.rule.scale(degrees.typical) * degrees.unit
    if math.isinf(scale):
        raise InputError(
            f"a search needs a noise that weakens the neighbours' influence as it rises, and that of {system.rule} does"
            " not, up to 10⁶: if it takes an inverse temperature, have it take the temperature"
        )
    low, high = np.clip(math.log(scale) + np.array(TEMPERATURES), *LIMITS)
    return min(float(low), LIMITS[1] - AT_LIMIT), max(float(high), LIMITS[0] + AT_LIMIT)


def about(axis: Axis, z: float) -> Bracket:
    low, high = np.clip(z + np.array(ABOUT_GUESS if axis.bounded else ABOUT_TEMPERATURE), *LIMITS)
    return float(low), float(high)


def first_bracket(system: System, beta: float, size: int) -> Bracket:
    """Only where to look first."""
    axis, degrees, guess = system.rule.axis, system.network.degrees(size), system.theory(size, beta).hmf_critical()
    if not system.established:
        useful = 0 < guess < axis.top and abs(axis.z(guess)) < LIMITS[1]
        return about(axis, axis.z(guess)) if useful else whole_range(system, size)
    if system.network.dimension or not guess > USEFUL_GUESS:
        return BLIND_BRACKET
    shift, width = 1 / degrees.mean, FIELD_WIDTH / math.sqrt(size)
    ends = 0.5 - (0.5 - guess) * np.exp([FIELD_SHIFT * shift + width, -width])
    low, high = np.clip(axis.z(np.maximum(ends, LOWEST_GUESS)), *LIMITS)
    return float(low), float(high)


def pace(system: System, beta: float, size: int, bracket: Bracket) -> float:
    """Sweeps between an agent's flips in disorder, in the middle of a bracket."""
    found = system.theory(size, beta).pace(float(system.rule.axis.noise(sum(bracket) / 2)))
    return min(found, SLOWEST_PACE)


def trial_sweeps(system: System, beta: float, size: int, bracket: Bracket) -> float:
    """Too short on purpose: locating the transition needs little, and measures τ."""
    return pace(system, beta, size, bracket) * math.sqrt(size)


def spread(axis: Axis, bracket: Bracket, count: int, crowding: float = 1) -> list[float]:
    """Evenly or, with `crowding` above 1, closer together at the upper end."""
    places = np.linspace(*bracket, count)
    if crowding != 1:
        places = bracket[1] - (bracket[1] - bracket[0]) * np.linspace(0, 1, count) ** crowding
    return sorted({round(float(axis.noise(z)), NOISE_DIGITS) for z in places})


def out_of_range(bracket: Bracket) -> bool:
    return bracket[1] <= LIMITS[0] + AT_LIMIT or bracket[0] >= LIMITS[1] - AT_LIMIT


def critical_region(large: Curve, binder: float, bracket: Bracket, half_width: float = HALF_WIDTH) -> Bracket:
    """The z over which a size's U passes through `binder`, as far as is known."""
    z = large.z
    odds = log_odds(isotonic_regression(large["binder"][0], weights=large.weight, increasing=False).x)
    odds -= _STRICT * np.arange(len(z))
    span = bracket[1] - bracket[0]
    slope = max((odds[0] - odds[-1]) / (z[-1] - z[0]), _STRICT)
    ends = []
    for target in float(log_odds(np.array(binder))) + np.array([half_width, -half_width]):
        past = target - np.clip(target, odds[-1], odds[0])
        ends.append(np.interp(-target, -odds, z) - np.clip(past / slope, -FURTHEST_MOVE * span, FURTHEST_MOVE * span))
    if ends[1] - ends[0] < COLLAPSED * span:  # both were carried off to one side
        ends = [z[-1], ends[1]] if ends[0] > z[-1] else [ends[0], z[0]] if ends[1] < z[0] else ends
    low, high = np.clip(ends, *LIMITS)
    return min(float(low), LIMITS[1] - NARROWEST_AT_LIMIT), max(float(high), LIMITS[0] + NARROWEST_AT_LIMIT)
