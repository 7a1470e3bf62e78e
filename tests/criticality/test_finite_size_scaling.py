"""Crossings, pseudo-critical points, their extrapolation and the susceptibility peak, on curves with known answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import samples_of
from scipy.special import expit

import gpu_nmmv
from gpu_nmmv.criticality.finite_size.curves import jackknife_error
from gpu_nmmv.criticality.finite_size.extrapolation import extrapolate
from gpu_nmmv.criticality.tables.critical_rows import limit_row, pair_rows, peak_row
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS, collapse_table, exponent_table
from gpu_nmmv.criticality.transition import Transition
from gpu_nmmv.criticality.universality import MEAN_FIELD, UNKNOWN
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.criticality.verdicts.verdict import CROSSING_ESTIMATOR, LIMIT_ESTIMATOR
from gpu_nmmv.stats.points import Points, estimate_points

F_C = 0.3037


def bent_sigmoid(x, size):
    """Return a Binder cumulant that depends on the scaling variable x alone, and whose log-odds are not straight."""
    return 2 / 3 * expit(-0.4 - x - 0.1 * x * np.tanh(x) ** 2 + 0.2 * np.tanh(x) ** 2)


def mean_field_with_correction(strength, exponent=0.5):
    """Return a Binder cumulant that has mean field's value at f_c, but for a correction that falls with size."""
    odds = np.log(MEAN_FIELD.binder / (2 / 3 - MEAN_FIELD.binder))
    return lambda x, size: 2 / 3 * expit(odds - x + strength * (size / 64) ** -exponent)


def scaling_points(noise, sizes=(256, 1024, 4096), scatter=0.003, seed=0, binder=bent_sigmoid) -> Points:
    """Return points that scale exactly, with the exponents 0.5, 0.25 and 0.5, and x = 3 (f - f_c) √N."""
    rng = np.random.default_rng(seed)
    points, moments = [], []
    for size in sizes:
        for f in noise:
            x = (f - F_C) * np.sqrt(size) * 3
            u = binder(x, size)
            abs_m = size**-0.25 * np.exp(-np.arctan(x) / 3) * (1 + scatter * rng.normal(size=(8, 1)))
            m2 = abs_m**2 + size**-0.5 / (2 + x**2 / 9) * (1 + scatter * rng.normal(size=(8, 1)))
            m4 = 3 * m2**2 * (1 - u + 2 * scatter * (2 / 3 - u) * rng.normal(size=(8, 1)))
            points.append((size, 1.0, f))
            moments.append(np.tile(np.stack([abs_m, m2, m4], -1), (1, 8, 1)))
    return estimate_points(samples_of(points, np.array(moments), 8000))


def row_by_crossing(points):
    return pd.Series(limit_row(Case(Transition(1.0, points, UNKNOWN)), "crossing"))


def row_by_extrapolation(points):
    return pd.Series(limit_row(Case(Transition(1.0, points, MEAN_FIELD)), "limit"))


def row_by_peak(points):
    return pd.Series(peak_row(Case(Transition(1.0, points, UNKNOWN))))


def rms_miss_in_errors(table):
    return np.sqrt((((table["f_c"] - F_C) / table["f_c_err"]) ** 2).mean(skipna=False))


# The Binder crossing


@pytest.mark.parametrize("count", [81, 21])
def test_crossing_errors_are_calibrated_among_merged_curves(count):
    noise = np.linspace(0.2, 0.4, count)
    table = pd.DataFrame(row_by_crossing(scaling_points(noise, scatter=0.03, seed=seed)) for seed in range(40))
    assert abs(rms_miss_in_errors(table) - 1) < 4 / np.sqrt(2 * 40)


@pytest.fixture(scope="module", params=[4, 5, 6, 8, 11])
def crossing_on_coarse_grid(request):
    return row_by_crossing(scaling_points(np.linspace(0.2, 0.4, request.param), scatter=1e-4))


def test_a_coarse_grid_widens_the_error(crossing_on_coarse_grid):
    assert abs(crossing_on_coarse_grid["f_c"] - F_C) < 2 * crossing_on_coarse_grid["f_c_err"]


def test_a_coarse_grid_is_to_be_refined(crossing_on_coarse_grid):
    assert "refine" in crossing_on_coarse_grid["note"]


@pytest.mark.parametrize(
    ("low", "high", "side"),
    [(0.05, 0.1, "above"), (0.27, 0.29, "above"), (0.315, 0.33, "below"), (0.45, 0.5, "below")],
)
def test_a_crossing_beyond_the_grid_gives_its_side_in_place_of_a_number(low, high, side):
    row = row_by_crossing(scaling_points(np.linspace(low, high, 9)))
    assert np.isnan(row["f_c"])
    assert f"look {side}" in row["note"]


def test_a_negative_dip_is_no_crossing():
    def dipping(x, size):
        return 2 / 3 * expit(1 - x) - 0.5 * np.exp(-((x - 4) ** 2))

    row = row_by_crossing(scaling_points(np.linspace(0.25, 0.45, 81), binder=dipping))
    assert abs(row["f_c"] - F_C) < 4 * row["f_c_err"] < 0.002


def test_a_plateau_on_which_the_curves_touch_is_no_crossing():
    """Such curves occur where m oscillates. One parabola through all points would put the crossing on the plateau."""

    def with_plateau(x, size):
        distance = x / np.sqrt(size) / 3
        return 0.45 * expit(0.5 - x) + 0.2 * expit(-(distance + 0.07) * np.sqrt(size) * 3)

    row = row_by_crossing(scaling_points(np.linspace(0.2, 0.36, 41), binder=with_plateau))
    assert abs(row["f_c"] - F_C) < 4 * row["f_c_err"] < 0.004


@pytest.fixture(scope="module")
def drifting_crossings():
    """Return the row of f_c and the table of all pairs, for cumulants whose crossing moves with size."""
    points = scaling_points(np.linspace(0.27, 0.34, 29), binder=lambda x, size: 2 / 3 * expit(-x + 5 / np.sqrt(size)))
    return row_by_crossing(points), pd.DataFrame(pair_rows(Case(Transition(1.0, points, UNKNOWN))))


def test_pairs_are_listed_by_their_larger_size(drifting_crossings):
    _, pairs = drifting_crossings
    assert pairs[["size_small", "size_large"]].to_numpy().tolist() == [[256, 1024], [256, 4096], [1024, 4096]]


def test_the_crossing_shown_is_that_of_the_largest_size_with_a_quarter_of_it(drifting_crossings):
    row, pairs = drifting_crossings
    assert row["f_c"] == pairs["f_c"].iloc[-1]


def test_the_drift_of_a_crossing_with_size_is_its_systematic_error(drifting_crossings):
    row, pairs = drifting_crossings
    of_smallest, _, of_largest = pairs["f_c"]
    assert row["f_c_sys"] == abs(of_largest - of_smallest) > 5 * row["f_c_err"]


def test_two_sizes_fall_back_to_a_crossing_with_a_note():
    row = row_by_extrapolation(scaling_points(np.linspace(0.27, 0.34, 29), sizes=(256, 1024)))
    assert row["estimator"] == CROSSING_ESTIMATOR
    assert "leaves out the shift" in row["note"]


@pytest.fixture(scope="module")
def ising_scan_of_two_sizes():
    options = {"rule": "glauber", "regime": "standard", "realizations": 64, "sweeps": 2000, "backend": "cpu"}
    return gpu_nmmv.scan("rr:k=8", size="60,240", noise="5.6:8:13", progress=False, **options)


def test_a_crossing_that_stands_in_for_the_infinite_system_is_flagged(ising_scan_of_two_sizes):
    row = gpu_nmmv.critical(ising_scan_of_two_sizes).iloc[0]
    exact = 1 / np.arctanh(1 / 7)
    assert abs(row["f_c"] - exact) > 3 * row["f_c_err"]
    assert row["flag"] == "sizes-unsure"


def test_a_crossing_that_was_asked_for_is_not_flagged(ising_scan_of_two_sizes):
    assert gpu_nmmv.critical(ising_scan_of_two_sizes, estimator="crossing")["flag"].item() == "ok"


# Pseudo-critical points


def test_a_pseudocritical_point_knows_the_slope_of_its_curve():
    points = scaling_points(np.linspace(0.27, 0.34, 29), [1024], binder=mean_field_with_correction(0))
    [point] = Transition(1.0, points, MEAN_FIELD).pseudocritical_points
    resampled_slope = point.log_odds_at(np.full(len(point.resampled_noise), point.noise)).slope
    assert abs(resampled_slope[0] + 3 * np.sqrt(1024)) < 4 * jackknife_error(resampled_slope) + 1
    assert point.slope == pytest.approx(-resampled_slope[0])


def samples_of_round(graph_offsets, noise, first_realization):
    """Return one round of a search, on graphs whose own transitions lie at 0.3 plus their offsets."""
    u = 2 / 3 * expit(-0.38 - 20 * (noise[:, None] - 0.3 - graph_offsets))
    moments = np.stack([np.full_like(u, 0.1), np.full_like(u, 0.02), 3 * 0.02**2 * (1 - u)], -1)
    samples = samples_of([(256, 1.0, f) for f in noise], np.tile(moments[:, :, None], (1, 1, 8, 1)), 8000)
    replicas = samples.replicas.assign(realization=samples.replicas["realization"] + first_realization)
    return replace(samples, replicas=replicas)


def test_the_last_round_is_fitted_alone_if_an_earlier_one_ran_on_very_different_graphs():
    last_noise = np.linspace(0.26, 0.34, 8)
    trial = samples_of_round(np.array([-0.02, 0, 0.05, 0.12]), np.linspace(0.301, 0.36, 8), first_realization=0)
    last = samples_of_round(np.linspace(-0.02, 0.02, 6), last_noise, first_realization=4)
    replicas = pd.concat([trial.replicas, last.replicas.assign(row=last.replicas["row"] + len(trial.replicas))])
    replicas = replicas.sort_values(["noise", "realization"], ignore_index=True)
    points = estimate_points(replace(last, replicas=replicas, sums=np.vstack([trial.sums, last.sums])))

    [point] = Transition(1.0, points, MEAN_FIELD).pseudocritical_points
    assert set(point.curve.noise) <= set(last_noise)
    assert abs(point.noise - 0.3) < 3 * point.error < 0.03


# The extrapolation to infinite size


@pytest.fixture(scope="module", params=[(0.8, 0.5), (-1.2, 0.5), (0.8, 0.3), (1.2, 1)], ids=str)
def rows_with_corrections(request):
    """Return the rows of eight seeds, for one strength and exponent of the correction."""
    noise = np.linspace(0.25, 0.36, 89)
    sizes = (128, 256, 512, 1024, 2048)
    binder = mean_field_with_correction(*request.param)
    return pd.DataFrame(
        row_by_extrapolation(scaling_points(noise, sizes, scatter=0.05, seed=seed, binder=binder)) for seed in range(8)
    )


def test_the_limit_covers_the_truth_despite_corrections(rows_with_corrections):
    assert set(rows_with_corrections["estimator"]) == {LIMIT_ESTIMATOR}
    assert rms_miss_in_errors(rows_with_corrections) < 1 + 3 / np.sqrt(2 * 8)


def test_the_crossing_misses_the_truth_because_of_corrections(rows_with_corrections):
    crossings = rows_with_corrections["f_c_crossing"]
    assert abs(crossings.mean() - F_C) > 3 * crossings.sem()


def test_the_two_parts_of_the_error_add_in_squares(rows_with_corrections):
    table = rows_with_corrections
    assert np.allclose(np.hypot(table["f_c_stat"], table["f_c_sys"]), table["f_c_err"])


@pytest.fixture(scope="module")
def row_of_erratic_sizes():
    def erratic(x, size):
        return 2 / 3 * expit(-0.4 - x + 0.4 * (-1) ** round(np.log2(size)))

    sizes = (256, 512, 1024, 2048, 4096)
    return row_by_extrapolation(scaling_points(np.linspace(0.25, 0.36, 89), sizes, binder=erratic))


def test_sizes_that_fit_no_limit_are_reported(row_of_erratic_sizes):
    assert row_of_erratic_sizes["fit_p"] < 0.002
    assert "do not fit one limit" in row_of_erratic_sizes["note"]


def test_sizes_that_fit_no_limit_get_the_error_of_their_scatter(row_of_erratic_sizes):
    assert abs(row_of_erratic_sizes["f_c"] - F_C) < 3 * row_of_erratic_sizes["f_c_err"]


@pytest.fixture(scope="module")
def fits_with_slow_crossover():
    """Widths and shifts fall far more slowly than the class's, as on a regular graph with antiaging. f_c is 0.27."""
    rng = np.random.default_rng(0)
    sizes = 128.0 * 2 ** np.arange(6)
    widths = 0.06 * (sizes / 128) ** -0.37
    noise = 0.27 + 0.7 * widths * (sizes / 128) ** -0.16
    errors = 0.03 * widths
    return [extrapolate(sizes, rng.normal(noise, errors), errors, 1 / widths, MEAN_FIELD) for _ in range(100)]


def test_the_error_covers_a_slow_crossover(fits_with_slow_crossover):
    assert np.mean([abs(fit.value - 0.27) < 2 * fit.error for fit in fits_with_slow_crossover]) >= 0.9


def test_a_slow_crossover_leaves_little_bias(fits_with_slow_crossover):
    bias = np.mean([fit.value for fit in fits_with_slow_crossover]) - 0.27
    assert abs(bias) < np.mean([fit.error for fit in fits_with_slow_crossover]) / 2


@pytest.mark.parametrize("exponent", [0.25, 0.5, 1])
def test_an_unknown_class_finds_the_limit_whatever_the_exponent_of_its_shift(exponent):
    rng = np.random.default_rng(0)
    sizes = 128.0 * 2 ** np.arange(7)
    widths = 0.03 * (sizes / 128) ** -0.5
    noise = 0.3 - 0.09 * (sizes / 128) ** -exponent
    errors = 0.02 * widths
    fits = [extrapolate(sizes, rng.normal(noise, errors), errors, 1 / widths, UNKNOWN) for _ in range(40)]
    assert np.mean([abs(fit.value - 0.3) < 2 * fit.error < 0.03 for fit in fits]) >= 0.9


# Exponents


@pytest.fixture(scope="module")
def points_with_exponents():
    points = scaling_points(np.linspace(0.28, 0.33, 41), (1024, 4096, 16384, 65536), scatter=0.005)
    return points, exponent_table([Case(Transition(1.0, points, MEAN_FIELD))], dimension=1)


@pytest.mark.parametrize(("column", "exact"), list(zip(EXPONENT_COLUMNS, (0.5, 0.25, 0.5))))
def test_the_exponents_are_recovered(points_with_exponents, column, exact):
    _, fitted = points_with_exponents
    assert abs(fitted[column].item() - exact) < 4 * fitted[f"{column}_err"].item() < exact


def test_the_sizes_collapse_onto_one_curve(points_with_exponents):
    points, fitted = points_with_exponents
    table = collapse_table(points.table, fitted, 1)
    at_f_c = [np.interp(0, rows["x"], rows["scaled_abs_m"]) for _, rows in table.groupby("size")]
    assert np.ptp(at_f_c) < 6 * table["scaled_abs_m_err"].mean()


# The susceptibility peak


def test_the_peak_is_located():
    row = row_by_peak(scaling_points(np.linspace(0.2, 0.4, 41), sizes=[1024]))
    assert abs(row["f_c"] - F_C) < 4 * row["f_c_err"] < 0.003


def test_a_peak_beyond_the_grid_gives_its_side():
    assert "look above" in row_by_peak(scaling_points(np.linspace(0.2, 0.25, 5), sizes=[1024]))["note"]


def test_a_peak_between_distant_points_has_a_wide_error():
    row = row_by_peak(scaling_points(np.linspace(0.17, 0.41, 5), sizes=[1024], scatter=1e-5))
    assert 0.002 < abs(row["f_c"] - F_C) < 2 * row["f_c_err"]
