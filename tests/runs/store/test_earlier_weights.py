"""A run that an earlier release began on a user's function of real weights carries on to that release's bits."""

import shutil

import numpy as np
import pandas as pd
from helpers import DATA

import gpu_nmmv

HOW = {"weights": "auto", "beta": 0.1, "noise": "0.1,0.2", "burn_in": 20, "sweeps": 64, "rule": "voter"}
HOW |= {"backend": "numpy", "progress": False}


def nearly_symmetric(size, seed):
    """Release 0.4.0 rounded these weights, and added up the two of each pair."""
    upper = np.triu(np.random.RandomState(seed).random_sample((size, size)), 1)
    return upper + upper.T.astype(np.float32)


def finished(out):
    """The stored run has two realizations of the size 8. It is carried on in two steps."""
    gpu_nmmv.scan(nearly_symmetric, size=8, realizations=3, out=out, **HOW)
    gpu_nmmv.scan(nearly_symmetric, size="8,12", realizations=4, out=out, **HOW)
    return gpu_nmmv.results(out)["abs_m"].to_numpy()


def test_a_stored_run_keeps_its_rounding_and_a_new_one_does_not_take_it(tmp_path, caplog):
    expected = pd.read_csv(DATA / "format-4" / "real-weights.csv")["abs_m"].to_numpy()
    assert not np.allclose(finished(tmp_path / "new"), expected, rtol=1e-12, atol=0)
    assert "keeps to its rounding" not in caplog.text

    shutil.copytree(DATA / "format-4" / "real-weights", tmp_path / "stored")
    np.testing.assert_allclose(finished(tmp_path / "stored"), expected, rtol=1e-12)
    assert "keeps to its rounding" in caplog.text
