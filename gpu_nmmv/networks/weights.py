"""Finding the unit of which weights are whole multiples. The kernels count in whole numbers."""

import math
from typing import NamedTuple

import numpy as np

from gpu_nmmv.networks.links import MOST_STRENGTH
from gpu_nmmv.networks.precision import precision_of

MOST_UNITS = 2**10
"""The largest weight has at most so many decimal units, unless all weights are whole numbers."""

ROUND = (5, 2.5, 2, 1)
"""A decimal unit is one of these times a power of ten."""

CHANCE_IN_ROW, CHANCE_IN_NETWORK = 1e-3, 1e-2
"""Weights are taken for fractions only if arbitrary numbers would fit as well with no more than this probability."""

WIDEST = 0.25
"""In units. A weight that is less certain than this fits any unit, so the search for one ends there."""


class Multiples(NamedTuple):
    """Row i of some weights is `units[i] * whole[i]`, if `found[i]`."""

    whole: np.ndarray
    units: np.ndarray
    found: np.ndarray


def decimal_units(largest: float) -> list[float]:
    """Return the units to try for weights up to `largest`: first 1, and then decimal ones from coarse to fine."""
    highest = max(math.floor(math.log10(largest)), -300)
    finer = [float(f"{digits}e{power}") for power in range(highest, highest - 5, -1) for digits in ROUND]
    return [1.0, *(unit for unit in finer if unit < 1 and largest / unit <= MOST_UNITS)]


def decimal_unit(weights: np.ndarray) -> float | None:
    """Return 1 for whole numbers, and for short decimals the coarsest decimal unit that is exact. Others have none."""
    sizes = np.unique(np.abs(weights[weights != 0]))
    largest, noise = float(sizes.max(initial=0)) or 1.0, precision_of(sizes).noise
    for unit in decimal_units(largest):
        multiples = sizes / unit
        if (np.abs(multiples - np.rint(multiples)) <= noise * np.minimum(np.rint(multiples), MOST_UNITS)).all():
            fractions = common_denominator(sizes) if unit < 1e-3 else None  # as 0.0333 and 0.0667 have
            return unit if fractions is None or np.allclose(fractions[0] * fractions[1], sizes, 1e-6, 0) else None
    return None


def common_denominator(sizes: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the numerators of positive weights and their unit, if all of them are fractions with one denominator."""
    values, which = np.unique(sizes, return_inverse=True)
    precision = precision_of(values)
    fractions = _as_fractions(values[None], precision.noise[None], precision.last_place[None], CHANCE_IN_NETWORK)
    return (fractions.whole[0, which], float(fractions.units[0])) if fractions.found[0] else None


def common_unit(sizes: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return positive weights as whole multiples of one unit, and that unit, if they have one."""
    values, which = np.unique(sizes, return_inverse=True)
    ratios = _as_ratios(values[None], precision_of(values).noise[None])
    return common_denominator(sizes) or ((ratios.whole[0, which], float(ratios.units[0])) if ratios.found[0] else None)


def units_of_rows(sizes: np.ndarray, noise: np.ndarray, last_place: np.ndarray) -> Multiples:
    """Return a unit for each sorted row of positive weights: that of a common denominator, or else any other."""
    fractions, ratios = _as_fractions(sizes, noise, last_place, CHANCE_IN_ROW), _as_ratios(sizes, noise)
    return Multiples(
        np.where(fractions.found[:, None], fractions.whole, ratios.whole),
        np.where(fractions.found, fractions.units, ratios.units),
        fractions.found | ratios.found,
    )


def _as_fractions(sizes: np.ndarray, noise: np.ndarray, last_place: np.ndarray, chance: float) -> Multiples:
    """Find a common denominator. A rounded or truncated fraction lies from 0.5 of a digit below to 0.99 above."""
    with np.errstate(over="ignore"):
        centres, errors = sizes + 0.245 * last_place, 0.745 * last_place + noise * sizes
    return _multiples(centres, errors, _first_of_equals(sizes), chance)


def _as_ratios(sizes: np.ndarray, noise: np.ndarray) -> Multiples:
    """Find a common denominator of the ratios to the smallest weight, which need not be a fraction itself."""
    rows, smallest = np.arange(len(sizes)), sizes.argmin(axis=1)
    with np.errstate(over="ignore"):
        ratios = sizes / sizes[rows, smallest, None]
    errors = ratios * (noise + noise[rows, smallest, None])
    whole, units, found = _multiples(ratios, errors, _first_of_equals(sizes) & (ratios != 1), CHANCE_IN_ROW)
    return Multiples(whole, units * sizes[rows, smallest], found | (ratios == 1).all(axis=1))


def _first_of_equals(sizes: np.ndarray) -> np.ndarray:
    return np.diff(sizes, axis=1, prepend=0) != 0


@np.errstate(over="ignore", invalid="ignore")
def _multiples(values: np.ndarray, errors: np.ndarray, telling: np.ndarray, chance: float) -> Multiples:
    """Multiply each row by the denominator of its most precise value that is not yet whole, until all of them are.

    Only the `telling` values count as evidence that this is no coincidence. Those differ, and must not become equal.
    """
    factors, found = np.ones(len(values)), np.zeros(len(values), bool)
    rows = np.arange(len(values))
    while len(rows):
        scaled, widths = values[rows] * factors[rows, None], errors[rows] * factors[rows, None]
        feasible = (scaled.sum(axis=1) <= MOST_STRENGTH) & (widths.max(axis=1) <= WIDEST)
        missing = np.abs(scaled - np.maximum(np.rint(scaled), 1)) > widths
        found[rows] = feasible & ~missing.any(axis=1)
        going_on = np.flatnonzero(feasible & missing.any(axis=1))
        best = going_on, np.where(missing, widths, np.inf)[going_on].argmin(axis=1)
        rows = rows[going_on]
        factors[rows] *= _denominators(scaled[best], widths[best])
    coincidence = factors * np.where(telling, 2 * errors * factors[:, None], 1).prod(axis=1)
    merged = telling[:, 1:] & (np.diff(np.rint(values * factors[:, None]), axis=1) == 0)  # as 0.6666 and 0.6667 are
    found &= (coincidence <= chance) & ~merged.any(axis=1)
    whole = np.where(found[:, None], np.rint(values * factors[:, None]), 1).astype(np.int64)
    divisors = np.gcd.reduce(whole, axis=1)
    return Multiples(whole // divisors[:, None], divisors / factors, found)


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def _denominators(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the first denominator above 1 in each value's continued fraction that fits it; infinity if none does."""
    found, places = np.full(len(values), np.inf), np.arange(len(values))
    before, last, rest = np.zeros(len(values)), np.ones(len(values)), values % 1
    while len(places):
        term, rest = np.divmod(1 / rest, 1)
        before, last = last, term * last + before
        scaled = values[places] * last
        fits = (last > 1) & (np.abs(scaled - np.maximum(np.rint(scaled), 1)) <= errors[places] * last)
        found[places[fits]] = last[fits]
        going_on = ~fits & (last <= MOST_STRENGTH)
        places, before, last, rest = places[going_on], before[going_on], last[going_on], rest[going_on]
    return found
