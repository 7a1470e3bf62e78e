"""Finite-size scaling on sizes that the search chooses. `scripts/validate.py` checks many systems, with 40 seeds."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gpu_nmmv

OPTIONS = {"regime": "standard", "backend": "cpu", "threads": 1, "tolerance": 0.001}

SEEDS = 8

PUBLISHED_SQUARE = 0.07518
"""The critical noise of the square lattice. Its error is 0.00003."""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return [tmp_path_factory.mktemp("square") for _ in range(SEEDS)]


@pytest.fixture(scope="module")
def table(folders):
    """Search the square lattice with several seeds, and return a row for each."""
    return pd.concat(
        gpu_nmmv.phase_diagram("square", seed=seed, out=folder, **OPTIONS) for seed, folder in enumerate(folders)
    )


def test_every_seed_meets_the_tolerance(table):
    assert (table["f_c_err"] <= OPTIONS["tolerance"]).all()


def test_the_errors_match_the_distance_from_the_published_value(table):
    distance_in_errors = (table["f_c"] - PUBLISHED_SQUARE) / table["f_c_err"]
    assert 0.25 < np.sqrt((distance_in_errors**2).mean()) < 1 + 3 / np.sqrt(2 * SEEDS)


def test_an_interrupted_search_resumes_to_the_same_table(table, tmp_path):
    gpu_nmmv.phase_diagram("square", seed=0, out=tmp_path, budget=1e-3, **OPTIONS)
    while "partial" in set(gpu_nmmv.resume(tmp_path, max_time=0.3, backend="cpu")["state"]):
        pass
    pd.testing.assert_frame_equal(table[:1], gpu_nmmv.critical(tmp_path), check_exact=True)


def test_a_finished_search_goes_on_to_a_finer_tolerance(folders, table, tmp_path):
    shutil.copytree(folders[0], tmp_path, dirs_exist_ok=True)
    finer = 0.8 * table["f_c_err"].iloc[0]
    refined = gpu_nmmv.phase_diagram("square", seed=0, out=tmp_path, **OPTIONS | {"tolerance": finer})
    assert refined["f_c_err"].item() <= finer
