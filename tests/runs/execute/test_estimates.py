"""A dry run estimates the disk space and memory that a scan needs, whatever the scan observes or records."""

import tracemalloc

import pytest

import gpu_nmmv
from gpu_nmmv.runs.execute import forecast
from gpu_nmmv.runs.plan import cost

SCAN = {"network": "square", "side": 48, "noise": "0.03:0.3:16", "regime": "standard", "burn_in": 20, "sweeps": 64}
SCAN |= {"realizations": 4, "backend": "cpu", "threads": 1, "progress": False}


def local_field(graph, spins, ages):
    return graph @ spins / (1.5 + ages)


CASES = {
    "many times": {"observe": "m,active_links", "observe_at": "0:500:501", "sweeps": 500, "side": 16},
    "by node": {"observe": "by_node"},
    "by node with repeats": {"observe": "by_node", "noise": "0.1,0.2", "repeats": 50},
    "distributions": {"observe": "age_distribution,residence_times,m_distribution,m_by_degree"},
    "lattice": {"observe": "correlation,structure_factor"},
    "kept spins": {"observe": "consensus_time,persistence,autocorrelation", "noise": 0, "side": 100},
    "custom array": {"observe": [local_field], "observe_at": "30,60"},
    "snapshots": {"snapshots_at": "1:80:80"},
    "trace": {"record": "trace,spins", "sweeps": 5000, "side": 8},
    "old ages": {"record": "ages", "noise": "0.00001:0.0001:16", "sweeps": 10000, "side": 8},
}


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(forecast, "TIMING_SECONDS", 0.01)


@pytest.mark.parametrize("case", CASES)
def test_a_dry_run_estimates_the_disk_space(tmp_path, case):
    settings = SCAN | CASES[case]
    estimate = gpu_nmmv.scan(out=tmp_path, dry_run=True, **settings)["disk_bytes"].item()
    actual = gpu_nmmv.scan(out=tmp_path, **settings)["bytes"].item()
    assert 0.95 < estimate / actual < 1.7


@pytest.mark.parametrize("case", CASES)
def test_a_dry_run_estimates_the_memory(tmp_path, monkeypatch, case):
    # pathlib interns the parts of every path. Now and then, that makes Python allocate its whole table of interned
    # strings anew, which would add several megabytes to the peak.
    monkeypatch.setattr("sys.intern", lambda text: text)
    settings = SCAN | CASES[case]
    estimate = gpu_nmmv.scan(out=tmp_path / "dry", dry_run=True, **settings)["memory_bytes"].item()
    gpu_nmmv.scan(out=tmp_path / "first", **settings)  # so that imports are not counted
    tracemalloc.start()
    try:
        gpu_nmmv.scan(out=tmp_path / "traced", **settings)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.7 < estimate / peak < 2


@pytest.mark.parametrize(("observable", "keeps_states"), [("m", True), ("by_node", False)])
def test_the_limit_on_kept_states_counts_the_sums_of_observables(tmp_path, monkeypatch, observable, keeps_states):
    monkeypatch.setattr(cost, "MAX_KEPT_STATE_BYTES", 10**7)
    gpu_nmmv.scan(out=tmp_path, observe=observable, **SCAN)
    assert any(tmp_path.glob("states/*")) == keeps_states
