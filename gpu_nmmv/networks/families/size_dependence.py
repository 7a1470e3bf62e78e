"""Testing whether the degree distribution of a user's graphs changes with their size.

If it does, the critical noise moves with the size too, and an extrapolation to infinite size must allow for that. For a
built-in family the answer is known. For a custom family or several given graphs, we judge it from the graphs that we
have seen, which may be only one of each size.
"""

import math

import numpy as np

from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.networks.families.collection import GraphCollection
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.network import Network

SIZE_SPAN = 16
"""We compare the largest degrees at two sizes that differ by about this factor."""

HUB_GROWTH = 2
"""Hubs count as growing if the largest degree rises by more than this factor over the `SIZE_SPAN`.

A tail like that of a Poisson distribution gives less, and P(k) ∝ k^-γ gives more if γ is below 5.
"""

SIGNIFICANT_ERRORS = 4
"""Two moments differ if they are this many standard errors apart.

That is one more than we ask of other evidence, because many pairs of sizes are compared.
"""


def sampled_sizes(network: Network) -> list[int]:
    """Return the sizes at which we have seen a graph of the user's. A built-in family or a single graph has none."""
    if isinstance(network, CustomFamily):
        return sorted(network.probes)
    if isinstance(network, GraphCollection):
        return list(network.sizes)
    return []


def comparison_sizes(network: Network) -> list[int]:
    """Return up to three sampled sizes that are spread geometrically over the `SIZE_SPAN` below the largest."""
    sizes = np.array(sampled_sizes(network))
    smallest, largest = sizes[0], sizes[-1]
    targets = np.geomspace(max(largest / SIZE_SPAN, smallest), largest, 3)
    nearest_indices = [np.abs(np.log(sizes / target)).argmin() for target in targets]  # on a logarithmic scale
    return sorted({int(sizes[index]) for index in nearest_indices})


def has_growing_hubs(network: Network) -> bool:
    """Return whether the largest degree grows with the size, as it does under a heavy-tailed distribution."""
    sizes = comparison_sizes(network)
    k_max_at_smallest_size = network.degrees(sizes[0]).k.max()
    k_max_at_largest_size = network.degrees(sizes[-1]).k.max()
    return bool(k_max_at_largest_size > HUB_GROWTH * max(k_max_at_smallest_size, 1))


def degrees_differ(network: Network, small_size: int, large_size: int) -> bool:
    """Return whether ⟨k⟩ or ⟨k²⟩ differs between two sizes by more than it would between two graphs of one ensemble."""
    small_degrees = network.degrees(small_size)
    large_degrees = network.degrees(large_size)
    for power in (1, 2):
        small_mean, small_variance = _mean_and_variance(small_degrees, power)
        large_mean, large_variance = _mean_and_variance(large_degrees, power)
        # A link has two ends, so a mean over the nodes has up to twice the variance that independent degrees give.
        error = math.sqrt(2 * max(small_variance, large_variance) * (1 / small_size + 1 / large_size))
        if abs(small_mean - large_mean) > SIGNIFICANT_ERRORS * error:
            return True
    return False


def _mean_and_variance(degrees: DegreeDistribution, power: int) -> tuple[float, float]:
    """Return the mean and the variance of k^power over the nodes."""
    values = degrees.k.astype(float) ** power
    mean = float(values @ degrees.p)
    return mean, float((values - mean) ** 2 @ degrees.p)
