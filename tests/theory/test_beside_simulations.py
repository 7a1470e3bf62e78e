"""The theory that is shown beside a simulation has the right sign, hides nothing if it fails, and has limited work."""

import time
from contextlib import contextmanager

import numpy as np
import pytest

import gpu_nmmv
from gpu_nmmv.theory import optional
from gpu_nmmv.theory.mean_field import closed_forms
from gpu_nmmv.theory.mean_field.general import GeneralSolver
from gpu_nmmv.theory.mean_field.neighbours import BinomialNeighbours

SHORT_RUN = {"backend": "cpu", "progress": False, "burn_in": 200, "sweeps": 1000}


@pytest.fixture(scope="module")
def folder_with_zealots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zealots") / "run"
    gpu_nmmv.scan("complete", size=500, regime="standard", noise=0.1, agents="0.1:zealot=1", out=folder, **SHORT_RUN)
    return folder


def test_zealots_give_mean_field_their_sign(folder_with_zealots):
    assert gpu_nmmv.results(folder_with_zealots)["hmf_m"].item() == pytest.approx(0.8)


def test_validate_accepts_the_sign_of_the_zealots(folder_with_zealots):
    assert gpu_nmmv.validate(folder_with_zealots)["verdict"].item().startswith("agrees")


def test_validate_fails_on_a_wrong_sign(folder_with_zealots, nmmv, monkeypatch):
    magnetization = GeneralSolver.magnetization
    monkeypatch.setattr(GeneralSolver, "magnetization", lambda *arguments: -magnetization(*arguments))
    assert "disagrees: m has the opposite sign" in nmmv(f"validate {folder_with_zealots}", 1).stdout


@pytest.fixture(scope="module")
def run_in_a_field():
    """Return a run that begins at random, in a negative field."""
    return gpu_nmmv.scan("rr:k=8", size=500, rule="glauber:field=-0.5", regime="standard", noise=3, **SHORT_RUN)


def test_a_field_gives_mean_field_its_sign(run_in_a_field):
    assert run_in_a_field["hmf_m"].item() < -0.9


def test_validate_accepts_the_sign_of_a_field(run_in_a_field):
    assert gpu_nmmv.validate(run_in_a_field)["verdict"].item().startswith("agrees")


@pytest.fixture(scope="module")
def validated_by_master_equation():
    """Return the row of `validate` for a random start in a weak negative field."""
    run = gpu_nmmv.scan("rr:k=4", size=1000, rule="glauber:field=-0.1", regime="standard", noise=2, **SHORT_RUN)
    return gpu_nmmv.validate(run, method="ame").iloc[0]


def test_the_master_equation_follows_a_field(validated_by_master_equation):
    """The master equation is exact for Glauber's rule, and the Bethe lattice has m = -0.94137 here."""
    assert validated_by_master_equation["theory_m"] == pytest.approx(-0.94137, abs=1e-5)


def test_a_negative_m_does_not_inflate_the_estimated_error_of_theory(validated_by_master_equation):
    assert validated_by_master_equation["theory_accuracy"] < 0.5


@contextmanager
def failing_theory():
    """Make both the general solver and the closed forms raise an unexpected error."""

    def fail(*_):
        raise IndexError("no root")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BinomialNeighbours, "average", fail)
        for function in (closed_forms.down_majority, closed_forms.network_gain):
            patch.setattr(closed_forms, function.__name__, fail)
        yield


@pytest.fixture(scope="module", params=["majority", "q-voter:q=2"])
def scan_settings(request):
    grid = {"network": "rr:k=8", "size": "50,100,200", "beta": 0.3, "noise": "0.1:0.45:8"}
    return SHORT_RUN | grid | {"rule": request.param, "observe": "flip_rate"}


@pytest.fixture(scope="module")
def run_with_theory(scan_settings):
    return gpu_nmmv.scan(**scan_settings)


@pytest.fixture(scope="module")
def run_without_theory(scan_settings):
    with failing_theory():
        return gpu_nmmv.scan(**scan_settings)


def test_a_failure_in_theory_changes_no_simulated_value(run_with_theory, run_without_theory):
    assert run_without_theory["abs_m"].equals(run_with_theory["abs_m"])


def test_a_failure_in_theory_leaves_its_column_blank(run_without_theory):
    assert run_without_theory["hmf_m"].isna().all()


def test_a_failure_in_theory_is_reported(run_without_theory, caplog):
    with failing_theory():
        gpu_nmmv.results(run_without_theory)
    assert "IndexError: no root" in caplog.text


def test_a_failure_in_theory_hides_no_observable(run_without_theory):
    with failing_theory():
        assert gpu_nmmv.observed(run_without_theory)["flip_rate"].notna().all()


def test_a_failure_in_theory_hides_no_crossing(run_with_theory, run_without_theory):
    with failing_theory():
        crossing = gpu_nmmv.critical(run_without_theory)["f_c_crossing"]
        assert crossing.equals(gpu_nmmv.critical(run_with_theory)["f_c_crossing"])


def test_a_failure_in_theory_hides_no_figure(run_without_theory):
    with failing_theory():
        assert gpu_nmmv.plot(run_without_theory, kinds="magnetization")


@pytest.fixture(scope="module")
def small_run():
    return gpu_nmmv.scan("er:k=4", size=30, rule="glauber", beta=[0.1, 1], noise="1:4:5", **SHORT_RUN)


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(optional, "MAX_OPERATIONS", 2 * 10**6)


def test_a_small_run_stays_within_the_limit_on_theory(small_run):
    assert small_run["hmf_m"].notna().all()


def test_a_low_limit_leaves_out_some_points(small_run, low_limit):
    assert 0 < gpu_nmmv.results(small_run)["hmf_m"].isna().sum() < len(small_run)


def test_a_warning_counts_the_points_that_are_left_out(small_run, low_limit, caplog):
    left_out = gpu_nmmv.results(small_run)["hmf_m"].isna().sum()
    assert f"left out for {left_out} points" in caplog.text


def test_the_limit_on_theory_does_not_depend_on_the_clock(small_run, low_limit, monkeypatch):
    with_real_clocks = gpu_nmmv.results(small_run)["hmf_m"]
    ticks = iter(range(0, 10**9, 100))
    for clock in ("thread_time", "process_time", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: next(ticks))
    assert gpu_nmmv.results(small_run)["hmf_m"].equals(with_real_clocks)


def test_validate_has_no_limit_on_theory(small_run, monkeypatch):
    monkeypatch.setattr(optional, "MAX_OPERATIONS", 0)
    assert np.array_equal(gpu_nmmv.validate(small_run)["hmf_m"], small_run["hmf_m"])
