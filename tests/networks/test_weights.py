"""The integers that the kernels add must give the dynamics of the weights that were given."""

from fractions import Fraction
from itertools import product

import networkx as nx
import numpy as np
import pytest
from helpers import advanced, batch_of, random_graph, resolve_network, started
from scipy.sparse import coo_array

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.rule_tables import make_rule_tables
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.networks.agents.parsing import make_quenched_disorder
from gpu_nmmv.networks.conversion.integer_weights import choose_integer_weights
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.networks.resolve import read_network

SETTINGS = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False, "weights": "auto"}
THRESHOLDS = {
    "majority": Fraction(1, 2),
    "watts:t=0.3": Fraction(3, 10),
    f"threshold:t={2 / 3}": Fraction(2, 3),
    "inertia:theta=0.25": Fraction(2, 3),
}
"""For some rules, the opposed share of the weights at which an agent changes its decision."""


def star(weights):
    """Return the matrix in which each other node influences node 0, with these weights."""
    others = np.arange(1, len(weights) + 1)
    return coo_array((np.array(weights, float), (others, 0 * others)), shape=(len(weights) + 1,) * 2)


def integer_graph(matrix, rule, agents=None, direction="along") -> RealWeightedGraph:
    """Return the graph of a matrix, with the integer weights that are chosen for this rule."""
    network = read_network(matrix, direction=direction, weights="auto")
    rule = make_rule(rule)
    return choose_integer_weights(network, rule, make_quenched_disorder(agents, None, rule, network)).given


def decisions(weights, threshold):
    """Return on which side of the threshold the opposed share is, for every set of opposed neighbours."""
    weights = [Fraction(weight) for weight in weights]
    bound = threshold * sum(weights)
    sums = (sum(chosen) for chosen in product(*((0, weight) for weight in weights)))
    return [(opposed > bound) - (opposed < bound) for opposed in sums]


def mean_spin(folder, weights, spins, **options):
    """Return the mean spin of an agent whose in-neighbours are zealots with these weights and spins."""
    zealots = {"zealot": dict(enumerate(spins, 1))}
    settings = SETTINGS | {"burn_in": 20, "sweeps": 4000, "observe": "by_node", "observe_every": 1} | options
    gpu_nmmv.scan(star(weights), direction="along", agents=zealots, out=folder, **settings)
    return gpu_nmmv.observed(folder, "by_node")["m"][0]


SPELLINGS = {f"{digits} digits": lambda x, digits=digits: float(f"{x:.{digits}g}") for digits in (4, 6, 8, 12, 15, 17)}
SPELLINGS |= {
    "4 decimals": lambda x: round(x, 4),
    "truncated": lambda x: int(x * 1e5 + 1e-6) / 1e5,
    "single precision": lambda x: float(np.float32(x)),
    "times pi": lambda x: x * np.pi,
    "huge": lambda x: x * 1e308,
    "tiny": lambda x: x * 1e-310,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("numerators", [(1, 1, 2), (3, 1, 1, 1), (1, 2, 4), (5, 7, 12, 6)])
def test_fractions_are_exact_however_they_are_written(spelling, numerators):
    weights = [SPELLINGS[spelling](numerator / (sum(numerators) + 17)) for numerator in numerators]
    integers = integer_graph(star(weights), "majority").row_weights(0)
    assert (integers // np.gcd.reduce(integers)).tolist() == list(numerators)


def test_each_row_of_a_normalised_matrix_has_its_own_denominator():
    counts = random_graph(300, 1500).adjacency().astype(int)
    counts.data = np.random.default_rng(1).integers(1, 9, counts.nnz)
    counts = counts.toarray()
    shares = (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)
    integers = integer_graph(shares, "voter", direction="against").adjacency().toarray()
    assert np.array_equal(integers, counts // np.gcd.reduce(counts, axis=1, keepdims=True))


ROWS = {
    "a weak link breaks a tie": [1, 1, Fraction(1, 10**20)],
    "weak links differ": [Fraction(1, 3), Fraction(1, 6), Fraction(1, 2), Fraction(1, 10**15), Fraction(3, 10**15)],
    "a tie among real weights": [np.pi / 4, np.pi / 4, Fraction(np.e) / 8, Fraction(np.e) / 8, Fraction(np.e) / 4],
    "nearly a tie": [0.5001, 0.4999],
    "large whole numbers": [3 * 10**9 + 1, 10**9, 2 * 10**9],
    "the ends of floating point": [1e308, 1e308, 1e-320],
    "many equal weights": [1] * 10 + [1e-12, 2.5e-12],
    "many orders of magnitude": 10 ** np.random.default_rng(1).uniform(-12, 3, 9),
    "real weights": np.random.default_rng(2).random(10),
}


@pytest.mark.parametrize("rule", THRESHOLDS)
@pytest.mark.parametrize("row", ROWS)
def test_every_set_of_opposed_neighbours_decides_as_with_the_given_weights(rule, row):
    integers = integer_graph(star(ROWS[row]), rule).row_weights(0).tolist()
    assert decisions(integers, THRESHOLDS[rule]) == decisions(ROWS[row], THRESHOLDS[rule])


def test_the_individual_threshold_of_an_agent_is_met_exactly():
    weights = [Fraction(np.pi) / 4, 3 * Fraction(np.pi) / 4, Fraction(np.e) / 8, 3 * Fraction(np.e) / 8]
    integers = integer_graph(star(weights), "watts:t=0.9", {"t": {0: 0.25}}).row_weights(0).tolist()
    assert decisions(integers, Fraction(1, 4)) == decisions(weights, Fraction(1, 4))


@pytest.mark.parametrize("rule", ["majority", "threshold:t=0.5"])
def test_rounding_makes_no_ties_in_a_correlation_matrix(rule):
    graph = integer_graph(np.corrcoef(np.random.default_rng(1).normal(size=(60, 40))), rule, direction=None)
    assert (graph.degrees % 2 == 1).all()


def test_a_row_that_cannot_be_kept_is_refused():
    weights = [*np.repeat(np.random.default_rng(1).random(2), 30), *np.arange(1, 8) * 1e-12]
    with pytest.raises(InputError, match=r"node '0' has 67 incoming weights from 1e-12 .* Round the weights yourself"):
        integer_graph(star(weights), "majority")


@pytest.mark.parametrize(
    ("weights", "spins", "rule", "noise", "expected"),
    [
        ([1 / 3, 1 / 3, 2 / 3], [1, 1, -1], "majority", 0.1, 0),
        ([0.9, 0.1, 1500.5, 1500.5], [1, -1, 1, -1], "majority", 0.1, 0.8),
        ([1e-320, 1e308, 1e308], [1, 1, -1], "majority", 0.1, 0.8),
        ([np.pi, np.e], [1, -1], "voter", 0, (np.pi - np.e) / (np.pi + np.e)),
        ([0.9, 0.1, 1500, 1500], [1, -1, 1, -1], "glauber", 1, np.tanh(0.8)),
        ([np.pi, -np.e, 1e-9], [1, 1, 1], "glauber:field=0.2", 0.7, np.tanh((np.pi - np.e + 0.2) / 0.7)),
    ],
)
def test_an_agent_among_zealots_has_the_exact_mean(tmp_path, weights, spins, rule, noise, expected):
    assert mean_spin(tmp_path, weights, spins, rule=rule, noise=noise) == pytest.approx(expected, abs=0.03)


def test_three_sixths_meet_a_threshold_of_one_half(tmp_path):
    settings = {"rule": "watts:t=0.5", "noise": 0, "start": -1, "sweeps": 10}
    assert mean_spin(tmp_path, [0.5, *[1 / 6] * 3], [-1, 1, 1, 1], **settings) == 1


def test_a_far_heavy_edge_changes_no_other_row():
    graph = integer_graph([(1, 0, 0.9), (2, 0, 0.1), (3, 4, 1500)], "voter")
    assert graph.row_weights(0).tolist() == [9, 1]


@pytest.mark.parametrize(
    ("weights", "noise", "cause"),
    [
        ([np.pi, np.e, 1e7], 1, "below a temperature of"),
        ([np.pi, np.e, 1], 0, "--rule majority --noise 0"),
        ([1e-12, 2e-12], 0, "below a temperature of"),
        ([1e308, 1e307], 1, "scale all weights and the temperature"),
    ],
)
def test_the_glauber_rule_refuses_a_temperature_that_would_feel_the_rounding(weights, noise, cause):
    with pytest.raises(InputError, match=cause):
        gpu_nmmv.scan(star(weights), direction="along", rule="glauber", noise=noise, **SETTINGS)


def scan_with_weak_bridge(noise):
    edges = [(0, 1, 1), (1, 2, 1e-9), (2, 3, 1)]
    return gpu_nmmv.scan(edges, noise=noise, rule="voter", sweeps=10, burn_in=0, **SETTINGS)


def test_a_weak_bridge_is_accepted_where_the_noise_is_much_faster():
    assert len(scan_with_weak_bridge(noise=0.1)) == 1


def test_a_weak_bridge_is_refused_where_it_sets_the_rate():
    with pytest.raises(InputError, match="links that are too weak"):
        scan_with_weak_bridge(noise=0)


@pytest.mark.parametrize("direction", [None, "both", "along"])
def test_one_rounded_entry_leaves_a_ring_as_it_is(direction):
    ring = nx.to_numpy_array(nx.cycle_graph(8))
    ring[0, 1] = 1.0000001
    assert resolve_network(ring, direction=direction, weights="auto").identity == resolve_network(ring).identity


@pytest.mark.parametrize("make", [lambda x: np.corrcoef(x, dtype=np.float32), lambda x: np.linalg.inv(np.cov(x))])
def test_a_matrix_that_is_symmetric_but_for_rounding_is_not_doubled(make):
    matrix = make(np.random.default_rng(1).normal(size=(30, 80)))
    np.fill_diagonal(matrix, 0)
    graph = resolve_network(matrix, weights="auto").given
    assert (matrix != matrix.T).any()
    assert not graph.directed
    assert np.allclose(graph.given_adjacency().toarray(), matrix, 1e-6, 1e-12)


def real_graph(rule, agents, draw, nodes=40) -> RealWeightedGraph:
    """Return a random graph with a hub, agents and negative links. `draw(rng, count)` gives its weights."""
    edges = random_graph(nodes, 3 * nodes, hub=20).edge_list()
    weights = draw(np.random.default_rng(1), len(edges))
    graph = integer_graph(coo_array((weights, tuple(edges.T)), shape=(nodes + 1,) * 2), rule, agents, None)
    return make_quenched_disorder(agents, 0.2, make_rule(rule), None).apply_to(graph, 1)


SHARES = ["0.1:zealot=1", "0.2:contrarian=yes", "0.1:ages=no"]
AGENTS = {
    "majority": SHARES,
    "inertia:theta=0.25": [*SHARES, "0.2:theta=0.5", "0.1:theta=0.9"],
    "threshold:t=0.3": [*SHARES, "0.2:t=1"],
    "watts:t=0.5": SHARES,
    "glauber:field=0.3": SHARES,
}


@pytest.mark.parametrize("rule", AGENTS)
def test_table_rows_that_lie_within_others_hold_the_same_probabilities(rule):
    graph = real_graph(rule, AGENTS[rule], lambda rng, count: rng.integers(1, 4000, count) / 4)
    shared = make_rule_tables(make_rule(rule), [graph], np.array([0.3]))
    apart = make_rule_tables(
        make_rule(rule),
        [graph.with_integer_weights(abs(graph.matrix.data), graph.unit).with_agents(graph.agents)],
        np.array([0.3]),
    )
    assert len(shared.entries) < len(apart.entries)
    for node, degree in enumerate(graph.degrees.tolist()):
        field = np.arange(-degree, degree + 1, 2)[:, None]
        spins = np.array([[-1, 1]])
        actual, expected = (
            table.idle_and_active(
                slice(1), np.full(len(field), next(iter(table.site_kinds.values()))[node]), spins, field
            )
            for table in (shared, apart)
        )
        assert np.array_equal(actual, expected)


@pytest.mark.parametrize("count", [1, 13])
@pytest.mark.parametrize(("rule", "agents"), [("majority", None), ("watts:t=0.3", SHARES), ("glauber", None)])
def test_the_cpu_equals_the_reference_on_real_weights(rule, agents, count):
    graph = real_graph(rule, agents, lambda rng, count: rng.lognormal(size=count))
    batch = batch_of([graph], [count], noise=(0.2, 0.4), rule=make_rule(rule))
    actual, expected = (advanced(open_backend(name, 1), batch, started(batch)) for name in ("cpu", "numpy"))
    assert actual.same_as(expected)


THIRDS = np.array([[0, 1 / 3, 0, np.pi], [1 / 3, 0, -2 / 3, 0], [0, -2 / 3, 0, 1e-7], [np.pi, 0, 1e-7, 0]])


@pytest.mark.parametrize("suffix", ["mtx", "graphml", "net", "csv", "npz", "txt"])
def test_an_export_has_the_weights_as_given(tmp_path, suffix):
    gpu_nmmv.network(THIRDS, weights="auto", export=tmp_path / f"g.{suffix}")
    assert np.array_equal(
        resolve_network(tmp_path / f"g.{suffix}", weights="auto").given.given_adjacency().toarray(), THIRDS
    )


def test_the_mean_strength_is_that_of_the_weights_as_given():
    assert gpu_nmmv.network(THIRDS, weights="auto")["mean_strength"][0] == pytest.approx(abs(THIRDS).sum() / 4)


def test_quenched_mean_field_sees_a_tie_among_fractions():
    def critical_noise(matrix):
        return gpu_nmmv.theory.critical(matrix, weights="auto", method="qmf", regime="standard")["f_c"][0]

    integers = np.array([[0, 1, 1, 2], [1, 0, 2, 1], [1, 2, 0, 1], [2, 1, 1, 0]])
    assert critical_noise(integers / 3) == critical_noise(integers)


@pytest.mark.parametrize("matrix", [np.zeros((5, 5)), np.pi * np.eye(5)])
def test_a_matrix_without_links_may_have_weights(matrix):
    assert gpu_nmmv.network(matrix, weights="auto")["edges"][0] == 0


SPINS = np.array([1, -1, -1, 1])
ENERGY = SPINS @ THIRDS @ SPINS


@pytest.fixture(scope="module")
def observed_at_start(tmp_path_factory):
    def energy(graph, spins, ages):
        return spins @ graph @ spins

    folder = tmp_path_factory.mktemp("observed")
    settings = SETTINGS | {"start": {"spins": SPINS}, "observe": ["active_links", energy], "observe_at": 0}
    gpu_nmmv.scan(THIRDS, noise=0.1, burn_in=0, sweeps=1, out=folder, **settings)
    return gpu_nmmv.observed(folder).iloc[0]


def test_a_custom_observable_sees_the_weights_as_given(observed_at_start):
    assert observed_at_start["energy"] == pytest.approx(ENERGY, rel=1e-12)


def test_active_links_count_by_the_weights_as_given(observed_at_start):
    assert observed_at_start["active_links"] == pytest.approx((1 - ENERGY / abs(THIRDS).sum()) / 2, rel=1e-7)


def test_a_threshold_of_two_thirds_is_met_by_large_weights(tmp_path):
    settings = {"rule": f"watts:t={2 / 3}", "noise": 0, "start": -1, "sweeps": 10}
    assert mean_spin(tmp_path, [10001, 10000, 10002], [-1, 1, 1], **settings) == 1
