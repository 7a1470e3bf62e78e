"""A tricritical point between rows whose first slope is a known curve."""

import math

import numpy as np
import pandas as pd
import pytest

from gpu_nmmv.criticality.tables.tricritical import tricritical_columns, with_tricritical_points

TRUE_Q, TRUE_NOISE = 4.4, 0.3
SLOPE_ERROR = 0.004
SEEDS = 40


def table_of_f_c(q_values, seed=0):
    """Return rows along the setting q, whose first slope passes through 0 at the true tricritical point."""
    x = np.array(q_values) - TRUE_Q
    slopes = 0.1 * x - 0.012 * x**2 + SLOPE_ERROR * np.random.default_rng(seed).normal(size=len(x))
    continuous = np.select([slopes < -3 * SLOPE_ERROR, slopes > 3 * SLOPE_ERROR], ["yes", "no"], "cannot tell")
    table = pd.DataFrame(
        {"q": q_values, "beta": 0.0, "continuous": continuous, "first_slope": slopes, "first_slope_err": SLOPE_ERROR}
    )
    noise = TRUE_NOISE * np.exp(-x / 5)
    is_jump = continuous == "no"
    for column, applies in (("f_c", ~is_jump), ("f_low", is_jump)):
        table[column] = np.where(applies, noise, np.nan)
        table[f"{column}_err"] = np.where(applies, 1e-4, np.nan)
    table.attrs["varied"] = 1
    return table


@pytest.fixture(scope="module", params=[(3, 6), (2, 3, 6, 7), (3, 4, 4.4, 5, 6)], ids=str)
def points_by_seed(request):
    tables = (with_tricritical_points(table_of_f_c(request.param, seed)) for seed in range(SEEDS))
    return pd.DataFrame(table[tricritical_columns("q")].dropna().iloc[0] for table in tables)


@pytest.mark.parametrize(("column", "exact"), [("tricritical_q", TRUE_Q), ("tricritical_q_noise", TRUE_NOISE)])
def test_the_errors_cover_the_true_point(points_by_seed, column, exact):
    misses_in_errors = (points_by_seed[column] - exact) / points_by_seed[f"{column}_err"]
    assert np.sqrt(np.mean(misses_in_errors**2)) < 1 + 3 / math.sqrt(2 * SEEDS)


def test_the_slopes_locate_the_point_better_than_its_bracket(points_by_seed):
    assert points_by_seed["tricritical_q_err"].max() < 3 / math.sqrt(12)


@pytest.fixture(scope="module")
def table_without_slopes():
    return with_tricritical_points(table_of_f_c((2, 3, 6)).drop(columns=["first_slope", "first_slope_err"]))


def test_rows_without_slopes_only_bracket_the_point(table_without_slopes):
    assert table_without_slopes["tricritical_q"].tolist()[1:] == [4.5, 4.5]
    assert table_without_slopes["tricritical_q_err"].iloc[1] == pytest.approx(3 / math.sqrt(12))


def test_rows_beyond_the_bracket_do_not_show_the_point(table_without_slopes):
    assert math.isnan(table_without_slopes["tricritical_q"].iloc[0])


@pytest.mark.parametrize("q_values", [(2, 3, 4.4), (5, 6, 7)])
def test_rows_of_one_kind_have_no_tricritical_point(q_values):
    assert "tricritical_q" not in with_tricritical_points(table_of_f_c(q_values))
