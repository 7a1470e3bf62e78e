"""The errors, autocorrelation times and flags of single points, on time series whose answers are known."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from helpers import samples_of
from scipy.signal import lfilter

import gpu_nmmv
from gpu_nmmv.stats.points import estimate_points


def autoregressive_points(tau, sweeps, realizations, points=1, drift=0.0, **options):
    """Return the table of points whose m is an AR(1) process, plus a `drift` that decays over the run."""
    rng = np.random.default_rng(3)
    rho = (2 * tau - 1) / (2 * tau + 1)
    kicks = rng.normal(size=(points, realizations, sweeps)) * np.sqrt(1 - rho**2)
    kicks[..., 0] /= np.sqrt(1 - rho**2)  # so that the process is stationary from its start
    m = 0.5 + 0.02 * (lfilter([1], [1, -rho], kicks) + drift * np.exp(-np.linspace(0, 6, sweeps)))
    moments = np.stack([(m**power).reshape(points, realizations, 8, -1).mean(axis=-1) for power in (1, 2, 4)], -1)
    return estimate_points(samples_of([(100, 0.0, noise) for noise in range(points)], moments, sweeps, **options)).table


@pytest.mark.parametrize(("tau", "sweeps"), [(1, 800), (10, 4000), (100, 2000)])
def test_the_autocorrelation_time_is_recovered(tau, sweeps):
    table = autoregressive_points(tau, sweeps, realizations=32, points=20)
    assert abs(table["tau"].mean() - tau) < 4 * table["tau"].sem()
    assert table["effective_samples"].mean() == pytest.approx(32 * sweeps / (2 * tau), rel=0.1)


@pytest.fixture(scope="module", params=[8, 1], ids=["8 realizations", "1 realization"])
def many_settled_points(request):
    return autoregressive_points(5, 2000, realizations=request.param, points=400)


def test_errors_come_from_time_bins_only_without_realizations(many_settled_points):
    source = "time bins" if many_settled_points["realizations"].max() == 1 else "realizations"
    assert set(many_settled_points["error_from"]) == {source}


@pytest.mark.parametrize("name", ["abs_m", "m4", "chi", "binder"])
def test_errors_match_the_scatter(many_settled_points, name):
    ratio = many_settled_points[name].std() / np.sqrt((many_settled_points[f"{name}_err"] ** 2).mean())
    assert abs(ratio - 1) < 4 / np.sqrt(2 * 400)


def test_settled_points_are_rarely_flagged(many_settled_points):
    assert (many_settled_points["flag"] == "ok").mean() > 0.98


@pytest.mark.parametrize(
    ("process", "flag", "remedy"),
    [
        ({"tau": 300}, "short", "--sweeps"),
        ({"tau": 20, "burn_in": 10}, "short", "--burn-in"),
        ({"tau": 2, "drift": 1}, "drifting", "--burn-in"),
    ],
)
def test_an_unsettled_point_is_flagged_with_its_remedy(process, flag, remedy):
    row = autoregressive_points(sweeps=2000, realizations=8, **process).iloc[0]
    assert row["flag"] == flag
    assert remedy in row["remedy"]


CONSTANT_M = np.array([0.2, 0.3, 0.5, 0.9])
"""The m of four realizations, each of which never changes."""


@pytest.fixture(scope="module")
def point_of_constant_m():
    moments = np.stack([CONSTANT_M, CONSTANT_M**2, CONSTANT_M**4], -1)
    return estimate_points(
        samples_of([(100, 0.0, 0.1)], np.tile(moments[None, :, None], (1, 1, 8, 1)), 800)
    ).table.iloc[0]


def test_the_jackknife_of_a_mean_is_its_standard_error(point_of_constant_m):
    assert point_of_constant_m["abs_m_err"] == pytest.approx(CONSTANT_M.std(ddof=1) / 2, rel=1e-12)


def test_the_susceptibility_follows_its_definition(point_of_constant_m):
    assert point_of_constant_m["chi"] == pytest.approx(100 * CONSTANT_M.var(), rel=1e-12)


def test_the_binder_cumulant_follows_its_definition(point_of_constant_m):
    exact = 1 - np.mean(CONSTANT_M**4) / 3 / np.mean(CONSTANT_M**2) ** 2
    assert point_of_constant_m["binder"] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("offset", "one_graph", "flag"),
    [(-0.45, True, "split"), (-0.45, False, "split"), (0.02, True, "split"), (0.02, False, "ok")],
)
def test_replicas_that_disagree_are_told_from_graphs_that_differ(offset, one_graph, flag):
    """Every second realization has its m moved by the offset."""
    offsets = np.resize([0, offset], 8)[:, None, None]
    m = 0.5 + 0.02 * np.random.default_rng(5).normal(size=(1, 8, 8, 250)) + offsets
    moments = np.stack([(abs(m) ** power).mean(axis=-1) for power in (1, 2, 4)], -1)
    row = estimate_points(replace(samples_of([(1000, 0.0, 0.1)], moments, 2000), one_graph=one_graph)).table.iloc[0]
    assert row["flag"] == flag
    assert ("--start ordered" in row["remedy"]) == (flag == "split")
    assert row["tau_is_lower_bound"] == (flag == "split")


def test_realizations_on_one_given_graph_do_not_count_as_independent():
    graphs = [nx.random_regular_graph(degree, 100, seed=1) for degree in (6, 10)]
    options = {"regime": "standard", "noise": 0.15, "start": "ordered", "sweeps": 500}
    options |= {"backend": "cpu", "progress": False}
    distance = np.ptp([gpu_nmmv.scan(graph, **options)["abs_m"].item() for graph in graphs])
    error_of_both = gpu_nmmv.scan(graphs, realizations=32, **options)["abs_m_err"].item()
    assert error_of_both == pytest.approx(distance / 2, rel=0.1)
