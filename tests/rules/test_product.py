"""Rules through runs, studies and searches."""

import math
import shutil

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

HOW = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}
WIDE = {"repeats": 8, "threads": 1}  # 64 lanes, like the other tests of this folder


def voter(spin, degree, opposed, noise):
    return noise / 2, (1 - noise) * (opposed / degree if degree else 0)


def glauber(spin, degree, opposed, temperature):
    return 1 / (1 + math.exp(2 * (degree - 2 * opposed) / temperature))


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize(("own", "name", "noise"), [(voter, "voter", "0.1:0.4:4"), (glauber, "glauber", "2:5:4")])
def test_ones_own_rule_is_stored_and_resumes_without_its_script(tmp_path, monkeypatch, updates, own, name, noise):
    scan(tmp_path / "whole", rule=own, noise=noise, **WIDE)
    with monkeypatch.context() as patched:
        scan(tmp_path / "cut", rule=own, noise=noise, **WIDE, **stop_after(patched, updates, 5))
    assert set(gpu_nmmv.resume(tmp_path / "cut", backend="cpu", threads=1)["state"]) == {"complete"}
    assert_same_run(tmp_path / "whole", tmp_path / "cut")

    built_in = scan(None, rule=name, noise=noise, aging_on="social" if own is voter else "all", **WIDE)
    stored = gpu_nmmv.results(tmp_path / "cut")
    assert np.allclose(stored["hmf_m"], built_in["hmf_m"], atol=1e-6)
    assert (abs(stored["abs_m"] - built_in["abs_m"]) < 5 * np.hypot(stored["abs_m_err"], built_in["abs_m_err"])).all()

    def later(spin, degree, opposed, noise):
        return own(spin, degree, opposed * (degree != 11), noise)

    for other in (later, name, "majority"):
        with pytest.raises(gpu_nmmv.InputError, match="another"):
            scan(tmp_path / "cut", rule=other, noise=0.2, **WIDE)
    (tmp_path / "cut" / "rule.npz").write_bytes(b"")
    with pytest.raises(gpu_nmmv.InputError, match="original rule"):
        gpu_nmmv.results(tmp_path / "cut")
    scan(tmp_path / "cut", rule=own, noise=noise, **WIDE)
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


@pytest.mark.parametrize(
    ("given", "cause"),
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
def test_bad_rules_are_refused_before_any_work(tmp_path, given, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        scan(tmp_path / "run", **given)
    assert not (tmp_path / "run").exists()


def test_entropy_production_is_0_in_equilibrium_alone():
    model = {"size": 100, "noise": 0.4, "beta": None, "burn_in": 100, "repeats": 64, "observe": "entropy_production"}
    run = scan(
        None, "rr:k=4", **model, **HOW, vary={"rule": [lambda s, k, n, t: glauber(s, k, n, 10 * t), "threshold:t=0.7"]}
    )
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
    with open("study.toml", "w") as file:
        file.write(nmmv("config study").stdout)
    nmmv("scan --config study.toml --threads 1 --out again")
    table = nmmv.table("results study")
    pd.testing.assert_frame_equal(table, nmmv.table("results again"))
    assert table["abs_m"].nunique() == len(table) == 8


def test_a_study_keeps_to_its_rule(nmmv):
    grid = "--network rr --size 20 --beta 0.5 --noise 0.1,0.3 --repeats 32 --sweeps 32 --threads 1 --out study"
    nmmv(f"scan {grid} --vary k=4")
    assert "rule is majority there and voter here" in nmmv(f"scan {grid} --vary k=5 --rule voter", status=2).stderr


def test_glaubers_temperature_by_the_equation_of_state(tmp_path):
    exact = 1 / math.atanh(1 / 3)
    row = gpu_nmmv.phase_diagram("rr:k=4", rule="glauber", tolerance=0.008, out=tmp_path, **HOW).iloc[0]
    assert (row["method"], row["flag"], row["outcome"]) == ("equation of state", "ok", "tolerance reached")
    assert abs(row["f_c"] - exact) < 3 * row["f_c_err"]
    fitted = gpu_nmmv.scaling(tmp_path).iloc[0]
    assert abs(fitted["magnetization_exponent"] - 1 / 4) < 3 * fitted["magnetization_exponent_err"] < 1 / 4
    figures = gpu_nmmv.plot(tmp_path, kinds="binder,equation-of-state")
    assert "temperature $T$" in texts(figures["binder"])
    assert "$T_c$" in texts(figures["equation-of-state"])


def test_inertia_has_both_ends_of_coexistence_and_resumes_to_the_same(tmp_path):
    model = {"rule": "inertia:theta=0.3", "tolerance": 0.03} | HOW
    whole = gpu_nmmv.phase_diagram("rr:k=20", out=tmp_path / "whole", **model)
    row = whole.iloc[0]
    assert (np.isnan(row["f_c"]), row["flag"], row["outcome"]) == (True, "discontinuous", "tolerance reached")
    assert row["f_high"] - row["f_low"] > 3 * np.hypot(row["f_high_err"], row["f_low_err"])
    grid = {"size": 4096, "noise": (row["f_low"] + row["f_high"]) / 2, "realizations": 2, "repeats": 32, "seed": 2}
    both = gpu_nmmv.scan(
        "rr:k=20", rule=model["rule"], vary="start=ordered,random", burn_in=200, sweeps=64, **grid, **HOW
    )
    assert (both["abs_m"] > 0.3).tolist() == [True, False]
    assert set(gpu_nmmv.results(tmp_path / "whole")["start"]) == {"ordered", "random"}
    assert "both phases" in texts(gpu_nmmv.plot(tmp_path / "whole", kinds="hysteresis")["hysteresis"])

    for budget in (1e-3, 0.3, 0.3, None):
        cut = gpu_nmmv.phase_diagram("rr:k=20", out=tmp_path / "cut", budget=budget, **model)
    pd.testing.assert_frame_equal(whole, cut, check_exact=True)


@pytest.mark.parametrize(
    ("network", "rule", "exact"), [("square", "glauber", 2.269185), ("complete", "q-voter:q=3", 1 / 3)]
)
def test_neither_growing_domains_nor_a_noiseless_balance_pass_for_a_jump(network, rule, exact):
    row = gpu_nmmv.phase_diagram(network, rule=rule, tolerance=0.02 if exact > 1 else 0.0005, **HOW).iloc[0]
    assert (row["flag"], row["outcome"]) == ("ok", "tolerance reached")
    assert abs(row["f_c"] - exact) < 3 * row["f_c_err"]


def loop_of(size, ordered, random, fading=1, stuck=2 / math.pi):
    """From each start's |m| at the noise 1, 2 and so on."""
    rows = [
        {"start": start, "noise": noise, "realization": graph, "m": m, "before": m * (fading if m < 0.6 else 1)}
        for start, each in {"ordered": ordered, "random": random}.items()
        for noise, m in enumerate(each, 1)
        for graph in range(4)
    ]
    return HysteresisRun(size, 1000, pd.DataFrame(rows).assign(stuck=stuck))


def test_phases_coexist_only_where_order_holds_still_and_disorder_moves():
    phases = [0.9, 0.8, 0.5, 0.02], [0.9, 0.8, 0.02, 0.02]
    jump = loop_of(4000, *phases)
    assert jump.coexists
    assert not loop_of(4000, *phases, fading=1.5).coexists
    assert not loop_of(4000, *phases, stuck=0.97).coexists  # domains that are frozen, or grow slowly
    assert Coexistence.from_runs([jump, loop_of(16000, [0.9, 0.8, 0.5, 0.01], [0.9, 0.8, 0.01, 0.01])]).grows_with_size
    assert not Coexistence.from_runs(
        [jump, loop_of(16000, [0.9, 0.8, 0.5, 0.01], [0.9, 0.8, 0.02, 0.01])]
    ).grows_with_size


def test_an_end_at_zero_does_not_hold_up_the_tolerance():
    lasting = loop_of(4000, [0.9, 0.8, 0.02], [0.02, 0.02, 0.02])
    both = Coexistence.from_runs([lasting, lasting])
    verdict = Verdict(Method.HYSTERESIS, f_low=both.phase_end("random", False), f_high=both.phase_end("ordered", False))
    assert (verdict.f_low.value, verdict.f_low.error) == (0, 1)
    assert verdict.error == verdict.f_high.error < 1


def test_a_narrow_bracket_inside_a_wide_one_gets_its_share_of_the_points():
    survey = Survey(0.2, 4096, 1024, [(0.30, 0.36), (0.09, 0.73)], -6)
    z = MAJORITY_AXIS.z(np.array(survey.noise_values(MAJORITY_AXIS)))
    assert ((z > 0.299) & (z < 0.361)).sum() >= len(z) / 2


def test_a_scan_from_one_start_is_warned_of_coexistence():
    run = scan(None, "complete", rule="q-voter:q=6", beta=None, noise="0.08:0.22:8", **HOW | WIDE)
    assert gpu_nmmv.critical(run)["flag"].item() == "discontinuous"


@pytest.mark.parametrize(
    ("system", "why"),
    [
        ({"network": "square", "rule": "voter"}, "without aging"),
        ({"network": "rr:k=4", "rule": "glauber:field=0.01", "size": "20,40"}, "no up-down symmetry"),
        ({"network": "er:k=4", "rule": "watts:t=0.3"}, "no up-down symmetry"),
        ({"network": "complete", "rule": "glauber"}, "grows with its size"),
    ],
)
def test_a_rule_without_a_transition_is_told_so(system, why):
    run = gpu_nmmv.phase_diagram(**system, **HOW)
    assert why in run["outcome"].item()
    for table in (run, gpu_nmmv.scaling(run)):
        assert np.isnan(table["f_c"].item())
        assert why in table["note"].item()


def test_a_stored_run_with_a_rule_from_python_finishes(tmp_path):
    shutil.copytree(DATA / "format-3" / "rule", tmp_path, dirs_exist_ok=True)
    assert set(gpu_nmmv.status(tmp_path)["state"]) == {"partial"}
    gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)
    expected, columns = pd.read_csv(DATA / "format-3" / "rule.csv"), ["consensus_time", "up_wins", "no_consensus"]
    pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path)[columns], expected[columns], rtol=1e-12)


def test_a_large_complete_graph_has_no_list_of_links():
    how = {"noise": 0.1, "burn_in": 0, "sweeps": 2, "realizations": 1, "observe": "active_links,flip_rate"}
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", size=10**6, rule="voter", **how, **HOW)).iloc[-1]
    assert row["active_links"] == pytest.approx(0.5, abs=1e-4)
    assert gpu_nmmv.network("complete", size=10**6)["edges"].item() == 10**6 * (10**6 - 1) // 2
