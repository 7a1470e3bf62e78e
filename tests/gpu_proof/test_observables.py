"""Observables are measured on the device, and give the numbers that the host gives."""

import itertools
from contextlib import nullcontext

import networkx as nx
import pandas as pd
import pytest
from helpers import assert_same_run, scan, stop_after

import gpu_nmmv
from gpu_nmmv.engine.cuda import agents
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute import on_device
from gpu_proof.stand_in import emulated

REAL = pytest.param("real", marks=pytest.mark.gpu)

IN_TIME = "abs_m,m,m_fluctuations,adopters,cascade:0.6,active_links,mean_age,persistence,autocorrelation:2"
STATIONARY = "flip_rate,m_distribution,m_by_degree,age_by_degree,age_distribution,residence_times"
GRID = {"size": 45, "beta": "0.1,1", "noise": "0.1,0.3", "realizations": 2, "repeats": 35, "burn_in": 2, "sweeps": 6}
GRID |= {"start": "ordered", "observe": f"{IN_TIME},{STATIONARY}", "observe_at": "0,1,3,7", "observe_every": 2}


def weighted_graph():
    graph = nx.gnm_random_graph(45, 150, seed=1, directed=True)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, itertools.cycle([1, 3, -2]))), "weight")
    return graph


SYSTEMS = {
    "plain": {},
    "zealots under another rule": {"rule": "voter", "aging_on": "social", "agents": "0.2:zealot=1"},
    "weights and directions": {"network": weighted_graph(), "weights": "auto", "direction": "along"},
    "complete": {"network": "complete", "rule": "q-voter:q=2"},
    "entropy": {"beta": None, "nu0": 0.7, "nu_inf": 0.7, "observe": "entropy_production", "observe_at": None},
}


@pytest.fixture(autouse=True)
def small_systems_too(monkeypatch):
    monkeypatch.setattr(on_device, "FEWEST_AGENTS", 0)
    monkeypatch.setattr(agents, "STAGED_AGENTS", 2 * 64 * 45)  # a realization's three groups are staged in two turns


@pytest.fixture
def stores(monkeypatch):
    """Lists the size of each batch whose spins and ages are copied to the host."""
    sizes, store = [], CudaSession.store
    monkeypatch.setattr(CudaSession, "store", lambda self: sizes.append(self.layout.nodes) or store(self))
    return sizes


def assert_same_observed(one, other, names):
    assert_same_run(one, other)
    for name in [None, *(name for name in names.split(",") if name in STATIONARY.split(",")[1:])]:
        pd.testing.assert_frame_equal(gpu_nmmv.observed(one, name), gpu_nmmv.observed(other, name), check_exact=True)


@pytest.mark.parametrize("mode", ["plain", REAL])
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_device_gives_the_hosts_numbers_without_a_copy_of_the_state(tmp_path, caplog, stores, mode, system):
    job = GRID | SYSTEMS[system] | {"keep_state": False, "gpu_kernel": "block" if system == "plain" else "group"}
    scan(tmp_path / "host", **job, backend="numpy")
    with nullcontext() if mode == "real" else emulated():
        scan(tmp_path / "device", **job, backend="cuda")
    assert "takes over" not in caplog.text
    assert stores.count(45) == ("agents" in job)  # the table of a run with zealots reads the final ages
    assert_same_observed(tmp_path / "host", tmp_path / "device", job["observe"])


def test_what_the_cpu_has_kept_serves_the_device(tmp_path, monkeypatch, updates):
    scan(tmp_path / "host", **GRID)
    with monkeypatch.context() as patch:
        scan(tmp_path / "both", **GRID, **stop_after(patch, updates, 4), threads=1)
    assert 0 < gpu_nmmv.status(tmp_path / "both")["done"].item() < 1
    with emulated():
        scan(tmp_path / "both", **GRID, backend="cuda")
    assert_same_observed(tmp_path / "host", tmp_path / "both", GRID["observe"])


def test_an_observable_that_needs_the_host_gets_the_state(tmp_path, stores):
    job = GRID | {"size": 36, "observe": "m,correlation", "observe_every": None, "keep_state": False}
    scan(tmp_path / "host", "square", **job)
    with emulated():
        scan(tmp_path / "device", "square", **job, backend="cuda")
    assert stores.count(36) == 4
    pd.testing.assert_frame_equal(*(gpu_nmmv.observed(tmp_path / run, "correlation") for run in ("host", "device")))


@pytest.mark.parametrize("right", ["weights[link] * ", "(u64)classes[agent] * replicas + "])
def test_the_host_takes_over_from_a_device_that_measures_wrongly(tmp_path, caplog, right):
    job = GRID | SYSTEMS["weights and directions"]
    scan(tmp_path / "host", **job)
    with emulated(edit=lambda source: source.replace(right, "")):
        scan(tmp_path / "device", **job, backend="cuda")
    assert "differs from the host's" in caplog.text
    assert_same_observed(tmp_path / "host", tmp_path / "device", job["observe"])


@pytest.mark.parametrize("sweep", [0, 2, 6])
def test_measurements_since_the_last_save_are_not_counted_twice_if_the_device_fails(tmp_path, monkeypatch, sweep):
    launch = CudaSession._launch

    def failing(self, first_window, windows):
        if self.layout.nodes == 45 and first_window + windows > sweep:
            machine.emulator.close()
        launch(self, first_window, windows)

    scan(tmp_path / "host", **GRID)
    monkeypatch.setattr(CudaSession, "_launch", failing)
    with emulated() as machine:
        scan(tmp_path / "device", **GRID, backend="auto")
        assert machine.faulted
    assert_same_observed(tmp_path / "host", tmp_path / "device", GRID["observe"])
