"""Runs without noise, which end."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, stop_after

import gpu_nmmv
from gpu_nmmv.engine.cpu.backend import CpuSession
from gpu_nmmv.runs.execute import job_runner

VOTER = {"rule": "voter", "regime": "standard", "noise": 0, "burn_in": 0, "repeats": 64, "observe": "consensus_time"}
VOTER |= {"backend": "cpu", "threads": 1, "progress": False}


def ended(network, **changes):
    return gpu_nmmv.observed(gpu_nmmv.scan(network, **VOTER | changes)).iloc[0]


def voter_time(size, up):
    """In sweeps, from the chain of the number of up spins."""
    inner = np.arange(1, size)
    steps = np.diag(np.full(size - 1, 2.0)) - np.eye(size - 1, k=1) - np.eye(size - 1, k=-1)
    return np.linalg.solve(steps, size * (size - 1) / (inner * (size - inner)))[up - 1] / size


@pytest.mark.parametrize(("size", "m"), [(100, 0), (4, 0.5)])
def test_the_time_is_exact_to_the_step_and_a_side_wins_by_its_share(size, m):
    assert voter_time(100, 50) == pytest.approx(68.129, abs=1e-3)
    row = ended("complete", size=size, start=m, realizations=100, sweeps=3000)
    assert abs(row["consensus_time"] - voter_time(size, round(size * (1 + m) / 2))) < 4 * row["consensus_time_err"]
    assert 4 * row["consensus_time_err"] < max(0.4, size / 20)
    assert abs(row["up_wins"] - (1 + m) / 2) < 4 * row["up_wins_err"] < 0.06
    assert (row["no_consensus"], row["flag"]) == (0, "ok")


def test_replicas_that_never_get_there_are_counted_and_flagged():
    row = ended(nx.disjoint_union(nx.complete_graph(5), nx.complete_graph(5)), sweeps=500)
    assert abs(row["no_consensus"] - 0.5) < 4 * row["no_consensus_err"] < 0.15
    assert row["flag"] == "unfinished"
    lonely = nx.disjoint_union(nx.complete_graph(3), nx.empty_graph(1))
    assert ended(lonely, rule="majority", sweeps=50)["no_consensus"] == 1  # its lone agent flips for ever


def test_more_sweeps_and_interruptions_change_nothing(tmp_path, monkeypatch, updates):
    model = VOTER | {"size": 30, "regime": None, "beta": 0.1, "bin_sweeps": 50}
    gpu_nmmv.scan("er:k=9", out=tmp_path / "whole", sweeps=3000, **model)
    gpu_nmmv.scan("er:k=9", out=tmp_path / "cut", sweeps=100, **model)
    assert gpu_nmmv.observed(tmp_path / "cut")["no_consensus"].item() > 0
    with monkeypatch.context() as patched:
        gpu_nmmv.scan("er:k=9", out=tmp_path / "cut", sweeps=3000, **model, **stop_after(patched, updates, 77))
    gpu_nmmv.resume(tmp_path / "cut", backend="cpu", threads=1)
    assert_same_run(tmp_path / "whole", tmp_path / "cut")
    pd.testing.assert_frame_equal(*(gpu_nmmv.observed(tmp_path / run) for run in ("whole", "cut")), check_exact=True)
    assert "observed-consensus_time" in gpu_nmmv.plot(tmp_path / "cut", kinds="observed-consensus_time")


@pytest.mark.parametrize(
    ("network", "rule"), [("complete", "voter"), ("rr:k=5", "majority"), ("er:k=4", "watts:t=0.4")]
)
def test_work_stops_on_absorbed_teams_with_the_same_result(tmp_path, monkeypatch, network, rule):
    model = VOTER | {"size": 12, "rule": rule, "burn_in": 33, "sweeps": 70001, "realizations": 3, "repeats": 32}
    model |= {"observe": "mean_age", "record": "ages,spins,trace", "start": 0.5}
    sweeps, advance = [], CpuSession.advance
    monkeypatch.setattr(CpuSession, "advance", lambda *given: sweeps.append(given[2]) or advance(*given))
    gpu_nmmv.scan(network, out=tmp_path / "resting", **model)
    assert sum(sweeps) < 1000
    monkeypatch.setattr(job_runner, "FIRST_CHECK", 10**6)
    gpu_nmmv.scan(network, out=tmp_path / "working", **model)
    assert sum(sweeps) > 70000
    resting, working = (sorted((tmp_path / run / "states").iterdir()) for run in ("resting", "working"))
    assert resting
    for files in zip(resting, working, strict=True):
        with np.load(files[0]) as one, np.load(files[1]) as other:
            assert all(np.array_equal(one[name], other[name]) for name in other)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"noise": "0,0.1"}, "needs --noise 0"), ({"rule": lambda s, k, n, f: 0.5}, "does not apply to your rule")],
)
def test_where_no_consensus_lasts_it_is_refused(changes, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        ended("complete", size=10, **changes)
