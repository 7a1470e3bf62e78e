"""Whether the degrees of a user's family change with its size. It is judged from one graph of each size."""

import math

import numpy as np

from gpu_nmmv.networks.network import Degrees, Network
from gpu_nmmv.networks.own import Collection, Generated

SPAN = 16
"""Between the sizes whose largest degrees are compared."""

HUB_GROWTH = 2
"""Over that span. A tail like Poisson's gives less, and P(k) ∝ k^-γ gives more if γ is below 5."""

DRIFT_SIGMAS = 4
"""Many pairs of sizes are compared, so it takes one more error than other evidence does."""


def sampled_sizes(network: Network) -> list[int]:
    """Those at which a user's family has shown a graph. There are none for a family whose degrees are known."""
    if isinstance(network, Generated):
        return sorted(network.probes)
    return list(network.sizes) if isinstance(network, Collection) else []


def last_three(network: Network) -> list[int]:
    """Up to three sampled sizes, about evenly over the last SPAN."""
    sizes = np.array(sampled_sizes(network))
    wanted = np.geomspace(max(sizes[-1] / SPAN, sizes[0]), sizes[-1], 3)
    return sorted({int(sizes[np.abs(np.log(sizes / size)).argmin()]) for size in wanted})


def hubs_grow(network: Network) -> bool:
    sizes = last_three(network)
    return bool(network.degrees(sizes[-1]).k[-1] > HUB_GROWTH * max(network.degrees(sizes[0]).k[-1], 1))


def differ(network: Network, small: int, large: int) -> bool:
    """Whether ⟨k⟩ or ⟨k²⟩ differs between two sizes by more than it would between two graphs of one family."""
    one, other = network.degrees(small), network.degrees(large)
    for power in (1, 2):
        (mean, variance), (other_mean, other_variance) = _moment(one, power), _moment(other, power)
        # A link has two ends, so a mean over the nodes varies up to twice as much as for independent degrees.
        error = math.sqrt(2 * max(variance, other_variance) * (1 / small + 1 / large))
        if abs(mean - other_mean) > DRIFT_SIGMAS * error:
            return True
    return False


def _moment(degrees: Degrees, power: int) -> tuple[float, float]:
    values = degrees.k.astype(float) ** power
    mean = float(values @ degrees.p)
    return mean, float((values - mean) ** 2 @ degrees.p)
