"""Searches and scans against exact answers. `scripts/validate.py verdicts` does this for a hundred random systems.

`scripts/exact.py` has the exact answers. `scripts/drawn.py` draws systems, and its `mark` judges a result.
"""

import math
import shutil

import drawn
import drawn_grids
import exact
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from drawn import Grade
from exact import TransitionKind
from helpers import DATA
from scipy.special import expit

import gpu_nmmv
from gpu_nmmv.cli import commands

ON_CPU = {"backend": "cpu", "threads": 1, "progress": False}
WITHOUT_AGING = ON_CPU | {"regime": "standard"}

CONSTANT_ACTIVATION = exact.activation("linear", 0, 1, 1)


def exact_q_voter(q, activation=CONSTANT_ACTIVATION):
    """Return the exact transition of the q-voter rule on the infinite complete graph."""
    return exact.CompleteGraphSolver(
        lambda share, noise: (noise / 2, (1 - noise) * share**q), 1, activation
    ).transition()


def test_a_scan_gives_both_ends_of_a_jump_that_its_runs_reach():
    """The q-voter with q = 6 is disordered from 5/37 on, and ordered up to 0.150616."""
    grid = {"size": "400,800,1600", "noise": "0.11:0.17:21", "start": "ordered", "backend": "cpu", "progress": False}
    run = gpu_nmmv.scan("complete", rule="q-voter:q=6", regime="standard", realizations=4, **grid)
    row = gpu_nmmv.critical(run).iloc[0]
    assert (row["flag"], row["method"]) == ("discontinuous", "equation of state")
    assert abs(row["f_low"] - 5 / 37) < 3 * row["f_low_err"] < 0.02
    assert abs(row["f_high"] - 0.150616) < 3 * row["f_high_err"] < 0.005


def test_the_end_of_a_jump_allows_for_graphs_that_wander_between_the_phases():
    grid = {"size": "150,300,600", "noise": "0.125:0.16:15", "start": "ordered", "seed": 3}
    row = gpu_nmmv.critical(gpu_nmmv.scan("complete", rule="q-voter:q=6", **grid, **WITHOUT_AGING)).iloc[0]
    assert abs(row["f_high"] - 0.150616) < 2 * row["f_high_err"] < 0.002


def test_a_crossing_in_a_wide_gap_of_the_grid_is_only_bracketed():
    grid = {"size": "100,200,400", "noise": "5.378,5.686,5.995,6.304,6.612,6.921,11.248,11.898,12.548", "seed": 873}
    run = gpu_nmmv.scan("rr:k=10", rule="glauber", **grid, **WITHOUT_AGING)
    assert gpu_nmmv.critical(run)["flag"].item() == "bracketed"


def test_finite_size_scaling_alone_does_not_call_a_tiny_jump_continuous(tmp_path):
    """Both phases of this q-voter last from 0.193662 to 0.193677. Its sizes scale as at an ordinary transition."""
    assert drawn_grids.scan_drawn_system(tmp_path, seed=3901, number=44).jumps
    assert gpu_nmmv.critical(tmp_path / "44")["flag"].item() == "jump-unsure"


@pytest.mark.parametrize("q", [2, 3, 4, 6, 8])
def test_the_exact_answers_have_the_q_voters_closed_form(q):
    """Without aging, disorder gives way at (q - 1) / (q - 1 + 2^(q - 1)), and the transition jumps beyond q = 5."""
    answer = exact_q_voter(q)
    assert answer.low == pytest.approx((q - 1) / (q - 1 + 2 ** (q - 1)), abs=1e-6)
    assert answer.kind is (TransitionKind.JUMP if q > 5 else TransitionKind.CONTINUOUS)


@pytest.fixture(scope="module")
def first_drawn_systems():
    return [drawn.draw_system(7, number) for number in range(6)]


def test_a_drawn_system_does_not_depend_on_earlier_draws(first_drawn_systems):
    assert str(drawn.draw_system(7, 4)) == str(first_drawn_systems[4])


def test_a_drawn_system_depends_on_the_seed(first_drawn_systems):
    assert str(drawn.draw_system(8, 4)) != str(first_drawn_systems[4])


def test_every_third_drawn_system_is_hard(first_drawn_systems):
    hard_kinds = {kind.__name__ for kind in drawn.HARD_KINDS}
    assert [system.kind in hard_kinds for system in first_drawn_systems] == [False, False, True] * 2


def mark_of(f_c, flag):
    """Judge a result with the error 0.001 against a continuous transition at 0.3."""
    return drawn.grade_row({"f_c": f_c, "f_c_err": 0.001, "flag": flag, "note": ""}, exact.continuous(0.3))


@pytest.mark.parametrize("flag", ["ok", "discontinuous", "no-order", "no-limit"])
def test_a_distant_value_is_marked_as_wrong(flag):
    assert mark_of(0.31, flag) is Grade.WRONG


def test_a_distant_value_whose_flag_doubts_it_is_not_marked_as_wrong():
    assert mark_of(0.31, "jump-unsure") is Grade.DOUBTED


def test_a_value_within_its_error_is_marked_as_right():
    assert mark_of(0.302, "ok") is Grade.RIGHT


@pytest.mark.parametrize("number", [9, 12, 21, 30, 47])
def test_a_few_drawn_systems_get_their_verdict(number):
    """These are quick ones of different kinds: a random graph, no order, a jump, a custom rule, and growing hubs."""
    _, mark, line = drawn.search_drawn_system(1, number, budget=None)
    assert mark is Grade.RIGHT, line


WEAK_JUMP = {"network": "complete", "rule": "q-voter:q=5", "regime": "aging", "nu_inf": 0.5, "beta": 0.2} | ON_CPU


@pytest.fixture(scope="module")
def weak_jump_search(tmp_path_factory):
    """Return the folder and the table of a search whose transition is only just discontinuous."""
    folder = tmp_path_factory.mktemp("weak-jump")
    return folder, gpu_nmmv.phase_diagram(out=folder, **WEAK_JUMP)


def test_a_weak_jump_gets_both_ends_of_the_infinite_system(weak_jump_search):
    _, table = weak_jump_search
    row = table.iloc[0]
    assert (row["flag"], row["method"], row["outcome"]) == ("discontinuous", "equation of state", "tolerance reached")
    assert drawn.grade_row(row, exact_q_voter(5, exact.activation("exponential", 0.2, 1, 0.5))) is Grade.RIGHT


def test_a_weak_jump_gets_the_figures_of_both_methods(weak_jump_search):
    folder, _ = weak_jump_search
    assert {"equation-of-state", "hysteresis"} <= set(gpu_nmmv.plot(folder))


def test_an_interrupted_search_for_a_weak_jump_resumes_to_the_same_table(weak_jump_search, tmp_path):
    _, uninterrupted = weak_jump_search
    for budget in (1e-3, 1, 1, None):
        resumed = gpu_nmmv.phase_diagram(out=tmp_path, budget=budget, **WEAK_JUMP)
    pd.testing.assert_frame_equal(uninterrupted, resumed, check_exact=True)


@pytest.fixture(scope="module")
def study_across_tricritical_point(tmp_path_factory):
    """Return the folder of a study of q, whose tricritical point is at q = 5, and the notices that it printed."""
    folder = tmp_path_factory.mktemp("tricritical") / "run"
    command = "phase-diagram --network complete --rule q-voter --vary q=3,4,6 --regime standard --threads 1 --out"
    result = CliRunner().invoke(commands.nmmv, [*command.split(), str(folder)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return folder, result.stderr


def test_a_study_announces_its_tricritical_point(study_across_tricritical_point):
    _, notices = study_across_tricritical_point
    assert "A tricritical point lies at q = " in notices


def test_a_study_locates_the_exact_tricritical_point(study_across_tricritical_point, nmmv):
    folder, _ = study_across_tricritical_point
    row = nmmv.table(f"critical {folder}").iloc[-1]
    assert abs(row["tricritical_q"] - 5) < 3 * row["tricritical_q_err"] < 1
    assert abs(row["tricritical_q_noise"] - 0.2) < 3 * row["tricritical_q_noise_err"]


def test_a_study_draws_its_tricritical_point(study_across_tricritical_point):
    folder, _ = study_across_tricritical_point
    figure = gpu_nmmv.plot(folder, kinds="against-q")["against-q"]
    assert "tricritical point" in [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.fixture(scope="module")
def search_at_low_temperature(tmp_path_factory):
    """Return the folder and the table of a search under a custom Ising rule whose coupling is only 1/200."""

    def weakly_coupled(spin, degree, opposed, temperature):
        return expit(-2 * (degree - 2 * opposed) / (degree * 20 * temperature))

    folder = tmp_path_factory.mktemp("low-temperature")
    return folder, gpu_nmmv.phase_diagram("rr:k=10", rule=weakly_coupled, tolerance=0.0005, out=folder, **WITHOUT_AGING)


def test_a_custom_temperature_is_searched_on_the_scale_of_its_rule(search_at_low_temperature):
    _, table = search_at_low_temperature
    assert drawn.grade_row(table.iloc[0], exact.continuous(1 / math.atanh(1 / 9) / 200)) is Grade.RIGHT


def test_a_search_with_a_custom_rule_is_read_back_without_its_script(search_at_low_temperature):
    folder, table = search_at_low_temperature
    pd.testing.assert_frame_equal(table, gpu_nmmv.critical(folder))


def test_a_custom_noise_in_percent_is_searched_over_its_whole_range():
    def in_percent(spin, degree, opposed, noise):
        return noise / 200, (1 - noise / 100) * (opposed / max(degree, 1)) ** 2

    row = gpu_nmmv.phase_diagram("complete", rule=in_percent, tolerance=0.3, **WITHOUT_AGING).iloc[0]
    assert drawn.grade_row(row, exact.continuous(100 / 3)) is Grade.RIGHT


def test_a_strong_coupling_is_not_taken_for_a_noise_that_ends_at_1():
    def strong(spin, degree, opposed, temperature):
        return expit(-2 * 20 * (degree - 2 * opposed) / max(temperature, 1e-300))

    row = gpu_nmmv.phase_diagram("rr:k=8", rule=strong, tolerance=2, **WITHOUT_AGING).iloc[0]
    assert drawn.grade_row(row, exact.continuous(20 / math.atanh(1 / 7))) is Grade.RIGHT


def test_a_transition_below_the_range_that_is_tried_is_not_denied():
    def faint(spin, degree, opposed, noise):
        """Return the parts of the q-voter rule with q = 2, with the noise rescaled so that f_c is 3⁻¹²."""
        usual_noise = noise ** (1 / 12)
        return usual_noise / 2, (1 - usual_noise) * (opposed / max(degree, 1)) ** 2

    row = gpu_nmmv.phase_diagram("complete", rule=faint, **WITHOUT_AGING).iloc[0]
    assert row["flag"] == "limit-unsure"
    assert "lowest noise that was tried" in row["note"]


def test_a_search_says_that_a_custom_rule_is_asymmetric():
    def leaning(spin, degree, opposed, noise):
        return noise / 2, (1 - noise) * (opposed / max(degree, 1)) ** 2 * (1 if spin > 0 else 0.9)

    row = gpu_nmmv.phase_diagram("complete", rule=leaning, **WITHOUT_AGING).iloc[0]
    assert row["flag"] == "no-order"
    assert "no up-down symmetry" in row["note"]


def test_an_inverse_temperature_is_refused_before_any_work(tmp_path):
    def inverse(spin, degree, opposed, coupling):
        return expit(-2 * coupling * (degree - 2 * np.asarray(opposed)))

    with pytest.raises(gpu_nmmv.InputError, match="inverse temperature"):
        gpu_nmmv.phase_diagram("rr:k=4", rule=inverse, out=tmp_path / "run", **WITHOUT_AGING)
    assert not (tmp_path / "run").exists()


def test_a_search_from_two_starts_that_format_3_began_finishes(tmp_path):
    shutil.copytree(DATA / "format-3-searches" / "two-starts", tmp_path, dirs_exist_ok=True)
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)["state"]) == {"complete"}
    row = gpu_nmmv.critical(tmp_path).iloc[0]
    assert (row["method"], row["outcome"]) == ("runs from two starts", "tolerance reached")
    assert drawn.grade_row(row, exact_q_voter(8)) is Grade.RIGHT


@pytest.fixture(scope="module")
def resumed_from_format_4(tmp_path_factory):
    """Finish a stored search that was interrupted during its runs from both starts, and return its folder."""
    folder = tmp_path_factory.mktemp("format-4")
    shutil.copytree(DATA / "format-4" / "jump", folder, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(folder)["state"])
    assert set(gpu_nmmv.resume(folder, backend="cpu", threads=1)["state"]) == {"complete"}
    return folder


def test_replicas_that_format_4_began_finish_with_their_recorded_values(resumed_from_format_4):
    expected = pd.read_csv(DATA / "format-4" / "jump.csv", engine="pyarrow")
    replica_labels = expected.iloc[:, :5]
    finished = replica_labels.merge(gpu_nmmv.results(resumed_from_format_4, replicas=True))
    pd.testing.assert_frame_equal(finished[expected.columns], expected, check_dtype=False, rtol=1e-13, atol=0)


def test_a_search_that_format_4_began_finds_the_exact_jump(resumed_from_format_4):
    assert drawn.grade_row(gpu_nmmv.critical(resumed_from_format_4).iloc[0], exact_q_voter(6)) is Grade.RIGHT


def test_a_jump_is_found_even_if_the_equation_of_state_begins_like_a_continuous_one():
    """The noise falls with m² at first, but a strongly ordered phase lasts to a higher noise."""

    def parts(opposed_share, noise):
        social = 0.3 * opposed_share**2 + 0.7 * expit((opposed_share - 0.88) / 0.015)
        return noise / 2, (1 - noise) * social

    def rule(spin, degree, opposed, noise):
        return parts(opposed / max(degree, 1), noise)

    answer = exact.CompleteGraphSolver(parts, 1, CONSTANT_ACTIVATION).transition()
    row = gpu_nmmv.phase_diagram("complete", rule=rule, **WITHOUT_AGING).iloc[0]
    assert (answer.kind, drawn.grade_row(row, answer), np.sign(row["first_slope"])) == (
        TransitionKind.JUMP,
        Grade.RIGHT,
        -1,
    )


def test_a_small_core_that_orders_first_is_not_overlooked():
    """The core is 4-regular, so by itself it orders below 2.885. The rest would order only below 1.82."""

    def with_core(size, seed):
        core = 2 * round(size / 32)
        graph = nx.disjoint_union(
            nx.random_regular_graph(3, size - core, seed), nx.random_regular_graph(4, core, seed + 1)
        )
        graph.add_edges_from((node, size - core + node) for node in range(core))
        return graph

    row = gpu_nmmv.phase_diagram(
        with_core, rule="glauber", universality="mean-field", tolerance=0.05, **WITHOUT_AGING
    ).iloc[0]
    assert row["flag"] != "ok" or row["f_c"] + 3 * row["f_c_err"] > 1 / math.atanh(1 / 3)


def test_order_that_only_older_agents_could_sustain_is_not_passed_over():
    aging = {"regime": "aging", "activation": "logistic", "beta": 0.45, "nu_inf": 0.3, "a_star": 7}
    row = gpu_nmmv.phase_diagram("complete", rule="inertia:theta=0.36", tolerance=0.01, **aging, **ON_CPU).iloc[0]
    assert row["flag"] == "sizes-unsure"
    assert "older agents" in row["note"]
