"""A user's observable stays the same function, in a column of its own."""

import numpy as np
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.observables.schedule import Observing

TINY = {"size": 40, "beta": 1, "noise": 0.2, "realizations": 2, "sweeps": 4}
WEIGHTS = np.linspace(0, 1, 40)
PAIRS = {
    "an age": lambda limit: lambda graph, spins, ages: (ages > 10 ** (1 + limit)).mean(),
    "the next age": lambda limit: lambda graph, spins, ages: (ages > 5000 + limit).sum(),
    "the oldest": lambda limit: lambda graph, spins, ages: ages.max() > 10 ** (1 + limit),
    "the order": lambda limit: lambda graph, spins, ages: abs(spins.mean()) > 0.8 + limit / 20,
    "for one size": lambda limit: lambda graph, spins, ages: WEIGHTS @ (ages > 10 ** (1 + limit)),
    "failing on some": lambda limit: lambda graph, spins, ages: int(ages[ages < 50].max()) + (ages > 99 * limit).sum(),
}


@pytest.mark.parametrize("name", PAIRS)
def test_another_function_is_refused_on_extending_and_on_merging(tmp_path, name):
    for run, limit in (("one", 1), ("other", 2), ("one", 1)):
        scan(tmp_path / run, **TINY, observe={"own": PAIRS[name](limit)})
    with pytest.raises(InputError, match="not the one"):
        scan(tmp_path / "one", **TINY | {"repeats": 2}, observe={"own": PAIRS[name](2)})
    with pytest.raises(InputError, match="not the one"):
        gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")


@pytest.mark.parametrize("names", [["abs_m_err"], ["hmf_flip_rate"], ["autocorrelation_2"], ["x", "x_err"]])
def test_a_name_cannot_take_another_column(tmp_path, names):
    own = dict.fromkeys(names, lambda graph, spins, ages: 7)
    with pytest.raises(InputError, match=f"{names[-1]}.* is taken"):
        scan(tmp_path, **TINY, observe=["abs_m", "flip_rate", "autocorrelation:2", own])


def test_a_stored_name_that_is_taken_gives_way():
    stored = Observing.from_json({"names": ["abs_m", "abs_m_err"], "marks": {"abs_m_err": 7}})
    assert stored.columns == {"abs_m": "abs_m", "abs_m_err": "own_abs_m_err"}
