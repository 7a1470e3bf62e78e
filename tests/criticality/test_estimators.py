"""The estimators, on series and curves whose answers are known."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import samples_of
from scipy.signal import lfilter
from scipy.special import expit

import gpu_nmmv
from gpu_nmmv.criticality import scaling
from gpu_nmmv.criticality.boundary import Transition
from gpu_nmmv.criticality.curves import error, log_odds
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.limit import extrapolate
from gpu_nmmv.criticality.rows import limit_row, pair_rows, peak_row
from gpu_nmmv.criticality.universality import MEAN_FIELD, UNKNOWN
from gpu_nmmv.criticality.verdict import CROSSING, LIMIT
from gpu_nmmv.stats.points import estimate


def ar1(tau, sweeps, realizations, points=1, drift=0.0, **more):
    rho, rng = (2 * tau - 1) / (2 * tau + 1), np.random.default_rng(3)
    kicks = rng.normal(size=(points, realizations, sweeps)) * np.sqrt(1 - rho**2)
    kicks[..., 0] /= np.sqrt(1 - rho**2)
    m = 0.5 + 0.02 * (lfilter([1], [1, -rho], kicks) + drift * np.exp(-np.linspace(0, 6, sweeps)))
    moments = np.stack([(m**power).reshape(points, realizations, 8, -1).mean(axis=-1) for power in (1, 2, 4)], -1)
    return estimate(samples_of([(100, 0.0, place) for place in range(points)], moments, sweeps, **more)).table


@pytest.mark.parametrize(("tau", "sweeps"), [(1, 800), (10, 4000), (100, 2000)])
def test_tau_of_ar1_series(tau, sweeps):
    table = ar1(tau, sweeps, realizations=32, points=20)
    assert abs(table["tau"].mean() - tau) < 4 * table["tau"].sem()
    assert table["effective_samples"].mean() == pytest.approx(32 * sweeps / (2 * tau), rel=0.1)


@pytest.mark.parametrize(("realizations", "source"), [(8, "realizations"), (1, "time bins")])
def test_errors_match_the_scatter(realizations, source):
    table = ar1(5, 2000, realizations, points=400)
    assert set(table["error_from"]) == {source}
    for name in ("abs_m", "m4", "chi", "binder"):
        ratio = table[name].std() / np.sqrt((table[f"{name}_err"] ** 2).mean())
        assert abs(ratio - 1) < 4 / np.sqrt(2 * 400)
    assert (table["flag"] == "ok").mean() > 0.98


@pytest.mark.parametrize(
    ("series", "flag", "remedy"),
    [
        ({"tau": 300}, "short", "--sweeps"),
        ({"tau": 20, "burn_in": 10}, "short", "--burn-in"),
        ({"tau": 2, "drift": 1}, "drifting", "--burn-in"),
    ],
)
def test_flags(series, flag, remedy):
    row = ar1(sweeps=2000, realizations=8, **series).iloc[0]
    assert row["flag"] == flag
    assert remedy in row["remedy"]


def scaled(noise, sizes=(256, 1024, 4096), f_c=0.3037, scatter=0.003, seed=0, binder=None):
    """Points that scale exactly, with the exponents 0.5, 0.25 and 0.5."""
    rng, points, moments = np.random.default_rng(seed), [], []
    for size in sizes:
        for f in noise:
            x = (f - f_c) * np.sqrt(size) * 3
            u = (
                binder or (lambda x, size: 2 / 3 * expit(-0.4 - x - 0.1 * x * np.tanh(x) ** 2 + 0.2 * np.tanh(x) ** 2))
            )(x, size)
            abs_m = size**-0.25 * np.exp(-np.arctan(x) / 3) * (1 + scatter * rng.normal(size=(8, 1)))
            m2 = abs_m**2 + size**-0.5 / (2 + x**2 / 9) * (1 + scatter * rng.normal(size=(8, 1)))
            m4 = 3 * m2**2 * (1 - u + 2 * scatter * (2 / 3 - u) * rng.normal(size=(8, 1)))
            points.append((size, 1.0, f))
            moments.append(np.tile(np.stack([abs_m, m2, m4], -1), (1, 8, 1)))
    return estimate(samples_of(points, np.array(moments), 8000))


def test_a_level_is_found_where_an_earlier_round_ran_on_very_other_graphs():
    def round_on(offsets, noise, first):
        u = 2 / 3 * expit(-0.38 - 20 * (noise[:, None] - 0.3 - offsets))
        moments = np.stack([0 * u + 0.1, 0 * u + 0.02, 3 * 0.02**2 * (1 - u)], -1)
        samples = samples_of([(256, 1.0, f) for f in noise], np.tile(moments[:, :, None], (1, 1, 8, 1)), 8000)
        return samples.replicas.assign(realization=samples.replicas["realization"] + first), samples

    trial = round_on(np.array([-0.02, 0, 0.05, 0.12]), np.linspace(0.301, 0.36, 8), 0)
    last = round_on(np.linspace(-0.02, 0.02, 6), np.linspace(0.26, 0.34, 8), 4)
    rows = pd.concat([trial[0], last[0].assign(row=last[0]["row"] + len(trial[0]))])
    rows = rows.sort_values(["noise", "realization"], ignore_index=True)
    points = estimate(replace(last[1], replicas=rows, sums=np.vstack([trial[1].sums, last[1].sums])))
    [found] = Transition(1.0, points, MEAN_FIELD).levels
    assert set(found.curve.noise) <= set(np.linspace(0.26, 0.34, 8))
    assert abs(found.noise - 0.3) < 3 * found.error < 0.03


def critical(points, estimator="crossing", kind=UNKNOWN):
    return pd.DataFrame([limit_row(Case(Transition(1.0, points, kind)), estimator)])


def peaks(points):
    return pd.DataFrame([peak_row(Case(Transition(1.0, points, UNKNOWN)))])


def drifting(strength, power=0.5):
    """U that is mean field's at f_c, but for a correction that falls with size."""
    level = np.log(MEAN_FIELD.binder / (2 / 3 - MEAN_FIELD.binder))
    return lambda x, size: 2 / 3 * expit(level - x + strength * (size / 64) ** -power)


@pytest.mark.parametrize(("strength", "power"), [(0.8, 0.5), (-1.2, 0.5), (0.8, 0.3), (1.2, 1)])
def test_the_limit_covers_what_the_crossing_misses(strength, power):
    noise, sizes = np.linspace(0.25, 0.36, 89), (128, 256, 512, 1024, 2048)
    runs = [scaled(noise, sizes, scatter=0.05, seed=seed, binder=drifting(strength, power)) for seed in range(8)]
    table = pd.concat(critical(points, "limit", MEAN_FIELD) for points in runs)
    assert set(table["estimator"]) == {LIMIT}
    assert np.sqrt((((table["f_c"] - 0.3037) / table["f_c_err"]) ** 2).mean()) < 1 + 3 / np.sqrt(2 * 8)
    assert np.allclose(np.hypot(table["f_c_stat"], table["f_c_sys"]), table["f_c_err"])
    assert abs(table["f_c_crossing"].mean() - 0.3037) > 3 * table["f_c_crossing"].sem()


def test_sizes_that_fit_no_limit_are_said_to():
    def erratic(x, size):
        return 2 / 3 * expit(-0.4 - x + 0.4 * (-1) ** round(np.log2(size)))

    points = scaled(np.linspace(0.25, 0.36, 89), (256, 512, 1024, 2048, 4096), binder=erratic)
    row = critical(points, "limit", MEAN_FIELD).iloc[0]
    assert row["fit_p"] < 0.002
    assert "do not fit one limit" in row["note"]
    assert abs(row["f_c"] - 0.3037) < 3 * row["f_c_err"]


def test_two_sizes_give_a_crossing_and_say_so():
    row = critical(scaled(np.linspace(0.27, 0.34, 29), sizes=(256, 1024)), "limit", MEAN_FIELD).iloc[0]
    assert row["estimator"] == CROSSING
    assert "leaves out the shift" in row["note"]


@pytest.mark.parametrize("count", [81, 21])
def test_crossing_errors_are_calibrated_among_merged_curves(count):
    tables = pd.concat(critical(scaled(np.linspace(0.2, 0.4, count), scatter=0.03, seed=seed)) for seed in range(40))
    pulls = (tables["f_c"] - 0.3037) / tables["f_c_err"]
    assert abs(np.sqrt((pulls**2).mean(skipna=False)) - 1) < 4 / np.sqrt(2 * 40)


@pytest.mark.parametrize("count", [4, 5, 6, 8, 11])
def test_a_coarse_grid_widens_the_error(count):
    row = critical(scaled(np.linspace(0.2, 0.4, count), scatter=1e-4)).iloc[0]
    assert abs(row["f_c"] - 0.3037) < 2 * row["f_c_err"]
    assert "refine" in row["note"]


@pytest.mark.parametrize(
    ("low", "high", "side"),
    [(0.05, 0.1, "above"), (0.27, 0.29, "above"), (0.315, 0.33, "below"), (0.45, 0.5, "below")],
)
def test_no_crossing_gives_a_side_and_no_number(low, high, side):
    row = critical(scaled(np.linspace(low, high, 9))).iloc[0]
    assert np.isnan(row["f_c"])
    assert f"look {side}" in row["note"]


def test_a_negative_dip_is_no_crossing():
    def dipping(x, size):
        return 2 / 3 * expit(1 - x) - 0.5 * np.exp(-((x - 4) ** 2))

    row = critical(scaled(np.linspace(0.25, 0.45, 81), binder=dipping)).iloc[0]
    assert abs(row["f_c"] - 0.3037) < 4 * row["f_c_err"] < 0.002


def test_drift_with_size_is_the_systematic_error():
    points = scaled(np.linspace(0.27, 0.34, 29), binder=lambda x, size: 2 / 3 * expit(-x + 5 / np.sqrt(size)))
    pairs, row = pd.DataFrame(pair_rows(Case(Transition(1.0, points, UNKNOWN)))), critical(points).iloc[0]
    assert pairs[["size_small", "size_large"]].to_numpy().tolist() == [[256, 1024], [256, 4096], [1024, 4096]]
    assert row["f_c"] == pairs["f_c"][2]
    assert row["f_c_sys"] == abs(pairs["f_c"][2] - pairs["f_c"][0]) > 5 * row["f_c_err"]


def test_exponents_and_collapse():
    points = scaled(np.linspace(0.28, 0.33, 41), (1024, 4096, 16384, 65536), scatter=0.005)
    fitted = scaling.exponents([Case(Transition(1.0, points, MEAN_FIELD))], dimension=1)
    for name, true in zip(scaling.EXPONENTS, (0.5, 0.25, 0.5)):
        assert abs(fitted[name][0] - true) < 4 * fitted[f"{name}_err"][0] < true
    table = scaling.collapse(points.table, fitted, 1)
    at_zero = [np.interp(0, rows["x"], rows["scaled_abs_m"]) for _, rows in table.groupby("size")]
    assert np.ptp(at_zero) < 6 * table["scaled_abs_m_err"].mean()


def test_the_susceptibility_peak():
    row = peaks(scaled(np.linspace(0.2, 0.4, 41), sizes=[1024])).iloc[0]
    assert abs(row["f_c"] - 0.3037) < 4 * row["f_c_err"] < 0.003
    assert "look above" in peaks(scaled(np.linspace(0.2, 0.25, 5), sizes=[1024]))["note"][0]


def test_curves_that_touch_on_a_plateau_before_they_cross():
    """As where m oscillates. One parabola through all of that would put the crossing on the plateau."""

    def stepped(x, size):
        distance = x / np.sqrt(size) / 3
        return 0.45 * expit(0.5 - x) + 0.2 * expit(-(distance + 0.07) * np.sqrt(size) * 3)

    row = critical(scaled(np.linspace(0.2, 0.36, 41), binder=stepped)).iloc[0]
    assert abs(row["f_c"] - 0.3037) < 4 * row["f_c_err"] < 0.004


def test_the_jackknife_of_a_mean_is_its_standard_error():
    m = np.array([0.2, 0.3, 0.5, 0.9])
    moments = np.tile(np.stack([m, m**2, m**4], -1)[None, :, None], (1, 1, 8, 1))
    row = estimate(samples_of([(100, 0.0, 0.1)], moments, 800)).table.iloc[0]
    assert row["abs_m_err"] == pytest.approx(m.std(ddof=1) / 2, rel=1e-12)
    assert row["chi"] == pytest.approx(100 * m.var(), rel=1e-12)
    assert row["binder"] == pytest.approx(1 - np.mean(m**4) / 3 / np.mean(m**2) ** 2, rel=1e-12)


@pytest.mark.parametrize(
    ("levels", "one_graph", "flag"),
    [((0, -0.45), True, "split"), ((0, -0.45), False, "split"), ((0, 0.02), True, "split"), ((0, 0.02), False, "ok")],
)
def test_replicas_that_disagree_are_told_from_graphs_that_differ(levels, one_graph, flag):
    m = 0.5 + 0.02 * np.random.default_rng(5).normal(size=(1, 8, 8, 250)) + np.resize(levels, 8)[:, None, None]
    moments = np.stack([(abs(m) ** power).mean(axis=-1) for power in (1, 2, 4)], -1)
    row = estimate(replace(samples_of([(1000, 0.0, 0.1)], moments, 2000), one_graph=one_graph)).table.iloc[0]
    assert row["flag"] == flag
    assert ("--start ordered" in row["remedy"]) == row["tau_is_lower_bound"] == (flag == "split")


def test_slopes_that_lag_reveal_a_slow_crossover():
    """Widths and shifts as on a regular graph with antiaging, where both fall far more slowly than the class's."""
    sizes, rng = 128.0 * 2 ** np.arange(6), np.random.default_rng(0)
    widths = 0.06 * (sizes / 128) ** -0.37
    levels, errors = 0.27 + 0.7 * widths * (sizes / 128) ** -0.16, 0.03 * widths
    fits = [extrapolate(sizes, rng.normal(levels, errors), errors, 1 / widths, MEAN_FIELD) for _ in range(100)]
    assert np.mean([abs(fit.value - 0.27) < 2 * fit.error for fit in fits]) >= 0.9
    assert abs(np.mean([fit.value for fit in fits]) - 0.27) < np.mean([fit.error for fit in fits]) / 2


@pytest.mark.parametrize("power", [0.25, 0.5, 1])
def test_an_unknown_class_finds_the_limit_whatever_the_power_of_its_shift(power):
    sizes, rng = 128.0 * 2 ** np.arange(7), np.random.default_rng(0)
    widths = 0.03 * (sizes / 128) ** -0.5
    levels, errors = 0.3 - 0.09 * (sizes / 128) ** -power, 0.02 * widths
    fits = [extrapolate(sizes, rng.normal(levels, errors), errors, 1 / widths, UNKNOWN) for _ in range(40)]
    assert np.mean([abs(fit.value - 0.3) < 2 * fit.error < 0.03 for fit in fits]) >= 0.9


def test_a_peak_between_far_points_has_a_wide_error():
    row = peaks(scaled(np.linspace(0.17, 0.41, 5), sizes=[1024], scatter=1e-5)).iloc[0]
    assert 0.002 < abs(row["f_c"] - 0.3037) < 2 * row["f_c_err"]


def test_a_level_knows_the_slope_of_its_curve():
    [own] = Transition(1.0, scaled(np.linspace(0.27, 0.34, 29), [1024], binder=drifting(0)), MEAN_FIELD).levels
    slopes = own.fit(log_odds(own.curve["binder"]), np.full(len(own.curve.values), own.noise))[1]
    assert abs(slopes[0] + 96) < 4 * error(slopes) + 1
    assert own.slope == pytest.approx(-slopes[0])


def test_a_crossing_that_stands_in_for_the_infinite_system_is_flagged():
    how = {"rule": "glauber", "regime": "standard", "realizations": 64, "sweeps": 2000, "backend": "cpu"}
    run = gpu_nmmv.scan("rr:k=8", size="60,240", noise="5.6:8:13", progress=False, **how)
    row, exact = gpu_nmmv.critical(run).iloc[0], 1 / np.arctanh(1 / 7)
    assert abs(row["f_c"] - exact) > 3 * row["f_c_err"]
    assert row["flag"] == "sizes-unsure"
    assert gpu_nmmv.critical(run, estimator="crossing")["flag"].item() == "ok"


def test_realizations_on_one_given_graph_do_not_count_as_independent():
    graphs = [nx.random_regular_graph(degree, 100, seed=1) for degree in (6, 10)]
    how = {"regime": "standard", "noise": 0.15, "start": "ordered", "sweeps": 500, "backend": "cpu", "progress": False}
    apart = np.ptp([gpu_nmmv.scan(graph, **how)["abs_m"].item() for graph in graphs])
    assert gpu_nmmv.scan(graphs, realizations=32, **how)["abs_m_err"].item() == pytest.approx(apart / 2, rel=0.1)
