"""Searches for exponents, with a declared class, and where there is no order to find."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpu_nmmv
from gpu_nmmv.criticality.scaling import EXPONENTS

HOW = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}
SQUARE = {"tolerance": 0.01, "exponents": 0.15} | HOW
ISING, MEAN_FIELD = (1, 1 / 8, 7 / 4), (1 / 2, 1 / 4, 1 / 2)


def assert_exponents(row, expected, aim):
    assert (row["outcome"], row["flag"]) == ("tolerance reached", "ok")
    assert row["correlation_exponent_err"] <= aim
    for name, true in zip(EXPONENTS, expected):
        assert abs(row[name] - true) < 3 * row[f"{name}_err"] < true


def test_a_search_meets_its_aim_covers_every_peak_and_resumes_to_the_same(tmp_path):
    whole = gpu_nmmv.phase_diagram("square", out=tmp_path / "whole", **SQUARE)
    assert_exponents(whole.iloc[0], ISING, 0.15)
    pd.testing.assert_frame_equal(whole[list(EXPONENTS)], gpu_nmmv.scaling(tmp_path / "whole")[list(EXPONENTS)])
    for _, points in gpu_nmmv.scaling(tmp_path / "whole", collapse=True).groupby("size"):
        chi, errors = points.sort_values("noise")[["scaled_chi", "scaled_chi_err"]].to_numpy().T
        assert (chi[[0, -1]] < chi.max() - 2 * errors[chi.argmax()]).all()
    assert {"collapse", "extrapolation"} <= set(gpu_nmmv.plot(tmp_path / "whole"))

    gpu_nmmv.phase_diagram("square", out=tmp_path / "cut", budget=1e-3, **SQUARE)
    while "partial" in set(gpu_nmmv.resume(tmp_path / "cut", max_time=1, backend="cpu", threads=1)["state"]):
        pass
    pd.testing.assert_frame_equal(gpu_nmmv.scaling(tmp_path / "whole"), gpu_nmmv.scaling(tmp_path / "cut"))


def test_exponents_are_added_to_an_equation_of_state(tmp_path):
    before = gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path, **HOW).iloc[0]
    after = gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path, exponents=0.08, **HOW).iloc[0]
    assert_exponents(after, MEAN_FIELD, 0.08)
    assert (after["f_c"], after["method"], after["length"]) == (before["f_c"], "equation of state", "N")


def test_given_sizes_are_kept_and_said_to_be_too_few(tmp_path):
    how = SQUARE | {"side": "6,8,12,16", "out": tmp_path}
    assert_exponents(gpu_nmmv.phase_diagram("square", **how | {"exponents": 0.25}).iloc[0], ISING, 0.25)
    row = gpu_nmmv.phase_diagram("square", **how | {"exponents": 0.01}).iloc[0]
    assert "these sizes are too few or too small" in row["outcome"]
    assert set(gpu_nmmv.results(tmp_path)["size"]) == {36, 64, 144, 256}


def test_a_wrong_class_is_found_out_and_can_be_taken_back(nmmv):
    search = "phase-diagram --network square --regime standard --tolerance 0.003 --threads 1 --out run"
    row = nmmv.table(f"{search} --universality mean-field").iloc[0]
    assert (row["flag"], row["universality"]) == ("other-class", "unknown")
    assert abs(row["f_c"] - 0.07518) < 3 * row["f_c_err"]
    assert "--universality mean-field" in nmmv("config run", status=2).stderr
    assert nmmv.table("critical run --universality ising-2d")["flag"].item() == "ok"
    assert nmmv.table(f"{search} --universality auto")["universality"].item() == "2D Ising"


@pytest.mark.parametrize(
    ("network", "why"),
    [
        ("ws:k=60,p=0", "one-dimensional"),
        ("hypercubic:d=1", "one-dimensional"),
        ("ba:m=1", "tree-like"),
        (lambda size, seed: nx.circular_ladder_graph(size // 2), "one-dimensional"),
        (lambda size, seed: nx.grid_2d_graph(w := min(int(size**0.5), 24), size // w), "one-dimensional"),
        (lambda size, seed: nx.random_labeled_tree(size, seed=seed), "tree-like"),
    ],
)
def test_rings_and_trees_are_given_up_at_once(network, why):
    row = gpu_nmmv.phase_diagram(network, tolerance=0.06, **HOW).iloc[0]
    assert np.isnan(row["f_c"])
    assert row["flag"] == "no-order"
    assert row["outcome"].startswith("gave up: no transition")
    assert why in row["outcome"]


def test_a_scan_of_rings_has_no_limit():
    grid = {"size": "64,128,256,512", "noise": "0.02:0.36:32", "burn_in": 1000, "sweeps": 4000, "start": "ordered"}
    run = gpu_nmmv.scan("ws:k=12,p=0", **grid, **HOW)
    for table in (gpu_nmmv.critical(run), gpu_nmmv.scaling(run), gpu_nmmv.critical(run, universality="mean-field")):
        assert table["f_c"].isna().all()
        assert "no sign of a transition" in table["note"].item()


def test_a_row_says_which_error_met_the_tolerance():
    row = gpu_nmmv.phase_diagram("rr:k=10", size="32,64,128,256", universality="unknown", tolerance=0.002, **HOW).iloc[
        0
    ]
    assert row["outcome"] == "only the crossing is within the tolerance"
    assert row["f_c_crossing_err"] <= 0.002 < row["f_c_err"]
    assert "met by the plain crossing" in row["note"]


@pytest.mark.parametrize(
    ("network", "given", "cause"),
    [
        ("square", {"universality": "potts"}, "ising-2d"),
        ("square", {"exponents": 0}, "exponents"),
        (nx.karate_club_graph(), {"exponents": 0.1}, "family of sizes"),
        (nx.karate_club_graph(), {"universality": "mean-field"}, "family of sizes"),
    ],
)
def test_bad_aims_are_refused_before_any_work(tmp_path, network, given, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        gpu_nmmv.phase_diagram(network, out=tmp_path / "run", **given, **HOW)
    assert not (tmp_path / "run").exists()
