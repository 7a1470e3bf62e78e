"""A run that an earlier release began on a custom network with real weights carries on to that release's bits."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA

import gpu_nmmv

SCAN = {"weights": "auto", "beta": 0.1, "noise": "0.1,0.2", "burn_in": 20, "sweeps": 64, "rule": "voter"}
SCAN |= {"backend": "numpy", "progress": False}


def nearly_symmetric(size, seed):
    """Return weights that release 0.4.0 rounded, after which it added up the two of each pair."""
    upper = np.triu(np.random.RandomState(seed).random_sample((size, size)), 1)
    return upper + upper.T.astype(np.float32)


def abs_m_after_two_scans(out):
    """Extend a run in two steps, and return its |m|. The stored run has two realizations of the size 8."""
    gpu_nmmv.scan(nearly_symmetric, size=8, realizations=3, out=out, **SCAN)
    gpu_nmmv.scan(nearly_symmetric, size="8,12", realizations=4, out=out, **SCAN)
    return gpu_nmmv.results(out)["abs_m"].to_numpy()


@pytest.fixture
def abs_m_of_earlier_release():
    return pd.read_csv(DATA / "format-4" / "real-weights.csv")["abs_m"].to_numpy()


def test_a_stored_run_keeps_its_rounding(tmp_path, caplog, abs_m_of_earlier_release):
    shutil.copytree(DATA / "format-4" / "real-weights", tmp_path / "stored")
    np.testing.assert_allclose(abs_m_after_two_scans(tmp_path / "stored"), abs_m_of_earlier_release, rtol=1e-12)
    assert "keeps to its rounding" in caplog.text


def test_a_new_run_does_not_take_the_earlier_rounding(tmp_path, caplog, abs_m_of_earlier_release):
    assert not np.allclose(abs_m_after_two_scans(tmp_path), abs_m_of_earlier_release, rtol=1e-12, atol=0)
    assert "keeps to its rounding" not in caplog.text
