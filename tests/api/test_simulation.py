"""A `Simulation` has the bits of a scan, and follows the model after its state or its parameters are set."""

import copy
import signal

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_matches_the_reference_when_changed

from gpu_nmmv import InputError, Model
from gpu_nmmv.engine.cpu import large_graph_kernel
from gpu_nmmv.engine.cpu.workers import TeamWorker

GRID = {"size": 60, "beta": [0.1, 0.4], "noise": [0.02, 0.1], "realizations": 2, "repeats": 3, "seed": 8}
REPLICA = ["beta", "noise", "realization", "repeat"]


def stretched(age, beta):
    return 0.1 + 0.9 * np.exp(-np.sqrt(beta * age))


@pytest.fixture
def simulation():
    return Model("er:k=6").simulation(**GRID, backend="cpu")


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    ("model_options", "options"),
    [
        ({}, {}),
        ({"activation": stretched}, {"start": "ordered"}),
        ({"regime": "antiaging"}, {"draws": "pairwise", "start": 0.5}),
        ({}, {"repeats": 20}),
        ({}, {"beta": 0.2, "noise": 0.3, "repeats": 1}),
    ],
    ids=["plain", "custom activation", "pairwise", "several groups", "lone replicas"],
)
def test_a_simulation_has_the_bits_of_the_scan_however_the_sweeps_are_divided(backend, model_options, options):
    model = Model("er:k=6", **model_options)
    grid = GRID | options
    run = model.scan(**grid, burn_in=0, sweeps=15, record="spins,trace", backend="cpu", progress=False)
    simulation = model.simulation(**grid, backend=backend)
    for sweeps in (1, 0, 4, 10):
        simulation.advance(sweeps)
        assert simulation.ages.max() > 0
    rows = pd.MultiIndex.from_frame(simulation.replicas)
    spins = run.recorded("spins").pivot(index=REPLICA, columns="node", values="spin").loc[rows]
    m = run.recorded("trace").query("sweep == 15").set_index(REPLICA).loc[rows, "m"]
    assert np.array_equal(simulation.spins, spins)
    assert np.array_equal(simulation.magnetization, m)


def test_the_rows_are_in_the_order_of_a_scans_replicas(simulation):
    run = Model("er:k=6").scan(**GRID, burn_in=0, sweeps=1, backend="cpu", progress=False)
    pd.testing.assert_frame_equal(simulation.replicas, run.results(replicas=True)[REPLICA], check_dtype=False)


@pytest.mark.parametrize("activation", ["exponential", "logistic", stretched])
@pytest.mark.parametrize("repeats", [1, 20])
def test_the_cpu_follows_the_reference_through_changes(activation, repeats):
    model = Model("er:k=6", activation=activation)
    assert_matches_the_reference_when_changed(model, GRID | {"repeats": repeats}, backend="cpu")


def test_lone_replicas_follow_the_reference_through_changes():
    assert_matches_the_reference_when_changed(Model("er:k=6"), {"size": 60, "beta": 1, "noise": 0.1}, backend="cpu")


def test_the_kernel_for_large_graphs_follows_the_reference_through_changes(monkeypatch):
    monkeypatch.setattr(large_graph_kernel, "is_suitable", lambda batch, graph, replicas, fewest: graph.nodes != 101)
    assert_matches_the_reference_when_changed(Model("er:k=6"), {"size": 60, "beta": 1, "noise": 0.1}, backend="cpu")


def test_setting_the_present_values_again_changes_no_bit(simulation):
    untouched = Model("er:k=6").simulation(**GRID, backend="cpu")
    untouched.advance(10)
    simulation.advance(5)
    for name in ("spins", "ages", "noise", "beta"):
        setattr(simulation, name, getattr(simulation, name))
    simulation.advance(5)
    assert np.array_equal(simulation.ages, untouched.ages)


def test_a_noise_for_each_replica_goes_to_that_replica(simulation):
    is_quiet = np.arange(24) % 5 == 0
    simulation.spins = 1
    simulation.noise = np.where(is_quiet, 0, 0.5)
    simulation.advance(20)
    has_neighbours = np.array([simulation.adjacency(r).sum(axis=1) > 0 for r in simulation.replicas["realization"]])
    assert np.array_equal(((simulation.spins == 1) | ~has_neighbours).all(axis=1), is_quiet)


def test_a_beta_for_each_replica_goes_to_that_replica():
    simulation = Model("rr:k=4", nu_inf=0).simulation(size=60, beta=0, noise=0.5, repeats=3, backend="cpu")
    is_frozen = np.arange(24) % 5 == 0
    simulation.beta = np.where(is_frozen, 1000, 0)
    before = simulation.spins
    simulation.advance(5)
    assert np.array_equal((simulation.spins == before).all(axis=1), is_frozen)


def test_the_magnetization_follows_spins_that_are_set(simulation):
    simulation.advance(3)
    spins = np.where(np.arange(60) < np.arange(24)[:, None], 1, -1)
    simulation.spins = spins
    assert np.array_equal(simulation.magnetization, spins.mean(axis=1))


def test_zealots_keep_their_opinions_when_spins_are_set():
    model = Model("rr:k=4", agents="0.1:zealot=1")
    simulation = model.simulation(size=60, beta=0.1, noise=0.1, backend="numpy")
    simulation.spins = -1
    assert set((simulation.spins == 1).sum(axis=1)) == {6}
    assert set(simulation.magnetization) == {-1}


def test_the_columns_of_a_given_graph_have_its_names():
    simulation = Model(nx.path_graph(["c", "a", "b"])).simulation(beta=0.1, noise=0.1, backend="numpy")
    degrees = dict(zip(simulation.nodes, simulation.adjacency().sum(axis=1)))
    assert degrees == {"c": 1, "a": 2, "b": 1}


@pytest.mark.parametrize("name", ["spins", "ages", "noise", "beta"])
def test_a_change_in_place_fails_instead_of_being_lost(simulation, name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(simulation, name)[0] = 1


def test_a_misspelled_attribute_cannot_be_set(simulation):
    with pytest.raises(AttributeError):
        simulation.nosie = 0.2


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("noise", 1.5, r"lie in \[0, 1\]"),
        ("noise", np.nan, "not nan"),
        ("noise", [0.1, 0.2], "one for each replica"),
        ("noise", "0.2", "a number"),
        ("noise", 1e-12, "resolution"),
        ("beta", -1, "at least 0"),
        ("spins", 0, r"\+1 or -1"),
        ("spins", np.ones((60, 24)), "shape"),
        ("spins", pd.Series(np.ones(60)), "labels"),
        ("ages", 0.5, "whole numbers"),
        ("ages", 2**16, "whole numbers"),
    ],
)
def test_a_bad_value_is_refused_with_the_state_unchanged(simulation, name, value, cause):
    before = getattr(simulation, name)
    with pytest.raises(InputError, match=cause):
        setattr(simulation, name, value)
    assert np.array_equal(getattr(simulation, name), before)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"size": [40, 60]}, "one size"), ({"size": None}, "size .* is missing"), ({"repeats": 10**9}, "too big")],
)
def test_a_bad_request_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Model("er:k=6").simulation(**GRID | options)


def test_ctrl_c_leaves_all_replicas_at_one_sweep(simulation, monkeypatch, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job begins with it ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    advance = TeamWorker.advance

    def interrupted(self, *arguments):
        if arguments[0] > 0 and not signalled:
            signalled.append(signal.raise_signal(signal.SIGINT))
        advance(self, *arguments)

    signalled = []
    with monkeypatch.context() as patch:
        patch.setattr(TeamWorker, "advance", interrupted)
        with pytest.raises(KeyboardInterrupt):
            simulation.advance(10**6)
    steady = Model("er:k=6").simulation(**GRID, backend="cpu")
    steady.advance(simulation.sweep)
    assert np.array_equal(simulation.ages, steady.ages)


@pytest.mark.parametrize(("activation", "is_marked"), [("rational", True), ("exponential", False)])
def test_the_cap_on_ages_is_reported_where_it_matters(caplog, activation, is_marked):
    model = Model("rr:k=4", activation=activation, nu_inf=0)
    simulation = model.simulation(size=60, beta=0.2, noise=0.1, backend="cpu")
    simulation.ages = np.where(np.arange(8)[:, None] < 3, 65_530, 0)
    simulation.advance(20)
    assert simulation.age_capped.tolist() == [is_marked] * 3 + [False] * 5
    assert ("Ages stop growing" in caplog.text) == is_marked


def test_periodic_noise_on_the_complete_graph_gives_the_exact_response():
    """With the noise f + δ cos(ωt), m swings by 2δ / √(1 + ω²) and lags by arctan ω."""
    model = Model("complete", regime="standard")
    delta = 0.05
    period = 20
    simulation = model.simulation(size=2000, noise=0.2, start="ordered", realizations=16, backend="cpu")
    omega = 2 * np.pi / period
    m = []
    for sweep in range(11 * period):
        simulation.noise = 0.2 + delta * np.cos(omega * sweep)
        simulation.advance(1)
        m.append(simulation.magnetization.mean())
    measured = 2 * np.mean((m * np.exp(-1j * omega * np.arange(len(m))))[period:])
    # The noise is constant during each sweep, over which m relaxes towards 1 - 2f by the factor 1/e.
    exact = -2 * delta * (1 - np.exp(-1)) / (1 - np.exp(-1 - 1j * omega))
    assert abs(measured - exact) < 0.002


def test_a_simulation_prints_its_state(simulation):
    simulation.advance(7)
    assert all(words in repr(simulation) for words in ("sweep 7", "er:k=6", "0.02, 0.1", "24,", "60 nodes"))


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda simulation: simulation.copy()])
def test_a_copy_goes_on_by_itself_with_the_same_bits(simulation, copied):
    simulation.advance(3)
    twin = copied(simulation)
    simulation.advance(4)
    assert twin.sweep == 3
    twin.advance(4)
    assert np.array_equal(twin.ages, simulation.ages)


def test_a_ramp_may_end_a_rounding_error_below_zero(simulation):
    simulation.noise = 0.3 - 0.1 - 0.2
    assert not simulation.noise.any()
