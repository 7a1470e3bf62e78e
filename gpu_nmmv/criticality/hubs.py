"""What hubs do to a transition, for agents that follow a slight order y as tanh(k^power y / strength).

The **strength** is that of the noise: disorder gives way below a certain one. For the power 1 this is the Ising model
on an annealed network, whose T_c = ⟨k²⟩ / ⟨k⟩ differs from that of a random graph by a nearly constant 1. So it tells
well by how much hubs move T_c.
"""

import numpy as np
from scipy.optimize import brentq

from gpu_nmmv.networks.network import Degrees

CLASSES_PER_DOUBLING = 8
"""Degrees that differ by under a tenth count as one, since a heavy tail has too many for sums over their pairs."""


def _link_ends(degrees: Degrees, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Classes of similar degrees: their mean of k^power at the end of a link, and their share of all such ends."""
    linked = degrees.k > 0
    k, ends = degrees.k[linked], (degrees.k * degrees.p / degrees.mean)[linked]
    classes = np.unique(np.floor(CLASSES_PER_DOUBLING * np.log2(k)), return_inverse=True)[1]
    shares = np.bincount(classes, ends)
    return np.bincount(classes, ends * k**power) / shares, shares


def strength(degrees: Degrees, power: float) -> float:
    """At which disorder gives way."""
    following, shares = _link_ends(degrees, power)
    return float(shares @ following)


def holding(degrees: Degrees, power: float, orders: np.ndarray) -> np.ndarray:
    """The strength that holds each order in balance."""
    following, shares = _link_ends(degrees, power)
    highest = strength(degrees, power)

    def excess(tried: float, order: float) -> float:
        return float(shares @ np.tanh(following * order / tried) - order)

    return np.array([brentq(excess, 1e-9 * highest, highest, (order,)) for order in orders])


def kept_by_simple_graph(degrees: Degrees, nodes: int, power: float) -> float:
    """The share of the strength that is left if no two nodes may share more than one link.

    At random, two nodes would have x = k k' / (N ⟨k⟩) links on average, and a simple graph lacks the share x / (1 + x)
    of those. To first order, the strength loses the mean of that share over all pairs of link ends, each weighted by
    how much more than the others it follows the order.
    """
    (following, shares), k = _link_ends(degrees, power), _link_ends(degrees, 1)[0]
    excess = shares * (following / (shares @ following) - 1)
    x = np.outer(k, k) / (nodes * degrees.mean)
    return float(np.exp(-excess @ (x / (1 + x)) @ excess))
