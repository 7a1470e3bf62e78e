"""Share out the next round of finite-size scaling among the system sizes, so that the error falls most for its cost.

The error that a size contributes is taken to fall as 1/√R with its number of replicas R. The plan is made greedily.
Each step tries doubling the replicas of each size in turn, and adding the next larger size. It repeats the fit with the
errors that this would give, and takes the option with the largest ratio

    (error² before - error² after) / cost.

In every array and list here, the last entry stands for the new, larger size, whose values are forecasts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.exponents import INVERSE_WIDTH, ExponentFit, fit_power_law
from gpu_nmmv.criticality.finite_size.extrapolation import extrapolate
from gpu_nmmv.criticality.search.planning.packing import step_cost
from gpu_nmmv.criticality.search.planning.size_runs import FULL_REPLICAS, NOISE_COUNT, WIDE_NOISE_COUNT, WIDE_REPLICAS
from gpu_nmmv.criticality.universality import UniversalityClass
from gpu_nmmv.networks.network import Network

MIN_POINT_ERROR, MIN_WIDTH_ERROR = 0.025, 0.003
"""The smallest errors to which one size is measured, before a larger size is added instead.

The first is for its pseudo-critical point, in log-odds of the Binder cumulant, and the second for the logarithm of its
transition's width. The corrections to scaling that the fit leaves out then stay below the noise, so the final error
does not rest on the priors alone.
"""

SAFETY_FACTOR = 0.95
"""Plans are made for this share of the target error. One that only just met it would often need another round."""

MAX_STEPS = 8
"""The most doublings that are planned for one round. A longer plan would rest on errors that are themselves rough."""


class PseudoCriticalPoints(NamedTuple):
    """For each size, the noise at which its Binder cumulant passes the target value."""

    sizes: np.ndarray
    noise: np.ndarray
    errors: np.ndarray
    slopes: np.ndarray  # by how much the log-odds of the cumulant fall per unit of noise


class _Option(NamedTuple):
    """One way to take the next step of a plan."""

    gain_per_cost: float
    replicas: np.ndarray  # the total of each size after the step


def replicas_for_critical_noise(
    points: PseudoCriticalPoints,
    replicas_done: list[int],
    run_costs: list[float],
    network: Network,
    universality_class: UniversalityClass,
    target_error: float,
) -> list[int]:
    """Return how many more replicas each size should get, to reduce the error of f_c at infinite size.

    `replicas_done` has no entry for the new size, whose forecast error is that of FULL_REPLICAS.
    """

    def fit_error(included: np.ndarray, errors: np.ndarray) -> float:
        sizes, noise, slopes = points.sizes[included], points.noise[included], points.slopes[included]
        return extrapolate(sizes, noise, errors, slopes, universality_class).error

    def cost(index: int, replicas: int) -> float:
        return run_costs[index] * step_cost(network, NOISE_COUNT, replicas)

    min_errors = MIN_POINT_ERROR / points.slopes
    return _greedy_plan(fit_error, cost, points.errors, min_errors, [*replicas_done, FULL_REPLICAS], target_error)


def replicas_for_exponent(
    exponent_fit: ExponentFit, new_size: int, run_costs: list[float], network: Network, target_error: float
) -> list[int]:
    """Return how many more replicas each size should get, to reduce the error of the exponent 1/(dν).

    That exponent is the power of N with which the transition narrows.
    """
    sizes = np.array([*(point.size for point in exponent_fit.pseudocritical_points), new_size], float)
    replicas_done = [total // WIDE_NOISE_COUNT for total in exponent_fit.replica_counts]
    log_inverse_widths, width_errors = exponent_fit.log_inverse_widths
    width_fit, *_ = exponent_fit.fits
    forecast_at_new_size = log_inverse_widths[-1] + width_fit.value * math.log(sizes[-1] / sizes[-2])
    log_inverse_widths = np.append(log_inverse_widths, forecast_at_new_size)
    width_errors = np.append(width_errors, width_errors[-1] * math.sqrt(replicas_done[-1] / WIDE_REPLICAS))

    def fit_error(included: np.ndarray, errors: np.ndarray) -> float:
        return fit_power_law(INVERSE_WIDTH, sizes[included], log_inverse_widths[included], errors).error

    def cost(index: int, replicas: int) -> float:
        return run_costs[index] * step_cost(network, WIDE_NOISE_COUNT, replicas)

    min_errors = np.full(len(sizes), MIN_WIDTH_ERROR)
    return _greedy_plan(fit_error, cost, width_errors, min_errors, [*replicas_done, WIDE_REPLICAS], target_error)


def _greedy_plan(
    fit_error: Callable[[np.ndarray, np.ndarray], float],
    cost: Callable[[int, int], float],
    errors: np.ndarray,
    min_errors: np.ndarray,
    replicas_behind_errors: list[int],
    target_error: float,
) -> list[int]:
    """Return the further replicas for each size. The new size is chosen if no option would gain anything.

    `fit_error(included, errors)` gives the error of the result, from a mask of the sizes and the errors of those sizes.
    `cost(index, replicas)` gives the cost of running that many replicas at one size.
    """
    *replicas_done, smallest_step = replicas_behind_errors
    error_of_one_replica = errors * np.sqrt(replicas_behind_errors)
    planned_error = SAFETY_FACTOR * target_error

    def error_with(replicas: np.ndarray) -> float:
        included = replicas > 0
        return fit_error(included, error_of_one_replica[included] / np.sqrt(replicas[included]))

    def can_improve(index: int, replicas: int) -> bool:
        return replicas == 0 or error_of_one_replica[index] / math.sqrt(replicas) > min_errors[index]

    def doubling(index: int, replicas: np.ndarray, error_before: float) -> _Option:
        added = int(max(replicas[index], smallest_step))
        doubled = replicas.copy()
        doubled[index] += added
        gain = error_before**2 - max(error_with(doubled), planned_error) ** 2
        return _Option(gain / cost(index, added), doubled)

    replicas = initial = np.array([*replicas_done, 0])
    for _ in range(MAX_STEPS):
        error_now = error_with(replicas)
        options = [
            doubling(index, replicas, error_now) for index, count in enumerate(replicas) if can_improve(index, count)
        ]
        best = max(options, key=lambda option: option.gain_per_cost)
        replicas = best.replicas if best.gain_per_cost > 0 else options[-1].replicas
        adds_new_size = replicas[-1] > 0  # its results are awaited before any more is planned
        if adds_new_size or error_with(replicas) <= planned_error:
            break
    return [int(added) for added in replicas - initial]
