"""Runs without noise, whose replicas reach consensus or another absorbing state."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, stop_after

import gpu_nmmv
from gpu_nmmv.engine.cpu.session import CpuSession
from gpu_nmmv.runs.execute.batch import job_runner

VOTER = {"rule": "voter", "regime": "standard", "noise": 0, "burn_in": 0, "repeats": 64, "observe": "consensus_time"}
VOTER |= {"backend": "cpu", "threads": 1, "progress": False}

AGING_VOTER = VOTER | {"size": 30, "regime": None, "beta": 0.1, "bin_sweeps": 50}


def consensus_row(network, **changes):
    """Run the noiseless voter model, and return its row of observed consensus times."""
    return gpu_nmmv.observed(gpu_nmmv.scan(network, **VOTER | changes)).iloc[0]


def exact_consensus_time(size, up_spins):
    """Return the voter model's mean time to consensus on the complete graph, in sweeps.

    With u up spins, u changes by ±1 with the probability p = u (N - u) / (N (N - 1)) each. So the mean number of steps
    obeys 2 T(u) - T(u - 1) - T(u + 1) = 1 / p.
    """
    u = np.arange(1, size)
    second_difference = 2 * np.eye(size - 1) - np.eye(size - 1, k=1) - np.eye(size - 1, k=-1)
    steps = np.linalg.solve(second_difference, size * (size - 1) / (u * (size - u)))
    return steps[up_spins - 1] / size


def test_the_exact_consensus_time_has_its_known_value():
    assert exact_consensus_time(100, 50) == pytest.approx(68.129, abs=1e-3)


@pytest.fixture(scope="module", params=[(100, 0), (4, 0.5)], ids=["100 nodes", "4 nodes"])
def on_complete_graph(request):
    """Return the size, the share of up spins at the start, and the observed row."""
    size, m = request.param
    return size, (1 + m) / 2, consensus_row("complete", size=size, start=m, realizations=100, sweeps=3000)


def test_the_consensus_time_is_exact_to_the_step(on_complete_graph):
    size, up_share, row = on_complete_graph
    tolerance = 4 * row["consensus_time_err"]
    assert abs(row["consensus_time"] - exact_consensus_time(size, round(size * up_share))) < tolerance
    assert tolerance < max(0.4, size / 20)


def test_a_side_wins_with_the_probability_of_its_initial_share(on_complete_graph):
    _, up_share, row = on_complete_graph
    assert abs(row["up_wins"] - up_share) < 4 * row["up_wins_err"] < 0.06


def test_a_row_is_not_flagged_if_all_replicas_reach_consensus(on_complete_graph):
    _, _, row = on_complete_graph
    assert (row["no_consensus"], row["flag"]) == (0, "ok")


@pytest.fixture(scope="module")
def on_two_components():
    """Return the row for two separate cliques, which end on the same side in half of the replicas."""
    return consensus_row(nx.disjoint_union(nx.complete_graph(5), nx.complete_graph(5)), sweeps=500)


def test_replicas_without_consensus_are_counted(on_two_components):
    assert abs(on_two_components["no_consensus"] - 0.5) < 4 * on_two_components["no_consensus_err"] < 0.15


def test_replicas_without_consensus_are_flagged(on_two_components):
    assert on_two_components["flag"] == "unfinished"


def test_an_isolated_agent_that_flips_for_ever_prevents_consensus():
    graph = nx.disjoint_union(nx.complete_graph(3), nx.empty_graph(1))
    assert consensus_row(graph, rule="majority", sweeps=50)["no_consensus"] == 1


def test_an_interrupted_extension_gives_the_same_consensus_times(tmp_path, monkeypatch, updates):
    whole = tmp_path / "whole"
    extended = tmp_path / "extended"
    gpu_nmmv.scan("er:k=9", out=whole, sweeps=3000, **AGING_VOTER)
    gpu_nmmv.scan("er:k=9", out=extended, sweeps=100, **AGING_VOTER)
    assert gpu_nmmv.observed(extended)["no_consensus"].item() > 0
    with monkeypatch.context() as patch:
        gpu_nmmv.scan("er:k=9", out=extended, sweeps=3000, **AGING_VOTER, **stop_after(patch, updates, 77))
    gpu_nmmv.resume(extended, backend="cpu", threads=1)
    assert_same_run(whole, extended)
    pd.testing.assert_frame_equal(gpu_nmmv.observed(whole), gpu_nmmv.observed(extended), check_exact=True)


def test_consensus_times_are_drawn(tmp_path):
    gpu_nmmv.scan("er:k=9", out=tmp_path, sweeps=3000, **AGING_VOTER)
    assert "observed-consensus_time" in gpu_nmmv.plot(tmp_path, kinds="observed-consensus_time")


@pytest.mark.parametrize(
    ("network", "rule"), [("complete", "voter"), ("rr:k=5", "majority"), ("er:k=4", "watts:t=0.4")]
)
def test_skipping_absorbed_realizations_changes_no_stored_state(tmp_path, monkeypatch, network, rule):
    options = VOTER | {"size": 12, "rule": rule, "burn_in": 33, "sweeps": 70001, "realizations": 3, "repeats": 32}
    options |= {"observe": "mean_age", "record": "ages,spins,trace", "start": 0.5}
    simulated_sweeps = []
    advance = CpuSession.advance

    def counting_advance(session, first, count):
        simulated_sweeps.append(count)
        advance(session, first, count)

    monkeypatch.setattr(CpuSession, "advance", counting_advance)
    gpu_nmmv.scan(network, out=tmp_path / "skipped", **options)
    assert sum(simulated_sweeps) < 1000
    monkeypatch.setattr(job_runner, "FIRST_CHECK", 10**6)  # the run ends before it first checks for absorption
    gpu_nmmv.scan(network, out=tmp_path / "simulated", **options)
    assert sum(simulated_sweeps) > 70000

    skipped_files, simulated_files = (sorted((tmp_path / run / "states").iterdir()) for run in ("skipped", "simulated"))
    assert skipped_files
    for skipped_file, simulated_file in zip(skipped_files, simulated_files, strict=True):
        with np.load(skipped_file) as skipped, np.load(simulated_file) as simulated:
            assert all(np.array_equal(skipped[name], simulated[name]) for name in simulated)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"noise": "0,0.1"}, "needs --noise 0"), ({"rule": lambda s, k, n, f: 0.5}, "does not apply to your rule")],
)
def test_the_consensus_time_is_refused_where_consensus_would_not_last(changes, cause):
    with pytest.raises(gpu_nmmv.InputError, match=cause):
        consensus_row("complete", size=10, **changes)
