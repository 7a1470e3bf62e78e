"""Lattices and the other networks in space have the geometry that defines them."""

import random
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import Delaunay

from gpu_nmmv.networks.families.specification import parse_family
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.networks.graphs.graph import from_edges
from gpu_nmmv.networks.graphs.lattices import LATTICES


def networkx_graph(spec, size, seed=0):
    return nx.from_scipy_sparse_array(parse_family(spec).graph(size, seed).adjacency())


def rotations(items):
    return [items[first:] + items[:first] for first in range(len(items))]


@pytest.mark.parametrize(
    "faces",
    ["3.3.3.3.3.3", "4.4.4.4", "6.6.6", "3.6.3.6", "3.4.6.4", "3.12.12", "4.6.12", "4.8.8", "3.3.3.3.6", "3.3.4.3.4",
     "3.3.3.4.4"],
)  # fmt: skip
def test_every_node_of_an_archimedean_lattice_has_its_faces_in_order(faces):
    lattice = parse_family(f"archimedean:{faces}").lattice
    expected = [int(corners) for corners in faces.split(".")]
    graph = networkx_graph(lattice.name, lattice.nodes(28))
    assert {k for _, k in graph.degree} == {len(expected)} == {lattice.degree}
    for node in range(lattice.nodes_per_cell):
        planar, embedding = nx.check_planarity(nx.ego_graph(graph, node, 12))
        assert planar
        clockwise = [len(embedding.traverse_face(node, neighbour)) for neighbour in embedding.neighbors_cw_order(node)]
        assert expected in rotations(clockwise) + rotations(clockwise[::-1])


@pytest.mark.parametrize("name", LATTICES)
def test_the_shortest_side_loses_no_bond(name):
    lattice = LATTICES[name]
    assert set(parse_family(name).graph(lattice.nodes(3), 0).degrees) == {lattice.degree}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("hypercubic:d=1", nx.cycle_graph(7)),
        ("hypercubic:d=4", nx.grid_graph([4] * 4, periodic=True)),
        ("moore", nx.strong_product(nx.cycle_graph(5), nx.cycle_graph(5))),
        ("rewired:p=0", nx.grid_graph([6, 6], periodic=True)),
    ],
)
def test_a_lattice_equals_its_product_of_rings(spec, expected):
    numbered = nx.convert_node_labels_to_integers(expected, ordering="sorted")
    assert nx.utils.edges_equal(networkx_graph(spec, len(expected)).edges, numbered.edges)


@pytest.fixture(scope="module")
def square():
    return networkx_graph("square", 100**2)


@pytest.fixture(scope="module")
def rewired():
    return networkx_graph("rewired:p=0.2", 100**2)


def test_rewiring_keeps_the_number_of_bonds(square, rewired):
    assert len(rewired.edges) == len(square.edges)


def test_rewiring_moves_its_share_of_the_bonds(square, rewired):
    moved = len(nx.difference(rewired, square).edges)
    assert abs(moved - 0.2 * 20000) < 4 * np.sqrt(20000 * 0.2 * 0.8)


def test_rewiring_moves_only_one_end_of_a_bond(rewired):
    """Each node is the fixed end of two bonds."""
    assert min(k for _, k in rewired.degree) == 2


@pytest.mark.parametrize("size", [60, 3000])
def test_delaunay_is_the_triangulation_of_a_torus(size):
    points = generators.numpy_generator(random.Random(5)).random_sample((size, 2))
    points = points[np.argsort(points[:, 0])]
    triangles = Delaunay(np.vstack([points + shift for shift in product((0, -1, 1), repeat=2)])).simplices
    sides = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    graph = parse_family("delaunay").graph(size, 5)
    assert graph.fingerprint == from_edges(size, sides[sides.min(axis=1) < size] % size).fingerprint
    assert len(graph.edge_list()) == 3 * size


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("archimedean:3.5.7 --side 4", "Archimedean lattice"),
        ("hypercubic:d=0 --side 4", "d must"),
        ("kagome --size 128", "108 (--side 6) and 147 (--side 7)"),
        ("kagome:L=4", "takes no parameters"),
        ("rewired:p=2 --side 8", "p must"),
        ("delaunay --size 5", "16 nodes or more"),
    ],
)
def test_an_impossible_lattice_is_refused_with_the_cause(nmmv, line, cause):
    assert cause in nmmv(f"network {line}", status=2).stderr
