import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import gpu_nmmv
from gpu_nmmv.networks import generators
from gpu_nmmv.networks.graph import from_edges
from gpu_nmmv.networks.names import parse_family
from gpu_nmmv.networks.resolve import resolve_network


def build(spec, size, seed=1, realization=0):
    return parse_family(spec).realization(size, seed, realization)


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11))))
def test_rows_hold_each_neighbour_once_then_ghosts(pairs):
    graph = from_edges(12, np.array(pairs, int))
    for node in range(12):
        expected = sorted({a + b - node for a, b in pairs if node in (a, b) and a != b})
        padded = graph.neighbours[4 * graph.rows[node] : 4 * graph.rows[node + 1]].tolist()
        assert padded == expected + [12] * (-len(expected) % 4)
    assert from_edges(12, graph.edge_list()).fingerprint == graph.fingerprint


@pytest.mark.parametrize("spec", ["rr:k=5", "er:k=5", "sf:gamma=2.5,kmin=2", "ba:m=3", "ws:k=4,p=0.3", "delaunay"])
def test_a_seed_and_a_realization_fix_the_graph(spec):
    prints = [build(spec, 200, *which).fingerprint for which in ((1, 0), (1, 0), (1, 1), (2, 0))]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3


@pytest.mark.parametrize(("k", "size"), [(0, 5), (3, 4), (20, 10**4), (57, 60), (20, 50000)])
def test_regular(k, size):
    assert (build(f"rr:k={k}", size).degrees == k).all()


@pytest.mark.parametrize(("gamma", "kmax"), [(3, 31), (2.2, 300)])
def test_scale_free_keeps_the_drawn_degrees(gamma, kmax):
    drawn = generators.power_law_degrees(1000, random.Random(4), gamma, 3, kmax)
    assert parse_family(f"sf:gamma={gamma},kmin=3,kmax={kmax}").graph(1000, 4).degrees.tolist() == drawn


@pytest.mark.parametrize("spec", ["er:k=6", "sf:gamma=3,kmin=4", "ba:m=3", "ws:k=6,p=0.4", "rewired:p=0.3", "delaunay"])
def test_degrees_follow_the_distribution_that_theory_uses(spec):
    graph, expected = build(spec, 22500), parse_family(spec).degrees(22500)
    common = expected.p > 0.002
    counts = np.bincount(graph.degrees, minlength=expected.k.max() + 1)[expected.k[common]]
    assert (
        chisquare([*counts, 22500 - counts.sum()], 22500 * np.r_[expected.p[common], expected.p[~common].sum()]).pvalue
        > 0.001
    )


def test_large_graphs_keep_their_degrees_and_are_as_clustered_as_chance(monkeypatch):
    monkeypatch.setattr(generators, "MANY_EDGES", 0)
    drawn = generators.power_law_degrees(900, random.Random(4), 2, 3, 30)
    assert parse_family("sf:gamma=2,kmin=3").graph(900, 4).degrees.tolist() == drawn
    # A random regular graph has a Poisson number of triangles, (k - 1)³ / 6 on average.
    triangles = [
        sum(nx.triangles(nx.Graph(build("rr:k=5", 400, seed).edge_list().tolist())).values()) for seed in range(100)
    ]
    assert abs(np.mean(triangles) / 3 - 64 / 6) < 4 * np.sqrt(64 / 6 / 100)


def test_the_default_cut_off_is_structural():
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
def test_lattices(name, size, degree, girth, second_shell):
    graph = nx.from_scipy_sparse_array(build(name, size).adjacency())
    assert {k for _, k in graph.degree} == {degree}
    assert nx.girth(graph) == girth
    assert {len(nx.descendants_at_distance(graph, node, 2)) for node in graph} == {second_shell}


def test_python_objects_become_simple_graphs():
    multi = nx.MultiDiGraph([("a", "b"), ("b", "a"), ("a", "b"), ("c", "c"), ("b", "d")])
    network = resolve_network(multi, direction="both")
    assert network.names.tolist() == ["a", "b", "c", "d"]
    assert network.given.edge_list().tolist() == [[0, 1], [1, 3]]
    for matrix in (nx.to_scipy_sparse_array(multi), nx.to_numpy_array(multi)):
        assert resolve_network(matrix, direction="both").identity == network.identity
    assert resolve_network(multi, largest_component=True, direction="both").names.tolist() == ["a", "b", "d"]


@pytest.mark.parametrize("suffix", ["txt", "csv", "mtx", "net", "graphml", "npz"])
def test_an_exported_network_reads_back_and_is_not_overwritten(tmp_path, suffix):
    path = tmp_path / f"graph.{suffix}"
    table = gpu_nmmv.network("er:k=2", size=80, realization=3, export=path)
    assert table["isolated"].iloc[0] > 0
    assert resolve_network(path).given.fingerprint == build("er:k=2", 80, realization=3).fingerprint
    with pytest.raises(gpu_nmmv.InputError, match="exists"):
        gpu_nmmv.network("er:k=2", size=80, export=path)


def test_loops_are_counted_where_leaves_are_too_rare_to_show():
    for k in range(30, 60):
        assert parse_family(f"er:k={k}").smallest == pytest.approx(16 / (k / 2 - 1))
