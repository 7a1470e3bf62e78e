"""The built-in families give the graphs that they promise, and graphs survive conversion and export."""

import random

import networkx as nx
import numpy as np
import pytest
from helpers import resolve_network
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import gpu_nmmv
from gpu_nmmv.networks.families.specification import parse_family
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.networks.graphs.graph import QUAD, Graph, from_edges

NODES = 12
EDGE_LISTS = st.lists(st.tuples(st.integers(0, NODES - 1), st.integers(0, NODES - 1)))
RANDOM_FAMILIES = ["rr:k=5", "er:k=5", "sf:gamma=2.5,kmin=2", "ba:m=3", "ws:k=4,p=0.3", "delaunay"]
EXPORT_SUFFIXES = ["txt", "csv", "mtx", "net", "graphml", "npz"]


def build(spec, size, seed=1, realization=0) -> Graph:
    return parse_family(spec).realization(size, seed, realization)


@given(EDGE_LISTS)
def test_a_row_holds_each_neighbour_once_before_its_padding(pairs):
    graph = from_edges(NODES, np.array(pairs, int))
    for node in range(NODES):
        neighbours = sorted({end for pair in pairs if node in pair for end in pair} - {node})
        padding = [NODES] * (-len(neighbours) % QUAD)
        assert graph.neighbours[QUAD * graph.rows[node] : QUAD * graph.rows[node + 1]].tolist() == neighbours + padding


@given(EDGE_LISTS)
def test_the_edge_list_rebuilds_the_same_graph(pairs):
    graph = from_edges(NODES, np.array(pairs, int))
    assert from_edges(NODES, graph.edge_list()).fingerprint == graph.fingerprint


@pytest.mark.parametrize("spec", RANDOM_FAMILIES)
def test_the_same_realization_has_the_same_graph(spec):
    assert build(spec, 200).fingerprint == build(spec, 200).fingerprint


@pytest.mark.parametrize("spec", RANDOM_FAMILIES)
def test_another_seed_or_realization_has_another_graph(spec):
    graphs = [build(spec, 200), build(spec, 200, realization=1), build(spec, 200, seed=2)]
    assert len({graph.fingerprint for graph in graphs}) == 3


@pytest.mark.parametrize(("k", "size"), [(0, 5), (3, 4), (20, 10**4), (57, 60), (20, 50000)])
def test_every_node_of_a_regular_graph_has_the_degree_k(k, size):
    assert (build(f"rr:k={k}", size).degrees == k).all()


@pytest.mark.parametrize(("gamma", "kmax"), [(3, 31), (2.2, 300)])
def test_a_scale_free_graph_keeps_the_drawn_degrees(gamma, kmax):
    drawn = generators.power_law_degrees(1000, random.Random(4), gamma, 3, kmax)
    assert parse_family(f"sf:gamma={gamma},kmin=3,kmax={kmax}").graph(1000, 4).degrees.tolist() == drawn


@pytest.mark.parametrize("spec", ["er:k=6", "sf:gamma=3,kmin=4", "ba:m=3", "ws:k=6,p=0.4", "rewired:p=0.3", "delaunay"])
def test_degrees_follow_the_distribution_that_theory_uses(spec):
    size = 22500
    distribution = parse_family(spec).degrees(size)
    is_common = distribution.p > 0.002  # the rare degrees share one bin
    counts = np.bincount(build(spec, size).degrees, minlength=distribution.k.max() + 1)[distribution.k[is_common]]
    observed = [*counts, size - counts.sum()]
    expected = size * np.r_[distribution.p[is_common], distribution.p[~is_common].sum()]
    assert chisquare(observed, expected).pvalue > 0.001


@pytest.fixture
def generator_of_large_graphs(monkeypatch):
    """Make even small graphs with the pairing of stubs that large ones use."""
    monkeypatch.setattr(generators, "MANY_EDGES", 0)


@pytest.mark.usefixtures("generator_of_large_graphs")
def test_large_graphs_keep_the_drawn_degrees():
    drawn = generators.power_law_degrees(900, random.Random(4), 2, 3, 30)
    assert parse_family("sf:gamma=2,kmin=3").graph(900, 4).degrees.tolist() == drawn


@pytest.mark.usefixtures("generator_of_large_graphs")
def test_large_graphs_have_as_many_triangles_as_uniformly_random_ones():
    """A random regular graph has a Poisson number of triangles, with the mean (k - 1)³ / 6."""
    expected = (5 - 1) ** 3 / 6
    graphs = [nx.Graph(build("rr:k=5", 400, seed).edge_list().tolist()) for seed in range(100)]
    triangles = [sum(nx.triangles(graph).values()) / 3 for graph in graphs]
    assert abs(np.mean(triangles) - expected) < 4 * np.sqrt(expected / len(graphs))


def test_the_default_cut_off_is_the_square_root_of_the_size():
    assert 40 < build("sf:gamma=2,kmin=2", 2500).degrees.max() <= 50


@pytest.mark.parametrize(
    ("name", "size", "degree", "girth", "second_shell"),
    [
        ("square", 64, 4, 4, 8),
        ("cubic", 512, 6, 4, 18),
        ("triangular", 64, 6, 3, 12),
        ("honeycomb", 128, 3, 6, 6),
        ("complete", 9, 8, 3, 0),
    ],
)
def test_every_node_of_a_lattice_has_its_known_surroundings(name, size, degree, girth, second_shell):
    graph = nx.from_scipy_sparse_array(build(name, size).adjacency())
    assert {k for _, k in graph.degree} == {degree}
    assert nx.girth(graph) == girth
    assert {len(nx.descendants_at_distance(graph, node, 2)) for node in graph} == {second_shell}


def test_cycles_are_counted_where_leaves_are_too_rare_to_show():
    for k in range(30, 60):
        assert parse_family(f"er:k={k}").min_representative_size == pytest.approx(16 / (k / 2 - 1))


MULTIGRAPH = nx.MultiDiGraph([("a", "b"), ("b", "a"), ("a", "b"), ("c", "c"), ("b", "d")])


def test_a_multigraph_keeps_the_names_of_its_nodes():
    assert resolve_network(MULTIGRAPH, direction="both").names.tolist() == ["a", "b", "c", "d"]


def test_a_multigraph_becomes_a_simple_graph():
    assert resolve_network(MULTIGRAPH, direction="both").given.edge_list().tolist() == [[0, 1], [1, 3]]


@pytest.mark.parametrize("to_matrix", [nx.to_scipy_sparse_array, nx.to_numpy_array])
def test_a_matrix_gives_the_same_network_as_its_graph(to_matrix):
    from_matrix = resolve_network(to_matrix(MULTIGRAPH), direction="both")
    assert from_matrix.identity == resolve_network(MULTIGRAPH, direction="both").identity


def test_the_largest_component_keeps_the_names_of_its_nodes():
    assert resolve_network(MULTIGRAPH, largest_component=True, direction="both").names.tolist() == ["a", "b", "d"]


@pytest.mark.parametrize("suffix", EXPORT_SUFFIXES)
def test_an_exported_network_reads_back_with_its_isolated_nodes(tmp_path, suffix):
    path = tmp_path / f"graph.{suffix}"
    table = gpu_nmmv.network("er:k=2", size=80, realization=3, export=path)
    assert table["isolated"].iloc[0] > 0
    assert resolve_network(path).given.fingerprint == build("er:k=2", 80, realization=3).fingerprint


@pytest.mark.parametrize("suffix", EXPORT_SUFFIXES)
def test_an_export_does_not_overwrite_a_file(tmp_path, suffix):
    path = tmp_path / f"graph.{suffix}"
    path.write_text("precious")
    with pytest.raises(gpu_nmmv.InputError, match="exists"):
        gpu_nmmv.network("er:k=2", size=80, export=path)
    assert path.read_text() == "precious"
