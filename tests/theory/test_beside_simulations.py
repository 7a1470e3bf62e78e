"""Theory beside a simulation: it has the right sign, hides nothing when it fails, and is limited by its work."""

import time

import numpy as np
import pytest

import gpu_nmmv
from gpu_nmmv.theory import general, hmf, optional

HOW = {"backend": "cpu", "progress": False, "burn_in": 200, "sweeps": 1000}
ZEALOTS = {"network": "complete", "size": 500, "regime": "standard", "noise": 0.1, "agents": "0.1:zealot=1"}
SMALL = {"network": "er:k=4", "size": 30, "rule": "glauber", "beta": [0.1, 1], "noise": "1:4:5"}


def test_zealots_give_mean_field_their_sign():
    assert gpu_nmmv.scan(**ZEALOTS, **HOW)["hmf_m"].item() == pytest.approx(0.8)


def test_a_field_gives_mean_field_its_sign_from_a_random_start():
    run = gpu_nmmv.scan("rr:k=8", size=500, rule="glauber:field=-0.5", regime="standard", noise=3, **HOW)
    assert run["hmf_m"].item() < -0.9
    assert gpu_nmmv.validate(run)["verdict"].item().startswith("agrees")


def test_validate_fails_on_a_wrong_sign(nmmv, tmp_path, monkeypatch):
    gpu_nmmv.scan(**ZEALOTS, **HOW, out=tmp_path / "run")
    assert gpu_nmmv.validate(tmp_path / "run")["verdict"].item().startswith("agrees")
    right = general.GeneralField.magnetization
    monkeypatch.setattr(general.GeneralField, "magnetization", lambda *arguments: -right(*arguments))
    assert "disagrees: m has the opposite sign" in nmmv("validate run", 1).stdout


@pytest.mark.parametrize("rule", ["majority", "q-voter:q=2"])
def test_a_failure_in_theory_hides_no_simulation(rule, monkeypatch, caplog):
    def fail(*_):
        raise IndexError("no root")

    how = HOW | {"network": "rr:k=8", "size": "50,100,200", "rule": rule, "beta": 0.3, "noise": "0.1:0.45:8"}
    expected = gpu_nmmv.scan(**how, observe="flip_rate")
    monkeypatch.setattr(general.Neighbours, "mean", fail)
    monkeypatch.setattr(hmf, "minority", fail)
    monkeypatch.setattr(hmf, "gain", fail)
    run = gpu_nmmv.scan(**how, observe="flip_rate")
    assert run["abs_m"].equals(expected["abs_m"])
    assert run["hmf_m"].isna().all()
    assert "IndexError: no root" in caplog.text
    assert gpu_nmmv.observed(run)["flip_rate"].notna().all()
    assert gpu_nmmv.critical(run)["f_c_crossing"].equals(gpu_nmmv.critical(expected)["f_c_crossing"])
    assert gpu_nmmv.plot(run, kinds="magnetization")


def test_the_limit_on_theory_does_not_depend_on_the_clock(monkeypatch, caplog):
    run = gpu_nmmv.scan(**SMALL, **HOW)
    assert run["hmf_m"].notna().all()
    monkeypatch.setattr(optional, "MOST_OPERATIONS", 2 * 10**6)
    limited = gpu_nmmv.results(run)["hmf_m"]
    assert 0 < limited.isna().sum() < len(run)
    assert f"left out for {limited.isna().sum()} points" in caplog.text

    ticks = iter(range(0, 10**9, 100))
    for clock in ("thread_time", "process_time", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: next(ticks))
    assert gpu_nmmv.results(run)["hmf_m"].equals(limited)


def test_validate_has_no_limit_on_theory(monkeypatch):
    run = gpu_nmmv.scan(**SMALL, **HOW)
    monkeypatch.setattr(optional, "MOST_OPERATIONS", 0)
    assert np.array_equal(gpu_nmmv.validate(run)["hmf_m"], run["hmf_m"])


def test_the_master_equation_follows_a_field_from_a_random_start():
    """It is exact for Glauber's rule, and the Bethe lattice has m = -0.94137 here."""
    run = gpu_nmmv.scan("rr:k=4", size=1000, rule="glauber:field=-0.1", regime="standard", noise=2, **HOW)
    row = gpu_nmmv.validate(run, method="ame").iloc[0]
    assert row["theory_m"] == pytest.approx(-0.94137, abs=1e-5)
    assert row["theory_accuracy"] < 0.5
