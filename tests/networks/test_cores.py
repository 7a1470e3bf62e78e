"""Dense cores are detected, and have the branching factors that theory gives for random graphs."""

import networkx as nx
import numpy as np
import pytest
from helpers import resolve_network

GLAUBER, MAJORITY, VOTER = 1, 1 / 2, 0
"""The exponent α of each kind of rule, by which a network lists its cores."""


def cores_of_family(family):
    network = resolve_network(family)
    for size in (1024, 2048, 4096):
        network.nearest_size(size)
    return network.cores


def family_with_cores(count):
    """Return a 3-regular family in which `count` groups of 2% of the nodes each also form a 10-regular graph."""

    def family(size, seed):
        graph = nx.random_regular_graph(3, size, seed)
        core_size = 2 * round(size / 100)
        for core in range(count):
            links = nx.random_regular_graph(10, core_size, seed + core + 1).edges
            first_node = core * core_size
            graph.add_edges_from((first_node + source, first_node + target) for source, target in links)
        return graph

    return family


@pytest.fixture(scope="module")
def single_core():
    return cores_of_family(family_with_cores(1))[GLAUBER]


def test_a_core_has_the_branching_factor_of_its_links(single_core):
    # A walk continues along links of the 3-regular graph or of the core, in these numbers.
    assert single_core.branching == pytest.approx(np.linalg.eigvals([[2, 0.2], [3, 9]]).max(), rel=0.01)


def test_the_rest_has_the_branching_factor_of_the_graph_without_the_core(single_core):
    assert single_core.branching_of_rest == pytest.approx(2, rel=0.05)


def test_a_core_has_its_share_of_the_nodes(single_core):
    assert single_core.share == pytest.approx(0.02, rel=0.15)


def test_several_cores_are_all_removed_from_the_rest():
    assert cores_of_family(family_with_cores(3))[GLAUBER].branching_of_rest < 2.1


def test_a_core_that_is_only_a_little_denser_is_seen_by_its_growth():
    def family(size, seed):
        core_size = 2 * round(size / 40)
        core = nx.random_regular_graph(12, core_size, seed)
        graph = nx.disjoint_union(core, nx.random_regular_graph(10, size - core_size, seed))
        graph.add_edges_from((node, core_size + node) for node in range(core_size // 4))
        return graph

    assert cores_of_family(family)[GLAUBER].branching == pytest.approx(11, rel=0.01)


def test_which_part_orders_first_depends_on_the_rule():
    """Hubs give the bulk the higher branching factor, but under the majority or a voter rule they count for less."""

    def family(size, seed):
        core_size = size // 16
        hubs = (size - core_size) // 10
        bulk = nx.Graph(nx.configuration_model([14] * hubs + [2] * (size - core_size - hubs), seed=seed))
        graph = nx.disjoint_union(bulk, nx.random_regular_graph(7, core_size, seed))
        graph.add_edge(0, size - 1)
        return graph

    cores = cores_of_family(family)
    for alpha in (MAJORITY, VOTER):
        assert (cores[alpha].branching, cores[alpha].share) == pytest.approx((6, 1 / 16), rel=0.12)


@pytest.mark.parametrize(
    "family",
    [
        lambda size, seed: nx.fast_gnp_random_graph(size, 4 / size, seed),
        lambda size, seed: nx.watts_strogatz_graph(size, 6, 0.05, seed),
        lambda size, seed: nx.random_geometric_graph(size, (10 / np.pi / size) ** 0.5, seed=seed),
        lambda size, seed: nx.grid_2d_graph(round(size**0.5), round(size**0.5)),
    ],
    ids=["random", "small world", "geometric", "open square"],
)
def test_dense_spots_that_stay_finite_are_no_core(family):
    assert not cores_of_family(family)
