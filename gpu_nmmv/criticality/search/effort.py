"""Where the next round of a ladder gains most for its cost."""

import math
from collections.abc import Callable

import numpy as np

from gpu_nmmv.criticality.limit import extrapolate
from gpu_nmmv.criticality.powers import Powers, power_law
from gpu_nmmv.criticality.search.packing import step_cost
from gpu_nmmv.criticality.search.rungs import POINTS, SHARE, WIDE_POINTS, WIDE_SHARE
from gpu_nmmv.criticality.universality import Universality
from gpu_nmmv.networks.network import Network

FINEST, FINEST_WIDTH = 0.025, 0.003
"""Of a level in log-odds, and of the logarithm of a width. A size is not measured more finely, and a larger one is
added instead. The corrections that are left then stay below the noise, so the error does not rest on priors alone."""

AIM = 0.95
"""Of the tolerance: a plan that only just meets it would often need another round."""

MOST_STEPS = 8
"""Doublings of data that are planned for one round. A plan further ahead would rest on errors that are themselves
rough."""


def for_limit(
    levels: np.ndarray, network: Network, costs: list[float], done: list[int], kind: Universality, aim: float
) -> list[int]:
    """More replicas for each rung. `levels` has their `columns`, and the last rung is new."""
    sizes, noise, errors, slopes = levels

    def error_of(used: np.ndarray, errors: np.ndarray) -> float:
        return extrapolate(sizes[used], noise[used], errors, slopes[used], kind).error

    def cost(place: int, more: int) -> float:
        return costs[place] * step_cost(network, POINTS, more)

    return _cheapest(error_of, errors, FINEST / slopes, cost, [*done, SHARE], aim)


def for_exponent(found: Powers, network: Network, larger: int, costs: list[float], aim: float) -> list[int]:
    """Likewise for the power of N in the width. The new rung has `larger` nodes."""
    sizes, logs, errors = np.array([*(each.size for each in found.levels), larger], float), *found.widths
    logs = np.append(logs, logs[-1] + found.fits[0].value * math.log(sizes[-1] / sizes[-2]))
    done = [each // WIDE_POINTS for each in found.replicas]
    errors = np.append(errors, errors[-1] * math.sqrt(done[-1] / WIDE_SHARE))

    def cost(place: int, more: int) -> float:
        return costs[place] * step_cost(network, WIDE_POINTS, more)

    def error_of(used: np.ndarray, errors: np.ndarray) -> float:
        return power_law(0, sizes[used], logs[used], errors).error

    return _cheapest(error_of, errors, np.full(len(sizes), FINEST_WIDTH), cost, [*done, WIDE_SHARE], aim)


def _cheapest(
    error_of: Callable[[np.ndarray, np.ndarray], float],
    errors: np.ndarray,
    finest: np.ndarray,
    cost: Callable[[int, int], float],
    behind: list[int],
    aim: float,
) -> list[int]:
    """Step by step. `behind` each error are so many replicas, which the new rung has yet to get.

    That rung is chosen if nothing else would gain.
    """
    *done, share = behind
    per_replica, replicas = errors * np.sqrt(behind), np.array([*done, 0])

    def error_with(replicas: np.ndarray) -> float:
        used = replicas > 0
        return error_of(used, per_replica[used] / np.sqrt(replicas[used]))

    for _ in range(MOST_STEPS):
        now, gains = error_with(replicas), {}
        for place in range(len(behind)):
            if not replicas[place] or per_replica[place] / math.sqrt(replicas[place]) > finest[place]:
                more = replicas + (np.arange(len(behind)) == place) * max(replicas[place], share)
                gained = now**2 - max(error_with(more), AIM * aim) ** 2
                gains[place] = gained / cost(place, int((more - replicas).sum())), more
        best = max(gains, key=lambda place: gains[place][0])
        replicas = gains[best][1] if gains[best][0] > 0 else gains[len(done)][1]
        if replicas[-1] or error_with(replicas) <= AIM * aim:  # a new size is seen before more is planned
            break
    return [int(more) for more in replicas - [*done, 0]]
