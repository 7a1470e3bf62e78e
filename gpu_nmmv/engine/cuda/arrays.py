"""The array operations that observables need, carried out on a device.

`engine/arrays.py` defines these operations and implements them for the host. Both versions give exactly the same
numbers. Arrays of agents have a row for each node, and a column or a bit for each replica. NumPy's functions pass a
CuPy array on to CuPy, so calls such as `np.packbits` run on the device here.
"""

import math
from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import ArrayOperations
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.kernels import WARP_SIZE, whole_warps
from gpu_nmmv.networks.graphs.graph import Graph

MAX_THREADS = 256
"""The most threads in a block of the kernel `sum_neighbours`, as its launch bounds say."""

HISTOGRAM_NODES_PER_LAUNCH = 2**17
"""A histogram goes through the nodes one after another. This many in one launch keep it far below the time after which
a GPU that drives a display kills a kernel."""


class DeviceArrays(ArrayOperations):
    """The operations on CuPy's arrays. Every method needs the session's device and stream to be current."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu

    def from_host(self, array: Any) -> Any:
        """Copy an array to the device."""
        return self._gpu.upload(np.ascontiguousarray(array))

    def to_host(self, array: Any) -> np.ndarray:
        """Copy an array to the host."""
        return np.asarray(array.get())

    def pack(self, flags: Any) -> Any:
        """Pack each row of booleans into bits. CuPy packs only flat arrays, so rows are padded to whole bytes."""
        nodes, replicas = flags.shape
        padded = self._gpu.cupy.zeros((nodes, 8 * math.ceil(replicas / 8)), np.uint8)
        padded[:, :replicas] = flags
        return np.packbits(padded.ravel(), bitorder="little").reshape(nodes, -1)

    def unpack(self, bits: Any, replicas: int) -> Any:
        """Unpack each row of bits into a 0 or 1 for each replica."""
        return np.unpackbits(bits.ravel(), bitorder="little").reshape(len(bits), -1)[:, :replicas]

    def count_bits(self, bits: Any, replicas: int) -> np.ndarray:
        """Return how many of each replica's bits are set, as floats on the host."""
        return self.to_host(self.unpack(bits, replicas).sum(axis=0, dtype=np.int64)).astype(float)

    def neighbour_sums(self, graph: Graph, spins: Any) -> Any:
        """Return, for each agent, the sum of its neighbours' spins times the weights of their links."""
        if graph.complete:
            return spins.sum(axis=0, dtype=np.int32) - spins
        matrix = graph.adjacency()
        nodes, replicas = spins.shape
        sums = self._gpu.cupy.empty(spins.shape, np.int32)
        arguments = (
            np.uint32(replicas),
            self.from_host(matrix.indptr.astype(np.uint64)),
            self.from_host(matrix.indices.astype(np.uint32)),
            self.from_host(matrix.data.astype(np.int32)),
            spins.astype(np.int8, order="C"),
            sums,
        )
        threads = min(MAX_THREADS, whole_warps(replicas))
        self._gpu.module.get_function("sum_neighbours")((nodes,), (threads,), arguments)
        return sums

    def histogram(self, classes: Any, count: int, weights: Any) -> np.ndarray:
        """Return, on the host, each replica's summed weights in each of `count` bins.

        `classes` holds each agent's bin. If `weights` is None, every agent has the weight 1.
        """
        cupy = self._gpu.cupy
        nodes, replicas = classes.shape
        weights = cupy.ones(classes.shape, np.float64) if weights is None else weights.astype(np.float64, order="C")
        bins = classes.astype(np.int32, order="C")
        totals = cupy.zeros((count, replicas), np.float64)
        kernel = self._gpu.module.get_function("add_to_classes")
        blocks = math.ceil(replicas / WARP_SIZE)
        for first_node in range(0, nodes, HISTOGRAM_NODES_PER_LAUNCH):
            end_node = min(first_node + HISTOGRAM_NODES_PER_LAUNCH, nodes)
            scalars = map(np.uint32, (replicas, first_node, end_node))
            kernel((blocks,), (WARP_SIZE,), (*scalars, bins, weights, totals))
        return np.ascontiguousarray(self.to_host(totals).T)
