"""f_c from the equation of state: on made-up runs whose answer is known, and through the search."""

import math
import re
import shutil
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import stop_after

import gpu_nmmv
from gpu_nmmv.cli import commands
from gpu_nmmv.criticality.equation_of_state.equations import BalanceSeries
from gpu_nmmv.criticality.equation_of_state.from_search import SeriesCache
from gpu_nmmv.criticality.equation_of_state.infinite_system import EquationOfState, fit_equation_of_state
from gpu_nmmv.criticality.mean_field.finite_size_bias import FiniteSizeBias
from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.criticality.search.planning.size_runs import SizeRuns
from gpu_nmmv.criticality.search.rounds import with_largest_errors
from gpu_nmmv.criticality.search.stages.equation_of_state import EquationOfStateSearch
from gpu_nmmv.criticality.search.stages.findings import Finding
from gpu_nmmv.criticality.search.stages.interface import Evidence, SearchTarget
from gpu_nmmv.criticality.tables.critical_rows import limit_row
from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.criticality.verdicts.by_equation_of_state import without_biased_sizes
from gpu_nmmv.criticality.verdicts.gathering import EvidenceCache
from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.engine.cpu import self_checks
from gpu_nmmv.model import balance

OPTIONS = {"regime": "standard", "backend": "cpu", "progress": False}

KNOWN_F_C = 0.35489
"""The f_c of rr:k=20, to 0.00002, from finite-size scaling with long runs."""

LEVEL_START, RISING_START = (0, -4), (0.3, -5)
"""The coefficients of y² and y⁴ in two equations of state. The second has its maximum 0.3² / (4 × 5) above f(0)."""


def made_up_series(
    f_c, coefficients=(-0.4, -0.5), seed=0, sizes=(256, 512, 1024), graph_scatter=0.0, step=0.0, wiggle=0.0
) -> list[BalanceSeries]:
    """Return series that sample y from a Landau distribution, whose equation of state is f_c + a y² + b y⁴ + 1/N.

    Each graph's f_c is off by `graph_scatter` times its one deviation of the degrees, and at random by a tenth as much.
    A `step` in the equation of state, or a `wiggle`, keeps any polynomial from following it.
    """
    rng = np.random.default_rng(seed)
    y = np.linspace(0.001, 0.6, 300)
    noise = f_c + np.linspace(-0.05, 0.005, 8)
    a, b = coefficients
    graphs, repeats = 8, 4
    all_series = []
    for size in sizes:
        deviations = rng.normal(size=graphs) / np.sqrt(size)
        offsets = graph_scatter * (deviations + rng.normal(size=graphs) / 10 / np.sqrt(size))
        averages = np.zeros((graphs, len(noise), repeats, balance.MOMENT_COUNT))
        for graph, offset in enumerate(offsets):
            stationary_noise = f_c + offset + a * y**2 + b * y**4 + 1 / size - step * (y > 0.25)
            stationary_noise += wiggle * np.sin(40 * y + size)
            log_weights = -np.cumsum(7 * size * y * (noise[:, None] - stationary_noise), axis=1) * (y[1] - y[0])
            for point, weights in enumerate(np.exp(log_weights - log_weights.max(axis=1, keepdims=True))):
                drawn = rng.choice(len(y), (repeats, 100), p=weights / weights.sum())
                drift = y[drawn] / (0.5 - stationary_noise[drawn]) + rng.normal(size=drawn.shape) / np.sqrt(size) / 5
                averages[graph, point] = balance.moment_terms(y[drawn], drift).mean(axis=1)
        degree_deviations = np.outer(deviations, [1, 0, 0])
        all_series.append(
            BalanceSeries(size, Clock(25, 100, 100, 1), noise, averages, degree_deviations, tau=1, has_settled=True)
        )
    return all_series


def fitted(all_series) -> EquationOfState:
    state = fit_equation_of_state(all_series)
    assert state
    return state


def assert_covers(estimate, exact):
    assert abs(estimate.value - exact) < 3 * estimate.error


# The fit, on made-up runs


@pytest.fixture(scope="module", params=[0, 0.05], ids=["equal graphs", "scattered graphs"])
def states_by_seed(request):
    return [fitted(made_up_series(0.3, seed=seed, graph_scatter=request.param)) for seed in range(30)]


def misses_in_errors(states: list[EquationOfState]):
    return np.array([(state.f_c.value - 0.3) / state.f_c.error for state in states])


def test_f_c_is_unbiased(states_by_seed):
    assert abs(misses_in_errors(states_by_seed).mean()) < 3 / np.sqrt(len(states_by_seed))


def test_the_errors_match_the_real_scatter(states_by_seed):
    assert 0.5 < misses_in_errors(states_by_seed).std() < 1 + 3 / np.sqrt(2 * len(states_by_seed))


def test_a_falling_curve_is_seen_to_fall(states_by_seed):
    assert all(state.falls(3) for state in states_by_seed)


def test_the_degrees_of_a_graph_explain_most_of_its_scatter():
    with_degrees = made_up_series(0.3, graph_scatter=0.2)
    without_degrees = [replace(series, degree_deviations=0 * series.degree_deviations) for series in with_degrees]
    assert 3 * fitted(with_degrees).f_c.statistical < fitted(without_degrees).f_c.statistical


def test_small_sizes_that_spoil_the_fit_are_left_out():
    state = fitted(made_up_series(0.3, sizes=[256], step=0.03) + made_up_series(0.3, sizes=(512, 1024, 2048)))
    assert state.f_c_fits.best.sizes[0] == 512
    assert not state.f_c_fits.has_failed
    assert_covers(state.f_c, 0.3)


@pytest.mark.parametrize(("bias_from_256", "smallest_kept"), [(0.1, 512), (1e-6, 256)])
def test_a_small_size_is_left_out_once_its_bias_is_most_of_the_error(monkeypatch, bias_from_256, smallest_kept):
    def made_up_bias(fit, prediction):
        return FiniteSizeBias(from_bend=bias_from_256 if fit.sizes[0] == 256 else 0)

    monkeypatch.setattr("gpu_nmmv.criticality.verdicts.by_equation_of_state.bias_of_equation_of_state", made_up_bias)
    from_all_sizes = fitted(made_up_series(0.3, sizes=(256, 512, 1024, 2048, 4096)))
    assert from_all_sizes.f_c_fits.best.sizes[0] == 256
    state = without_biased_sizes(from_all_sizes, None)
    assert state.f_c_fits.best.sizes[0] == smallest_kept
    assert_covers(state.f_c, 0.3)


def test_runs_whose_drift_opposes_the_magnetization_are_left_out():
    smallest, *larger = made_up_series(0.3)
    highest_noise = -1
    smallest.drift_averages[:, highest_noise] *= -1
    state = fitted([smallest, *larger])
    assert [len(series.noise) for series in state.series] == [7, 8, 8]
    assert_covers(state.f_c, 0.3)


# A real search


class FinishedSearch(NamedTuple):
    folder: Path
    table: pd.DataFrame


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return FinishedSearch(folder, gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, out=folder, **OPTIONS))


def test_a_search_reaches_its_tolerance_by_the_equation_of_state(finished):
    row = finished.table.iloc[0]
    assert (row["estimator"], row["method"]) == ("infinite-size limit", "equation of state")
    assert (row["outcome"], row["flag"]) == ("tolerance reached", "ok")


def test_a_search_finds_the_known_value(finished):
    row = finished.table.iloc[0]
    assert abs(row["f_c"] - KNOWN_F_C) < 3 * row["f_c_err"] <= 0.0009


def test_the_two_parts_of_the_error_add_in_squares(finished):
    row = finished.table.iloc[0]
    assert row["f_c_err"] == pytest.approx(np.hypot(row["f_c_stat"], row["f_c_sys"]))


def test_finite_size_scaling_confirms_the_value(finished):
    row = finished.table.iloc[0]
    assert abs(row["f_c_ladder"] - KNOWN_F_C) < 3 * row["f_c_ladder_err"]


def test_the_two_methods_share_no_run(finished):
    reading = RunAnalysis(finished.folder)
    assert not reading.final_points.table["noise"].isin(reading.transitions[0].series[0].noise).any()


def test_the_search_has_all_of_its_figures(finished):
    assert {"equation-of-state", "extrapolation", "collapse", "binder"} <= set(gpu_nmmv.plot(finished.folder))


def test_the_search_gives_exponents(finished):
    row = gpu_nmmv.scaling(finished.folder).iloc[0]
    assert row["f_c"] == finished.table["f_c"].item()
    assert abs(row["magnetization_exponent"] - 1 / 4) < 3 * row["magnetization_exponent_err"]


def test_the_results_list_every_size_that_ran(finished):
    assert set(gpu_nmmv.results(finished.folder)["size"]) == set(gpu_nmmv.status(finished.folder)["size"])


def test_the_command_names_the_method(finished, nmmv):
    assert "Estimator: infinite-size limit (equation of state)" in nmmv(f"critical {finished.folder}").stderr


def test_the_crossing_can_still_be_asked_for(finished):
    crossing = gpu_nmmv.critical(finished.folder, estimator="crossing")["f_c"].item()
    assert crossing == finished.table["f_c_crossing"].item()


def test_a_search_resumes_amid_its_measurements(finished, tmp_path, monkeypatch, updates):
    options = OPTIONS | {"out": tmp_path, "threads": 1}
    was_cut_amid_measurements = False
    while not (tmp_path / "manifest.json").exists() or "partial" in set(gpu_nmmv.status(tmp_path)["state"]):
        with monkeypatch.context() as patch:
            stop = stop_after(patch, updates, 2)
            patch.setattr("gpu_nmmv.runs.execute.batch.job_runner.STRIDE_SECONDS", 0.3)
            if was_cut_amid_measurements:
                patch.undo()
            table = gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, **options, **stop)
        was_cut_amid_measurements |= any(np.load(path)["balance"].any() for path in tmp_path.glob("states/*.npz"))
    assert was_cut_amid_measurements
    pd.testing.assert_frame_equal(table, finished.table, check_exact=True)


@pytest.fixture
def options_after_abandoned_refinement(finished, tmp_path):
    """Return the options of a copy of the finished search, which was given a far finer tolerance but no time for it."""
    shutil.copytree(finished.folder, tmp_path, dirs_exist_ok=True)
    options = OPTIONS | {"out": tmp_path, "threads": 1}
    assert gpu_nmmv.phase_diagram("rr:k=20", tolerance=1e-6, budget=1e-3, **options)["outcome"].item() == "budget spent"
    return options


def test_going_back_to_a_tolerance_that_was_met_runs_nothing(finished, options_after_abandoned_refinement, updates):
    updates.clear()
    table = gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, **options_after_abandoned_refinement)
    pd.testing.assert_frame_equal(table, finished.table)
    assert not updates


def test_a_finished_search_goes_on_to_a_finer_tolerance(finished, options_after_abandoned_refinement):
    finer = 0.8 * finished.table["f_c_err"].item()
    table = gpu_nmmv.phase_diagram("rr:k=20", tolerance=finer, **options_after_abandoned_refinement)
    assert table["f_c_err"].item() <= finer


# The verdict, with made-up series in place of those of the real search


def row_with_series(finished, series):
    case = RunAnalysis(finished.folder).cases[0]
    return limit_row(replace(case, transition=replace(case.transition, series=series)))


@pytest.mark.parametrize(
    ("series_options", "flag", "pattern"),
    [
        ({"f_c": 0.31}, "disagree", "^finite-size scaling of small sizes gives 0.3"),
        ({"f_c": KNOWN_F_C, "wiggle": 0.01}, "class-unsure", "fits no smooth curve"),
    ],
)
def test_a_doubtful_result_is_flagged_with_a_widened_error(finished, series_options, flag, pattern):
    row = row_with_series(finished, made_up_series(**series_options))
    assert row["flag"] == flag
    assert re.search(pattern, row["note"])
    assert row["f_c_err"] >= max(row["f_c_ladder_err"], abs(row["f_c"] - row["f_c_ladder"]))


def test_a_level_curve_is_neither_continuous_nor_a_jump(finished):
    row = row_with_series(finished, made_up_series(KNOWN_F_C, LEVEL_START))
    assert (row["flag"], row["continuous"]) == ("jump-unsure", "cannot tell")
    assert abs(row["f_c"] - KNOWN_F_C) < 3 * row["f_c_err"]


def test_a_rising_curve_of_three_sizes_does_not_overrule_theory(finished):
    """Mean field has no jump here."""
    assert row_with_series(finished, made_up_series(KNOWN_F_C, RISING_START))["flag"] == "jump-unsure"


def test_a_rising_curve_of_four_sizes_gives_both_ends_of_a_jump(finished):
    row = row_with_series(finished, made_up_series(KNOWN_F_C, RISING_START, sizes=(256, 512, 1024, 2048)))
    assert (row["flag"], row["method"]) == ("discontinuous", "equation of state")
    assert math.isnan(row["f_c"])
    for end, exact in (("f_low", KNOWN_F_C), ("f_high", KNOWN_F_C + 0.0045)):
        assert abs(row[end] - exact) < 3 * row[f"{end}_err"] < 0.0045


class MadeUpCache(SeriesCache):
    """Holds the series that a test puts in, in place of those in the folder."""

    def __init__(self, folder):
        super().__init__(folder)
        self.made_up = []

    def series_at(self, beta):
        return self.made_up


@pytest.mark.parametrize(
    ("series_options", "finding"),
    [({"coefficients": LEVEL_START}, Finding.UNDECIDED), ({"wiggle": 0.01}, Finding.MAY_JUMP)],
)
def test_a_search_stops_working_on_a_claim_that_stays_open(finished, series_options, finding):
    folder = RunAnalysis(finished.folder).folder
    cache = EvidenceCache(folder, AUTOMATIC)
    cache.series_cache = series_cache = MadeUpCache(folder)
    evidence = Evidence(cache, [0.0], SearchTarget(0.01))
    search = EquationOfStateSearch(
        0.0, [SizeRuns(size, (0, 1), 256) for size in (256, 512, 1024)], critical_noise=KNOWN_F_C, scaled_width=4
    )
    report = None
    while not report:
        sizes = [size_runs.size for size_runs in search.size_runs if size_runs.replicas_wanted]
        series_cache.made_up += made_up_series(KNOWN_F_C, seed=search.rounds, sizes=sizes, **series_options)
        report = search.update(evidence)
    assert report.finding is finding


# How a search spends its time, and what it prints


def test_the_widest_errors_go_first():
    searches = [SimpleNamespace(error=error) for error in (0.002, 0.0012, 0.0004, None)]
    assert [search.error for search in with_largest_errors(searches)] == [0.002, 0.0012, None]


@pytest.fixture(scope="module")
def notices_of_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "run"
    line = f"phase-diagram --network rr --vary k=8,10 --regime standard --out {folder}"
    result = CliRunner().invoke(commands.nmmv, line, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stderr


def test_a_study_names_its_backend_once(notices_of_study):
    assert notices_of_study.count("Backend:") == 1
    assert notices_of_study.count("Falling back") <= 1


def test_a_study_of_searches_has_one_line_of_progress(notices_of_study):
    assert len(re.findall(r"2 of 2 beta done in 2 members; errors 0.00.*, tolerance 0.002\s*\n", notices_of_study)) == 1
    assert "gone, ETA" not in notices_of_study


def test_a_study_names_the_method_of_every_member(notices_of_study):
    assert sorted(re.findall(r"^(k=\d+): Method", notices_of_study, re.MULTILINE)) == ["k=10", "k=8"]


def test_compiling_is_not_taken_from_a_budget(monkeypatch):
    real_time = time.monotonic
    check_kernel = self_checks.check_kernel

    def check_for_an_hour(*kernel):
        check_kernel(*kernel)
        time_so_far = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: time_so_far() + 3600)

    monkeypatch.setattr(self_checks, "_passed_checks", set())
    monkeypatch.setattr(self_checks, "check_kernel", check_for_an_hour)
    monkeypatch.setattr(self_checks.compile_stopwatch, "seconds", 0)
    row = gpu_nmmv.phase_diagram("rr:k=8", budget="30m", threads=1, **OPTIONS).iloc[0]
    assert time.monotonic() - real_time() > 3599
    assert row["outcome"] == "tolerance reached"
