"""Exponents, the test of a universality class, and the evidence of order, on curves whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import samples_of
from scipy.special import expit

from gpu_nmmv.criticality.tables.critical_rows import limit_row, pair_rows
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS, exponent_table
from gpu_nmmv.criticality.universality import ANTIAGING_SINKING_SHARE, DECLARABLE_CLASSES, ISING_2D, UNKNOWN
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.criticality.verdicts.class_check import transition_with_tested_class
from gpu_nmmv.model.noise_axis import NoiseAxis
from gpu_nmmv.stats.points import estimate_points

F_C = 0.1
SIZES = (64, 128, 256, 512, 1024, 2048)

EXPONENTS_2D, EXPONENTS_3D = (1 / 2, 1 / 16, 7 / 8), (0.53, 0.173, 0.654)
"""The Ising model's 1/(dν), β/(dν) and γ/(dν)."""

USUAL_X_RANGE = (-1, 2.8)


def scaling_points(
    true_exponents=EXPONENTS_2D,
    odds=2.39,
    sizes=SIZES,
    correction=0.0,
    drift=0.0,
    x_range=lambda size: USUAL_X_RANGE,
    seed=0,
):
    """Return points that scale with the given exponents, apart from a `correction` that falls as 1/√N.

    The log-odds of the Binder cumulant are `odds` - x, where x is the scaling variable. The noise at which x = 0 moves
    down by `drift` log N in z. `x_range` gives the range of x that the points of a size cover.
    """
    rng = np.random.default_rng(seed)
    axis = NoiseAxis()
    points, moments = [], []
    for size in sizes:
        scale_factors = (size / 64) ** np.array(true_exponents) * (1 + correction * (size / 64) ** -0.5)
        slope_factor, inverse_m_factor, chi_factor = scale_factors
        for x in np.linspace(*x_range(size), 16):
            scatter = 0.02 * rng.normal(size=(3, 16, 1)) * np.array([0.2, 0.2, 1])[:, None, None]
            m_jitter, chi_jitter, odds_jitter = 1 + scatter
            abs_m = 0.6 / inverse_m_factor * np.exp(-x / 5) * m_jitter
            m2 = abs_m**2 + 3 * chi_factor / size * np.exp(-((x - 1.5) ** 2) / 4) * chi_jitter
            u = 2 / 3 * expit(odds - x + odds_jitter - 1)
            m4 = 3 * (1 - u) * (2 * m2 * m2.mean() - m2.mean() ** 2)  # so that the pooled moments give this U
            noise = axis.noise(axis.z(F_C) - drift * np.log(size / 64) + x / 3 / slope_factor)
            points.append((size, 1.0, noise))
            moments.append(np.tile(np.stack([abs_m, m2, m4], -1), (1, 8, 1)))
    return estimate_points(samples_of(points, np.array(moments), 8000))


def case_of(points, universality=UNKNOWN):
    return Case(transition_with_tested_class(1.0, points, universality))


def exponent_row(points, universality=UNKNOWN):
    return exponent_table([case_of(points, universality)], 1).iloc[0]


def critical_row(points, universality=UNKNOWN):
    return pd.Series(limit_row(case_of(points, universality), "limit"))


def declared_class(name):
    universality = DECLARABLE_CLASSES[name]
    return replace(universality, can_be_dropped=True, is_known_to_order=False)


@pytest.mark.parametrize(
    ("true_exponents", "odds"), [(EXPONENTS_2D, 2.39), (EXPONENTS_3D, 0.84), ((0.4, 0.1, 0.8), 1.6)]
)
def test_exponents_of_any_class_are_covered_despite_corrections(true_exponents, odds):
    options = {"correction": -0.1, "x_range": lambda size: (odds - 3.2, odds + 0.4)}
    table = pd.DataFrame(exponent_row(scaling_points(true_exponents, odds, **options, seed=seed)) for seed in range(6))
    for column, exact in zip(EXPONENT_COLUMNS, true_exponents):
        misses_in_errors = (table[column] - exact) / table[f"{column}_err"]
        assert np.sqrt((misses_in_errors**2).mean(skipna=False)) < 1 + 3 / np.sqrt(12)
        assert table[f"{column}_err"].max() < 0.05


def test_an_assumed_class_does_not_bias_the_exponents():
    true_exponents = (0.65, 0.1, 0.8)
    row = exponent_row(scaling_points(true_exponents), ISING_2D)
    for column, exact, of_class in zip(EXPONENT_COLUMNS, true_exponents, EXPONENTS_2D):
        assert abs(row[column] - exact) < 3 * row[f"{column}_err"] < abs(row[column] - of_class)


@pytest.fixture(scope="module")
def case_of_unknown_class():
    return case_of(scaling_points(odds=1.6), UNKNOWN)


def test_an_unknown_class_takes_its_cumulant_from_the_crossing(case_of_unknown_class: Case):
    assert case_of_unknown_class.transition.universality.binder == pytest.approx(2 / 3 * expit(1.6), abs=0.005)


def test_an_unknown_class_gives_a_precise_limit(case_of_unknown_class: Case):
    f_c = case_of_unknown_class.scaling_f_c
    assert abs(f_c.value - F_C) < 3 * f_c.error < 0.002


def test_the_right_class_is_kept_when_it_is_declared():
    row = critical_row(scaling_points(), declared_class("ising-2d"))
    assert row["flag"] == "ok"
    assert row["universality"] != "unknown"
    assert "not of the class" not in row["note"]


@pytest.mark.parametrize("name", ["ising-3d", "mean-field"])
def test_a_wrong_class_is_dropped_when_it_is_declared(name):
    row = critical_row(scaling_points(), declared_class(name))
    assert row["flag"] == "other-class"
    assert row["universality"] == "unknown"
    assert "not of the class" in row["note"]


@pytest.mark.parametrize("name", ["ising-2d", "ising-3d", "mean-field"])
def test_f_c_is_right_whatever_class_is_declared(name):
    row = critical_row(scaling_points(), declared_class(name))
    assert abs(row["f_c"] - F_C) < 3 * row["f_c_err"]


def test_antiaging_only_widens_the_error_of_a_high_crossing_in_an_unknown_class():
    points = scaling_points()
    without_antiaging = critical_row(points, UNKNOWN)
    with_antiaging = critical_row(points, replace(UNKNOWN, sinking_share=ANTIAGING_SINKING_SHARE))
    assert with_antiaging["f_c"] == without_antiaging["f_c"]
    assert with_antiaging["f_c_err"] > 2 * without_antiaging["f_c_err"]


@pytest.mark.parametrize("odds", [1.2, 1.8])
def test_a_declared_class_does_not_bring_the_cumulant_of_the_square_to_another_box(odds):
    row = critical_row(scaling_points(odds=odds), declared_class("ising-2d"))
    assert (row["universality"], row["flag"]) == ("2D Ising", "ok")
    assert abs(row["f_c"] - F_C) < 3 * row["f_c_err"] < 0.002


@pytest.mark.parametrize("make_row", [critical_row, exponent_row])
@pytest.mark.parametrize(
    "universality", [UNKNOWN, ISING_2D, declared_class("mean-field")], ids=lambda universality: universality.name
)
def test_curves_that_only_move_to_a_lower_noise_get_no_number(universality, make_row):
    row = make_row(scaling_points((0, 0, 1), drift=0.5), universality)
    assert np.isnan(row["f_c"])
    assert "no sign of a transition" in row["note"]
    assert row["flag"] != "ok"


@pytest.fixture(scope="module")
def points_short_of_the_crossing():
    return scaling_points(x_range=lambda size: (0.4, 3))


def test_curves_that_are_not_seen_to_cross_get_no_limit_in_an_unknown_class(points_short_of_the_crossing):
    row = critical_row(points_short_of_the_crossing)
    assert np.isnan(row["f_c"])
    assert row["flag"] == "limit-unsure"
    assert "not clearly the more ordered" in row["note"]


def test_curves_that_are_not_seen_to_cross_get_a_limit_in_a_known_class(points_short_of_the_crossing):
    row = critical_row(points_short_of_the_crossing, ISING_2D)
    assert abs(row["f_c"] - F_C) < 3 * row["f_c_err"]


@pytest.fixture(scope="module")
def points_with_misplaced_size():
    """The points of 256 nodes lie far from the crossing."""
    sizes = (64, 128, 256, 512, 1024)
    return scaling_points(sizes=sizes, x_range=lambda size: (1.6, 3.5) if size == 256 else USUAL_X_RANGE)


def test_a_size_gives_no_crossing_far_outside_its_points(points_with_misplaced_size):
    pairs = pd.DataFrame(pair_rows(case_of(points_with_misplaced_size)))
    assert pairs["f_c"].isna().tolist() == [256 in pair for pair in zip(pairs["size_small"], pairs["size_large"])]


@pytest.mark.parametrize("make_row", [critical_row, exponent_row])
def test_a_size_is_left_out_of_a_fit_far_outside_its_points(points_with_misplaced_size, make_row):
    row = make_row(points_with_misplaced_size)
    assert row["sizes"] == "64 128 512 1024"
    assert "left out N = 256: too few points" in row["note"]


def test_a_misplaced_size_does_not_spoil_the_exponents(points_with_misplaced_size):
    row = exponent_row(points_with_misplaced_size)
    assert abs(row["susceptibility_exponent"] - 7 / 8) < 3 * row["susceptibility_exponent_err"]
