"""Rules other than the majority rule in stored runs, studies and searches."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same_run, scan, stop_after
from matplotlib.text import Text

import gpu_nmmv
from gpu_nmmv.criticality.hysteresis import Coexistence, HysteresisRun
from gpu_nmmv.criticality.search.stages.survey import Survey
from gpu_nmmv.criticality.verdicts.verdict import Method, Verdict
from gpu_nmmv.model.noise_axis import MAJORITY_AXIS

WITHOUT_AGING = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}

TEAMS_OF_64 = {"repeats": 8, "threads": 1}
"""These make `helpers.scan` use the kernel for 64 lanes, which the other tests of this folder have compiled."""


def voter(spin, degree, opposed, noise):
    return noise / 2, (1 - noise) * (opposed / degree if degree else 0)


def glauber(spin, degree, opposed, temperature):
    return 1 / (1 + math.exp(2 * (degree - 2 * opposed) / temperature))


def texts_in(figure):
    return {text.get_text() for text in figure.findobj(Text)}


# Custom rules.


class CustomRuleRun(NamedTuple):
    """A finished scan under a custom rule, and the settings of the built-in rule that equals it."""

    folder: Path
    function: Callable
    noise: str
    built_in_name: str
    built_in_aging: str

    def scan_into(self, folder, **options):
        return scan(folder, rule=self.function, noise=self.noise, **TEAMS_OF_64, **options)


@pytest.fixture(
    scope="module",
    params=[(voter, "0.1:0.4:4", "voter", "social"), (glauber, "2:5:4", "glauber", "all")],
    ids=["voter", "glauber"],
)
def custom_run(request, tmp_path_factory):
    run = CustomRuleRun(tmp_path_factory.mktemp("custom") / "whole", *request.param)
    run.scan_into(run.folder)
    return run


def test_a_run_with_a_custom_rule_resumes_without_its_script(custom_run, tmp_path, monkeypatch, updates):
    with monkeypatch.context() as patch:
        custom_run.scan_into(tmp_path, **stop_after(patch, updates, 5))
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)["state"]) == {"complete"}
    assert_same_run(custom_run.folder, tmp_path)


def test_a_custom_rule_gives_the_results_of_the_equal_built_in_one(custom_run):
    built_in = scan(
        None, rule=custom_run.built_in_name, noise=custom_run.noise, aging_on=custom_run.built_in_aging, **TEAMS_OF_64
    )
    custom = gpu_nmmv.results(custom_run.folder)
    assert np.allclose(custom["hmf_m"], built_in["hmf_m"], atol=1e-6)
    assert (abs(custom["abs_m"] - built_in["abs_m"]) < 5 * np.hypot(custom["abs_m_err"], built_in["abs_m_err"])).all()


def test_a_run_with_a_custom_rule_refuses_any_other_rule(custom_run):
    def different_at_degree_11(spin, degree, opposed, noise):
        return custom_run.function(spin, degree, 0 if degree == 11 else opposed, noise)

    for rule in (different_at_degree_11, custom_run.built_in_name, "majority"):
        with pytest.raises(gpu_nmmv.InputError, match="another"):
            scan(custom_run.folder, rule=rule, noise=0.2, **TEAMS_OF_64)


@pytest.fixture
def copy_with_damaged_rule(custom_run, tmp_path):
    shutil.copytree(custom_run.folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "rule.npz").write_bytes(b"")
    return tmp_path


def test_a_damaged_table_of_a_custom_rule_is_reported(copy_with_damaged_rule):
    with pytest.raises(gpu_nmmv.InputError, match="original rule"):
        gpu_nmmv.results(copy_with_damaged_rule)


def test_the_original_rule_repairs_its_damaged_table(custom_run, copy_with_damaged_rule):
    custom_run.scan_into(copy_with_damaged_rule)
    assert_same_run(custom_run.folder, copy_with_damaged_rule)


def test_a_run_with_a_custom_rule_in_format_3_finishes(tmp_path):
    shutil.copytree(DATA / "format-3" / "rule", tmp_path, dirs_exist_ok=True)
    assert set(gpu_nmmv.status(tmp_path)["state"]) == {"partial"}
    gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)
    expected = pd.read_csv(DATA / "format-3" / "rule.csv")
    columns = ["consensus_time", "up_wins", "no_consensus"]
    pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path)[columns], expected[columns], rtol=1e-12)


# Scans and studies.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": "votr"}, "did you mean 'voter'"),
        ({"rule": "q-voter"}, "lacks q"),
        ({"rule": "q-voter:q=2.5"}, "whole number"),
        ({"rule": "voter:q=2"}, "takes no parameters"),
        ({"rule": "threshold:t=-0.1"}, "at least 0"),
        ({"rule": "voter", "noise": 1.5}, r"\[0, 1\]"),
        ({"rule": "glauber", "aging_on": "social"}, "no social part"),
        ({"rule": glauber, "aging_on": "social"}, "no pair"),
        ({"aging_on": "noise"}, "all, social"),
        ({"rule": lambda s, k, n, f: f + n / 10}, "gives 1.1 for spin -1, degree 10, 10 opposed and noise 0.1"),
        ({"rule": lambda s, k, n, f: (0.1, -0.2)}, "gives -0.1"),
        ({"rule": lambda s, k, n, f: n / k}, "degree 0"),
        ({"rule": lambda n, k: 0.5}, "four arguments"),
        ({"rule": lambda s, k, n, f: "yes"}, "must give a probability"),
        ({"rule": "voter", "vary": "q=2,3"}, "no parameter of the rule voter"),
        ({"rule": "voter", "noise": 0, "regime": "standard", "observe": "entropy_production"}, "infinite"),
        ({"nu0": 0, "nu_inf": 0}, "both 0"),
    ],
)
def test_bad_rules_are_refused_before_any_work(tmp_path, options, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        scan(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_entropy_production_is_0_only_in_equilibrium():
    def equilibrium_rule(spin, degree, opposed, noise):
        return glauber(spin, degree, opposed, temperature=10 * noise)

    options = {"size": 100, "noise": 0.4, "beta": None, "burn_in": 100, "repeats": 64, "observe": "entropy_production"}
    run = scan(None, "rr:k=4", vary={"rule": [equilibrium_rule, "threshold:t=0.7"]}, **options, **WITHOUT_AGING)
    table = gpu_nmmv.observed(run)
    assert (abs(table["entropy_production"]) > 4 * table["entropy_production_err"]).tolist() == [False, True]


@pytest.mark.parametrize(
    "varied",
    [
        "--rule q-voter --vary q=2,3 --vary repeat=no,yes",
        "--vary rule=majority,q-voter:q=2,repeat=yes --vary aging-on=all,social",
        "--vary rule=threshold,watts --vary t=0.3,0.4",
        "--rule glauber --vary field=-0.1,0 --vary k=4,5",
    ],
)
def test_a_study_of_rules_is_reproduced_by_its_configuration(nmmv, varied):
    grid = "--network rr:k=4 --size 20 --beta 0.5 --noise 0.1,0.3 --repeats 32 --sweeps 32 --burn-in 0 --threads 1"
    nmmv(f"scan {grid} {varied} --out study")
    Path("study.toml").write_text(nmmv("config study").stdout)
    nmmv("scan --config study.toml --threads 1 --out again")
    table = nmmv.table("results study")
    pd.testing.assert_frame_equal(table, nmmv.table("results again"))
    assert table["abs_m"].nunique() == len(table) == 8


def test_a_study_refuses_another_rule(nmmv):
    grid = "--network rr --size 20 --beta 0.5 --noise 0.1,0.3 --repeats 32 --sweeps 32 --threads 1 --out study"
    nmmv(f"scan {grid} --vary k=4")
    assert "rule is majority there and voter here" in nmmv(f"scan {grid} --vary k=5 --rule voter", status=2).stderr


def test_a_scan_from_one_start_is_warned_of_coexistence():
    run = scan(None, "complete", rule="q-voter:q=6", beta=None, noise="0.08:0.22:8", **WITHOUT_AGING | TEAMS_OF_64)
    assert gpu_nmmv.critical(run)["flag"].item() == "discontinuous"


def test_observables_of_a_large_complete_graph_need_no_list_of_its_links():
    options = {"noise": 0.1, "burn_in": 0, "sweeps": 2, "realizations": 1, "observe": "active_links,flip_rate"}
    run = gpu_nmmv.scan("complete", size=10**6, rule="voter", **options, **WITHOUT_AGING)
    assert gpu_nmmv.observed(run)["active_links"].iloc[-1] == pytest.approx(0.5, abs=1e-4)


def test_the_summary_of_a_large_complete_graph_needs_no_list_of_its_links():
    assert gpu_nmmv.network("complete", size=10**6)["edges"].item() == 10**6 * (10**6 - 1) // 2


# Searches.


@pytest.fixture(scope="module")
def ising_search(tmp_path_factory):
    """Return the folder and the row of a search under Glauber's rule on a random regular graph."""
    folder = tmp_path_factory.mktemp("ising")
    return folder, gpu_nmmv.phase_diagram("rr:k=4", rule="glauber", tolerance=0.008, out=folder, **WITHOUT_AGING).iloc[
        0
    ]


def test_the_equation_of_state_gives_the_exact_critical_temperature(ising_search):
    _, row = ising_search
    assert (row["method"], row["flag"], row["outcome"]) == ("equation of state", "ok", "tolerance reached")
    assert abs(row["f_c"] - 1 / math.atanh(1 / 3)) < 3 * row["f_c_err"]


def test_the_ising_model_on_a_random_graph_has_the_mean_field_exponent(ising_search):
    folder, _ = ising_search
    row = gpu_nmmv.scaling(folder).iloc[0]
    assert abs(row["magnetization_exponent"] - 1 / 4) < 3 * row["magnetization_exponent_err"] < 1 / 4


def test_figures_call_glaubers_noise_a_temperature(ising_search):
    folder, _ = ising_search
    figures = gpu_nmmv.plot(folder, kinds="binder,equation-of-state")
    assert "temperature $T$" in texts_in(figures["binder"])
    assert "$T_c$" in texts_in(figures["equation-of-state"])


INERTIA = {"network": "rr:k=20", "rule": "inertia:theta=0.3"} | WITHOUT_AGING


@pytest.fixture(scope="module")
def inertia_search(tmp_path_factory):
    """Return the folder and the table of a search for a discontinuous transition."""
    folder = tmp_path_factory.mktemp("inertia")
    return folder, gpu_nmmv.phase_diagram(out=folder, tolerance=0.03, **INERTIA)


def test_a_search_gives_both_ends_of_coexistence_under_inertia(inertia_search):
    _, table = inertia_search
    row = table.iloc[0]
    assert np.isnan(row["f_c"])
    assert (row["flag"], row["outcome"]) == ("discontinuous", "tolerance reached")
    assert row["f_high"] - row["f_low"] > 3 * np.hypot(row["f_high_err"], row["f_low_err"])


def test_each_start_keeps_its_phase_between_those_ends(inertia_search):
    _, table = inertia_search
    middle = (table["f_low"].item() + table["f_high"].item()) / 2
    effort = {"size": 4096, "realizations": 2, "repeats": 32, "seed": 2, "burn_in": 200, "sweeps": 64}
    from_both_starts = gpu_nmmv.scan(noise=middle, vary="start=ordered,random", **effort, **INERTIA)
    assert (from_both_starts["abs_m"] > 0.3).tolist() == [True, False]


def test_the_results_of_such_a_search_name_both_starts(inertia_search):
    folder, _ = inertia_search
    assert set(gpu_nmmv.results(folder)["start"]) == {"ordered", "random"}


def test_the_hysteresis_figure_marks_the_coexistence(inertia_search):
    folder, _ = inertia_search
    assert "both phases" in texts_in(gpu_nmmv.plot(folder, kinds="hysteresis")["hysteresis"])


def test_an_interrupted_search_from_two_starts_resumes_to_the_same_table(inertia_search, tmp_path):
    _, uninterrupted = inertia_search
    for budget in (1e-3, 0.3, 0.3, None):
        resumed = gpu_nmmv.phase_diagram(out=tmp_path, budget=budget, tolerance=0.03, **INERTIA)
    pd.testing.assert_frame_equal(uninterrupted, resumed, check_exact=True)


@pytest.mark.parametrize(
    ("network", "rule", "tolerance", "exact"),
    [("square", "glauber", 0.02, 2.269185), ("complete", "q-voter:q=3", 0.0005, 1 / 3)],
    ids=["growing domains", "flip balance without scatter"],
)
def test_a_continuous_transition_is_not_taken_for_a_jump(network, rule, tolerance, exact):
    row = gpu_nmmv.phase_diagram(network, rule=rule, tolerance=tolerance, **WITHOUT_AGING).iloc[0]
    assert (row["flag"], row["outcome"]) == ("ok", "tolerance reached")
    assert abs(row["f_c"] - exact) < 3 * row["f_c_err"]


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        ({"network": "square", "rule": "voter"}, "without aging"),
        ({"network": "rr:k=4", "rule": "glauber:field=0.01", "size": "20,40"}, "no up-down symmetry"),
        ({"network": "er:k=4", "rule": "watts:t=0.3"}, "no up-down symmetry"),
        ({"network": "complete", "rule": "glauber"}, "grows with its size"),
    ],
)
def test_a_search_says_why_a_rule_has_no_transition(system, reason):
    run = gpu_nmmv.phase_diagram(**system, **WITHOUT_AGING)
    assert reason in run["outcome"].item()
    for table in (run, gpu_nmmv.scaling(run)):
        assert np.isnan(table["f_c"].item())
        assert reason in table["note"].item()


# Judging hysteresis runs that are made up.


def hysteresis_run(size, from_order, from_disorder, decay=1, stuck=2 / math.pi):
    """Return runs that end with these values of |m| at the noise 1, 2 and so on.

    An |m| below 0.6 was `decay` times as large earlier in the run. `stuck` is ⟨|m|⟩² / ⟨m²⟩, which is 1 if m never
    moves, and 2/π if it is Gaussian.
    """
    rows = [
        {"start": start, "noise": noise, "realization": realization, "m": m, "before": m * (decay if m < 0.6 else 1)}
        for start, final_m in {"ordered": from_order, "random": from_disorder}.items()
        for noise, m in enumerate(final_m, start=1)
        for realization in range(4)
    ]
    return HysteresisRun(size, 1000, pd.DataFrame(rows).assign(stuck=stuck))


JUMP = {"from_order": [0.9, 0.8, 0.5, 0.02], "from_disorder": [0.9, 0.8, 0.02, 0.02]}


def test_phases_coexist_where_the_two_starts_end_differently():
    assert hysteresis_run(4000, **JUMP).coexists


def test_order_that_still_decays_is_no_coexistence():
    assert not hysteresis_run(4000, **JUMP, decay=1.5).coexists


def test_frozen_or_slowly_growing_domains_are_no_coexistence():
    assert not hysteresis_run(4000, **JUMP, stuck=0.97).coexists


@pytest.mark.parametrize(("disordered_m", "grows"), [(0.01, True), (0.02, False)])
def test_a_jump_grows_with_size_only_if_the_disordered_m_falls(disordered_m, grows):
    larger = hysteresis_run(16000, [0.9, 0.8, 0.5, 0.01], [0.9, 0.8, disordered_m, 0.01])
    assert Coexistence.from_runs([hysteresis_run(4000, **JUMP), larger]).grows_with_size == grows


def test_an_end_at_zero_noise_does_not_hold_up_the_tolerance():
    disorder_always_lasts = hysteresis_run(4000, [0.9, 0.8, 0.02], [0.02, 0.02, 0.02])
    coexistence = Coexistence.from_runs([disorder_always_lasts] * 2)
    f_low, f_high = (coexistence.phase_end(start, extrapolated=False) for start in ("random", "ordered"))
    verdict = Verdict(Method.HYSTERESIS, f_low=f_low, f_high=f_high)
    assert (verdict.f_low.value, verdict.f_low.error) == (0, 1)
    assert verdict.error == verdict.f_high.error < 1


def test_a_narrow_bracket_inside_a_wide_one_gets_its_share_of_the_points():
    survey = Survey(beta=0.2, size=4096, sweeps=1024, brackets=[(0.30, 0.36), (0.09, 0.73)], lowest_z=-6)
    z = MAJORITY_AXIS.z(np.array(survey.noise_values(MAJORITY_AXIS)))
    assert ((z > 0.299) & (z < 0.361)).sum() >= len(z) / 2
