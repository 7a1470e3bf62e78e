"""`critical` on a scan: by the equation of state where the grid allows, and otherwise with the reason why not."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same_run, scan, stop_after

import gpu_nmmv
from gpu_nmmv.runs.plan import balance_measurements
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.reading.scan_balance import read_balance_segments

EXACT = (1 - 16 / 35) / 2
"""The f_c of nodes with seven in-neighbours each. A slight order then grows by 7 C(6, 3) / 2⁶ = 35 / 16, times
1 - 2 f."""

GRID = {"regime": "standard", "beta": None, "size": "150,300,600", "noise": "0.15:0.36:15", "realizations": 8}
GRID |= {"burn_in": 400, "sweeps": 3200}
SMALL = {"size": 60, "beta": 0.3, "noise": "0,0.2,0.4", "realizations": 2, "burn_in": 10, "sweeps": 320}


def critical_of_scan(out, **changes):
    """Scan the grid, and return its row of f_c."""
    scan(out, "directed:k=7", **GRID | changes)
    return gpu_nmmv.critical(out).iloc[0]


def balance_sums_of(run):
    """Return the sums of the balance of flips, by replica and segment of time."""
    segments = read_balance_segments(RunFolder.open(run))
    return segments.balance[segments.replicas.index]


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coarse")
    scan(folder, "directed:k=7", **GRID)
    return folder


def test_one_repeat_on_a_coarse_grid_gives_the_exact_value_precisely(coarse):
    row = gpu_nmmv.critical(coarse).iloc[0]
    assert (row["method"], row["flag"], row["estimator"]) == ("equation of state", "ok", "infinite-size limit")
    assert abs(row["f_c"] - EXACT) < 3 * row["f_c_err"] < 0.01


def test_the_equation_of_state_is_drawn_with_its_f_c(coarse):
    assert "$f_c$" in gpu_nmmv.plot(coarse, kinds="equation-of-state")["equation-of-state"].axes[0].get_title()


def test_points_that_were_added_on_more_graphs_join_the_fit(coarse, tmp_path):
    shutil.copytree(coarse, tmp_path, dirs_exist_ok=True)
    before = gpu_nmmv.critical(coarse).iloc[0]
    row = critical_of_scan(tmp_path, noise="0.231:0.281:6", realizations=12)
    assert (row["method"], row["flag"]) == ("equation of state", "ok")
    assert row["fit_dof"] > before["fit_dof"] + 2 * 3 * 6  # two equations for each new point, on old graphs and new
    assert abs(row["f_c"] - EXACT) < 3 * row["f_c_err"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"noise": "0.1:0.4:4"}, "6 values of the noise near the transition"),
        ({"noise": "0.05:0.2:8"}, "does not reach both sides"),
        ({"size": "40,80,160"}, "3 sizes of 100 nodes or more"),
        ({"realizations": 2}, "4 or more realizations"),
        ({"sweeps": 400}, "480 or more measured sweeps"),
        ({"burn_in": 0}, "have settled"),
    ],
)
def test_a_grid_that_cannot_support_the_fit_says_why(tmp_path, changes, reason):
    row = critical_of_scan(tmp_path, **{"sweeps": 640, "realizations": 4} | changes)
    assert row.get("method") != "equation of state"
    assert "the equation of state is not used" in row["note"]
    assert reason in row["note"]


def test_a_crossing_that_is_only_bracketed_is_not_ok(tmp_path):
    row = critical_of_scan(tmp_path, noise="0.05,0.45", size="150,600", sweeps=640)
    assert row["flag"] == gpu_nmmv.critical(tmp_path, pairs=True)["flag"].item() == "bracketed"


@pytest.mark.parametrize("rule", ["majority", "voter"])
def test_summing_the_balance_changes_no_trajectory(tmp_path, monkeypatch, rule):
    options = SMALL | {"rule": rule, "sweeps": 640, "backend": "cpu" if rule == "majority" else "numpy"}
    scan(tmp_path / "with", **options)
    monkeypatch.setattr(balance_measurements, "_may_be_fitted", lambda *_: False)
    scan(tmp_path / "without", **options)
    assert read_balance_segments(RunFolder.open(tmp_path / "without")) is None
    assert balance_sums_of(tmp_path / "with").any()
    assert_same_run(tmp_path / "with", tmp_path / "without")


@pytest.mark.parametrize("changes", [{"network": "square", "size": 36}, {"observe": "m", "burn_in": 0}, {"noise": 0}])
def test_a_scan_that_cannot_use_the_fit_does_not_measure_the_balance(tmp_path, changes):
    scan(tmp_path, **SMALL | changes)
    assert not any(block.clock.balance_interval for block in RunFolder.open(tmp_path).manifest.blocks)


def test_an_interrupted_scan_ends_with_the_same_sums(tmp_path, monkeypatch, updates):
    scan(tmp_path / "whole", **SMALL)
    with monkeypatch.context() as patch:
        scan(tmp_path / "broken", **SMALL, **stop_after(patch, updates, 130), threads=1)
    assert 0 < gpu_nmmv.status(tmp_path / "broken")["done"].item() < 1
    gpu_nmmv.resume(tmp_path / "broken", backend="numpy", progress=False)
    assert np.array_equal(balance_sums_of(tmp_path / "whole"), balance_sums_of(tmp_path / "broken"))


@pytest.mark.parametrize("sweeps", [640, 2560], ids=["more bins", "joined bins"])
def test_a_lengthened_scan_has_the_sums_of_a_long_one(tmp_path, sweeps):
    scan(tmp_path / "long", **SMALL | {"sweeps": sweeps})
    for length in (320, sweeps):
        scan(tmp_path / "lengthened", **SMALL | {"sweeps": length})
    np.testing.assert_allclose(balance_sums_of(tmp_path / "lengthened"), balance_sums_of(tmp_path / "long"), rtol=1e-9)


def test_a_shard_of_format_4_merges_with_one_of_the_current_format(tmp_path):
    options = SMALL | {"realizations": 4}
    shutil.copytree(DATA / "format-4" / "shard", tmp_path / "old")
    scan(tmp_path / "new", **options, shard="1/2")
    scan(tmp_path / "whole", **options)
    gpu_nmmv.resume(tmp_path / "old", backend="cpu", progress=False)
    for order in (["old", "new"], ["new", "old"]):
        merged = gpu_nmmv.merge([tmp_path / name for name in order], out=tmp_path / "-".join(order))
        assert merged["state"].item() == "complete"
        assert_same_run(tmp_path / "whole", tmp_path / "-".join(order))


def test_a_stored_scan_of_format_5_finishes_with_the_stored_sums(tmp_path):
    shutil.copytree(DATA / "format-5" / "scan", tmp_path, dirs_exist_ok=True)
    gpu_nmmv.resume(tmp_path, backend="cpu", progress=False)
    expected = pd.read_csv(DATA / "format-5" / "scan.csv", engine="pyarrow").to_numpy()
    assert np.array_equal(balance_sums_of(tmp_path).reshape(expected.shape), expected)
