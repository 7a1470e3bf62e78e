"""How hubs move a transition, in the theory of an annealed network.

An agent of the degree k is taken to follow the degree-weighted magnetization y as tanh(k^α y / T). The exponent α
depends on the rule, and T is the *strength* of the noise. With q_k = k P(k) / ⟨k⟩, the share of the link ends that
belong to nodes of the degree k, a stationary state solves

    y = Σ_k q_k tanh(k^α y / T).

So disorder gives way below T_c = Σ_k q_k k^α. For α = 1 this is the Ising model on an annealed network, whose
T_c = ⟨k²⟩ / ⟨k⟩ differs from that of a random graph by a nearly constant 1. It therefore tells well by how much hubs
move T_c.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gpu_nmmv.networks.degrees import DegreeDistribution

CLASSES_PER_DOUBLING = 8
"""Degrees that differ by under a tenth form one class, since a heavy tail has too many for sums over their pairs."""


class _DegreeClasses(NamedTuple):
    """Classes of similar degrees, as they are met at the end of a link."""

    response: np.ndarray  # the mean of k^α in each class
    shares: np.ndarray  # q: each class's share of all link ends


def _degree_classes(degrees: DegreeDistribution, alpha: float) -> _DegreeClasses:
    has_links = degrees.k > 0
    k = degrees.k[has_links]
    link_ends = (degrees.k * degrees.p / degrees.mean)[has_links]
    _, class_of_degree = np.unique(np.floor(CLASSES_PER_DOUBLING * np.log2(k)), return_inverse=True)
    shares = np.bincount(class_of_degree, link_ends)
    return _DegreeClasses(np.bincount(class_of_degree, link_ends * k**alpha) / shares, shares)


def critical_strength(degrees: DegreeDistribution, alpha: float) -> float:
    """Return T_c, the strength of the noise below which disorder gives way."""
    response, shares = _degree_classes(degrees, alpha)
    return float(shares @ response)


def stationary_strengths(degrees: DegreeDistribution, alpha: float, magnetizations: np.ndarray) -> np.ndarray:
    """Return the equation of state: the strength T at which each of the `magnetizations` y is stationary."""
    response, shares = _degree_classes(degrees, alpha)
    highest = critical_strength(degrees, alpha)

    def excess(strength: float, y: float) -> float:
        return float(shares @ np.tanh(response * y / strength) - y)

    return np.array([brentq(excess, 1e-9 * highest, highest, args=(y,)) for y in magnetizations])


def share_kept_by_simple_graph(degrees: DegreeDistribution, nodes: int, alpha: float) -> float:
    """Return the share of T_c that is left if no two nodes may share more than one link.

    At random, two nodes would have x = k k' / (N ⟨k⟩) links on average, and a simple graph lacks the share x / (1 + x)
    of those. To first order, T_c loses the mean of that share over all pairs of link ends. In that mean, each end is
    weighted by how much more strongly than the average it follows the magnetization.
    """
    response, shares = _degree_classes(degrees, alpha)
    excess = shares * (response / (shares @ response) - 1)
    k = _degree_classes(degrees, alpha=1).response
    x = np.outer(k, k) / (nodes * degrees.mean)
    return float(np.exp(-excess @ (x / (1 + x)) @ excess))
