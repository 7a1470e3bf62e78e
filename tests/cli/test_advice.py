"""Advice fits the run and the command: it names no option that they lack, and nothing that was just done."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import gpu_nmmv
from gpu_nmmv.api import doctor
from gpu_nmmv.criticality.advice import explain_expected_jump, with_advice
from gpu_nmmv.errors import ASK_FOR_REPORT
from gpu_nmmv.stats.points import Points

SCAN = "scan --network rr:k=6 --regime standard --no-progress --out run"
STORED_SEARCH = Path(__file__).parents[1] / "data" / "format-6" / "given-sizes"


def points(is_from_search):
    return Points(pd.DataFrame(), [], [], is_from_search)


def advice_on_jump(*, is_search, has_given_sizes, given_graphs=(), is_mean_field=True, why_class_was_dropped=""):
    transition = SimpleNamespace(
        points=points(is_search),
        universality=SimpleNamespace(is_mean_field=is_mean_field),
        why_class_was_dropped=why_class_was_dropped,
    )
    return explain_expected_jump(transition, SimpleNamespace(sizes=given_graphs), has_given_sizes)


def test_only_a_scan_is_advised_on_its_grid():
    assert with_advice("coarse", points(False), for_scan="refine it") == "coarse: refine it"
    assert with_advice("coarse", points(True), for_scan="refine it") == "coarse"


def test_a_scan_that_may_hide_a_jump_is_sent_to_a_search():
    assert "`nmmv phase-diagram` without --size" in advice_on_jump(is_search=False, has_given_sizes=True)


@pytest.mark.parametrize("has_given_sizes", [True, False])
def test_a_search_is_not_sent_to_phase_diagram(has_given_sizes):
    advice = advice_on_jump(is_search=True, has_given_sizes=has_given_sizes, is_mean_field=False)
    assert "phase-diagram" not in advice
    assert ("--size" in advice) == has_given_sizes


def test_given_graphs_are_not_told_to_leave_out_their_sizes():
    assert "--size" not in advice_on_jump(is_search=True, has_given_sizes=True, given_graphs=(100,))


def test_a_class_that_the_data_have_refuted_is_not_advised():
    situation = {"is_mean_field": False, "why_class_was_dropped": "other exponents"}
    assert "--universality" not in advice_on_jump(is_search=True, has_given_sizes=False, **situation)


def test_a_search_is_given_no_options_of_a_scan(tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_nmmv.stats.quality.TAUS_PER_RUN", 10**4)
    run = gpu_nmmv.Run(shutil.copytree(STORED_SEARCH, tmp_path / "run"))
    results = run.results()
    assert (results["flag"] != "ok").any()
    texts = pd.concat([results["remedy"], run.critical(pairs=True)["note"], run.scaling()["note"]])
    assert not texts.str.contains("--sweeps|--burn-in|add realizations|refine|look above|look below").any()


def test_a_scan_that_misses_the_transition_is_not_sent_to_a_scan(nmmv):
    nmmv(f"{SCAN} --size 50,100,200 --noise 0.02:0.06:3 --start ordered --burn-in 100 --sweeps 1000")
    assert "a scan" not in nmmv("critical run").stdout + nmmv("scaling run").stdout


def test_a_long_run_with_few_bins_is_not_told_to_be_longer(nmmv):
    nmmv(f"{SCAN} --size 50 --noise 0.4 --burn-in 100 --sweeps 2000 --bin-sweeps 2000")
    assert "use --bin-sweeps 250 or less" in nmmv("results run").stderr


def test_a_shard_is_sent_to_merge_and_not_to_resume(nmmv):
    nmmv(f"{SCAN} --size 50 --noise 0.4 --sweeps 100 --shard 1/2")
    messages = nmmv("results run").stderr
    assert "nmmv merge" in messages
    assert "nmmv resume" not in messages


def test_realizations_that_were_asked_for_are_not_advised(nmmv):
    nmmv(f"{SCAN} --size 50 --noise 0.1 --burn-in 0 --sweeps 20 --observe abs_m --realizations 32 --shard 1/16")
    assert "too few of the realizations are done" in nmmv("observed run").stderr


def test_keep_state_is_not_advised_if_it_is_given(nmmv):
    nmmv(f"{SCAN} --size 50 --noise 0.4 --sweeps 100 --no-keep-state")
    messages = nmmv(f"{SCAN} --size 50 --noise 0.4 --sweeps 200 --keep-state").stderr
    assert "start again from sweep 0." in messages


@pytest.mark.parametrize(
    ("line", "advises_resume"), [(f"{SCAN} --noise 0.1", True), ("resume run", False), ("results run", False)]
)
def test_an_interrupted_command_does_not_advise_itself(nmmv, monkeypatch, line, advises_resume):
    def interrupt(**_):
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(gpu_nmmv), line.split()[0], interrupt)
    assert ("nmmv resume" in nmmv(line, status=130).stderr) == advises_resume


def test_the_doctor_does_not_advise_the_doctor(monkeypatch):
    def fail():
        raise gpu_nmmv.InputError(f"a wrong result: {ASK_FOR_REPORT}")

    monkeypatch.setattr(doctor, "_check_cpu", fail)
    assert gpu_nmmv.doctor(backend="cpu")["detail"].iloc[-1].endswith("please report this output")
