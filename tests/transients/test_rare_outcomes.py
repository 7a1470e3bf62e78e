"""An error in time covers an outcome that the realizations can miss, and stays small where there is none."""

import networkx as nx
import numpy as np
import pytest

import gpu_nmmv
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.stats.outcome_range import adopters_by_generation

COMMON = {
    "regime": "standard",
    "noise": 0,
    "burn_in": 0,
    "sweeps": 100,
    "backend": "cpu",
    "threads": 1,
    "progress": False,
}
WATTS = COMMON | {"rule": "watts:t=0.18", "size": 1000, "start": "adopters=1", "observe": "adopters"}
SEEDS = range(1, 11)


def last_row(network, **options):
    return gpu_nmmv.observed(gpu_nmmv.scan(network, **options)).iloc[-1]


def share_up(graph, spins, ages):
    return (spins > 0).mean()


@pytest.mark.parametrize(
    ("network", "options", "name", "truth"),
    [
        ("er:k=6.5", WATTS, "adopters", 0.096),
        ("er:k=3", WATTS, "adopters", 0.82),
        ("er:k=9", WATTS | {"start": "adopters=7", "observe": "persistence"}, "persistence", 0.969),
        ("er:k=5", WATTS | {"start": "adopters=3", "rule": "watts:t=0.331"}, "adopters", 0.0053),
        ("rr:k=6", COMMON | {"size": 1000, "start": 0.06, "noise": 0.1, "observe": "m"}, "m", 0.67),
        (
            "square",
            COMMON | {"side": 16, "start": "ordered", "rule": "glauber:field=-0.3", "noise": 1.5, "observe": "m"},
            "m",
            0.92,
        ),
    ],
    ids=["a rare cascade", "a rare failure", "near the critical number", "local cascades", "a rare sign", "nucleation"],
)
def test_an_outcome_that_was_missed_is_covered(network, options, name, truth):
    """The truths are from 1,000 realizations or more."""
    rows = [last_row(network, seed=seed, **options) for seed in SEEDS]
    assert all(abs(row[name] - truth) < 3 * row[f"{name}_err"] for row in rows)


def test_an_outcome_that_was_seen_once_counts_for_more():
    """By the 80th sweep, the voter model has reached consensus in nearly all runs."""
    options = COMMON | {"size": 50, "rule": "voter", "start": -0.5, "sweeps": 80, "realizations": 32}
    exact = (1 - 0.52**2) / 2 * 50 / 49 * (1 - 2 / (50 * 49)) ** (50 * 80)
    rows = [last_row("complete", observe="active_links", observe_at=80, seed=seed, **options) for seed in SEEDS]
    assert all(abs(row["active_links"] - exact) < 3 * row["active_links_err"] for row in rows)


@pytest.mark.parametrize(
    ("network", "options", "name", "max_error"),
    [
        ("er:k=4", WATTS | {"start": "adopters=10"}, "adopters", 0.003),
        ("er:k=16", WATTS | {"start": "adopters=10"}, "adopters", 0.001),
        ("square", COMMON | {"side": 64, "observe": "persistence"}, "persistence", 0.015),
        ("square", COMMON | {"side": 48, "start": "ordered", "noise": 0.075, "observe": "m"}, "m", 0.04),
    ],
    ids=["inside the window", "outside it", "coarsening", "decay from order"],
)
def test_a_self_averaging_run_keeps_its_small_error(network, options, name, max_error):
    row = last_row(network, **options)
    assert row[f"{name}_err"] < max_error
    assert row["flag"] == "ok"


def test_a_custom_observable_is_flagged_until_both_outcomes_are_common():
    options = WATTS | {"observe": [share_up], "observe_at": 100}
    assert [last_row("er:k=2", realizations=count, **options)["flag"] for count in (8, 100)] == ["rare-outcomes", "ok"]


def test_a_slope_that_may_have_missed_a_cascade_is_flagged():
    run = gpu_nmmv.scan("er:k=7.5", **WATTS)
    assert gpu_nmmv.observed(run, slope="2:100")["flag"].item() == "rare-outcomes"


def test_a_time_average_that_may_have_missed_a_cascade_is_flagged():
    options = WATTS | {"size": 300, "noise": 1e-5, "burn_in": 100, "sweeps": 400}
    assert gpu_nmmv.scan("degrees:4=1,8=1", **options)["flag"].item() == "rare-outcomes"


def test_a_family_that_is_not_available_is_judged_by_its_few_adopters(tmp_path):
    def family(size, seed):
        return nx.fast_gnp_random_graph(size, 9 / size, seed=seed)

    gpu_nmmv.scan(family, out=tmp_path, **WATTS)
    assert gpu_nmmv.observed(tmp_path)["adopters_err"].iloc[-1] == pytest.approx(1 / 8)


def test_the_spread_on_a_graph_is_the_final_state_of_a_simulation(tmp_path):
    rng = np.random.default_rng(1)
    graph = nx.gnp_random_graph(200, 0.02, seed=1, directed=True)
    nx.set_edge_attributes(graph, {link: int(rng.integers(1, 4)) for link in graph.edges}, "weight")
    spins = np.where(np.arange(200) < 8, 1, -1)
    options = WATTS | {"size": None, "start": spins, "rule": "watts:t=0.35", "sweeps": 500, "realizations": 1}
    gpu_nmmv.scan(graph, direction="along", weights="weight", out=tmp_path, **options)
    system = RunFolder.open(tmp_path).manifest.system
    adopters = adopters_by_generation(system, system.graph(200, 0), spin=1, placements=[np.arange(8)], generations=200)
    assert 8 < adopters[-1].item() == round(200 * gpu_nmmv.observed(tmp_path)["adopters"].iloc[-1]) < 200


def test_a_cascade_that_noise_seldom_sets_off_is_covered_on_the_complete_graph():
    """One adopter wins all, and noise makes one at the rate N a / 2."""
    options = WATTS | {
        "size": 50,
        "rule": "watts:t=0.01",
        "noise": 1e-5,
        "start": -1,
        "sweeps": 200,
        "observe": "adopters",
    }
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", **options)).iloc[-1]
    assert row["adopters"] < 0.01
    assert 0.048 / 2 < row["adopters_err"] < 0.13
