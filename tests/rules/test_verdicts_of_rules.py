"""Searches against exact answers. `scripts/validate.py verdicts` does this for a hundred drawn systems."""

import math
import shutil

import drawn
import drawn_grids
import exact
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from drawn import Mark
from exact import Kind
from helpers import DATA
from scipy.special import expit

import gpu_nmmv

HOW = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}


def q_voter(q, *activation):
    return exact.CompleteGraph(lambda y, a: (a / 2, (1 - a) * y**q), 1, exact.activation(*activation))


def test_a_scan_gives_both_ends_of_a_jump_that_its_runs_reach():
    """The q-voter with q = 6 is disordered from 5/37 on, and ordered up to 0.150616."""
    grid = {"size": "400,800,1600", "noise": "0.11:0.17:21", "start": "ordered", "backend": "cpu", "progress": False}
    row = gpu_nmmv.critical(
        gpu_nmmv.scan("complete", rule="q-voter:q=6", regime="standard", realizations=4, **grid)
    ).iloc[0]
    assert (row["flag"], row["method"]) == ("discontinuous", "equation of state")
    assert abs(row["f_low"] - 5 / 37) < 3 * row["f_low_err"] < 0.02
    assert abs(row["f_high"] - 0.150616) < 3 * row["f_high_err"] < 0.005


def test_the_end_of_a_jump_allows_for_graphs_that_wander_between_the_phases():
    grid = {"size": "150,300,600", "noise": "0.125:0.16:15", "start": "ordered", "seed": 3}
    row = gpu_nmmv.critical(gpu_nmmv.scan("complete", rule="q-voter:q=6", **grid, **HOW)).iloc[0]
    assert abs(row["f_high"] - 0.150616) < 2 * row["f_high_err"] < 0.002


def test_a_crossing_in_a_wide_gap_of_the_grid_is_only_bracketed():
    grid = {"size": "100,200,400", "noise": "5.378,5.686,5.995,6.304,6.612,6.921,11.248,11.898,12.548", "seed": 873}
    run = gpu_nmmv.scan("rr:k=10", rule="glauber", **grid, **HOW)
    assert gpu_nmmv.critical(run)["flag"].item() == "bracketed"


def test_a_scan_does_not_call_a_tiny_jump_continuous_by_its_ladder(tmp_path):
    """Both phases of this q-voter last from 0.193662 to 0.193677. Its ladder of sizes sees an ordinary transition."""
    assert drawn_grids.trial(tmp_path, seed=3901, number=44).jumps
    assert gpu_nmmv.critical(tmp_path / "44")["flag"].item() == "jump-unsure"


@pytest.mark.parametrize("q", [2, 3, 4, 6, 8])
def test_the_exact_answers_have_the_q_voters_closed_form(q):
    """Without aging, disorder gives way at (q - 1) / (q - 1 + 2^(q - 1)), and the transition jumps beyond q = 5."""
    answer = q_voter(q, "linear", 0, 1, 1).answer()
    assert answer.low == pytest.approx((q - 1) / (q - 1 + 2 ** (q - 1)), abs=1e-6)
    assert answer.kind is (Kind.JUMP if q > 5 else Kind.CONTINUOUS)


def test_a_draw_depends_on_its_seed_and_number_alone_and_every_third_is_hard():
    systems = [drawn.draw(7, number) for number in range(6)]
    assert str(drawn.draw(7, 4)) == str(systems[4]) != str(drawn.draw(8, 4))
    hard = {kind.__name__ for kind in drawn.HARD}
    assert [each.kind in hard for each in systems] == [False, False, True] * 2


def test_only_a_doubt_escapes_being_wrong():
    answer, row = exact.continuous(0.3), {"f_c": 0.31, "f_c_err": 0.001, "note": ""}
    flags = ("ok", "discontinuous", "no-order", "no-limit", "jump-unsure")
    assert [drawn.mark(row | {"flag": flag}, answer) for flag in flags] == [Mark.WRONG] * 4 + [Mark.DOUBTED]
    assert drawn.mark(row | {"flag": "ok", "f_c": 0.302}, answer) is Mark.RIGHT


@pytest.mark.parametrize("number", [9, 12, 21, 30, 47])
def test_a_few_drawn_systems_get_their_verdict(number):
    """Quick ones of different kinds: a random graph, no order, a jump, a user's rule, and growing hubs."""
    _, mark, line = drawn.trial(1, number, budget=None)
    assert mark is Mark.RIGHT, line


def test_a_weak_jump_gets_both_ends_of_the_infinite_system_and_resumes_to_the_same(tmp_path):
    how = HOW | {"rule": "q-voter:q=5", "regime": "aging", "nu_inf": 0.5, "beta": 0.2}
    whole = gpu_nmmv.phase_diagram("complete", out=tmp_path / "whole", **how)
    row, answer = whole.iloc[0], q_voter(5, "exponential", 0.2, 1, 0.5).answer()
    assert (row["flag"], row["method"], row["outcome"]) == ("discontinuous", "equation of state", "tolerance reached")
    assert drawn.mark(row, answer) is Mark.RIGHT
    assert {"equation-of-state", "hysteresis"} <= set(gpu_nmmv.plot(tmp_path / "whole"))

    for budget in (1e-3, 1, 1, None):
        cut = gpu_nmmv.phase_diagram("complete", out=tmp_path / "cut", budget=budget, **how)
    pd.testing.assert_frame_equal(whole, cut, check_exact=True)


def test_a_study_reports_and_draws_its_tricritical_point(nmmv):
    search = "phase-diagram --network complete --rule q-voter --vary q=3,4,6 --regime standard --threads 1 --out run"
    assert "A tricritical point lies at q = " in nmmv(search).stderr
    row = nmmv.table("critical run").iloc[-1]
    assert abs(row["tricritical_q"] - 5) < 3 * row["tricritical_q_err"] < 1
    assert abs(row["tricritical_q_noise"] - 0.2) < 3 * row["tricritical_q_noise_err"]
    figure = gpu_nmmv.plot("run", kinds="against-q")["against-q"]
    assert "tricritical point" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_users_temperature_is_searched_on_its_own_scale_and_read_without_its_script(tmp_path):
    def cold(spin, degree, opposed, temperature):
        return expit(-2 * (degree - 2 * opposed) / (degree * 20 * temperature))

    table = gpu_nmmv.phase_diagram("rr:k=10", rule=cold, tolerance=0.0005, out=tmp_path, **HOW)
    assert drawn.mark(table.iloc[0], exact.continuous(1 / math.atanh(1 / 9) / 200)) is Mark.RIGHT
    pd.testing.assert_frame_equal(table, gpu_nmmv.critical(tmp_path))


def test_a_users_noise_in_percent_has_its_whole_range():
    def in_percent(spin, degree, opposed, noise):
        return noise / 200, (1 - noise / 100) * (opposed / max(degree, 1)) ** 2

    row = gpu_nmmv.phase_diagram("complete", rule=in_percent, tolerance=0.3, **HOW).iloc[0]
    assert drawn.mark(row, exact.continuous(100 / 3)) is Mark.RIGHT


def test_a_strong_coupling_is_not_taken_for_a_noise_that_ends_at_1():
    def strong(spin, degree, opposed, temperature):
        return expit(-2 * 20 * (degree - 2 * opposed) / max(temperature, 1e-300))

    row = gpu_nmmv.phase_diagram("rr:k=8", rule=strong, tolerance=2, **HOW).iloc[0]
    assert drawn.mark(row, exact.continuous(20 / math.atanh(1 / 7))) is Mark.RIGHT


def test_a_transition_below_the_range_that_is_tried_is_not_denied():
    def faint(spin, degree, opposed, noise):
        """Its f_c is 3⁻¹²."""
        a = noise ** (1 / 12)
        return a / 2, (1 - a) * (opposed / max(degree, 1)) ** 2

    row = gpu_nmmv.phase_diagram("complete", rule=faint, **HOW).iloc[0]
    assert row["flag"] == "limit-unsure"
    assert "lowest noise that was tried" in row["note"]


def test_a_users_asymmetric_rule_is_told_so_also_when_read_back():
    def leaning(spin, degree, opposed, noise):
        return noise / 2, (1 - noise) * (opposed / max(degree, 1)) ** 2 * (1 if spin > 0 else 0.9)

    row = gpu_nmmv.phase_diagram("complete", rule=leaning, **HOW).iloc[0]
    assert (row["flag"], "no up-down symmetry" in row["note"]) == ("no-order", True)


def test_an_inverse_temperature_is_refused_before_any_work(tmp_path):
    def inverse(spin, degree, opposed, coupling):
        return expit(-2 * coupling * (degree - 2 * np.asarray(opposed)))

    with pytest.raises(gpu_nmmv.InputError, match="inverse temperature"):
        gpu_nmmv.phase_diagram("rr:k=4", rule=inverse, out=tmp_path / "run", **HOW)
    assert not (tmp_path / "run").exists()


def test_a_search_from_two_starts_that_format_3_began_finishes(tmp_path):
    shutil.copytree(DATA / "format-3-searches" / "two-starts", tmp_path, dirs_exist_ok=True)
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)["state"]) == {"complete"}
    row = gpu_nmmv.critical(tmp_path).iloc[0]
    assert (row["method"], row["outcome"]) == ("runs from two starts", "tolerance reached")
    assert drawn.mark(row, q_voter(8, "linear", 0, 1, 1).answer()) is Mark.RIGHT


def test_a_run_stored_in_format_4_opens_and_resumes(tmp_path):
    """A search that was cut short amid its runs from both phases. Its CSV holds what they gave on finishing."""
    shutil.copytree(DATA / "format-4" / "jump", tmp_path, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)["state"]) == {"complete"}
    expected = pd.read_csv(DATA / "format-4" / "jump.csv", engine="pyarrow")
    found = expected.iloc[:, :5].merge(gpu_nmmv.results(tmp_path, replicas=True))
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-13, atol=0)
    assert drawn.mark(gpu_nmmv.critical(tmp_path).iloc[0], q_voter(6, "linear", 0, 1, 1).answer()) is Mark.RIGHT


def test_a_curve_that_falls_at_first_is_no_continuous_transition_if_order_outlasts_it():
    def social(y):
        return 0.3 * y**2 + 0.7 * expit((y - 0.88) / 0.015)

    def rule(spin, degree, opposed, a):
        return a / 2, (1 - a) * social(opposed / max(degree, 1))

    answer = exact.CompleteGraph(
        lambda y, a: (a / 2, (1 - a) * social(y)), 1, exact.activation("linear", 0, 1, 1)
    ).answer()
    row = gpu_nmmv.phase_diagram("complete", rule=rule, **HOW).iloc[0]
    assert (answer.kind, drawn.mark(row, answer), np.sign(row["first_slope"])) == (Kind.JUMP, Mark.RIGHT, -1)


def test_a_curve_is_followed_to_its_beginning_where_a_small_core_orders_first():
    """The core is 4-regular, so by itself it orders below 2.885. The rest would below 1.82."""

    def with_core(size, seed):
        core = 2 * round(size / 32)
        graph = nx.disjoint_union(
            nx.random_regular_graph(3, size - core, seed), nx.random_regular_graph(4, core, seed + 1)
        )
        graph.add_edges_from((node, size - core + node) for node in range(core))
        return graph

    row = gpu_nmmv.phase_diagram(with_core, rule="glauber", universality="mean-field", tolerance=0.05, **HOW).iloc[0]
    assert row["flag"] != "ok" or row["f_c"] + 3 * row["f_c_err"] > 1 / math.atanh(1 / 3)


def test_an_order_that_the_young_start_cannot_reach_is_not_passed_over():
    aging = {"regime": "aging", "activation": "logistic", "beta": 0.45, "nu_inf": 0.3, "a_star": 7}
    row = gpu_nmmv.phase_diagram("complete", rule="inertia:theta=0.36", tolerance=0.01, **HOW | aging).iloc[0]
    assert (row["flag"], "older agents" in row["note"]) == ("sizes-unsure", True)
