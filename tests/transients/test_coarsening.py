"""Correlations, domains and slopes, against exact values."""

import numpy as np
import pandas as pd
import pytest
from helpers import stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.networks.graphs.lattices import LATTICES

HOW = {"regime": "standard", "burn_in": 0, "backend": "cpu", "threads": 1, "progress": False}
SIDE = 400


def voter_on_a_ring(sweep):
    """dC(r)/dt = C(r - 1) + C(r + 1) - 2 C(r), with C(0) = 1. A sweep is so many single steps of that."""
    change = np.eye(SIDE, k=1) + np.eye(SIDE, k=-1) - 2 * np.eye(SIDE)
    change[-1, 0], change[0] = 1, 0
    return np.linalg.matrix_power(np.eye(SIDE) + change / SIDE, SIDE * sweep)[:, 0]


def half_height(curve):
    return np.interp(-0.5, -curve[: SIDE // 2], np.arange(SIDE // 2))


@pytest.fixture(scope="module")
def ring():
    how = {"observe": "correlation,structure_factor,domain_length,active_links", "observe_at": "0,1,10,30,100,300"}
    return gpu_nmmv.scan(
        "hypercubic:d=1", size=SIDE, rule="voter", noise=0, sweeps=300, realizations=64, repeats=16, **HOW, **how
    )


def assert_agrees(found, error, exact, finest):
    assert (abs(found - exact) <= 4.5 * error + 1e-12).all()
    assert error.max() < finest


@pytest.mark.parametrize("sweep", [1, 10, 100])
def test_the_voter_on_a_ring(ring, sweep):
    exact = voter_on_a_ring(sweep)
    table = gpu_nmmv.observed(ring, "correlation").query("sweep == @sweep")
    assert table["distance"].tolist() == list(range(SIDE // 2 + 1))
    assert_agrees(table["correlation"], table["correlation_err"], exact[: SIDE // 2 + 1], 0.015)
    table = gpu_nmmv.observed(ring, "structure_factor").query("sweep == @sweep")
    assert np.allclose(table["wavenumber"], 2 * np.pi * np.arange(1, SIDE // 2 + 1) / SIDE)
    spectrum = np.fft.rfft(exact).real[1:]
    assert_agrees(table["structure_factor"] / spectrum, table["structure_factor_err"] / spectrum, 1, 0.08)
    table = gpu_nmmv.observed(ring).query("sweep == @sweep")
    assert_agrees(table["domain_length"], table["domain_length_err"], half_height(exact), half_height(exact) / 50)


def test_a_slope_and_its_error(ring):
    times = [10, 30, 100, 300]
    curves = [voter_on_a_ring(sweep) for sweep in times]
    values = {"active_links": [1 - each[1] for each in curves], "domain_length": list(map(half_height, curves))}
    table = gpu_nmmv.observed(ring, slope="10:300")
    exact = [np.polyfit(np.log(times), np.log(values[name]), 1)[0] for name in table["observable"]]
    assert exact == pytest.approx([-0.5, 0.5], abs=0.005)
    assert_agrees(table["slope"], table["slope_err"], exact, 0.01)
    assert set(table["flag"]) == {"ok"}


def test_the_systematic_error_of_a_slope_spans_the_exponents_inside_its_window():
    """Each agent flips with the chance 0.1 at every attempt, so persistence is exp(-t/10) and its exponent is -t/10."""
    how = {"rule": "inertia:theta=1", "noise": 0.1, "sweeps": 6, "observe": "persistence", "observe_at": "4,5,6"}
    row = gpu_nmmv.observed(gpu_nmmv.scan("square", side=100, realizations=32, **HOW, **how), slope="4:6").iloc[0]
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
def test_slopes_that_are_refused(ring, name, slope, cause):
    with pytest.raises(InputError, match=cause):
        gpu_nmmv.observed(ring, name, slope=slope)


def test_an_exponential_bends_and_its_fluctuations_are_exact():
    """At the noise 1/2, a spin is +1 until it is first drawn, and then +1 or -1 at random."""
    how = {"size": 100, "noise": 0.5, "start": "ordered", "sweeps": 12, "observe_at": "1,2,3,12", "realizations": 200}
    run = gpu_nmmv.scan("square", observe="m,m_fluctuations", repeats=16, **HOW, **how)
    table = gpu_nmmv.observed(run).query("sweep < 3")
    one, two = ((1 - drawn / 100) ** (100 * table["sweep"]) for drawn in (1, 2))
    assert_agrees(table["m_fluctuations"], table["m_fluctuations_err"], (0.01 + 0.99 * two) / one**2 - 1, 0.05)
    assert gpu_nmmv.observed(run, "m", slope=(1, 3))["flag"].item() == "bends"
    row = gpu_nmmv.observed(run, "m", slope=(1, 12)).iloc[0]
    assert (row["flag"], np.isnan(row["slope"])) == ("unresolved", True)


def test_domains_that_fill_the_box_are_flagged():
    how = {"side": 24, "noise": 0, "sweeps": 2000, "observe": "domain_length", "observe_at": "1,2,50,2000"}
    run = gpu_nmmv.scan("square", **HOW, **how)
    assert gpu_nmmv.observed(run)["flag"].tolist() == ["ok", "ok", "finite-size", "finite-size"]
    assert gpu_nmmv.observed(run, slope="1:50")["flag"].item() == "finite-size"


@pytest.mark.parametrize(("name", "side"), [("square", 8), ("square", 7), ("cubic", 4), ("kagome", 5)])
def test_the_transforms_equal_sums_over_the_snapshots(name, side):
    lattice = LATTICES[name]
    how = {"side": side, "noise": 0.1, "sweeps": 3, "observe_at": 2, "snapshots_at": "0,2", "repeats": 11}
    run = gpu_nmmv.scan(name, observe="correlation,structure_factor", **HOW, **how)
    spins = gpu_nmmv.recorded(run, "snapshots").query("sweep == 2")["spin"].to_numpy(float)
    spins, axes = (
        spins.reshape(88, *[side] * lattice.dimension, lattice.nodes_per_cell),
        range(1, lattice.dimension + 1),
    )
    products = [np.mean([spins * np.roll(spins, r, axis) for axis in axes]) for r in range(side // 2 + 1)]
    assert gpu_nmmv.observed(run, "correlation")["correlation"].tolist() == pytest.approx(products)

    power = (abs(np.fft.fftn(spins.sum(axis=-1), axes=axes)) ** 2).mean(axis=0) / lattice.nodes(side)
    vectors = np.array(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * lattice.dimension, indexing="ij"))
    shells = np.rint(np.linalg.norm(vectors, axis=0)) * ((name != "kagome") | (np.count_nonzero(vectors, axis=0) == 1))
    exact = [power[shells == shell].mean() for shell in range(1, side // 2 + 1)]
    assert gpu_nmmv.observed(run, "structure_factor")["structure_factor"].tolist() == pytest.approx(exact)


def every_spin(graph, spins, ages):
    return spins


def test_an_array_of_ones_own_and_snapshots_resume_to_the_same(tmp_path, monkeypatch, updates):
    how = HOW | {"side": [3, 5], "noise": 0.2, "sweeps": 40, "repeats": 3, "record": "spins", "snapshots_at": "1,9,40"}
    how |= {"observe": [every_spin, "correlation"], "observe_at": "1,9,40"}
    gpu_nmmv.scan("square", out=tmp_path / "whole", **how)
    with monkeypatch.context() as patched:
        gpu_nmmv.scan("square", out=tmp_path / "cut", **how, **stop_after(patched, updates, 2))
    assert set(gpu_nmmv.recorded(tmp_path / "cut", "snapshots")["sweep"]) < {1, 9, 40}
    gpu_nmmv.scan("square", out=tmp_path / "cut", **how)
    for read, what in (gpu_nmmv.observed, "every_spin"), (gpu_nmmv.recorded, "snapshots"):
        pd.testing.assert_frame_equal(read(tmp_path / "whole", what), read(tmp_path / "cut", what), check_exact=True)

    snapshots, own = gpu_nmmv.recorded(tmp_path / "cut", "snapshots"), gpu_nmmv.observed(tmp_path / "cut", "every_spin")
    assert np.array_equal(snapshots.query("sweep == 40")["spin"], gpu_nmmv.recorded(tmp_path / "cut", "spins")["spin"])
    means = snapshots.groupby(["size", "sweep", "node"])["spin"].mean()
    assert means.index.tolist() == list(own[["size", "sweep", "index"]].itertuples(index=False, name=None))
    assert own["every_spin"].tolist() == pytest.approx(means.tolist())
    assert {"observed-every_spin", "observed-correlation", "snapshots-in-time"} <= set(gpu_nmmv.plot(tmp_path / "cut"))
    with pytest.raises(InputError, match="not the one"):
        gpu_nmmv.scan("square", out=tmp_path / "cut", **how | {"observe": [{"every_spin": reverse}, "correlation"]})


def reverse(graph, spins, ages):
    return spins[::-1]


def test_an_array_whose_length_changes_is_refused():
    with pytest.raises(InputError, match="must always give as many"):
        gpu_nmmv.scan("square", side=5, noise=0.2, sweeps=9, observe={"up": lambda _, s, a: s[s > 0]}, **HOW)


def test_a_users_observable_keeps_a_name_that_is_now_built_in():
    run = gpu_nmmv.scan("er:k=3", size=20, noise=0.2, sweeps=2, observe={"correlation": lambda *_: 7}, **HOW)
    table = gpu_nmmv.observed(run)
    assert set(table["correlation"]) == {7}
    assert table["flag"].tolist() == ["ok", "no-scatter", "no-scatter"]
