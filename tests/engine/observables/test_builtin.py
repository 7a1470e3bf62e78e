"""Each observable against an exact value. At noise 1/2 with nu = 1, every attempt tosses a coin."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, scan, stop_after
from scipy.stats import binom

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.observables.builtin import OBSERVABLES

NODES = 60
ANYWHERE = [name for name, own in OBSERVABLES.items() if not (own.outcomes or own.by_node or own.on_lattice)]
EVERYTHING = [
    *(name for name in ANYWHERE if name not in ("cascade", "m_fluctuations")),
    "autocorrelation:2",
    "cascade:0.6",
]
COINS = {"regime": "standard", "beta": None, "noise": 0.5, "size": NODES, "start": "ordered", "realizations": 64}


def upper_share(graph, spins, ages):
    return (spins[: len(spins) // 2] > 0).mean()


@pytest.fixture(scope="module")
def coins(tmp_path_factory):
    how = {
        "observe": [*EVERYTHING, "m_fluctuations", upper_share],
        "observe_at": "0,1,2,3,5",
        "repeats": 4,
        "sweeps": 128,
    }
    scan(path := tmp_path_factory.mktemp("coins"), "er:k=4", **COINS, **how)
    return path


def assert_within(table, name, exact, finest=0.05):
    """And the errors are small enough for that to mean something."""
    assert (abs(table[name] - exact) <= 4.5 * table[f"{name}_err"] + 1e-12).all(), table.assign(exact=exact)
    assert table[f"{name}_err"].max() < finest


def test_in_time(coins):
    table = gpu_nmmv.observed(coins)
    steps = NODES * table["sweep"]
    untouched = (1 - 1 / NODES) ** steps
    for name, exact in {
        "m": untouched,
        "autocorrelation": untouched,
        "upper_share": (1 + untouched) / 2,
        "adopters": (1 + untouched) / 2,
        "active_links": (1 - (1 - 2 / NODES) ** steps) / 2,
        "persistence": (1 - 0.5 / NODES) ** steps,
        "mean_age": 1 - (1 - 0.5 / NODES) ** steps,
        "flip_rate": 0.5,
        "entropy_production": 0,
    }.items():
        assert_within(table, name, exact)
    later = table[table["sweep"] >= 2]
    assert_within(later, "autocorrelation_2", (1 - 1 / NODES) ** (NODES * (later["sweep"] - 2)))
    assert table["autocorrelation_2"][:2].isna().all()
    assert table["abs_m"][0] == 1


def test_distributions(coins):
    ages, stays, m = (
        gpu_nmmv.observed(coins, name) for name in ("age_distribution", "residence_times", "m_distribution")
    )
    assert_within(ages[:9], "age_distribution", 0.5 ** (ages["age"][:9] + 1), 0.002)
    assert_within(stays[:9], "residence_times", 0.5 ** stays["attempts"][:9], 0.002)
    assert np.allclose(stays["hmf_residence_times"], 0.5 ** stays["attempts"])
    assert np.allclose(ages["hmf_age_distribution"], 0.5 ** (ages["age"] + 1))
    assert_within(m[22:39], "m_distribution", binom.pmf(np.arange(22, 39), NODES, 0.5), 0.005)
    assert m["m"][30] == 0
    by_degree = gpu_nmmv.observed(coins, "age_by_degree")[:8]
    assert_within(by_degree, "age_by_degree", 1)
    assert np.allclose(by_degree["hmf_age_by_degree"], 1)
    mean_size = binom.pmf(ups := np.arange(NODES + 1), NODES, 0.5) @ abs(2 * ups / NODES - 1)
    assert_within(gpu_nmmv.observed(coins, "m_by_degree")[:8], "m_by_degree", mean_size)


def test_entropy_production_and_flips_equal_the_master_equations(tmp_path):
    adjacency, noise = np.array([[0, 1, 1, 1, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 1], [0] * 5, [0] * 5]), 0.2
    adjacency += adjacency.T.copy()
    states = np.array(list(itertools.product((-1, 1), repeat=5)))
    chances = 0.5 - (0.5 - noise) * np.sign(states @ adjacency * states)
    flipped = np.arange(32)[:, None] ^ (16 >> np.arange(5))
    rates = np.zeros((32, 32))
    np.put_along_axis(rates, flipped, chances, axis=1)
    weights = np.linalg.lstsq(np.vstack([rates.T - np.diag(chances.sum(axis=1)), np.ones(32)]), np.eye(33)[32])[0]
    produced = weights @ (chances * np.log(chances / chances[flipped, np.arange(5)])).mean(axis=1)

    how = {"size": None, "noise": noise, "repeats": 64, "realizations": 32, "sweeps": 256}
    scan(tmp_path, adjacency, **COINS | how, observe="entropy_production,flip_rate")
    table = gpu_nmmv.observed(tmp_path)
    assert_within(table, "entropy_production", produced, produced / 10)
    assert_within(table, "flip_rate", weights @ chances.mean(axis=1), 0.002)


def test_observing_changes_nothing_and_resumes_to_the_same(tmp_path, monkeypatch, updates):
    how = {"observe": [name for name in EVERYTHING if name != "entropy_production"], "repeats": 11, "size": 40}
    scan(tmp_path / "plain", **how | {"observe": ()})
    scan(tmp_path / "whole", **how)
    with monkeypatch.context() as patch:
        scan(tmp_path / "cut", **how, **stop_after(patch, updates, 5))
    assert set(gpu_nmmv.status(tmp_path / "cut")["state"]) == {"partial"}
    gpu_nmmv.resume(tmp_path / "cut", backend="numpy")
    assert_same_run(tmp_path / "plain", tmp_path / "whole")
    for name in (None, "age_by_degree"):
        pd.testing.assert_frame_equal(
            *(gpu_nmmv.observed(tmp_path / run, name) for run in ("whole", "cut")), check_exact=True
        )
    scan(tmp_path / "whole", **how, sweeps=80)
    assert gpu_nmmv.observed(tmp_path / "whole")["sweep"].max() == 84
    with pytest.raises(InputError, match="observe is"):
        scan(tmp_path / "plain", **how)


def test_storage_does_not_grow_with_the_repeats(tmp_path):
    def extra(repeats):
        how = {"size": 20, "beta": 1, "noise": 0.2, "repeats": repeats, "keep_state": False}
        runs = (scan(tmp_path / f"{repeats}{names}", **how, observe=names) for names in ("", "mean_age,m_distribution"))
        return np.diff([status["bytes"].sum() for status in runs])[0]

    assert extra(256) < 2.5 * extra(4)  # only that larger sums compress less


def test_a_users_function_is_needed_to_go_on_and_must_be_the_same(tmp_path):
    scan(tmp_path, observe=upper_share, max_time=1e-9)
    with pytest.raises(InputError, match="needs your observable upper_share"):
        gpu_nmmv.resume(tmp_path)
    with pytest.raises(InputError, match="not the one"):
        scan(tmp_path, observe={"upper_share": lambda graph, spins, ages: ages.mean()})
    scan(tmp_path, observe=upper_share)
    assert gpu_nmmv.observed(tmp_path)["upper_share_err"].notna().all()


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"observe": "active_link"}, "did you mean 'active_links'"),
        ({"observe": "entropy_production"}, "standard model"),
        ({"observe": "abs_m", "observe_at": 85}, "observe_at must lie in"),
        ({"observe_at": 5}, "names none"),
        ({"observe": lambda graph, spins, ages: 1}, "name of its own"),
        ({"observe": {"own": lambda graph, spins, ages: np.eye(2)}}, "one row of them"),
        ({"observe": "cascade"}, "needs the share"),
        ({"observe": "cascade:2"}, "must lie in"),
        ({"observe": "adopters:0.1"}, "takes neither"),
        ({"observe": "correlation"}, "needs a lattice"),
        ({"observe": "m_fluctuations"}, "--start ordered"),
        ({"observe": ["adopters", {"adopters": upper_share}]}, "is observed too"),
        ({"snapshots_at": 85}, "snapshots_at must lie in"),
    ],
)
def test_refusals(tmp_path, how, cause):
    with pytest.raises(InputError, match=cause):
        scan(tmp_path / "run", **how)
    assert not (tmp_path / "run").exists()


def test_every_observable_has_a_figure(coins):
    figures = gpu_nmmv.plot(coins)
    assert {f"observed-{name.replace(':', '_')}" for name in EVERYTHING} <= set(figures)
    theory = figures["observed-abs_m"].axes[0].lines[-2]
    assert np.allclose(theory.get_ydata(), np.exp(-np.array(theory.get_xdata())), atol=1e-6)
