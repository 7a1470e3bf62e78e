"""Systems on which a search can be misled. Each must get the exact answer, or a flag that names the cause.

`scripts/exact.py` has the exact answers, and `drawn.mark` judges a row of `critical` against one.
"""

import math

import drawn
import exact
import networkx as nx
import pytest
from drawn import Grade

import gpu_nmmv
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit

ON_CPU = {"backend": "cpu", "threads": 1, "progress": False}
ISING = {"rule": "glauber", "regime": "standard"}

REENTRANT = {"rule": drawn.reentrant_rule([0.2, 0.4, 0.6]), "regime": "standard"}
"""A rule whose order ends at the noise 0.2, returns at 0.4, and ends again at 0.6."""


def test_a_search_waits_for_slow_agents():
    row = gpu_nmmv.phase_diagram("rr:k=4", agents="0.02:activity=0.005", tolerance=0.05, **ISING, **ON_CPU).iloc[0]
    assert drawn.grade_row(row, exact.ising_on_a_random_graph(3)) is Grade.RIGHT


@pytest.fixture(scope="module")
def search_with_tiny_core(tmp_path_factory):
    """Return the folder and the row of a search on graphs in which 2% of the nodes form a dense core."""
    folder = tmp_path_factory.mktemp("core")
    model, _ = drawn.ising_with_core(3, 0.02, 10)
    return folder, gpu_nmmv.phase_diagram(**model, tolerance=0.2, out=folder, **ON_CPU).iloc[0]


def test_a_core_that_is_too_small_to_resolve_is_named(search_with_tiny_core):
    _, row = search_with_tiny_core
    assert row["sizes_suffice"] == "cannot tell"
    assert "form a core in which a link leads to 9.0 others" in row["note"]


def test_the_note_on_a_core_is_the_same_when_the_run_is_read_back(search_with_tiny_core):
    folder, row = search_with_tiny_core
    assert gpu_nmmv.critical(folder)["note"].item() == row["note"]


def test_a_search_goes_on_to_the_size_at_which_a_core_shows():
    model, answer = drawn.ising_with_core(3, 0.2, 5)
    assert drawn.grade_row(gpu_nmmv.phase_diagram(**model, tolerance=0.15, **ON_CPU).iloc[0], answer) is Grade.RIGHT


def test_a_scan_of_given_graphs_with_a_core_is_flagged():
    model, _ = drawn.ising_with_core(3, 0.03, 10)
    make_graph = model["network"]
    graphs = [make_graph(size, 1) for size in (400, 800)]
    run = gpu_nmmv.scan(graphs, noise="1.4:2.6:8", start="ordered", sweeps=2000, **ISING, **ON_CPU)
    assert gpu_nmmv.critical(run)["sizes_suffice"].item() == "cannot tell"


@pytest.mark.parametrize("network", ["complete", "rr:k=10"])
def test_a_search_lists_several_transitions(network):
    row = gpu_nmmv.phase_diagram(network, tolerance=0.02, **REENTRANT, **ON_CPU).iloc[0]
    assert row["flag"] == "several-transitions"
    list_of_transitions, _, _ = row["note"].partition("a row")
    listed = [float(word.rstrip(",;")) for word in list_of_transitions.split() if word[0].isdigit()]
    assert listed == pytest.approx([0.2, 0.4, 0.6], abs=0.002)


@pytest.mark.parametrize(("noise", "has_several"), [("0.05:0.8:16", True), ("0.48:0.75:12", False)])
def test_a_scan_is_flagged_only_if_the_range_that_it_covers_has_several_transitions(noise, has_several):
    run = gpu_nmmv.scan("rr:k=10", size="100,400", noise=noise, burn_in=1000, sweeps=4000, **REENTRANT, **ON_CPU)
    assert (gpu_nmmv.critical(run)["flag"].item() == "several-transitions") == has_several


def test_the_error_covers_the_upper_end_of_a_jump_with_strong_aging():
    aging = {"activation": "linear", "beta": 0.13, "nu_inf": 0.15, "aging_on": "social"}
    row = gpu_nmmv.phase_diagram("complete", rule="q-voter:q=4", tolerance=0.002, **aging, **ON_CPU).iloc[0]
    assert abs(row["f_high"] - 0.135057) < 2 * row["f_high_err"]


def test_the_upper_end_of_a_threshold_rule_is_extrapolated_to_infinite_size():
    """The order m = 1 - noise lasts while (1 + m) / 2 meets the threshold. At the largest size, it ends at 0.56."""
    table = gpu_nmmv.phase_diagram("complete", rule="threshold:t=0.7", regime="standard", tolerance=0.04, **ON_CPU)
    assert table["f_high"].item() == pytest.approx(0.6, abs=0.015)


def test_the_error_covers_the_effect_of_rare_hubs():
    row = gpu_nmmv.phase_diagram("degrees:6=999,50=1", tolerance=0.15, **ISING, **ON_CPU).iloc[0]
    mean_excess_degree = (999 * 6 * 5 + 50 * 49) / (999 * 6 + 50)
    assert drawn.grade_row(row, exact.ising_on_a_random_graph(mean_excess_degree)) is Grade.RIGHT


def test_a_custom_family_is_not_asked_for_graphs_far_beyond_those_that_ran():
    requested_sizes = []

    def family(size, seed):
        requested_sizes.append(size)
        return nx.random_regular_graph(4, size, seed)

    run = gpu_nmmv.phase_diagram(family, tolerance=0.3, **ISING, **ON_CPU)
    assert abs(run["f_c"].item() - 1 / math.atanh(1 / 3)) < 3 * run["f_c_err"].item()
    assert max(requested_sizes) <= 4 * gpu_nmmv.results(run)["size"].max()


def test_a_failed_fit_to_theorys_equation_of_state_raises_the_systematic_error(tmp_path, monkeypatch):
    """That fit estimates the finite-size bias. If it finds no f_c, the bias must not be taken to be 0."""
    row = gpu_nmmv.phase_diagram("degrees:4=99,24=1", tolerance=0.15, out=tmp_path, **ISING, **ON_CPU).iloc[0]
    monkeypatch.setattr(PolynomialFit, "f_c_for", lambda *_: math.nan)
    assert row["method"] == "equation of state"
    assert gpu_nmmv.critical(tmp_path)["f_c_sys"].item() > row["f_c_sys"]
