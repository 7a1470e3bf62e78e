"""Systems on which a search can be misled. Each gets the exact answer, or a flag that names the cause."""

import math

import drawn
import exact
import networkx as nx
import pytest
from drawn import Mark

import gpu_nmmv
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit

HOW = {"backend": "cpu", "threads": 1, "progress": False}
ISING = {"rule": "glauber", "regime": "standard"}
REENTRANT = {"rule": drawn.reentrant([0.2, 0.4, 0.6]), "regime": "standard"}


def test_a_search_waits_for_slow_agents():
    row = gpu_nmmv.phase_diagram("rr:k=4", agents="0.02:activity=0.005", tolerance=0.05, **ISING, **HOW).iloc[0]
    assert drawn.mark(row, exact.ising_on_a_random_graph(3)) is Mark.RIGHT


def test_a_core_that_is_too_small_to_follow_is_named(tmp_path):
    model, _ = drawn.with_core(3, 0.02, 10)
    row = gpu_nmmv.phase_diagram(**model, tolerance=0.2, out=tmp_path, **HOW).iloc[0]
    assert row["sizes_suffice"] == "cannot tell"
    assert "form a core in which a link leads to 9.0 others" in row["note"]
    assert gpu_nmmv.critical(tmp_path)["note"].item() == row["note"]


def test_a_search_goes_on_to_the_size_at_which_a_core_shows():
    model, answer = drawn.with_core(3, 0.2, 5)
    assert drawn.mark(gpu_nmmv.phase_diagram(**model, tolerance=0.15, **HOW).iloc[0], answer) is Mark.RIGHT


def test_a_scan_of_given_graphs_with_a_core_is_flagged():
    family = drawn.with_core(3, 0.03, 10)[0]["network"]
    graphs = [family(size, 1) for size in (400, 800)]
    run = gpu_nmmv.scan(graphs, noise="1.4:2.6:8", start="ordered", sweeps=2000, **ISING, **HOW)
    assert gpu_nmmv.critical(run)["sizes_suffice"].item() == "cannot tell"


@pytest.mark.parametrize("network", ["complete", "rr:k=10"])
def test_a_search_says_that_there_are_several_transitions(network):
    row = gpu_nmmv.phase_diagram(network, tolerance=0.02, **REENTRANT, **HOW).iloc[0]
    assert row["flag"] == "several-transitions"
    listed = [float(word.rstrip(",;")) for word in row["note"].partition("a row")[0].split() if word[0].isdigit()]
    assert listed == pytest.approx([0.2, 0.4, 0.6], abs=0.002)


@pytest.mark.parametrize(("noise", "several"), [("0.05:0.8:16", True), ("0.48:0.75:12", False)])
def test_a_scan_is_flagged_only_if_its_own_range_has_several_transitions(noise, several):
    run = gpu_nmmv.scan("rr:k=10", size="100,400", noise=noise, burn_in=1000, sweeps=4000, **REENTRANT, **HOW)
    assert (gpu_nmmv.critical(run)["flag"].item() == "several-transitions") == several


def test_the_upper_end_of_a_jump_with_strong_aging_is_covered():
    aging = {"activation": "linear", "beta": 0.13, "nu_inf": 0.15, "aging_on": "social"}
    row = gpu_nmmv.phase_diagram("complete", rule="q-voter:q=4", tolerance=0.002, **aging, **HOW).iloc[0]
    assert abs(row["f_high"] - 0.135057) < 2 * row["f_high_err"]


def test_the_upper_end_of_a_threshold_is_extrapolated_to_infinite_size():
    """Order m = 1 - a lasts while (1 + m) / 2 meets the threshold. The largest size alone ends at 0.56."""
    row = gpu_nmmv.phase_diagram("complete", rule="threshold:t=0.7", regime="standard", tolerance=0.04, **HOW).iloc[0]
    assert row["f_high"] == pytest.approx(0.6, abs=0.015)


def test_rare_hubs_are_covered_by_the_error():
    row = gpu_nmmv.phase_diagram("degrees:6=999,50=1", tolerance=0.15, **ISING, **HOW).iloc[0]
    assert drawn.mark(row, exact.ising_on_a_random_graph((999 * 30 + 2450) / (999 * 6 + 50))) is Mark.RIGHT


def test_a_function_is_not_asked_for_graphs_far_beyond_those_that_ran():
    asked = []

    def family(size, seed):
        asked.append(size)
        return nx.random_regular_graph(4, size, seed)

    run = gpu_nmmv.phase_diagram(family, tolerance=0.3, **ISING, **HOW)
    assert abs(run["f_c"].item() - 1 / math.atanh(1 / 3)) < 3 * run["f_c_err"].item()
    assert max(asked) <= 4 * gpu_nmmv.results(run)["size"].max()


def test_a_fit_that_finds_no_f_c_on_the_curve_of_theory_is_not_taken_to_miss_nothing(tmp_path, monkeypatch):
    found = gpu_nmmv.phase_diagram("degrees:4=99,24=1", tolerance=0.15, out=tmp_path, **ISING, **HOW).iloc[0]
    monkeypatch.setattr(PolynomialFit, "f_c_for", lambda *_: math.nan)
    assert found["method"] == "equation of state"
    assert gpu_nmmv.critical(tmp_path)["f_c_sys"].item() > found["f_c_sys"]
