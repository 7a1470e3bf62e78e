"""`average` gives the stationary mean of any observable, with an error that covers the exact value."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import EDGES, exact_chain, scan

import gpu_nmmv
from gpu_nmmv import InputError

ON_CPU = {"backend": "cpu", "progress": False}
COINS = {"regime": "standard", "noise": 0.5, "burn_in": 50, "sweeps": 1000, **ON_CPU}
"""At this noise every agent tosses a coin, so all spins are independent."""


def first_pair(graph, spins, ages):
    return spins[0] * spins[1]


def young(graph, spins, ages):
    return ages == 0


@pytest.fixture(scope="module")
def small_graph():
    """Return a `run` on five nodes with aging, and the `spins`, `ages` and exact `probabilities` of all states."""
    nu = [1, 0.6, 0.3]
    noise = 0.2
    states, _, probabilities = exact_chain(nu, noise)
    run = gpu_nmmv.Model(EDGES, activation=lambda age: nu[min(age, 2)], age_offset=0).scan(
        noise=noise, realizations=32, repeats=4, average=["active_links", "abs_m", first_pair, young], **ON_CPU
    )
    spins, ages = np.moveaxis(np.array(states), 2, 0)
    return SimpleNamespace(run=run, spins=spins, ages=ages, probabilities=probabilities)


def test_averages_equal_those_of_the_exact_chain(small_graph):
    spins = small_graph.spins
    exact = {
        "active_links": np.mean([spins[:, i] != spins[:, j] for i, j in EDGES], axis=0),
        "abs_m": np.abs(spins.mean(axis=1)),
        "first_pair": spins[:, 0] * spins[:, 1],
    }
    row = small_graph.run.observed().iloc[0]
    assert row["flag"] == "ok"
    for name, values in exact.items():
        assert abs(row[name] - small_graph.probabilities @ values) < 3 * row[f"{name}_err"] < 0.04, name


def test_the_average_of_an_array_equals_that_of_the_exact_chain(small_graph):
    table = small_graph.run.observed("young")
    exact = small_graph.probabilities @ (small_graph.ages == 0)
    assert (np.abs(table["young"] - exact) < 3.5 * table["young_err"]).all()


@pytest.mark.parametrize("name", ["active_links", "first_pair", "young"])
def test_the_realizations_give_back_the_mean_with_its_error(small_graph, name):
    run = small_graph.run
    values = run.observed(name, realizations=True).set_index("realization")[name].to_numpy().reshape(32, -1)
    table = run.observed(name)
    np.testing.assert_allclose(values.mean(axis=0), table[name])
    np.testing.assert_allclose(values.std(axis=0, ddof=1) / np.sqrt(32), table[f"{name}_err"])


def test_errors_cover_the_exact_value_as_often_as_they_should():
    options = COINS | {"regime": "aging", "beta": np.linspace(1, 2, 200), "nu_inf": 0.5}
    table = gpu_nmmv.observed(gpu_nmmv.scan("er:k=4", size=100, average="active_links,m", **options))
    assert (table["flag"] == "ok").mean() > 0.97
    for name, exact in {"active_links": 0.5, "m": 0}.items():
        is_covered = np.abs(table[name] - exact) < 2 * table[f"{name}_err"]
        assert 0.85 < is_covered.mean() < 0.97  # Student's t gives 0.91


@pytest.fixture(scope="module")
def ring():
    """Return a run on a ring. The majority-vote model there is Glauber's chain, whose correlation decays as η^r."""
    return gpu_nmmv.scan("hypercubic:d=1", size=64, average="correlation,domain_length", **COINS | {"noise": 0.1})


def test_a_correlation_function_can_be_averaged(ring):
    table = gpu_nmmv.observed(ring, "correlation")[1:6]
    eta = (1 - np.sqrt(1 - 0.8**2)) / 0.8  # 0.8 is 1 - 2 f, and η comes out as 1/2
    assert (np.abs(table["correlation"] - eta ** table["distance"]) < 4 * table["correlation_err"]).all()


def test_the_domain_length_follows_from_the_averaged_correlation(ring):
    assert gpu_nmmv.observed(ring)["domain_length"].item() == pytest.approx(1, abs=0.05)


def test_an_observable_can_be_averaged_beside_its_time_series():
    run = gpu_nmmv.scan("rr:k=4", size=100, observe="m", average="m", start="ordered", **COINS)
    first = gpu_nmmv.observed(run).iloc[0]
    assert first["m"] == 1
    assert abs(first["average_m"]) < 4 * first["average_m_err"]


@pytest.mark.parametrize(
    ("function", "flag"),
    [
        (lambda graph, spins, ages: spins.mean() > 0.9, "no-scatter"),
        (lambda graph, spins, ages: spins.mean() > 0.23, "rare-events"),
        (lambda graph, spins, ages: np.nan if spins.sum() == 0 else 1 / spins.sum(), "undefined"),
    ],
)
def test_an_average_whose_scatter_says_nothing_is_flagged(function, flag):
    run = gpu_nmmv.scan("rr:k=4", size=100, average={"mine": function}, **COINS)
    assert gpu_nmmv.observed(run)["flag"].item() == flag


def test_an_average_that_is_still_relaxing_is_flagged():
    options = COINS | {"regime": "aging", "beta": 10, "nu_inf": 0.002, "burn_in": 0}
    run = gpu_nmmv.scan("rr:k=4", size=400, average="mean_age", **options)
    assert gpu_nmmv.observed(run)["flag"].item() != "ok"


@pytest.mark.parametrize("name", ["persistence", "autocorrelation:5", "consensus_time"])
def test_what_has_no_stationary_value_is_refused(name):
    with pytest.raises(InputError, match="no stationary average"):
        scan(None, average=name)


def test_averaging_changes_no_trajectory():
    pd.testing.assert_frame_equal(scan(None, average="m"), scan(None), check_exact=True)


def test_a_lengthened_run_has_the_averages_of_an_unbroken_one(tmp_path):
    options = {"average": ["active_links", first_pair], "observe_every": 4}
    scan(tmp_path, **options, sweeps=32, bin_sweeps=2)
    scan(tmp_path, **options)
    pd.testing.assert_frame_equal(
        gpu_nmmv.observed(tmp_path), gpu_nmmv.observed(scan(None, **options)), check_exact=True
    )


def test_a_run_cannot_be_extended_with_other_averages(tmp_path):
    scan(tmp_path, average="m")
    with pytest.raises(InputError, match="average is"):
        scan(tmp_path, average="active_links")


@pytest.mark.parametrize(
    ("name", "axes"),
    [("m", ["sweep"]), ("m_distribution", ["m", "m_to"]), ("by_node", ["node"]), ("flip_rate", [])],
)
def test_every_kind_of_observable_has_values_for_each_realization(name, axes):
    run = gpu_nmmv.scan(EDGES, observe=name, **COINS)
    column = "mean_age" if name == "by_node" else name
    means = gpu_nmmv.observed(run, realizations=True).groupby(["noise", *axes])[column].mean()
    np.testing.assert_allclose(means, gpu_nmmv.observed(run)[column], atol=1e-12)


def test_the_command_line_reproduces_a_run_with_averages(nmmv, tmp_path):
    nmmv("scan --network rr:k=4 --size 60 --beta 0.2 --noise 0.2,0.3 --sweeps 200 --average active_links,m --out a")
    (tmp_path / "a.toml").write_text(nmmv("config a").stdout)
    nmmv("scan --config a.toml --out b")
    first, second = (nmmv.table(f"observed {run} --realizations") for run in "ab")
    assert first.shape[0] == 16
    pd.testing.assert_frame_equal(first, second)


def test_each_average_gets_a_figure():
    run = gpu_nmmv.scan(
        "square", side=8, average=["active_links", "correlation", young], **COINS | {"noise": "0.3,0.4"}
    )
    assert {"observed-active_links", "observed-correlation", "observed-young"} <= gpu_nmmv.plot(run).keys()


def complete_graph_scan(**keywords):
    return gpu_nmmv.Model("complete", regime="standard").scan(
        start="ordered", backend="cpu", progress=False, **keywords
    )


@pytest.mark.parametrize("average", ["m", "adopters", {"first": lambda graph, spins, ages: spins[0]}], ids=type)
def test_an_average_is_flagged_while_the_sign_of_m_is_relaxing(average):
    """On 30 nodes, the sign changes about once in a run at the second noise, never at the first, often at the third."""
    run = complete_graph_scan(size=30, noise=[0.05, 0.14, 0.3], repeats=32, average=average)
    assert run.observed()["flag"].tolist() == ["ok", "drifting", "ok"]


def test_an_average_that_ignores_the_sign_does_not_add_m():
    assert "m" not in complete_graph_scan(size=30, noise=0.14, average=first_pair).observed()


def test_fluctuations_relative_to_a_vanishing_mean_are_undefined():
    run = complete_graph_scan(size=100, noise=[0.1, 0.5], average="m_fluctuations")
    assert run.observed("m_fluctuations")["flag"].tolist() == ["ok", "undefined"]


def test_each_entry_of_an_array_has_its_own_flag():
    run = complete_graph_scan(
        size=100, noise=0.5, average={"both": lambda graph, spins, ages: [spins[0], spins.sum() > 90]}
    )
    assert run.observed("both")["flag"].tolist() == ["ok", "no-scatter"]


def test_fair_coins_are_seldom_taken_for_rare_events():
    run = complete_graph_scan(size=100, noise=0.5, average={"pairs": lambda graph, spins, ages: spins[0] * spins[1:]})
    assert (run.observed("pairs")["flag"] == "ok").mean() > 0.97


def test_a_complex_value_is_refused():
    with pytest.raises(InputError, match="complex"):
        scan(None, average={"phase": lambda graph, spins, ages: np.exp(1j * spins.mean())})


def test_the_figure_of_an_average_shows_every_size():
    figure = gpu_nmmv.plot(scan(None, beta=0.1, average="active_links"), kinds="observed-active_links")
    assert len(figure["observed-active_links"].axes[0].containers) == 2


def test_an_average_at_one_noise_is_drawn_against_beta():
    figure = gpu_nmmv.plot(scan(None, noise=0.3, size=40, average="mean_age"), kinds="observed-mean_age")
    assert figure["observed-mean_age"].axes[0].containers[0].lines[0].get_xdata().tolist() == [0.1, 1]
