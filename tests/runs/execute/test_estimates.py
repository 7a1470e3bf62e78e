"""What a dry run foresees is what a scan needs, whatever it observes or records."""

import tracemalloc

import pytest

import gpu_nmmv
from gpu_nmmv.runs.execute import forecast
from gpu_nmmv.runs.plan import cost

HOW = {"network": "square", "side": 48, "noise": "0.03:0.3:16", "regime": "standard", "burn_in": 20, "sweeps": 64}
HOW |= {"realizations": 4, "backend": "cpu", "threads": 1, "progress": False}


def local_field(graph, spins, ages):
    return graph @ spins / (1.5 + ages)


KINDS = {
    "many times": {"observe": "m,active_links", "observe_at": "0:500:501", "sweeps": 500, "side": 16},
    "by node": {"observe": "by_node"},
    "by node with repeats": {"observe": "by_node", "noise": "0.1,0.2", "repeats": 50},
    "distributions": {"observe": "age_distribution,residence_times,m_distribution,m_by_degree"},
    "lattice": {"observe": "correlation,structure_factor"},
    "kept spins": {"observe": "consensus_time,persistence,autocorrelation", "noise": 0, "side": 100},
    "own array": {"observe": [local_field], "observe_at": "30,60"},
    "snapshots": {"snapshots_at": "1:80:80"},
    "trace": {"record": "trace,spins", "sweeps": 5000, "side": 8},
    "old ages": {"record": "ages", "noise": "0.00001:0.0001:16", "sweeps": 10000, "side": 8},
}


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(forecast, "TIMING_SECONDS", 0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_the_disk_is_foreseen(tmp_path, kind):
    foreseen = gpu_nmmv.scan(out=tmp_path, dry_run=True, **HOW | KINDS[kind])["disk_bytes"].item()
    assert 0.95 < foreseen / gpu_nmmv.scan(out=tmp_path, **HOW | KINDS[kind])["bytes"].item() < 1.7


@pytest.mark.parametrize("kind", KINDS)
def test_the_memory_is_foreseen(tmp_path, kind):
    foreseen = gpu_nmmv.scan(out=tmp_path / "dry", dry_run=True, **HOW | KINDS[kind])["memory_bytes"].item()
    gpu_nmmv.scan(out=tmp_path / "first", **HOW | KINDS[kind])  # so that imports are not counted
    tracemalloc.start()
    try:
        gpu_nmmv.scan(out=tmp_path / "traced", **HOW | KINDS[kind])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.7 < foreseen / peak < 2


def test_the_cap_on_stored_states_counts_the_sums_of_observables(tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "KEPT_BY_DEFAULT", 10**7)
    for name, kept in ("m", True), ("by_node", False):
        gpu_nmmv.scan(out=tmp_path / name, observe=name, **HOW)
        assert any((tmp_path / name).glob("states/*")) == kept
