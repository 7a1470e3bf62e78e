"""Correlations, domains and slopes, against exact values."""

import numpy as np
import pandas as pd
import pytest
from helpers import stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.networks.graphs.lattices import LATTICES

COMMON = {"regime": "standard", "burn_in": 0, "backend": "cpu", "threads": 1, "progress": False}
SIDE = 400


def exact_correlation(sweep):
    """Return C(r) of the voter model on a ring, from a random start.

    It obeys dC(r)/dt = C(r - 1) + C(r + 1) - 2 C(r) with C(0) = 1, and each attempt is a time step of 1 / SIDE.
    """
    change = np.eye(SIDE, k=1) + np.eye(SIDE, k=-1) - 2 * np.eye(SIDE)
    change[-1, 0] = 1  # the ring closes
    change[0] = 0  # C(0) stays 1
    return np.linalg.matrix_power(np.eye(SIDE) + change / SIDE, SIDE * sweep)[:, 0]


def domain_length(correlation):
    """Return the distance at which the correlation has fallen to 1/2."""
    return np.interp(-0.5, -correlation[: SIDE // 2], np.arange(SIDE // 2))


@pytest.fixture(scope="module")
def ring():
    options = {"observe": "correlation,structure_factor,domain_length,active_links", "observe_at": "0,1,10,30,100,300"}
    return gpu_nmmv.scan(
        "hypercubic:d=1", size=SIDE, rule="voter", noise=0, sweeps=300, realizations=64, repeats=16, **COMMON, **options
    )


def assert_agrees(values, errors, exact, max_error):
    assert (abs(values - exact) <= 4.5 * errors + 1e-12).all()
    assert errors.max() < max_error


@pytest.fixture(scope="module", params=[1, 10, 100])
def sweep(request):
    return request.param


@pytest.fixture(scope="module")
def correlation(sweep):
    return exact_correlation(sweep)


def test_the_correlation_of_voters_on_a_ring_is_exact(ring, sweep, correlation):
    table = gpu_nmmv.observed(ring, "correlation").query("sweep == @sweep")
    assert table["distance"].tolist() == list(range(SIDE // 2 + 1))
    assert_agrees(table["correlation"], table["correlation_err"], correlation[: SIDE // 2 + 1], 0.015)


def test_the_structure_factor_of_voters_on_a_ring_is_exact(ring, sweep, correlation):
    table = gpu_nmmv.observed(ring, "structure_factor").query("sweep == @sweep")
    assert np.allclose(table["wavenumber"], 2 * np.pi * np.arange(1, SIDE // 2 + 1) / SIDE)
    spectrum = np.fft.rfft(correlation).real[1:]
    assert_agrees(table["structure_factor"] / spectrum, table["structure_factor_err"] / spectrum, 1, 0.08)


def test_the_domain_length_of_voters_on_a_ring_is_exact(ring, sweep, correlation):
    table = gpu_nmmv.observed(ring).query("sweep == @sweep")
    exact = domain_length(correlation)
    assert_agrees(table["domain_length"], table["domain_length_err"], exact, exact / 50)


def test_the_slopes_of_voters_on_a_ring_are_exact(ring):
    times = [10, 30, 100, 300]
    correlations = [exact_correlation(time) for time in times]
    exact_values = {
        "active_links": [1 - by_distance[1] for by_distance in correlations],
        "domain_length": [domain_length(by_distance) for by_distance in correlations],
    }
    table = gpu_nmmv.observed(ring, slope="10:300")
    exact_slopes = [np.polyfit(np.log(times), np.log(exact_values[name]), 1)[0] for name in table["observable"]]
    assert exact_slopes == pytest.approx([-0.5, 0.5], abs=0.005)
    assert_agrees(table["slope"], table["slope_err"], exact_slopes, 0.01)


def test_a_true_power_law_is_not_flagged(ring):
    assert set(gpu_nmmv.observed(ring, slope="10:300")["flag"]) == {"ok"}


def test_the_systematic_error_of_a_slope_spans_the_exponents_inside_its_window():
    """Every attempt is a flip with the probability 0.1, so persistence is exp(-t/10) and its exponent is -t/10."""
    options = {"rule": "inertia:theta=1", "noise": 0.1, "sweeps": 6, "observe": "persistence", "observe_at": "4,5,6"}
    row = gpu_nmmv.observed(gpu_nmmv.scan("square", side=100, realizations=32, **COMMON, **options), slope="4:6").iloc[
        0
    ]
    ends = row["slope"] - row["slope_sys"], row["slope"] + row["slope_sys"]
    assert ends == pytest.approx((-0.6, -0.4), abs=0.02)


def test_a_decay_is_drawn_on_logarithmic_axes(ring):
    for kind, figure in gpu_nmmv.plot(ring, kinds="observed-active_links,observed-domain_length").items():
        assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "log"), kind


@pytest.mark.parametrize(
    ("name", "slope", "cause"),
    [
        (None, "30:100", "needs 3 times"),
        (None, "0:300", "0 < FROM"),
        (None, "10", "FROM:TO"),
        ("correlation", "1:300", "one number"),
    ],
)
def test_an_impossible_slope_is_refused(ring, name, slope, cause):
    with pytest.raises(InputError, match=cause):
        gpu_nmmv.observed(ring, name, slope=slope)


@pytest.fixture(scope="module")
def exponential_decay():
    """Return a run at the noise 1/2, where a spin is +1 until it is first drawn, and then +1 or -1 at random."""
    options = {"size": 100, "noise": 0.5, "start": "ordered", "sweeps": 12, "observe_at": "1,2,3,12"}
    return gpu_nmmv.scan("square", observe="m,m_fluctuations", realizations=200, repeats=16, **COMMON, **options)


def test_the_fluctuations_of_independent_spins_are_exact(exponential_decay):
    table = gpu_nmmv.observed(exponential_decay).query("sweep < 3")
    attempts = 100 * table["sweep"]
    m = (1 - 1 / 100) ** attempts  # the probability that a given site has never been drawn
    pair_never_drawn = (1 - 2 / 100) ** attempts
    m2 = 0.01 + 0.99 * pair_never_drawn
    assert_agrees(table["m_fluctuations"], table["m_fluctuations_err"], m2 / m**2 - 1, 0.05)


def test_the_slope_of_an_exponential_is_flagged_as_bending(exponential_decay):
    assert gpu_nmmv.observed(exponential_decay, "m", slope=(1, 3))["flag"].item() == "bends"


def test_a_value_that_has_decayed_into_its_error_gives_no_slope(exponential_decay):
    row = gpu_nmmv.observed(exponential_decay, "m", slope=(1, 12)).iloc[0]
    assert (row["flag"], np.isnan(row["slope"])) == ("unresolved", True)


def test_domains_that_fill_the_box_are_flagged():
    options = {"side": 24, "noise": 0, "sweeps": 2000, "observe": "domain_length", "observe_at": "1,2,50,2000"}
    run = gpu_nmmv.scan("square", **COMMON, **options)
    assert gpu_nmmv.observed(run)["flag"].tolist() == ["ok", "ok", "finite-size", "finite-size"]
    assert gpu_nmmv.observed(run, slope="1:50")["flag"].item() == "finite-size"


@pytest.fixture(scope="module", params=[("square", 8), ("square", 7), ("cubic", 4), ("kagome", 5)], ids=str)
def small_lattice(request):
    """Return a run, its lattice's name and side, and its spins with the axes (replica, *cell, node in the cell)."""
    name, side = request.param
    options = {"side": side, "noise": 0.1, "sweeps": 3, "observe_at": 2, "snapshots_at": "0,2", "repeats": 11}
    run = gpu_nmmv.scan(name, observe="correlation,structure_factor", **COMMON, **options)
    spins = gpu_nmmv.recorded(run, "snapshots").query("sweep == 2")["spin"].to_numpy(float)
    lattice = LATTICES[name]
    return run, name, side, spins.reshape(8 * 11, *[side] * lattice.dimension, lattice.nodes_per_cell)


def test_the_correlation_equals_a_sum_over_the_snapshots(small_lattice):
    run, name, side, spins = small_lattice
    axes = range(1, LATTICES[name].dimension + 1)
    products = [np.mean([spins * np.roll(spins, r, axis) for axis in axes]) for r in range(side // 2 + 1)]
    assert gpu_nmmv.observed(run, "correlation")["correlation"].tolist() == pytest.approx(products)


def test_the_structure_factor_equals_a_sum_over_the_snapshots(small_lattice):
    run, name, side, spins = small_lattice
    lattice = LATTICES[name]
    amplitudes = np.fft.fftn(spins.sum(axis=-1), axes=range(1, lattice.dimension + 1))
    power = (abs(amplitudes) ** 2).mean(axis=0) / lattice.nodes(side)
    wave_vectors = np.array(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * lattice.dimension, indexing="ij"))
    shells = np.rint(np.linalg.norm(wave_vectors, axis=0))
    if name == "kagome":  # its axes are not at right angles, so only the wave vectors along an axis count
        shells *= np.count_nonzero(wave_vectors, axis=0) == 1
    exact = [power[shells == shell].mean() for shell in range(1, side // 2 + 1)]
    assert gpu_nmmv.observed(run, "structure_factor")["structure_factor"].tolist() == pytest.approx(exact)


def every_spin(graph, spins, ages):
    return spins


def reversed_spins(graph, spins, ages):
    return spins[::-1]


CUSTOM_ARRAY = COMMON | {"side": [3, 5], "noise": 0.2, "sweeps": 40, "repeats": 3, "record": "spins"}
CUSTOM_ARRAY |= {"snapshots_at": "1,9,40", "observe": [every_spin, "correlation"], "observe_at": "1,9,40"}


@pytest.fixture(scope="module")
def run_with_array(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    gpu_nmmv.scan("square", out=folder, **CUSTOM_ARRAY)
    return folder


def test_an_interrupted_run_resumes_to_the_same_arrays(run_with_array, tmp_path, monkeypatch, updates):
    with monkeypatch.context() as patched:
        gpu_nmmv.scan("square", out=tmp_path, **CUSTOM_ARRAY, **stop_after(patched, updates, 2))
    assert set(gpu_nmmv.recorded(tmp_path, "snapshots")["sweep"]) < {1, 9, 40}
    gpu_nmmv.scan("square", out=tmp_path, **CUSTOM_ARRAY)
    for read, name in (gpu_nmmv.observed, "every_spin"), (gpu_nmmv.recorded, "snapshots"):
        pd.testing.assert_frame_equal(read(run_with_array, name), read(tmp_path, name), check_exact=True)
    assert np.array_equal(*(gpu_nmmv.recorded(run, "spins")["spin"] for run in (run_with_array, tmp_path)))


def test_the_last_snapshot_is_the_final_state(run_with_array):
    last_snapshot = gpu_nmmv.recorded(run_with_array, "snapshots").query("sweep == 40")
    assert np.array_equal(last_snapshot["spin"], gpu_nmmv.recorded(run_with_array, "spins")["spin"])


def test_a_custom_array_is_averaged_index_by_index(run_with_array):
    means = gpu_nmmv.recorded(run_with_array, "snapshots").groupby(["size", "sweep", "node"])["spin"].mean()
    table = gpu_nmmv.observed(run_with_array, "every_spin")
    assert means.index.tolist() == list(table[["size", "sweep", "index"]].itertuples(index=False, name=None))
    assert table["every_spin"].tolist() == pytest.approx(means.tolist())


def test_every_array_has_a_default_figure(run_with_array):
    assert {"observed-every_spin", "observed-correlation", "snapshots-in-time"} <= set(gpu_nmmv.plot(run_with_array))


def test_another_array_under_the_same_name_is_refused(run_with_array):
    options = CUSTOM_ARRAY | {"observe": [{"every_spin": reversed_spins}, "correlation"]}
    with pytest.raises(InputError, match="not the one"):
        gpu_nmmv.scan("square", out=run_with_array, **options)


def test_an_array_whose_length_changes_is_refused():
    with pytest.raises(InputError, match="must always give as many"):
        gpu_nmmv.scan("square", side=5, noise=0.2, sweeps=9, observe={"up": lambda _, s, a: s[s > 0]}, **COMMON)


def test_a_custom_observable_may_have_the_name_of_a_built_in_one():
    run = gpu_nmmv.scan("er:k=3", size=20, noise=0.2, sweeps=2, observe={"correlation": lambda *_: 7}, **COMMON)
    table = gpu_nmmv.observed(run)
    assert set(table["correlation"]) == {7}
    assert table["flag"].tolist() == ["ok", "no-scatter", "no-scatter"]
