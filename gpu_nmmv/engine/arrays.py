"""Where spins and ages lie while they are measured: in the host's memory, or on a device.

Observables are written once, with the operators and functions that NumPy and CuPy share. `Arrays` has the few
operations that differ between the two. Each gives the same numbers in both places.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.networks.graphs.graph import Graph

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little").astype(float)


class Arrays:
    """On the host. Arrays of agents have a row for each node, and a column or a bit for each replica."""

    def put(self, array: Any) -> Any:
        """Return a NumPy array as one that can be combined with the spins and ages."""
        return array

    def get(self, array: Any) -> np.ndarray:
        """The reverse of `put`."""
        return np.asarray(array)

    def pack(self, flags: Any) -> Any:
        return np.packbits(flags, axis=1, bitorder="little")

    def unpack(self, bits: Any, replicas: int) -> Any:
        return np.unpackbits(bits, axis=1, count=replicas, bitorder="little")

    def count_bits(self, bits: Any, replicas: int) -> np.ndarray:
        """Return how many of each replica's bits are set, as floats on the host."""
        if replicas == 1:
            return np.array([float(np.count_nonzero(bits & 1))])
        return np.concatenate([np.bincount(column, minlength=256) @ _BITS for column in bits.T])[:replicas]

    def neighbour_sums(self, graph: Graph, spins: Any) -> Any:
        return graph.neighbour_sums(spins)

    def histogram(self, classes: Any, count: int, weights: Any) -> np.ndarray:
        """Return, on the host, the summed weights for each replica and each of `count` classes.

        Each replica's weights are added in the order of the nodes. They are 1 if `weights` is None.
        """
        replicas = classes.shape[1]
        places = (classes + count * np.arange(replicas)).ravel()
        return np.bincount(places, None if weights is None else weights.ravel(), count * replicas).reshape(-1, count)


HOST = Arrays()


class Agents(NamedTuple):
    """The spins and ages of some consecutive groups of one realization, side by side."""

    groups: range  # their places in the batch
    bits: Any  # the spins, with a bit for each replica, the low bit first
    ages: Any
    arrays: Arrays = HOST
