"""A user's function need not make exactly the size that it is asked for."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, scan

import gpu_nmmv

SEARCH_SETTINGS = {"regime": "standard", "tolerance": 0.004, "backend": "cpu", "threads": 1}
CUBIC_CRITICAL_NOISE = 0.1763
"""The error of this value is 0.0001."""


def next_larger_cube(size, seed):
    """Return a cubic lattice that is larger than `size`, even if `size` is itself a cube that it has given before."""
    side = int(size ** (1 / 3) + 1.01)
    nodes = np.arange(side**3).reshape(side, side, side)
    return np.vstack([np.column_stack([nodes.ravel(), np.roll(nodes, 1, axis).ravel()]) for axis in range(3)])


@pytest.fixture(scope="module")
def whole_scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nearest") / "whole"
    scan(folder, next_larger_cube, size="30,32,70")
    return folder


def test_a_scan_uses_the_sizes_that_it_gets(whole_scan):
    assert set(gpu_nmmv.results(whole_scan)["size"]) == {64, 125}


def test_a_scan_warns_of_the_sizes_that_it_gets(tmp_path, caplog):
    scan(tmp_path, next_larger_cube, size="30,32,70")
    assert "64 for 30, 64 for 32, 125 for 70" in caplog.text


def test_an_extended_scan_equals_one_that_was_run_at_once(tmp_path, whole_scan):
    scan(tmp_path, next_larger_cube, size=30, realizations=2)
    scan(tmp_path, next_larger_cube, size="30,70")
    assert_same_run(whole_scan, tmp_path)


def test_the_members_of_a_study_share_the_sizes(tmp_path):
    scan(tmp_path, next_larger_cube, size=30, vary={"nu_inf": [0.1, 0.5]})
    scan(tmp_path, next_larger_cube, size="30,70", vary={"nu_inf": [0.1, 0.5]})
    assert gpu_nmmv.results(tmp_path).groupby("nu_inf")["size"].nunique().tolist() == [2, 2]


@pytest.fixture(scope="module")
def whole_search():
    return gpu_nmmv.phase_diagram(next_larger_cube, **SEARCH_SETTINGS)


def test_a_search_reaches_its_tolerance_without_assuming_a_universality_class(whole_search):
    row = whole_search.iloc[0]
    assert (row["outcome"], row["universality"], row["flag"]) == ("tolerance reached", "unknown", "ok")


def test_a_search_uses_the_sizes_that_it_gets(whole_search):
    assert whole_search.iloc[0]["sizes"].startswith("216 512 ")


def test_a_search_finds_the_critical_noise(whole_search):
    row = whole_search.iloc[0]
    assert abs(row["f_c"] - CUBIC_CRITICAL_NOISE) < 3 * row["f_c_err"]


def test_an_interrupted_search_carries_on_to_the_same_result(tmp_path, whole_search):
    for budget in (1e-3, 0.5, 0.5, None):
        resumed = gpu_nmmv.phase_diagram(next_larger_cube, out=tmp_path, budget=budget, **SEARCH_SETTINGS)
    pd.testing.assert_frame_equal(whole_search, resumed, check_exact=True)


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (lambda size, seed: nx.grid_graph([size, size]), "1600 nodes for the size 40"),
        (lambda size, seed: nx.cycle_graph(size + seed % 7), "must not depend on the seed"),
    ],
    ids=["takes the size for a side", "size depends on the seed"],
)
def test_a_function_that_does_not_just_round_the_size_is_refused(family, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        scan(None, family)
