"""A tricritical point between rows whose first slope is a known curve."""

import math

import numpy as np
import pandas as pd
import pytest

from gpu_nmmv.criticality.tricritical import columns_for, with_tricritical

AT, NOISE = 4.4, 0.3


def rows(values, seed=0, error=0.004):
    x = np.array(values) - AT
    slopes = 0.1 * x - 0.012 * x**2 + error * np.random.default_rng(seed).normal(size=len(x))
    noise, kind = (
        NOISE * np.exp(-x / 5),
        np.select([slopes < -3 * error, slopes > 3 * error], ["yes", "no"], "cannot tell"),
    )
    ends = {"f_c": np.where(kind == "no", np.nan, noise), "f_low": np.where(kind == "no", noise, np.nan)}
    table = pd.DataFrame(
        {"q": values, "beta": 0.0, "continuous": kind, "first_slope": slopes, "first_slope_err": error}
    )
    table = table.assign(**ends, **{f"{name}_err": 1e-4 + 0 * own for name, own in ends.items()})
    table.attrs["varied"] = 1
    return table


@pytest.mark.parametrize("values", [(3, 6), (2, 3, 6, 7), (3, 4, 4.4, 5, 6)])
def test_it_is_covered_and_sharper_than_its_bracket(values):
    seeds = 40
    points = [with_tricritical(rows(values, seed))[columns_for("q")].dropna().iloc[0] for seed in range(seeds)]
    at, at_err, noise, noise_err = np.array(points).T
    for pulls in ((at - AT) / at_err, (noise - NOISE) / noise_err):
        assert np.sqrt(np.mean(pulls**2)) < 1 + 3 / math.sqrt(2 * seeds)
    assert at_err.max() < 3 / math.sqrt(12)


def test_rows_without_slopes_only_bracket_it():
    table = with_tricritical(rows((2, 3, 6)).drop(columns=["first_slope", "first_slope_err"]))
    assert table["tricritical_q"].tolist()[1:] == [4.5, 4.5]
    assert table["tricritical_q_err"].iloc[1] == pytest.approx(3 / math.sqrt(12))
    assert math.isnan(table["tricritical_q"].iloc[0])


@pytest.mark.parametrize("values", [(2, 3, 4.4), (5, 6, 7)])
def test_rows_of_one_kind_have_none(values):
    assert "tricritical_q" not in with_tricritical(rows(values))
