"""A run keeps to the custom observable that it began with, and gives it a column of its own."""

import numpy as np
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.observables.plan import ObservationPlan

TINY = {"size": 40, "beta": 1, "noise": 0.2, "realizations": 2, "sweeps": 4}
WEIGHTS = np.linspace(0, 1, 40)

FAMILIES = {
    "an age": lambda limit: lambda graph, spins, ages: (ages > 10 ** (1 + limit)).mean(),
    "the next age": lambda limit: lambda graph, spins, ages: (ages > 5000 + limit).sum(),
    "the oldest": lambda limit: lambda graph, spins, ages: ages.max() > 10 ** (1 + limit),
    "the magnetization": lambda limit: lambda graph, spins, ages: abs(spins.mean()) > 0.8 + limit / 20,
    "for one size": lambda limit: lambda graph, spins, ages: WEIGHTS @ (ages > 10 ** (1 + limit)),
    "failing on some": lambda limit: lambda graph, spins, ages: int(ages[ages < 50].max()) + (ages > 99 * limit).sum(),
}
"""Each of these makes an observable from a number. Those of two different numbers are hard to tell apart."""

STORED_PLAN = {
    "names": ("average:mine", "correlation"),
    "times": (0, 4),
    "interval": 2,
    "marks": {"mine": 0.5},
    "marked_size": 36,
    "trials": {"mine 00000000000000ff": [0.25]},
    "numbers": {"mine": [3.0]},
    "sources": {"mine": "0123456789abcdef"},
    "lengths": {"mine 36": 3},
    "ignoring_ages": ("mine",),
    "snapshots": (4,),
    "box": (2, 1, True),
}
"""A manifest's entry that has every key."""


def upper_share(graph, spins, ages):
    return (spins[: len(spins) // 2] > 0).mean()


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES.keys())
def test_a_run_can_be_extended_only_with_the_same_function(tmp_path, family):
    scan(tmp_path, **TINY, observe={"custom": family(1)})
    scan(tmp_path, **TINY, observe={"custom": family(1)})
    with pytest.raises(InputError, match="not the one"):
        scan(tmp_path, **TINY | {"repeats": 2}, observe={"custom": family(2)})


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES.keys())
def test_runs_with_different_functions_cannot_be_merged(tmp_path, family):
    scan(tmp_path / "first", **TINY, observe={"custom": family(1)})
    scan(tmp_path / "second", **TINY, observe={"custom": family(2)})
    with pytest.raises(InputError, match="not the one"):
        gpu_nmmv.merge([tmp_path / "first", tmp_path / "second"], out=tmp_path / "both")


@pytest.fixture
def unfinished_run(tmp_path):
    scan(tmp_path, observe=upper_share, max_time=1e-9)
    return tmp_path


def test_an_unfinished_run_cannot_go_on_without_its_function(unfinished_run):
    with pytest.raises(InputError, match="needs your observable upper_share"):
        gpu_nmmv.resume(unfinished_run)


def test_an_unfinished_run_goes_on_only_with_the_same_function(unfinished_run):
    with pytest.raises(InputError, match="not the one"):
        scan(unfinished_run, observe={"upper_share": lambda graph, spins, ages: ages.mean()})
    scan(unfinished_run, observe=upper_share)
    assert gpu_nmmv.observed(unfinished_run)["upper_share_err"].notna().all()


@pytest.mark.parametrize("names", [["abs_m_err"], ["hmf_flip_rate"], ["autocorrelation_2"], ["x", "x_err"]])
def test_a_name_cannot_take_another_column(tmp_path, names):
    functions = dict.fromkeys(names, lambda graph, spins, ages: 7)
    with pytest.raises(InputError, match=f"{names[-1]}.* is taken"):
        scan(tmp_path, **TINY, observe=["abs_m", "flip_rate", "autocorrelation:2", functions])


def test_a_stored_name_whose_column_is_taken_gets_a_prefix():
    stored = ObservationPlan.from_json({"names": ["abs_m", "abs_m_err"], "marks": {"abs_m_err": 7}})
    assert stored.columns == {"abs_m": "abs_m", "abs_m_err": "own_abs_m_err"}


def test_a_plan_is_stored_under_the_keys_that_it_was_read_from():
    assert ObservationPlan.from_json(STORED_PLAN).to_json() == STORED_PLAN
