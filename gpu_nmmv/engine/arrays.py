"""The array operations that let an observable be measured wherever the spins and ages are: on the host or on a GPU.

An observable is written once, with the operators and functions that NumPy and CuPy share. `ArrayOperations` has the few
operations that differ between the two. The class here is for the host, and the CUDA backend has a subclass whose
methods give the same numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.networks.graphs.graph import Graph

_BITS_OF_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little").astype(float)
"""The eight bits of each of the 256 values of a byte, with the lowest first."""


class ArrayOperations:
    """The operations on the host. Arrays of agents have a row for each node, and a column or a bit for each replica."""

    def from_host(self, array: Any) -> Any:
        """Return a NumPy array in a form that can be combined with the spins and ages."""
        return array

    def to_host(self, array: Any) -> np.ndarray:
        """Return an array that lies with the spins and ages as a NumPy array on the host."""
        return np.asarray(array)

    def pack(self, flags: Any) -> Any:
        """Pack each row of 0s and 1s into bytes, with the first replica in the lowest bit."""
        return np.packbits(flags, axis=1, bitorder="little")

    def unpack(self, bits: Any, replicas: int) -> Any:
        """Return packed bits as 0s and 1s, in the shape (nodes, replicas)."""
        return np.unpackbits(bits, axis=1, count=replicas, bitorder="little")

    def count_bits(self, bits: Any, replicas: int) -> np.ndarray:
        """Return how many of each replica's packed bits are set, as floats on the host."""
        if replicas == 1:
            return np.array([float(np.count_nonzero(bits & 1))])
        # A histogram of each column of bytes is faster than unpacking it.
        counts = [np.bincount(byte_column, minlength=256) @ _BITS_OF_BYTES for byte_column in bits.T]
        return np.concatenate(counts)[:replicas]

    def neighbour_sums(self, graph: Graph, spins: Any) -> Any:
        """Return each agent's local field, which is the weighted sum of the spins of its in-neighbours."""
        return graph.neighbour_sums(spins)

    def histogram(self, classes: Any, count: int, weights: Any) -> np.ndarray:
        """Return, on the host, the summed weights for each replica and each of `count` classes.

        `classes` and `weights` have an entry for each agent, and `weights` can be None for weights of 1. Each replica's
        weights are added in the order of the nodes.
        """
        _, replicas = classes.shape
        bins = (classes + count * np.arange(replicas)).ravel()
        flat_weights = None if weights is None else weights.ravel()
        return np.bincount(bins, flat_weights, count * replicas).reshape(-1, count)


HOST = ArrayOperations()
"""The operations for arrays in the host's memory."""


class AgentArrays(NamedTuple):
    """The spins and ages of some consecutive groups of one realization, with their replicas side by side."""

    groups: range  # the positions of those groups in the batch
    bits: Any  # the packed spins, with a row for each node
    ages: Any  # in the shape (nodes, replicas)
    operations: ArrayOperations = HOST  # the operations that suit these arrays
