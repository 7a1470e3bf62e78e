"""f_c from the equation of state: on made-up runs whose answer is known, and through the search."""

import math
import re
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import stop_after

import gpu_nmmv
from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.criticality.by_curve import trimmed
from gpu_nmmv.criticality.rows import limit_row
from gpu_nmmv.criticality.search.interface import Aim
from gpu_nmmv.criticality.search.rounds import widest
from gpu_nmmv.criticality.search.rungs import Rung
from gpu_nmmv.criticality.search.stages import Finding
from gpu_nmmv.criticality.search.state import StateSearch
from gpu_nmmv.criticality.series import Series
from gpu_nmmv.criticality.shortfall import Shortfall
from gpu_nmmv.criticality.state import fit_state
from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.cpu import backend as cpu
from gpu_nmmv.model import balance

HOW = {"regime": "standard", "backend": "cpu", "progress": False}
KNOWN = 0.35489
"""Of rr:k=20, to 0.00002, from long runs of a ladder."""


def made_up(f_c, bend=(-0.4, -0.5), seed=0, sizes=(256, 512, 1024), scatter=0.0, jump=0.0, erratic=0.0):
    """Looks at a Landau distribution. Each graph's f_c is off by what its one trait says, and by a tenth as much."""
    rng, y, found, graphs = np.random.default_rng(seed), np.linspace(0.001, 0.6, 300), [], 8
    for size in sizes:
        noise, traits = f_c + np.linspace(-0.05, 0.005, 8), rng.normal(size=(graphs, 1)) / np.sqrt(size)
        sums = np.zeros((graphs, len(noise), 4, balance.SUMS))
        for graph, offset in enumerate(scatter * (traits[:, 0] + rng.normal(size=graphs) / 10 / np.sqrt(size))):
            holding = f_c + offset + bend[0] * y**2 + bend[1] * y**4 + 1 / size - jump * (y > 0.25)
            holding += erratic * np.sin(40 * y + size)
            odds = -np.cumsum(7 * size * y * (noise[:, None] - holding), axis=1) * (y[1] - y[0])
            for point, own in enumerate(np.exp(odds - odds.max(axis=1, keepdims=True))):
                at = rng.choice(len(y), (4, 100), p=own / own.sum())
                pull = y[at] / (0.5 - holding[at]) + rng.normal(size=at.shape) / np.sqrt(size) / 5
                sums[graph, point] = balance.terms(y[at], pull).mean(axis=1)
        found.append(Series(size, Clock(25, 100, 100, 1), noise, sums, traits * [1, 0, 0], 1, True))
    return found


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    return path, gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, out=path, **HOW)


@pytest.mark.parametrize("scatter", [0, 0.05])
def test_errors_hold_the_real_ones(scatter):
    seeds = 30
    fits = [fit_state(made_up(0.3, seed=seed, scatter=scatter)) for seed in range(seeds)]
    pulls = np.array([(fit.critical.value - 0.3) / fit.critical.error for fit in fits])
    assert abs(pulls.mean()) < 3 / np.sqrt(seeds)
    assert 0.5 < pulls.std() < 1 + 3 / np.sqrt(2 * seeds)
    assert all(fit.falls(3) for fit in fits)


def test_the_degrees_of_each_graph_take_most_of_its_scatter_out():
    series = made_up(0.3, scatter=0.2)
    blind = [replace(each, traits=0 * each.traits) for each in series]
    assert 3 * fit_state(series).critical.statistical < fit_state(blind).critical.statistical


def test_small_sizes_that_spoil_the_fit_are_left_out():
    fit = fit_state(made_up(0.3, sizes=[256], jump=0.03) + made_up(0.3, sizes=(512, 1024, 2048)))
    assert (fit.beginning.best.sizes[0], fit.beginning.failed) == (512, False)
    assert abs(fit.critical.value - 0.3) < 3 * fit.critical.error


@pytest.mark.parametrize(("missed_from_256", "smallest"), [(0.1, 512), (1e-6, 256)])
def test_a_small_size_is_left_out_once_its_miss_in_theory_is_most_of_the_error(monkeypatch, missed_from_256, smallest):
    def missed(fit, witness):
        return Shortfall(bend=missed_from_256 if fit.sizes[0] == 256 else 0)

    monkeypatch.setattr("gpu_nmmv.criticality.shortfall.of_curve", missed)
    whole = fit_state(made_up(0.3, sizes=(256, 512, 1024, 2048, 4096)))
    assert whole.beginning.best.sizes[0] == 256
    state = trimmed(whole, None)
    assert state.beginning.best.sizes[0] == smallest
    assert abs(state.critical.value - 0.3) < 3 * state.critical.error


def test_runs_whose_pull_opposes_the_order_are_left_out():
    first, *others = made_up(0.3)
    sums = first.balance.copy()
    sums[:, -1, :, 2:] *= -1
    fit = fit_state([replace(first, balance=sums), *others])
    assert [len(each.noise) for each in fit.series] == [7, 8, 8]
    assert abs(fit.critical.value - 0.3) < 3 * fit.critical.error


def test_a_search_finds_the_known_value_with_an_independent_check(run):
    row, reading = run[1].iloc[0], Reading(run[0])
    assert row[["estimator", "method", "outcome", "flag"]].tolist() == [
        "infinite-size limit", "equation of state", "tolerance reached", "ok",
    ]  # fmt: skip
    assert abs(row["f_c"] - KNOWN) < 3 * row["f_c_err"] <= 0.0009
    assert row["f_c_err"] == pytest.approx(np.hypot(row["f_c_stat"], row["f_c_sys"]))
    assert abs(row["f_c_ladder"] - KNOWN) < 3 * row["f_c_ladder_err"]
    assert not reading.final.table["noise"].isin(reading.transitions[0].series[0].noise).any()


def test_all_else_works_on_such_a_run(run, nmmv):
    assert {"equation-of-state", "extrapolation", "collapse", "binder"} <= set(gpu_nmmv.plot(run[0]))
    fitted = gpu_nmmv.scaling(run[0]).iloc[0]
    assert fitted["f_c"] == run[1]["f_c"].item()
    assert abs(fitted["magnetization_exponent"] - 1 / 4) < 3 * fitted["magnetization_exponent_err"]
    assert set(gpu_nmmv.results(run[0])["size"]) == set(gpu_nmmv.status(run[0])["size"])
    assert "by the equation of state" in nmmv(f"critical {run[0]}").stderr
    assert gpu_nmmv.critical(run[0], estimator="crossing")["f_c"].item() == run[1]["f_c_crossing"].item()


def row_with(run, series):
    case = Reading(run[0]).cases[0]
    return limit_row(replace(case, transition=replace(case.transition, series=series)))


@pytest.mark.parametrize(
    ("how", "flag", "words"),
    [
        ({"f_c": 0.31}, "disagree", "^the ladder of small sizes gives 0.3"),
        ({"f_c": KNOWN, "erratic": 0.01}, "class-unsure", "fits no smooth curve"),
    ],
)
def test_a_doubtful_result_says_so_and_is_not_sharp(run, how, flag, words):
    row = row_with(run, made_up(**how))
    assert row["flag"] == flag
    assert re.search(words, row["note"])
    assert row["f_c_err"] >= max(row["f_c_ladder_err"], abs(row["f_c"] - row["f_c_ladder"]))


def test_a_level_curve_is_neither_continuous_nor_a_jump(run):
    row = row_with(run, made_up(KNOWN, (0, -4)))
    assert (row["flag"], row["continuous"]) == ("jump-unsure", "cannot tell")
    assert abs(row["f_c"] - KNOWN) < 3 * row["f_c_err"]


def test_a_rising_curve_gives_both_ends_once_another_size_has_overruled_theory(run):
    """The made-up curve has its summit 0.3² / (4 × 5) above its beginning, and mean field has no jump here."""
    assert row_with(run, made_up(KNOWN, (0.3, -5)))["flag"] == "jump-unsure"
    row = row_with(run, made_up(KNOWN, (0.3, -5), sizes=(256, 512, 1024, 2048)))
    assert (row["flag"], row["method"], math.isnan(row["f_c"])) == ("discontinuous", "equation of state", True)
    for end, exact in (("f_low", KNOWN), ("f_high", KNOWN + 0.0045)):
        assert abs(row[end] - exact) < 3 * row[f"{end}_err"] < 0.0045


@pytest.mark.parametrize(
    ("how", "finding"), [({"bend": (0, -4)}, Finding.UNDECIDED), ({"erratic": 0.01}, Finding.MAY_JUMP)]
)
def test_a_search_stops_working_on_a_claim_that_stays_open(run, how, finding):
    reading, found, report = Reading(run[0]), [], None
    search = StateSearch(0, [Rung(size, (0, 1), 256) for size in (256, 512, 1024)], noise=KNOWN, width=4)
    record = SimpleNamespace(shelf=SimpleNamespace(series=lambda _: found), witness=lambda _: reading.cases[0].witness)
    evidence = SimpleNamespace(system=reading.system, aim=Aim(0.01), record=record)
    while not report:
        found += made_up(KNOWN, seed=search.rounds, sizes=[rung.size for rung in search.rungs if rung.wanted], **how)
        report = search.update(evidence)
    assert report.finding is finding


def test_it_resumes_amid_its_looks_and_takes_other_tolerances(run, tmp_path, monkeypatch, updates):
    how, cut_amid_looks = HOW | {"out": tmp_path, "threads": 1}, False
    while not (tmp_path / "manifest.json").exists() or "partial" in set(gpu_nmmv.status(tmp_path)["state"]):
        with monkeypatch.context() as patch:
            stop = stop_after(patch, updates, 2)
            patch.setattr("gpu_nmmv.runs.execute.job_runner.STRIDE_SECONDS", 0.3)
            if cut_amid_looks:
                patch.undo()
            table = gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, **how, **stop)
        cut_amid_looks |= any(np.load(path)["balance"].any() for path in tmp_path.glob("states/*.npz"))
    assert cut_amid_looks
    pd.testing.assert_frame_equal(table, run[1], check_exact=True)

    assert gpu_nmmv.phase_diagram("rr:k=20", tolerance=1e-6, budget=1e-3, **how)["outcome"].item() == "budget spent"
    updates.clear()
    pd.testing.assert_frame_equal(gpu_nmmv.phase_diagram("rr:k=20", tolerance=0.0003, **how), run[1])
    assert not updates
    finer = 0.8 * run[1]["f_c_err"].item()
    assert gpu_nmmv.phase_diagram("rr:k=20", tolerance=finer, **how)["f_c_err"].item() <= finer


def test_the_widest_errors_go_first():
    searches = [SimpleNamespace(error=error) for error in (0.002, 0.0012, 0.0004, None)]
    assert [each.error for each in widest(searches)] == [0.002, 0.0012, None]


def test_a_study_names_its_backend_once_and_a_search_has_one_line(nmmv):
    notices = nmmv("phase-diagram --network rr --vary k=8,10 --regime standard --out run").stderr
    assert notices.count("Backend:") == 1
    assert notices.count("Falling back") <= 1
    assert len(re.findall(r"2 of 2 beta done in 2 members; errors 0.00.*, tolerance 0.002\s*\n", notices)) == 1
    assert "gone, ETA" not in notices
    assert sorted(re.findall(r"^(k=\d+): Method", notices, re.MULTILINE)) == ["k=10", "k=8"]


def test_compiling_is_not_taken_from_a_budget(monkeypatch):
    now, check = time.monotonic, cpu.check_kernel

    def an_hour_long(*kernel):
        check(*kernel)
        before = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: before() + 3600)

    monkeypatch.setattr(cpu, "_trusted", set())
    monkeypatch.setattr(cpu, "check_kernel", an_hour_long)
    monkeypatch.setattr(cpu.compiling, "seconds", 0)
    row = gpu_nmmv.phase_diagram("rr:k=8", budget="30m", threads=1, **HOW).iloc[0]
    assert time.monotonic() - now() > 3599
    assert row["outcome"] == "tolerance reached"
