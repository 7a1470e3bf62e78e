"""What theory says of limits and sizes, against sums that can be done by hand."""

import math

import networkx as nx
import numpy as np
import pytest
from helpers import system_of
from scipy.special import expit

from gpu_nmmv.criticality.mean_field.no_transition import why_no_transition
from gpu_nmmv.criticality.mean_field.prediction import MeanFieldPrediction
from gpu_nmmv.criticality.search.network_shape import why_shape_rules_out_order
from gpu_nmmv.criticality.search.planning.sizes import first_typical_size
from gpu_nmmv.networks.families.specification import parse_family
from gpu_nmmv.theory.mean_field.closed_forms import majority_gain

RARE_HUB = "degrees:4=9999,60=1"
LARGE_HUBS = "degrees:4=131,45=1"


def prediction_for(network, rule="majority") -> MeanFieldPrediction:
    """Return the prediction without aging. A custom family first shows its graphs, as it does in a search."""
    system = system_of(network, rule=rule, regime="standard")
    why_shape_rules_out_order(system.network, 4096)
    return MeanFieldPrediction(system, 0.0)


def prediction_on_regular_graph(beta, **options) -> MeanFieldPrediction:
    return MeanFieldPrediction(system_of("rr:k=20", beta, **options), beta or 0.0)


def glauber_per_degree(spin, degree, opposed, temperature):
    """Glauber's rule with couplings of 1/degree, so that hubs follow no more strongly than other agents."""
    return expit(-2 * (degree - 2 * opposed) / (max(degree, 1) * temperature))


def random_family(mean_degree):
    return lambda size, seed: nx.fast_gnp_random_graph(size, mean_degree / size, seed)


def scale_free_family(links_per_node):
    return lambda size, seed: nx.barabasi_albert_graph(size, links_per_node, seed)


def open_grid(size, seed):
    side = math.isqrt(size)
    return nx.grid_2d_graph(side, side)


@pytest.mark.parametrize(
    ("network", "rule", "diverges"),
    [
        ("sf:gamma=2.5,kmin=4", "majority", True),
        ("sf:gamma=2.6,kmin=4", "majority", False),
        ("sf:gamma=2.2,kmin=4,kmax=300", "majority", False),
        ("ba:m=3", "majority", False),
        ("ba:m=3", "glauber", True),
        ("sf:gamma=3.1,kmin=2", "glauber", False),
        ("ba:m=3", glauber_per_degree, False),
        ("complete", "majority", True),
        ("complete", "threshold:t=0.55", False),
        ("complete", "q-voter:q=3", False),
    ],
)
def test_f_c_diverges_if_the_tail_is_too_heavy_for_the_rule(network, rule, diverges):
    assert prediction_for(network, rule).f_c_diverges == diverges


def test_the_limit_of_a_growing_cut_off_is_that_of_the_whole_tail():
    k = np.arange(4.0, 10**7)
    exact = 0.5 - 0.5 * (k**-2.7).sum() / (k**-2.7 @ majority_gain(k))
    prediction = prediction_for("sf:gamma=3.7,kmin=4")
    assert abs(prediction.limiting_noise - exact) < prediction.distance_to_limit(10**4) / 100


def test_a_size_without_the_rare_hub_is_far_from_the_limit():
    prediction = prediction_for(RARE_HUB, "glauber")
    assert prediction.distance_to_limit(10**4) < 1e-9
    assert prediction.distance_to_limit(2048) > 0.05


@pytest.mark.parametrize(("tolerance", "size"), [(0.01, 10**4), (1, 256)])
def test_a_search_goes_to_the_sizes_that_hold_a_rare_hub(tolerance, size):
    assert first_typical_size(prediction_for(RARE_HUB, "glauber"), 256, tolerance) == size


@pytest.mark.parametrize(("weights", "usual_degree"), [("4=9999,60=1", 4), ("3=199,25=1", 3), ("6=499,40=1", 6)])
def test_hubs_move_the_predicted_ising_temperature_as_they_move_the_exact_one(weights, usual_degree):
    def exact(branching):
        return 1 / math.atanh(1 / branching)

    with_hubs = prediction_for(f"degrees:{weights}", "glauber")
    without_hubs = prediction_for(f"rr:k={usual_degree}", "glauber")
    exact_shift = exact(with_hubs.network.degrees(None).branching) - exact(usual_degree - 1)
    assert with_hubs.limiting_noise - without_hubs.critical_noise(100) == pytest.approx(exact_shift, rel=0.1)


@pytest.mark.parametrize("size", [1056, 1980])
def test_the_shift_from_missing_links_between_hubs_is_that_of_real_graphs(size):
    """On an annealed network of two degrees, T_c is the largest eigenvalue of the links between the two classes."""
    prediction = prediction_for(LARGE_HUBS, "glauber")
    shifts = []
    for seed in range(40):
        graph = prediction.network.graph(size, seed)
        is_hub = graph.degrees > 4
        source_class, target_class = is_hub[graph.edge_list()].astype(int).T
        links = np.zeros((2, 2))
        np.add.at(links, (source_class, target_class), 1)
        links_per_node = (links + links.T) / np.bincount(is_hub)[:, None]
        shifts.append(np.linalg.eigvals(links_per_node).max() - prediction.critical_noise(size))
    error = np.std(shifts, ddof=1) / math.sqrt(len(shifts))
    assert abs(np.mean(shifts) - prediction.shift_by_hub_links(size)) < 3 * error < abs(np.mean(shifts))


@pytest.mark.parametrize(("tolerance", "size"), [(0.06, 2112), (1, 256)])
def test_a_search_goes_to_the_sizes_that_link_hubs_at_random(tolerance, size):
    assert first_typical_size(prediction_for(LARGE_HUBS, "glauber"), 256, tolerance) == size


def test_under_a_threshold_disorder_always_lasts_on_the_complete_graph():
    spinodals = prediction_for("complete", "inertia:theta=0.11").spinodals(100)
    assert math.isnan(spinodals.disorder_ends)
    assert spinodals.is_discontinuous


def test_a_custom_family_of_random_graphs_keeps_its_degrees():
    prediction = prediction_for(random_family(3))
    assert not prediction.degrees_change_with_size
    assert not prediction.limit_is_unknown


def test_a_custom_family_with_growing_hubs_has_an_unknown_limit():
    prediction = prediction_for(scale_free_family(2))
    assert prediction.degrees_change_with_size
    assert prediction.limit_is_unknown


def test_a_custom_family_whose_boundary_fades_has_the_limit_of_its_bulk():
    prediction = prediction_for(open_grid)
    assert prediction.degrees_change_with_size
    assert not prediction.limit_is_unknown
    assert abs(prediction.limiting_noise - 1 / 6) < 1e-6  # that of the degree 4, which the degree 3 shares


def test_stored_answers_stand_in_for_a_rule_that_is_gone():
    prediction = prediction_for("complete", glauber_per_degree)
    assert prediction.spinodals(100).disorder_ends == pytest.approx(1, abs=0.002)
    prediction.system.rule.custom.function = None
    assert MeanFieldPrediction(prediction.system, 0.0, prediction.answers).spinodals(100) == prediction.spinodals(100)


@pytest.mark.parametrize("mean_degree", [1.3, 2])
def test_the_size_for_loops_is_where_real_graphs_have_them(mean_degree):
    network = parse_family(f"er:k={mean_degree}")
    size = 20000
    loop_counts = []
    for seed in range(12):
        graph = network.graph(size, seed)
        loop_counts.append(len(graph.edge_list()) - size + len(np.unique(graph.components)))
    error = np.std(loop_counts, ddof=1) / math.sqrt(len(loop_counts))
    assert abs(np.mean(loop_counts) - 16 * size / network.min_representative_size) < 3 * error


@pytest.mark.parametrize(("mean_degree", "is_ruled_out"), [(0.6, True), (1.1, False)])
def test_order_is_ruled_out_below_percolation_in_a_built_in_family(mean_degree, is_ruled_out):
    assert bool(why_no_transition(prediction_for(f"er:k={mean_degree}"), 128)) == is_ruled_out


@pytest.mark.parametrize(("mean_degree", "is_ruled_out"), [(0.6, True), (1.1, False)])
def test_order_is_ruled_out_below_percolation_in_a_custom_family(mean_degree, is_ruled_out):
    assert bool(why_shape_rules_out_order(prediction_for(random_family(mean_degree)).network, 128)) == is_ruled_out


def test_order_is_ruled_out_on_a_tree():
    assert "tree-like" in why_shape_rules_out_order(prediction_for(scale_free_family(1)).network, 128)


def test_order_is_not_ruled_out_on_a_star():
    assert not why_shape_rules_out_order(prediction_for(lambda size, seed: nx.star_graph(size - 1)).network, 128)


def test_a_young_start_loses_an_order_that_old_agents_would_hold():
    assert prediction_on_regular_graph(0.3, rule="inertia:theta=0.3").young_start_loses_order(2048)


def test_a_young_start_loses_nothing_where_the_noise_keeps_all_agents_young():
    prediction = prediction_on_regular_graph(0.3, rule="inertia:theta=0.3", aging_on="social")
    assert not prediction.young_start_loses_order(2048)


def test_a_rounded_share_of_agents_shifts_f_c():
    """Contrarians reverse the drift, so 1/2 - f_c goes as 1 / (1 - 2c). Of 150 nodes, a share of 0.01 is two."""
    prediction = prediction_on_regular_graph(None, regime="standard", agents="0.01:contrarian=yes")
    without_contrarians = 1 / (2 * majority_gain(np.array(20)))
    exact = without_contrarians / 0.98 - without_contrarians / (1 - 4 / 150)
    assert prediction.shift_apart_from_degrees(150) == pytest.approx(exact, rel=1e-3)


def test_a_share_of_agents_that_needs_no_rounding_shifts_nothing():
    prediction = prediction_on_regular_graph(None, regime="standard", agents="0.01:contrarian=yes")
    assert prediction.shift_apart_from_degrees(300) == 0
