"""Rounding a node's weights to integers, and checking that the node still makes the same decisions.

Under the majority, inertia and threshold rules, an agent compares the opposed share of its weights with a threshold c.
If its weights are w_j, and the set S of its in-neighbours opposes it, then its decision depends only on the sign of

    margin(S) = Σ_(j in S) w_j - c Σ_j w_j,

where a margin of 0 is a tie. So integers give exactly the same dynamics if their margin has the same sign for every S.

We first round the weights in proportion, and test the signs. If a row fails, we search for other integers by integer
programming. A *row* holds the absolute weights of one node. All rows here are sorted from the largest weight down, and
are divided by that largest weight.
"""

import math
from functools import lru_cache

import numpy as np

from gpu_nmmv.model.rules import TIE_TOLERANCE

MAX_EXHAUSTIVE_LENGTH = 10
"""A row of up to this many weights is tested on every set S. A longer row is tested on `RANDOM_SETS` random ones."""

RANDOM_SETS = 2**MAX_EXHAUSTIVE_LENGTH
"""The number of random sets S on which a long row is tested."""

MAX_SETS_FOR_SOLVER = 2**15
"""Integer programming is tried only for a row with at most this many sets, where equal weights are not told apart."""

MAX_CANCELLING_WEIGHTS = 5
"""Only a sum of up to this many distinct weights counts as 0 if it is within their floating-point errors.

A longer sum would too often come that close to 0 by accident, given the errors of single precision.
"""

THRESHOLD_ERROR = 1e-12
"""The relative error of a threshold, since a rule's parameters are kept to twelve digits."""

MIN_MARGIN = 1e-4
"""Where the weights do not tie, the margin of the integers must be at least this, or the rule might see a tie."""

ROWS_AT_ONCE = 256
"""Rows are tested in chunks of this many, which bounds the memory for their margins."""

SETS_ADDED_AT_ONCE = 64
"""In each of its rounds, the solver gets up to this many further sets as constraints."""


def round_rows(rows: np.ndarray, total: int) -> np.ndarray:
    """Return positive integers in proportion to each row, which add up to about `total`. Equal weights stay equal.

    The largest weight that occurs only once in its row takes up the remainder, so that the sum is exactly `total`.
    Rows with the same sum share a row of the rule's table. If the remainder would change that weight by an eighth or
    more, it takes up only the parity: an odd sum leaves no tie that rounding has made.
    """
    integers = np.maximum(np.rint(rows * (total / rows.sum(axis=1, keepdims=True))), 1).astype(np.int64)
    is_step = np.diff(rows, axis=1, prepend=np.inf, append=-1) != 0
    occurs_once = is_step[:, :-1] & is_step[:, 1:]
    adjustable = np.flatnonzero(occurs_once.any(axis=1))
    adjusted = adjustable, occurs_once[adjustable].argmax(axis=1)
    remainders = total - integers[adjustable].sum(axis=1)
    integers[adjusted] += np.where(8 * np.abs(remainders) < integers[adjusted], remainders, remainders % 2)
    return integers


def share_errors(rows: np.ndarray, integers: np.ndarray) -> np.ndarray:
    """Return by how much rounding has changed each weight's share of its row."""
    return np.asarray(integers / integers.sum(axis=1, keepdims=True) - rows / rows.sum(axis=1, keepdims=True))


def preserve_decisions(
    rows: np.ndarray, relative_errors: np.ndarray, integers: np.ndarray, thresholds: np.ndarray, total: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return integers that decide as the weights do, and a mask of the rows for which none were found.

    A row keeps its rounded `integers` unless they fail the test. `thresholds` has, for each row, all thresholds that
    its agent may have. `total` is the largest sum that a row of integers may have.
    """
    allowed_faults = _allowed_faults(rows.shape[1], total)
    doubtful_sets = sum(_count_doubtful_sets(rows, relative_errors, integers, column) for column in thresholds.T)
    integers = integers.copy()
    has_failed = np.zeros(len(rows), bool)
    for row in np.flatnonzero(doubtful_sets > allowed_faults * thresholds.shape[1]):
        hashable_row = (tuple(array[row].tolist()) for array in (rows, relative_errors, integers, thresholds))
        repaired = _repair_row(*hashable_row, allowed_faults, total)
        if repaired is None:
            has_failed[row] = True
        else:
            integers[row] = repaired
    return integers, has_failed


def _allowed_faults(length: int, total: int) -> int:
    """Return on how many of the tested sets a row's integers may decide differently from its weights.

    A short row may have no fault. A long row has so many sets that some lie closer to the threshold than `total` units
    can resolve: for arbitrary weights, that is a share of about length / (4 total). It may fail on as many random sets
    as that explains, and on 1% of them at most.
    """
    if length <= MAX_EXHAUSTIVE_LENGTH:
        return 0
    expected = RANDOM_SETS * length / total / 4
    return 1 if expected < 1e-3 else min(4 + int(8 * expected), 10)


def _opposed_sets(length: int, threshold: float) -> np.ndarray:
    """Return the sets S to test, as rows of 0 and 1. Random sets are drawn so that they lie near the threshold."""
    if length <= MAX_EXHAUSTIVE_LENGTH:
        set_numbers = np.arange(2**length)[:, None]  # bit j of a number says whether neighbour j is in that set
        return ((set_numbers >> np.arange(length)) & 1).astype(float)
    opposed_probability = np.clip(threshold, 1 / length, 1 - 1 / length)
    return (np.random.RandomState(1).random_sample((RANDOM_SETS, length)) < opposed_probability).astype(float)


def _count_doubtful_sets(
    rows: np.ndarray, relative_errors: np.ndarray, integers: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Count, for each row and its threshold, the sets on which the integers are not clearly right.

    This test is quick and misses no fault, but it also counts every tie. `_repair_row` examines those more closely.
    """
    sets = _opposed_sets(rows.shape[1], float(np.median(thresholds))).T

    def margins(weights: np.ndarray, chunk: slice) -> np.ndarray:
        opposed_weights = weights[chunk] @ sets  # Σ_(j in S) w_j
        threshold_weights = thresholds[chunk] * weights[chunk].sum(axis=1)  # c Σ_j w_j
        return np.asarray(opposed_weights - threshold_weights[:, None])

    counts = np.zeros(len(rows), int)
    for first in range(0, len(rows), ROWS_AT_ONCE):
        chunk = slice(first, first + ROWS_AT_ONCE)
        true_margins = margins(rows, chunk)
        uncertainty = ((relative_errors[chunk] + THRESHOLD_ERROR) * rows[chunk]).sum(axis=1, keepdims=True)
        has_certain_sign = np.abs(true_margins) > uncertainty
        has_same_sign = margins(integers, chunk) * np.sign(true_margins) > MIN_MARGIN
        counts[chunk] = np.count_nonzero(~(has_certain_sign & has_same_sign), axis=1)
    return counts


@lru_cache(maxsize=1024)
def _repair_row(
    weights: tuple[float, ...],
    relative_errors: tuple[float, ...],
    integers: tuple[int, ...],
    thresholds: tuple[float, ...],
    allowed_faults: int,
    total: int,
) -> tuple[int, ...] | None:
    """Return a doubtful row's integers if they are right after all, or else better ones, or None if none are found.

    Equal weights are treated as one value v_i that occurs m_i times. A set S is then described by the number n_i of
    opposed neighbours with each value, and its margin is Σ_i (n_i - c m_i) v_i. The factors (n_i - c m_i) are the
    set's *coefficients*. The results are cached, since many nodes of a graph may have the same row.
    """
    _, first_indices, value_indices, multiplicities = np.unique(
        np.negative(weights), return_index=True, return_inverse=True, return_counts=True
    )
    values, value_errors, value_integers = (
        np.array(row)[first_indices] for row in (weights, relative_errors, integers)
    )
    choices_per_value = (multiplicities + 1).tolist()
    can_list_all_sets = math.prod(choices_per_value) <= MAX_SETS_FOR_SOLVER

    def coefficients_at(threshold: float) -> np.ndarray:
        if can_list_all_sets:
            opposed_counts = np.indices(choices_per_value).reshape(len(values), -1).T
        else:
            opposed_counts = np.add.reduceat(_opposed_sets(len(weights), threshold), first_indices, axis=1)
        return np.asarray(opposed_counts - threshold * multiplicities)

    coefficients = np.vstack([coefficients_at(threshold) for threshold in thresholds])
    signs = _margin_signs(coefficients, values, multiplicities, value_errors)

    tolerated_faults = 0 if can_list_all_sets else allowed_faults * len(thresholds)
    if _count_faults(coefficients @ value_integers, signs) <= tolerated_faults:
        return integers
    if not can_list_all_sets:
        return None
    solution = _solve_for_integers(coefficients, signs, multiplicities, total)
    if solution is None or _count_faults(coefficients @ solution, signs):
        return None
    return tuple(solution[value_indices].tolist())


def _count_faults(margins: np.ndarray, signs: np.ndarray) -> int:
    """Count the margins that do not clearly have the required sign, or that do not tie where the sign is 0."""
    is_fault = np.where(signs != 0, margins * signs < MIN_MARGIN / 2, np.abs(margins) > TIE_TOLERANCE)
    return int(np.count_nonzero(is_fault))


def _margin_signs(
    coefficients: np.ndarray, values: np.ndarray, multiplicities: np.ndarray, relative_errors: np.ndarray
) -> np.ndarray:
    """Return the sign of each set's margin `coefficients @ values`, allowing for floating-point errors.

    The terms are added from the largest value down. Whenever the sum so far is 0 within its error, it is taken to be
    exactly 0. So large weights that tie leave the decision to the smaller ones, however small those are.
    """
    sums, threshold_errors, weight_errors = np.zeros((3, len(coefficients)))
    for index, (column, value) in enumerate(zip(coefficients.T, values)):
        sums += column * value
        threshold_errors += multiplicities[index] * value * THRESHOLD_ERROR
        weight_errors += np.abs(column) * value * relative_errors[index]
        errors = threshold_errors + weight_errors if index < MAX_CANCELLING_WEIGHTS else threshold_errors
        has_cancelled = np.abs(sums) <= errors
        sums[has_cancelled] = threshold_errors[has_cancelled] = weight_errors[has_cancelled] = 0
    return np.sign(sums)


def _solve_for_integers(
    coefficients: np.ndarray, signs: np.ndarray, multiplicities: np.ndarray, total: int
) -> np.ndarray | None:
    """Return small integers that give each set's margin its sign, or None if integer programming finds none.

    Few of the sets constrain the solution. So the solver is given only those that an earlier solution got wrong.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    lowest_margins = np.select([signs > 0, signs < 0], [MIN_MARGIN, -np.inf], -MIN_MARGIN / 100)
    highest_margins = np.select([signs < 0, signs > 0], [-MIN_MARGIN, np.inf], MIN_MARGIN / 100)
    solution = np.ones(len(multiplicities))
    is_constraint = np.zeros(len(signs), bool)
    while True:
        margins = coefficients @ solution
        violations = np.maximum(lowest_margins - margins, margins - highest_margins)
        violated = np.flatnonzero((violations > 0) & ~is_constraint)
        if not len(violated):
            return solution.astype(np.int64)
        worst_first = violated[np.argsort(-violations[violated], kind="stable")]
        is_constraint[worst_first[:SETS_ADDED_AT_ONCE]] = True
        result = milp(
            multiplicities,  # minimizes the sum of the row
            integrality=1,
            bounds=Bounds(1, total),
            constraints=LinearConstraint(
                coefficients[is_constraint], lowest_margins[is_constraint], highest_margins[is_constraint]
            ),
            options={"mip_rel_gap": 0.5, "node_limit": 10**4},  # the sum need only be small, and not the smallest
        )
        if result.x is None or multiplicities @ result.x > total:
            return None
        solution = np.rint(result.x)
