"""Whole numbers for rows of weights that have no common unit, and the test that they decide as the weights do.

Under the majority, inertia and threshold rules, an agent compares the opposed share of its weights with a cut. So whole
numbers give the very same dynamics if, for each set of opposed neighbours, their share is on the same side of the cut.
All rows here are sorted from the largest weight down, and are relative to that.
"""

import math
from functools import lru_cache

import numpy as np

from gpu_nmmv.model.rules import TIE

ALL_SETS_UP_TO = 10
"""A row of so many weights is tested on every set of opposed neighbours, and a longer one on as many random sets."""

MOST_SOLVED_SETS = 2**15
"""Whole numbers are solved for only if there are at most so many sets, where equal weights are not told apart."""

NOISY_TERMS = 5
"""A sum of more distinct weights would too often vanish by accident within the noise of single precision."""

CUT_NOISE = 1e-12
"""A rule's parameter is kept to twelve digits."""

MARGIN = 1e-4
"""In units. Whole numbers must keep so far from a cut that the weights do not meet, or the rule might see a tie."""

ROWS_AT_ONCE = 256


def rounded(sizes: np.ndarray, total: int) -> np.ndarray:
    """Return whole numbers in proportion to each row. None is 0, and equal weights stay equal.

    If a large weight occurs only once, it takes up the remainder, so that the row adds up to `total`. Rows with one
    total share a table of the rule, and an odd total leaves no tie that rounding has made.
    """
    whole = np.maximum(np.rint(sizes * (total / sizes.sum(axis=1, keepdims=True))), 1).astype(np.int64)
    steps = np.diff(sizes, axis=1, prepend=np.inf, append=-1) != 0
    alone = steps[:, :-1] & steps[:, 1:]
    rows = np.flatnonzero(alone.any(axis=1))
    places, remainders = alone[rows].argmax(axis=1), total - whole[rows].sum(axis=1)
    whole[rows, places] += np.where(8 * np.abs(remainders) < whole[rows, places], remainders, remainders % 2)
    return whole


def share_errors(sizes: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return by how much rounding has changed each weight's share of its row."""
    return np.asarray(whole / whole.sum(axis=1, keepdims=True) - sizes / sizes.sum(axis=1, keepdims=True))


def keeping_decisions(
    sizes: np.ndarray, noise: np.ndarray, whole: np.ndarray, cuts: np.ndarray, total: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return whole numbers that decide as the weights do at each of a row's `cuts`, and for which rows there are none.

    They are those of `whole` unless the test finds fault with them. A long row has so many sets that some lie closer
    to the cut than its `total` resolves. It may fail on as many of the random sets as that explains, and up to 1%.
    """
    length = sizes.shape[1]
    allowed = _allowed_faults(length, total)
    whole, failed = whole.copy(), np.zeros(len(sizes), bool)
    doubts = sum(_doubtful_sets(sizes, noise, whole, cut) for cut in cuts.T)
    for row in np.flatnonzero(doubts > allowed * cuts.shape[1]):
        mended = _mended(*(tuple(array[row].tolist()) for array in (sizes, noise, whole, cuts)), allowed, total)
        whole[row], failed[row] = mended or whole[row], mended is None
    return whole, failed


def _allowed_faults(length: int, total: int) -> int:
    """Return on how many sets a row may fail. Arbitrary weights do on a share of about length / (4 total) of them."""
    if length <= ALL_SETS_UP_TO:
        return 0
    expected = 2**ALL_SETS_UP_TO * length / total / 4
    return 1 if expected < 1e-3 else min(4 + int(8 * expected), 10)


def _sets(length: int, cut: float) -> np.ndarray:
    """Return sets of opposed neighbours, as rows of 0 and 1. Random ones are drawn so as to lie near the cut."""
    if length <= ALL_SETS_UP_TO:
        return (np.arange(2**length)[:, None] >> np.arange(length) & 1).astype(float)
    share = np.clip(cut, 1 / length, 1 - 1 / length)
    return (np.random.RandomState(1).random_sample((2**ALL_SETS_UP_TO, length)) < share).astype(float)


def _doubtful_sets(sizes: np.ndarray, noise: np.ndarray, whole: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Count each row's sets on which the whole numbers are not clearly right. This is quick, and misses no fault."""
    sets, counts = _sets(sizes.shape[1], float(np.median(cuts))).T, np.zeros(len(sizes), int)
    for first in range(0, len(sizes), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        given, counted = (
            weights[rows] @ sets - (cuts[rows] * weights[rows].sum(axis=1))[:, None] for weights in (sizes, whole)
        )
        unsure = ((noise[rows] + CUT_NOISE) * sizes[rows]).sum(axis=1, keepdims=True)
        clear = (np.abs(given) > unsure) & (counted * np.sign(given) > MARGIN)
        counts[rows] = np.count_nonzero(~clear, axis=1)
    return counts


@lru_cache(maxsize=1024)
def _mended(
    sizes: tuple[float, ...],
    noise: tuple[float, ...],
    whole: tuple[int, ...],
    cuts: tuple[float, ...],
    allowed: int,
    total: int,
) -> tuple[int, ...] | None:
    """Return whole numbers for one row that is in doubt, or None if none are found."""
    _, firsts, which, often = np.unique(np.negative(sizes), return_index=True, return_inverse=True, return_counts=True)
    values, value_noise, counted = (np.array(row)[firsts] for row in (sizes, noise, whole))
    solvable = math.prod((often + 1).tolist()) <= MOST_SOLVED_SETS
    excesses, sides = [], []
    for cut in cuts:
        if solvable:
            opposed = np.indices((often + 1).tolist()).reshape(len(often), -1).T
        else:
            opposed = np.add.reduceat(_sets(len(sizes), cut), firsts, axis=1)
        excesses.append(opposed - cut * often)
        sides.append(_sides(excesses[-1], values, often, value_noise))
    excess, side = np.vstack(excesses), np.concatenate(sides)

    def faults(numbers: np.ndarray) -> int:
        margins = excess @ numbers
        return int(np.count_nonzero(np.where(side, margins * side < MARGIN / 2, np.abs(margins) > TIE)))

    if faults(counted) <= (0 if solvable else allowed * len(cuts)):
        return whole
    solution = _solved(excess, side, often, total) if solvable else None
    return None if solution is None or faults(solution) else tuple(solution[which].tolist())


def _sides(excess: np.ndarray, values: np.ndarray, often: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the sign of `excess @ values`. Large terms that cancel within their noise leave it to the smaller ones."""
    sums, of_cut, of_weights = np.zeros((3, len(excess)))
    for place, (column, value) in enumerate(zip(excess.T, values)):
        sums += column * value
        of_cut += often[place] * value * CUT_NOISE
        of_weights += np.abs(column) * value * noise[place]
        cancelled = np.abs(sums) <= of_cut + (of_weights if place < NOISY_TERMS else 0)
        sums[cancelled] = of_cut[cancelled] = of_weights[cancelled] = 0
    return np.sign(sums)


def _solved(excess: np.ndarray, side: np.ndarray, often: np.ndarray, total: int) -> np.ndarray | None:
    """Return small whole numbers that put each set on its side, by integer programming.

    Few of the sets constrain the answer, so only those that an earlier answer got wrong are handed to the solver.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    low = np.select([side > 0, side < 0], [MARGIN, -np.inf], -MARGIN / 100)
    high = np.select([side < 0, side > 0], [-MARGIN, np.inf], MARGIN / 100)
    numbers, used = np.ones(len(often)), np.zeros(len(side), bool)
    while True:
        misses = np.maximum(low - excess @ numbers, excess @ numbers - high)
        if not (wrong := np.flatnonzero((misses > 0) & ~used)).size:
            return numbers.astype(np.int64)
        used[wrong[np.argsort(-misses[wrong], kind="stable")[:64]]] = True
        constraints = LinearConstraint(excess[used], low[used], high[used])
        options = {"mip_rel_gap": 0.5, "node_limit": 10**4}
        result = milp(often, integrality=1, bounds=Bounds(1, total), constraints=constraints, options=options)
        if result.x is None or often @ result.x > total:
            return None
        numbers = np.rint(result.x)
