"""Each built-in observable agrees with an exact value.

Most tests use the noise 1/2 without aging. Every attempt then flips a spin with the probability 1/2, whatever the
neighbours do, so all spins are independent coins.
"""

import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, scan, stop_after
from scipy.stats import binom

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.observables.builtin import OBSERVABLES

NODES = 60
COINS = {"regime": "standard", "beta": None, "noise": 0.5, "size": NODES, "start": "ordered", "realizations": 64}


def suits_any_run(name):
    """Return whether an observable can be asked for by its bare name, in any run on a family of random graphs."""
    observable = OBSERVABLES[name]
    has_special_needs = observable.outcome_columns or observable.node_columns or observable.needs_lattice
    return not has_special_needs and name not in ("cascade", "m_fluctuations")


GENERAL_OBSERVABLES = [*filter(suits_any_run, OBSERVABLES), "autocorrelation:2", "cascade:0.6"]

WITH_AGING = {
    "observe": [name for name in GENERAL_OBSERVABLES if name != "entropy_production"],
    "repeats": 11,
    "size": 40,
}
"""A scan with aging, and with all those observables that are defined for it."""


def upper_share(graph, spins, ages):
    return (spins[: len(spins) // 2] > 0).mean()


@pytest.fixture(scope="module")
def coins(tmp_path_factory):
    """Return a run of independent coins that starts with all spins up."""
    run = tmp_path_factory.mktemp("coins")
    observe = [*GENERAL_OBSERVABLES, "m_fluctuations", upper_share]
    scan(run, "er:k=4", **COINS, observe=observe, observe_at="0,1,2,3,5", repeats=4, sweeps=128)
    return run


@pytest.fixture(scope="module")
def coins_in_time(coins):
    return gpu_nmmv.observed(coins)


def assert_agrees(table, name, exact, max_error=0.05):
    """Assert that a column agrees with the exact values, within errors that are small enough to mean something."""
    assert (abs(table[name] - exact) <= 4.5 * table[f"{name}_err"] + 1e-12).all(), table.assign(exact=exact)
    assert table[f"{name}_err"].max() < max_error


def never_drawn(steps):
    """Return the probability that a given site is not drawn in so many steps."""
    return (1 - 1 / NODES) ** steps


EXACT_AFTER_STEPS = {
    "m": never_drawn,
    "autocorrelation": never_drawn,
    "upper_share": lambda steps: (1 + never_drawn(steps)) / 2,
    "adopters": lambda steps: (1 + never_drawn(steps)) / 2,
    "active_links": lambda steps: (1 - (1 - 2 / NODES) ** steps) / 2,
    "persistence": lambda steps: (1 - 0.5 / NODES) ** steps,
    "mean_age": lambda steps: 1 - (1 - 0.5 / NODES) ** steps,
    "flip_rate": lambda steps: 0.5,
    "entropy_production": lambda steps: 0,
}


@pytest.mark.parametrize("name", EXACT_AFTER_STEPS)
def test_coins_relax_as_they_should(coins_in_time, name):
    assert_agrees(coins_in_time, name, EXACT_AFTER_STEPS[name](NODES * coins_in_time["sweep"]))


def test_an_autocorrelation_decays_from_its_waiting_time(coins_in_time):
    later = coins_in_time[coins_in_time["sweep"] >= 2]
    assert_agrees(later, "autocorrelation_2", never_drawn(NODES * (later["sweep"] - 2)))


def test_an_autocorrelation_is_undefined_before_its_waiting_time(coins_in_time):
    assert coins_in_time["autocorrelation_2"][:2].isna().all()


def test_the_first_measurement_sees_the_start(coins_in_time):
    assert coins_in_time["abs_m"][0] == 1


def test_the_ages_of_coins_are_geometric(coins):
    table = gpu_nmmv.observed(coins, "age_distribution")
    exact = 0.5 ** (table["age"] + 1)
    assert_agrees(table[:9], "age_distribution", exact[:9], max_error=0.002)
    assert np.allclose(table["hmf_age_distribution"], exact)


def test_the_residence_times_of_coins_are_geometric(coins):
    table = gpu_nmmv.observed(coins, "residence_times")
    exact = 0.5 ** table["attempts"]
    assert_agrees(table[:9], "residence_times", exact[:9], max_error=0.002)
    assert np.allclose(table["hmf_residence_times"], exact)


def test_the_magnetization_of_coins_is_binomial(coins):
    table = gpu_nmmv.observed(coins, "m_distribution")
    assert_agrees(table[22:39], "m_distribution", binom.pmf(np.arange(22, 39), NODES, 0.5), max_error=0.005)
    assert table["m"][NODES // 2] == 0


def test_coins_of_any_degree_have_the_mean_age_1(coins):
    table = gpu_nmmv.observed(coins, "age_by_degree")[:8]
    assert_agrees(table, "age_by_degree", 1)
    assert np.allclose(table["hmf_age_by_degree"], 1)


def test_coins_of_any_degree_have_the_same_magnetization(coins):
    up_spins = np.arange(NODES + 1)
    mean_abs_m = binom.pmf(up_spins, NODES, 0.5) @ abs(2 * up_spins / NODES - 1)
    assert_agrees(gpu_nmmv.observed(coins, "m_by_degree")[:8], "m_by_degree", mean_abs_m)


@pytest.fixture(scope="module")
def five_nodes(tmp_path_factory):
    """Return the `measured` observables of the majority-vote model on five nodes, and the master equation's values."""
    adjacency = np.array([[0, 1, 1, 1, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 1], [0] * 5, [0] * 5])
    adjacency = adjacency + adjacency.T
    noise = 0.2

    # These have a row for each of the 32 states, and a column for each node.
    spins = np.array(list(itertools.product((-1, 1), repeat=5)))
    flip_probabilities = 0.5 - (0.5 - noise) * np.sign(spins @ adjacency * spins)
    state_after_flip = np.arange(32)[:, None] ^ (16 >> np.arange(5))
    reverse_probabilities = flip_probabilities[state_after_flip, np.arange(5)]

    # The stationary distribution is the normalized solution of the master equation.
    rates = np.zeros((32, 32))
    np.put_along_axis(rates, state_after_flip, flip_probabilities, axis=1)
    generator = rates.T - np.diag(flip_probabilities.sum(axis=1))
    distribution, *_ = np.linalg.lstsq(np.vstack([generator, np.ones(32)]), np.append(np.zeros(32), 1))

    run = tmp_path_factory.mktemp("five_nodes")
    options = COINS | {"size": None, "noise": noise, "repeats": 64, "realizations": 32, "sweeps": 256}
    scan(run, adjacency, **options, observe="entropy_production,flip_rate")
    entropy_terms = flip_probabilities * np.log(flip_probabilities / reverse_probabilities)
    return SimpleNamespace(
        measured=gpu_nmmv.observed(run),
        entropy_production=distribution @ entropy_terms.mean(axis=1),
        flip_rate=distribution @ flip_probabilities.mean(axis=1),
    )


def test_the_entropy_production_equals_that_of_the_master_equation(five_nodes):
    exact = five_nodes.entropy_production
    assert_agrees(five_nodes.measured, "entropy_production", exact, max_error=exact / 10)


def test_the_flip_rate_equals_that_of_the_master_equation(five_nodes):
    assert_agrees(five_nodes.measured, "flip_rate", five_nodes.flip_rate, max_error=0.002)


@pytest.fixture(scope="module")
def observed_run(tmp_path_factory):
    run = tmp_path_factory.mktemp("observed")
    scan(run, **WITH_AGING)
    return run


@pytest.fixture(scope="module")
def unobserved_run(tmp_path_factory):
    run = tmp_path_factory.mktemp("unobserved")
    scan(run, **WITH_AGING | {"observe": ()})
    return run


def test_observing_changes_no_trajectory(observed_run, unobserved_run):
    assert_same_run(unobserved_run, observed_run)


def test_a_resumed_run_has_the_observables_of_an_unbroken_one(tmp_path, monkeypatch, updates, observed_run):
    with monkeypatch.context() as patch:
        scan(tmp_path, **WITH_AGING, **stop_after(patch, updates, 5))
    assert set(gpu_nmmv.status(tmp_path)["state"]) == {"partial"}
    gpu_nmmv.resume(tmp_path, backend="numpy")
    for name in (None, "age_by_degree"):
        pd.testing.assert_frame_equal(
            gpu_nmmv.observed(observed_run, name), gpu_nmmv.observed(tmp_path, name), check_exact=True
        )


def test_a_lengthened_run_keeps_the_times_that_it_began_with(tmp_path, observed_run):
    shutil.copytree(observed_run, tmp_path / "run")
    scan(tmp_path / "run", **WITH_AGING, sweeps=80)
    assert gpu_nmmv.observed(tmp_path / "run")["sweep"].max() == 84  # the burn-in of 20, and the first 64 sweeps


def test_observables_cannot_be_added_to_a_run(unobserved_run):
    with pytest.raises(InputError, match="observe is"):
        scan(unobserved_run, **WITH_AGING)


def test_storage_does_not_grow_with_the_repeats(tmp_path):
    def bytes_of_observables(repeats):
        options = {"size": 20, "beta": 1, "noise": 0.2, "repeats": repeats, "keep_state": False}
        without = scan(tmp_path / f"{repeats}", **options, observe="")
        with_observables = scan(tmp_path / f"{repeats} observed", **options, observe="mean_age,m_distribution")
        return with_observables["bytes"].sum() - without["bytes"].sum()

    assert bytes_of_observables(256) < 2.5 * bytes_of_observables(4)  # larger sums do compress less


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": "active_link"}, "did you mean 'active_links'"),
        ({"observe": "entropy_production"}, "standard model"),
        ({"observe": "abs_m", "observe_at": 85}, "observe_at must lie in"),
        ({"observe_at": 5}, "names none"),
        ({"observe": lambda graph, spins, ages: 1}, "name of its own"),
        ({"observe": {"custom": lambda graph, spins, ages: np.eye(2)}}, "one row of them"),
        ({"observe": "cascade"}, "needs the share"),
        ({"observe": "cascade:2"}, "must lie in"),
        ({"observe": "adopters:0.1"}, "takes neither"),
        ({"observe": "correlation"}, "needs a lattice"),
        ({"observe": "m_fluctuations"}, "--start ordered"),
        ({"observe": ["adopters", {"adopters": upper_share}]}, "is observed too"),
        ({"snapshots_at": 85}, "snapshots_at must lie in"),
    ],
)
def test_a_wrong_request_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        scan(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.fixture(scope="module")
def figures(coins):
    return gpu_nmmv.plot(coins)


def test_every_observable_has_a_figure(figures):
    assert {f"observed-{name.replace(':', '_')}" for name in GENERAL_OBSERVABLES} <= set(figures)


def test_the_figure_of_the_magnetization_shows_the_mean_field_decay(figures):
    theory = figures["observed-abs_m"].axes[0].lines[-2]
    assert np.allclose(theory.get_ydata(), np.exp(-np.array(theory.get_xdata())), atol=1e-6)
