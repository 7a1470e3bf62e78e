"""Dense cores, against the branching factors of random graphs."""

import networkx as nx
import numpy as np
import pytest

from gpu_nmmv.networks.resolve import resolve_network


def cores_of_family(family):
    network = resolve_network(family, None, False, None, None)
    for size in (1024, 2048, 4096):
        network.nearest(size)
    return network.cores


def with_cores(count):
    def family(size, seed):
        graph, nodes = nx.random_regular_graph(3, size, seed), 2 * round(size / 100)
        for core in range(count):
            links = nx.random_regular_graph(10, nodes, seed + core + 1).edges
            graph.add_edges_from((one + core * nodes, other + core * nodes) for one, other in links)
        return graph

    return family


def test_a_core_has_the_branching_of_its_links():
    core = cores_of_family(with_cores(1))[1]
    assert core.branching == pytest.approx(np.linalg.eigvals([[2, 0.2], [3, 9]]).max(), rel=0.01)
    assert core.branching_of_rest == pytest.approx(2, rel=0.05)
    assert core.share == pytest.approx(0.02, rel=0.15)


def test_several_cores_are_seen_too():
    assert cores_of_family(with_cores(3))[1].branching_of_rest < 2.1


def test_a_core_that_is_only_a_little_denser_is_seen_by_its_growth():
    def family(size, seed):
        nodes = 2 * round(size / 40)
        parts = nx.random_regular_graph(12, nodes, seed), nx.random_regular_graph(10, size - nodes, seed)
        graph = nx.disjoint_union(*parts)
        graph.add_edges_from((node, nodes + node) for node in range(nodes // 4))
        return graph

    assert cores_of_family(family)[1].branching == pytest.approx(11, rel=0.01)


def test_which_part_orders_first_depends_on_the_rule():
    """Hubs give the bulk the higher branching, but under the majority or a voter rule they count for less."""

    def family(size, seed):
        nodes = size // 16
        hubs = (size - nodes) // 10
        bulk = nx.Graph(nx.configuration_model([14] * hubs + [2] * (size - nodes - hubs), seed=seed))
        graph = nx.disjoint_union(bulk, nx.random_regular_graph(7, nodes, seed))
        graph.add_edge(0, size - 1)
        return graph

    cores = cores_of_family(family)
    for power in (1 / 2, 0):
        assert (cores[power].branching, cores[power].share) == pytest.approx((6, 1 / 16), rel=0.12)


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
