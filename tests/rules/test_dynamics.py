"""Every rule against a second definition of it, between the backends, and against exact results."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from helpers import EDGES, activations, advanced, batch_of, exact_chain, graphs, random_graph, started, with_agents
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_rules import CASES, PLAIN, chance, lopsided

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cpu import mixture
from gpu_nmmv.engine.cpu.arguments import GATHERED
from gpu_nmmv.engine.cpu.backend import CpuSession
from gpu_nmmv.engine.cpu.vector import AVX512, PERMUTES
from gpu_nmmv.model import balance
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.rule import MAJORITY, make_rule, rule_table_entries
from gpu_nmmv.model.rules import RULES
from gpu_nmmv.networks.graphs.graph import CompleteGraph, from_edges

NUMPY, CPU = open_backend("numpy"), open_backend("cpu", 1)
EVERY = [make_rule(*case) for case in CASES] + [make_rule(lopsided)]
HOW = {"backend": "cpu", "threads": 1, "progress": False}


def test_no_rule_is_left_out():
    assert {name.partition(":")[0] for name in PLAIN} == set(RULES)


@pytest.mark.parametrize(("name", "aging_on"), CASES)
def test_tables_with_ties_and_small_degrees(name, aging_on):
    degrees = [0, 1, 2, 3, 6, 20, 60, 180]
    expected = [
        [
            [chance(name, aging_on, spin, int(k), int(n), 0.625, nu) for k, n in zip(*rule_table_entries(degrees))]
            for spin in (-1, 1)
        ]
        for nu in (0, 1)
    ]
    assert np.allclose(
        make_rule(name, aging_on).flip_probabilities(degrees, 0.625), np.array(expected, float), rtol=0, atol=1e-14
    )


@pytest.mark.parametrize(("name", "aging_on"), CASES)
def test_the_exact_chain_of_a_small_graph_with_aging(name, aging_on):
    nu, noise = [0.9, 0.1, 0.45], 1.7 if "glauber" in name else 0.2

    def exact(aging_on):
        states, _, weights = exact_chain(nu, noise, lambda *agent: chance(name, aging_on, *agent))
        spins, ages = np.array(states).transpose(2, 0, 1)
        return weights @ np.column_stack([np.abs(spins.mean(axis=1)), (ages == 0).mean(axis=1)])

    model = {"activation": lambda age: nu[min(int(age), 2)], "age_offset": 0, "rule": name, "aging_on": aging_on}
    run = gpu_nmmv.scan(
        EDGES, noise=noise, **model, repeats=64, realizations=12, burn_in=200, sweeps=1000, observe="flip_rate",
        observe_every=100, **HOW,
    )  # fmt: skip
    rate = gpu_nmmv.observed(run).iloc[0]
    found, errors = np.array([[run["abs_m"][0], rate["flip_rate"]], [run["abs_m_err"][0], rate["flip_rate_err"]]])
    assert (np.abs(found - exact(aging_on)) < 4.5 * errors).all()
    if aging_on == "social":
        assert (np.abs(found - exact("all")) > 4.5 * errors).any()


@settings(max_examples=60)
@given(
    graph=graphs() | st.sampled_from([2, 9, 131, 700]).map(CompleteGraph.of_size),
    counts=st.sampled_from([[1], [23], [64], [47], [64] * 4 + [20]]),
    rule=st.sampled_from(EVERY),
    activation=activations(),
    beta=st.lists(st.sampled_from([0, 0.003, 0.2, 50]), min_size=1, max_size=2),
    ordered=st.booleans(),
    pairwise=st.booleans(),
    looks=st.integers(0, 2),
)
def test_cpu_equals_numpy(graph, counts, rule, activation, beta, ordered, pairwise, looks):
    batch = batch_of([graph] * len(counts), counts, activation, beta, pairwise=pairwise, looks=looks, rule=rule)
    cpu, reference = (advanced(each, batch, started(batch, ordered, AGE_CAP), [1, 2]) for each in (CPU, NUMPY))
    assert cpu.same_as(reference)


@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize("rule", [make_rule("majority", "social"), make_rule("glauber:field=0.3"), EVERY[-1]], ids=str)
def test_tables_over_enough_draws_to_tie(rule, complete, pairwise):
    graph = CompleteGraph.of_size(2503) if complete else random_graph(2503, 22000, hub=300)
    noise = np.linspace(0.05, 0.95, 11) * (10 if rule.name == "glauber" else 1)
    model = Activation("rational", nu0=0.02, nu_inf=1), [0.01, 3], noise
    batch = batch_of([graph] * 5, [64] * 4 + [20], *model, pairwise=pairwise, rule=rule)
    assert advanced(CPU, batch, started(batch, oldest=AGE_CAP)).same_as(
        advanced(NUMPY, batch, started(batch, oldest=AGE_CAP))
    )


@pytest.mark.parametrize("pairwise", [False, True])
def test_ballots_over_enough_draws_to_tie(pairwise):
    graph = with_agents(random_graph(2503, 22000, hub=300), MAJORITY, ageless=False)
    model = Activation("rational", nu0=0.02, nu_inf=1), [0.01, 3], np.linspace(0.05, 0.95, 11)
    batch = batch_of([graph] * 5, [64] * 4 + [20], *model, pairwise=pairwise)
    assert CpuSession(batch, started(batch), 1).workers[0].votes
    cpu, reference = (advanced(each, batch, started(batch, oldest=AGE_CAP)) for each in (CPU, NUMPY))
    assert cpu.same_as(reference)


@pytest.mark.parametrize(
    ("rule", "noise"),
    [
        ("voter", (0, 1)),
        ("q-voter:q=4", (0, 0.1)),
        ("watts:t=0.2", (0, 1)),
        ("inertia:theta=0.1", (0, 1)),
        ("glauber", (0, 60)),
        ("glauber", (30, 45)),
        ("glauber:field=2", (3, 45)),
        ("majority", (0.5, 0.5)),
    ],
)
@pytest.mark.parametrize("long_rows", ["rare", "common"])
def test_mixtures_over_enough_draws_to_tie(rule, noise, long_rows):
    """Degrees lie on both sides of 32 and of 64, where a kind's row ceases to fit, and chances reach 0 and 1.

    Rare long rows are gathered, and common ones may be mixed in pieces.
    """
    degrees = np.linspace(0, {"rare": 65, "common": 75}[long_rows], 1500)
    graph = from_edges(1500, np.array(nx.expected_degree_graph(degrees, seed=1).edges))
    made = make_rule(rule, "social" if rule == "majority" else "all")
    batch = batch_of([graph] * 5, [64] * 4 + [20], noise=np.linspace(*noise, 37), pairwise=True, rule=made)
    [team] = CpuSession(batch, started(batch), 1).workers
    # So wide a range of temperatures takes many terms, which are cheaper than a gather only with AVX-512.
    assert (team.table.mixed.starts != GATHERED).any() == (AVX512 if noise == (0, 60) else PERMUTES)
    if long_rows == "rare":
        assert (team.table.mixed.starts == GATHERED).any()
    assert advanced(CPU, batch, started(batch)).same_as(advanced(NUMPY, batch, started(batch)))


def test_a_rule_that_is_straight_in_the_noise_takes_one_term_and_rubbish_has_its_miss_measured():
    noise, n = np.linspace(0.1, 0.9, 32)[:, None], np.arange(21)
    straight = mixture.fit((2**16 * (noise / 2 + (1 - noise) * (n / 20) ** 3)).astype(np.uint16))
    assert (len(straight.weights), straight.miss.max() <= 4) == (1, True)
    assert mixture.fit(np.random.default_rng(1).integers(2**16, size=(32, 500))).miss.min() > 2**13


@pytest.mark.parametrize("rule", [EVERY[0], make_rule("q-voter:q=2", "social")], ids=str)
def test_the_complete_graph_is_the_graph_of_all_pairs(rule):
    whole, states = CompleteGraph.of_size(40), []
    for graph in (whole, whole.with_explicit_rows):
        batch = batch_of([graph], [64], noise=np.linspace(0.1, 0.7, 37), sweeps=30, looks=0, rule=rule)
        states.append(advanced(CPU, batch, started(batch)))
    assert states[0].same_as(states[1])


@pytest.mark.parametrize(
    "rule", [make_rule("q-voter:q=2", "social"), make_rule("glauber:field=0.2"), EVERY[-1]], ids=str
)
def test_the_balance_of_any_rule_is_0_on_average(rule):
    """By the exact chain, up to the rounding of each agent's pull."""
    nu, noise = [0.9, 0.1, 0.45], 0.8
    activation = Activation("custom", age_offset=0, tables={0.3: np.array(nu)})
    graph = from_edges(5, np.array(EDGES))
    batch = batch_of([graph], [1], activation, noise=[noise], rule=rule)

    def flip(spin, degree, opposed, noise, nu):
        idle, active = tables[degree][:, int(spin > 0), opposed]
        return idle + nu * (active - idle)

    tables = {k: rule.flip_probabilities([k], noise) for k in (1, 2, 3)}
    states, _, weights = exact_chain(nu, noise, flip)
    spins, ages = np.array(states).transpose(2, 1, 0)
    session = NUMPY.load(batch, started(batch))
    pull = balance.site_weights(graph.degrees) @ session.pulls(batch.groups[0], spins, ages) / 2**balance.DRIFT_BITS
    order = balance.site_weights(graph.degrees) @ spins
    assert abs(weights @ (order - pull)) < 1e-4 < 1e-2 * np.sqrt(weights @ (order - pull) ** 2)


@pytest.mark.parametrize(
    ("system", "column", "exact"),
    [
        ({"network": "complete", "size": 100, "rule": "voter", "noise": 0.05}, "m2", 0.16941),
        ({"network": "square", "side": 24, "rule": "glauber", "noise": 2}, "abs_m", 0.91132),
    ],
)
def test_exact_values(system, column, exact):
    run = gpu_nmmv.scan(**system, regime="standard", start="ordered", repeats=64, burn_in=300, sweeps=600, **HOW).iloc[
        0
    ]
    assert abs(run[column] - exact) < 4 * run[f"{column}_err"] < 0.05 * exact


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        ({"network": "rr:k=4", "rule": "glauber", "regime": "standard", "noise": 2.5}, 0.73573),
        (
            {"network": "complete", "rule": "voter", "aging_on": "social", "activation": "rational", "beta": 1}
            | {"nu_inf": 0, "noise": 0.05},
            0.60986,
        ),
    ],
)
def test_exact_order_of_infinite_systems(system, exact):
    """Size shifts m as 1/N."""
    run = gpu_nmmv.scan(**system, size="2000,4000", start="ordered", repeats=32, burn_in=600, sweeps=400, **HOW)
    found, error = run["abs_m"] @ [-1, 2], np.linalg.norm(run["abs_m_err"] * [1, 2])
    assert abs(found - exact) < 4 * error < 0.03 * exact


def test_the_voter_models_active_links_settle_on_a_plateau():
    observed = {"observe": ["active_links", squared], "observe_at": 30, "burn_in": 0, "sweeps": 30, "repeats": 32}
    run = gpu_nmmv.scan("rr:k=6", size=4000, rule="voter", regime="standard", noise=0, **observed, **HOW)
    row = gpu_nmmv.observed(run).iloc[0]
    assert abs(row["active_links"] - (1 - row["squared"]) * 4 / 10) < 4 * row["active_links_err"] < 0.01


def squared(graph, spins, ages):
    return spins.mean() ** 2


@pytest.mark.parametrize(("k", "cascades"), [(0.7, False), (1.6, True), (5, True), (7.5, False)])
def test_watts_cascades_in_their_window(k, cascades):
    """For t = 0.18 it runs from 1.0207 to 5.7647."""
    how = {"start": -0.999, "noise": 0, "repeats": 32, "realizations": 2, "burn_in": 0, "sweeps": 150, "observe": "m"}
    run = gpu_nmmv.scan(f"er:k={k}", size=10000, rule="watts:t=0.18", regime="standard", **how, **HOW)
    assert (gpu_nmmv.observed(run)["m"].iloc[-1] > -0.9) == cascades


def test_a_latent_period_forbids_flips():
    model = {"activation": "linear", "nu0": 0, "nu_inf": 1, "beta": 0.25, "age_offset": 0, "noise": 0.3, "repeats": 32}
    for rule, aging_on in product(["majority", "voter"], ["all", "social"]):
        how = {"rule": rule, "aging_on": aging_on, "observe": "residence_times", "burn_in": 50, "sweeps": 64}
        run = gpu_nmmv.scan(nx.karate_club_graph(), **model, **how, **HOW)
        assert (gpu_nmmv.observed(run)["residence_times"][0] == 0) == (aging_on == "all")
