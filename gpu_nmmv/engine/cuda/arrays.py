"""The operations of `engine/arrays.py` on a device."""

from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import Arrays
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.layout import WARP
from gpu_nmmv.networks.graphs.graph import Graph

MOST_THREADS = 256

NODES_IN_A_LAUNCH = 2**17
"""Of a histogram, which takes them one after another. That keeps a launch far below a display's time limit."""


class DeviceArrays(Arrays):
    """The session's device and stream must be current. CuPy packs and unpacks only flat arrays."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu

    def put(self, array: Any) -> Any:
        return self._gpu.copy_of(np.ascontiguousarray(array))

    def get(self, array: Any) -> np.ndarray:
        return np.asarray(array.get())

    def pack(self, flags: Any) -> Any:
        nodes, replicas = flags.shape
        padded = self._gpu.cupy.zeros((nodes, replicas + -replicas % 8), np.uint8)
        padded[:, :replicas] = flags
        return np.packbits(padded.ravel(), bitorder="little").reshape(nodes, -1)

    def unpack(self, bits: Any, replicas: int) -> Any:
        return np.unpackbits(bits.ravel(), bitorder="little").reshape(len(bits), -1)[:, :replicas]

    def count_bits(self, bits: Any, replicas: int) -> np.ndarray:
        return self.get(self.unpack(bits, replicas).sum(axis=0, dtype=np.int64)).astype(float)

    def neighbour_sums(self, graph: Graph, spins: Any) -> Any:
        if graph.complete:
            return spins.sum(axis=0, dtype=np.int32) - spins
        matrix, (nodes, replicas) = graph.adjacency(), spins.shape
        rows = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.astype(np.int32)
        sums, threads = self._gpu.cupy.empty(spins.shape, np.int32), min(MOST_THREADS, WARP * -(-replicas // WARP))
        arguments = np.uint32(replicas), *map(self.put, rows), spins.astype(np.int8, order="C"), sums
        self._gpu.module.get_function("sum_neighbours")((nodes,), (threads,), arguments)
        return sums

    def histogram(self, classes: Any, count: int, weights: Any) -> np.ndarray:
        (nodes, replicas), cupy = classes.shape, self._gpu.cupy
        weights = cupy.ones(classes.shape, np.float64) if weights is None else weights.astype(np.float64, order="C")
        arrays = classes.astype(np.int32, order="C"), weights, cupy.zeros((count, replicas), np.float64)
        kernel = self._gpu.module.get_function("add_to_classes")
        for first in range(0, nodes, NODES_IN_A_LAUNCH):
            span = map(np.uint32, (replicas, first, min(first + NODES_IN_A_LAUNCH, nodes)))
            kernel((-(-replicas // WARP),), (WARP,), (*span, *arrays))
        return np.ascontiguousarray(self.get(arrays[-1]).T)
