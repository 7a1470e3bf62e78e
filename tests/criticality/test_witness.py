"""What theory says of limits and sizes, against sums that can be done by hand."""

import math

import networkx as nx
import numpy as np
import pytest
from helpers import system_of
from scipy.special import expit

from gpu_nmmv.criticality.search.shape import look_ahead
from gpu_nmmv.criticality.search.sizes import faithful_size
from gpu_nmmv.criticality.witness import Witness
from gpu_nmmv.networks.names import parse_family
from gpu_nmmv.theory.hmf import majority_gain


def witness(network, rule="majority", notes=None):
    system = system_of(network, rule=rule, regime="standard")
    look_ahead(system.network, 4096)
    return Witness(system, 0.0, notes)


def per_degree(spin, degree, opposed, temperature):
    return expit(-2 * (degree - 2 * opposed) / (max(degree, 1) * temperature))


@pytest.mark.parametrize(
    ("network", "rule", "diverges"),
    [
        ("sf:gamma=2.5,kmin=4", "majority", True),
        ("sf:gamma=2.6,kmin=4", "majority", False),
        ("sf:gamma=2.2,kmin=4,kmax=300", "majority", False),
        ("ba:m=3", "majority", False),
        ("ba:m=3", "glauber", True),
        ("sf:gamma=3.1,kmin=2", "glauber", False),
        ("ba:m=3", per_degree, False),
        ("complete", "majority", True),
        ("complete", "threshold:t=0.55", False),
        ("complete", "q-voter:q=3", False),
    ],
)
def test_a_limit_follows_from_the_tail_and_the_rules_own_tables(network, rule, diverges):
    assert witness(network, rule).diverges == diverges


def test_the_limit_of_a_growing_cut_off_is_that_of_the_whole_tail():
    k = np.arange(4.0, 10**7)
    exact = 0.5 - 0.5 * (k**-2.7).sum() / (k**-2.7 @ majority_gain(k))
    own = witness("sf:gamma=3.7,kmin=4")
    assert abs(own.limit - exact) < own.gap(10**4) / 100


def test_a_search_goes_to_the_sizes_that_hold_a_rare_hub():
    own = witness("degrees:4=9999,60=1", "glauber")
    assert own.gap(10**4) < 1e-9 < 0.05 < own.gap(2048)
    assert (faithful_size(own, 256, 0.01), faithful_size(own, 256, 1)) == (10**4, 256)


@pytest.mark.parametrize(("weights", "plain"), [("4=9999,60=1", 4), ("3=199,25=1", 3), ("6=499,40=1", 6)])
def test_hubs_move_the_ising_models_critical_point_as_the_exact_one(weights, plain):
    def exact(branching):
        return 1 / math.atanh(1 / branching)

    own = witness(f"degrees:{weights}", "glauber")
    moved = own.limit - witness(f"rr:k={plain}", "glauber").critical(100)
    assert moved == pytest.approx(exact(own.network.degrees(None).branching) - exact(plain - 1), rel=0.1)


@pytest.mark.parametrize("size", [1056, 1980])
def test_the_shift_by_links_is_that_of_real_graphs(size):
    """On an annealed network of two degrees, T_c is the largest eigenvalue of the links between the classes."""
    own, shifts = witness("degrees:4=131,45=1", "glauber"), []
    for seed in range(40):
        graph = own.network.graph(size, seed)
        is_hub = (graph.degrees > 4)[graph.edge_list()].astype(int)
        links = np.zeros((2, 2))
        np.add.at(links, (is_hub[:, 0], is_hub[:, 1]), 1)
        each = (links + links.T) / np.bincount(graph.degrees > 4)[:, None]
        shifts.append(np.linalg.eigvals(each).max() - own.critical(size))
    error = np.std(shifts, ddof=1) / math.sqrt(len(shifts))
    assert abs(np.mean(shifts) - own.shift_by_links(size)) < 3 * error < abs(np.mean(shifts))


def test_a_search_goes_to_the_sizes_that_link_hubs_at_random():
    own = witness("degrees:4=131,45=1", "glauber")
    assert (faithful_size(own, 256, 0.06), faithful_size(own, 256, 1)) == (2112, 256)


def test_under_a_threshold_disorder_always_lasts_on_the_complete_graph():
    ends = witness("complete", "inertia:theta=0.11").ends(100)
    assert math.isnan(ends.noise)
    assert ends.discontinuous


def test_a_users_family_is_asked_whether_its_degrees_drift():
    def grid(size, seed):
        return nx.grid_2d_graph(*[math.isqrt(size)] * 2)

    random = witness(lambda size, seed: nx.fast_gnp_random_graph(size, 3 / size, seed))
    hubs, bounded = witness(lambda size, seed: nx.barabasi_albert_graph(size, 2, seed)), witness(grid)
    assert [(each.degrees_move, each.sees_no_end) for each in (random, hubs, bounded)] == [
        (False, False), (True, True), (True, False),
    ]  # fmt: skip
    assert abs(bounded.limit - 1 / 6) < 1e-6  # as for degree 4, which 3 equals


def test_stored_answers_stand_in_for_a_rule_that_is_gone():
    own = witness("complete", per_degree)
    assert own.ends(100).noise == pytest.approx(1, abs=0.002)
    own.system.rule.own.function = None
    assert Witness(own.system, 0.0, own.notes).ends(100) == own.ends(100)


@pytest.mark.parametrize("k", [1.3, 2])
def test_the_size_for_loops_is_where_real_graphs_have_them(k):
    network, size, graphs = parse_family(f"er:k={k}"), 20000, 12
    loops = []
    for seed in range(graphs):
        graph = network.graph(size, seed)
        loops.append(len(graph.edge_list()) - size + len(np.unique(graph.components)))
    assert abs(np.mean(loops) - 16 * size / network.smallest) < 3 * np.std(loops, ddof=1) / math.sqrt(graphs)


@pytest.mark.parametrize(("k", "denied"), [(0.6, True), (1.1, False)])
def test_order_is_denied_only_below_percolation(k, denied):
    own = witness(lambda size, seed: nx.fast_gnp_random_graph(size, k / size, seed))
    assert bool(look_ahead(own.network, 128)) == bool(witness(f"er:k={k}").rules_out(128)) == denied


def test_a_tree_is_denied_order_unless_one_hub_holds_it_together():
    assert "tree-like" in look_ahead(witness(lambda size, seed: nx.barabasi_albert_graph(size, 1, seed)).network, 128)
    assert not look_ahead(witness(lambda size, seed: nx.star_graph(size - 1)).network, 128)


def witness_with(beta, **options):
    return Witness(system_of("rr:k=20", beta, **options), beta or 0.0)


def test_a_young_start_fails_only_where_old_agents_hold_the_order():
    """With aging on the social part alone, noise keeps all agents young."""
    assert witness_with(0.3, rule="inertia:theta=0.3").young_start_fails(2048)
    assert not witness_with(0.3, rule="inertia:theta=0.3", aging_on="social").young_start_fails(2048)


def test_a_share_that_a_size_rounds_shifts_f_c_as_that_share_does():
    """Contrarians reverse the pull, so 1/2 - f_c goes as 1 / (1 - 2c). Of 150 nodes, a share of 0.01 is two."""
    with_contrarians = witness_with(None, regime="standard", agents="0.01:contrarian=yes")
    plain = 1 / (2 * majority_gain(np.array(20)))
    assert with_contrarians.shift_at(150) == pytest.approx(plain / 0.98 - plain / (1 - 4 / 150), rel=1e-3)
    assert with_contrarians.shift_at(300) == 0
