"""Observables on a lattice, from the Fourier transform of its spins. Distances count cells."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gpu_nmmv.engine.observables.view import Along, Box, Ratio, View, observable

SINGLY, WIDENING = 512, 1.02
"""Distances and shells of wave vectors are all kept up to the first. Further ones grow by the second."""

NODES_AT_ONCE = 2**22
"""Of the replicas that are transformed together. They then take up to 180 MB."""

TRANSFORM_BYTES = 42
"""Memory for each node of a replica that is being transformed."""

HALF_HEIGHT = 0.5


def _thinned(first: int, last: int) -> np.ndarray:
    far = np.geomspace(SINGLY, max(last, SINGLY), 2 + int(np.log(max(last / SINGLY, 1)) / np.log(WIDENING)))
    return np.unique(np.r_[first : SINGLY + 1, np.rint(far)].clip(max=last).astype(np.int64))


def distances(box: Box, size: int) -> np.ndarray:
    return _thinned(0, box.side(size) // 2)


@lru_cache(maxsize=4)
def _shells(box: Box, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each wave vector of a real transform: its shell, how many it stands for, and its length in 2π / L.

    Lengths are known only where the axes are alike and at right angles. Elsewhere, only vectors along an axis count.
    """
    side = box.side(size)
    whole, half = np.minimum(np.arange(side), side - np.arange(side)), np.arange(side // 2 + 1)
    parts = np.meshgrid(*[whole] * (box.dimension - 1), half, indexing="ij", sparse=True)
    lengths = np.sqrt(sum(part**2 for part in parts))
    counted = (lengths > 0) & (np.rint(lengths) <= side // 2)
    if not box.cubic:
        counted &= sum(part > 0 for part in parts) == 1
    weights = counted * np.where((parts[-1] == 0) | (2 * parts[-1] == side), 1, 2)  # with its mirror image
    shells = np.searchsorted(_thinned(1, side // 2), np.rint(lengths), "right").clip(min=1) - 1
    return shells.ravel(), weights.ravel(), lengths.ravel()


def wavenumbers(box: Box, size: int) -> np.ndarray:
    """The mean of each shell."""
    shells, weights, lengths = _shells(box, size)
    return np.asarray(
        2 * np.pi / box.side(size) * np.bincount(shells, weights * lengths) / np.bincount(shells, weights)
    )


def _transforms(view: View, box: Box) -> Iterator[np.ndarray]:
    """Of some replicas at a time, with the axes: replica, those of the lattice, and the node in a cell."""
    from scipy.fft import rfftn

    nodes = view.graph.nodes
    shape, at_once = (-1, *[box.side(nodes)] * box.dimension, box.cell), max(1, NODES_AT_ONCE // nodes)
    for first in range(0, view.group.count, at_once):
        spins = view.spins[:, first : first + at_once].T.astype(float, order="C")
        yield rfftn(spins.reshape(shape), axes=box.axes)


def _summed_products(view: View) -> np.ndarray:
    """Of each spin with that r cells further, over the nodes and the axes. Two observables share them."""
    from scipy.fft import irfftn

    assert view.box
    box, nodes, sums = view.box, view.graph.nodes, []
    if "products" not in view.shared:
        for transform in _transforms(view, box):
            power = (transform.real**2 + transform.imag**2).sum(axis=-1)
            products = irfftn(power, [box.side(nodes)] * box.dimension, box.axes).reshape(len(power), -1)
            strides = box.side(nodes) ** np.arange(box.dimension)
            # They are whole numbers, so rounding makes them the same on every machine.
            sums.append(np.rint(products[:, strides[:, None] * distances(box, nodes)]).sum(axis=1))
        view.shared["products"] = np.vstack(sums)
    return view.shared["products"]


DISTANCES = Along("distance", distances)


@observable("correlation $C(r)$", along=DISTANCES, on_lattice=True, span=1)
def correlation(view: View) -> Ratio:
    """The mean of s(x) s(x + r), along the lattice's axes."""
    assert view.box
    return _summed_products(view), view.graph.nodes * view.box.dimension


def _at_half_height(curves: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Where each curve first falls to HALF_HEIGHT, between two of its places. NaN if it never does."""
    after = (curves <= HALF_HEIGHT).argmax(axis=-1)
    before = np.maximum(after - 1, 0)
    high, low = (np.take_along_axis(curves, place[..., None], -1)[..., 0] for place in (before, after))
    share = (high - HALF_HEIGHT) / np.where(after > 0, high - low, np.nan)
    return np.asarray(places[before] + share * (places[after] - places[before]))


@observable("domain length", along=DISTANCES, on_lattice=True, derive=_at_half_height, transient=True)
def domain_length(view: View) -> Ratio:
    """The distance at which the mean correlation has fallen to a half."""
    return correlation(view)


@observable("structure factor $S(k)$", along=Along("wavenumber", wavenumbers), on_lattice=True, fractional=True)
def structure_factor(view: View) -> Ratio:
    """|Σ s(x) exp(i k x)|² / N, averaged over a shell of wave vectors k. The nodes of a cell count as at one x."""
    assert view.box
    shells, weights, _ = _shells(view.box, view.graph.nodes)
    sums = [
        np.bincount(shells, weights * np.abs(of_replica.sum(axis=-1)).ravel() ** 2)
        for transform in _transforms(view, view.box)
        for of_replica in transform
    ]
    return np.array(sums), view.graph.nodes * np.bincount(shells, weights)[None]
