"""The members of a study share the executor and the budget, and that changes none of their results."""

import math
import threading
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pandas as pd
import pytest
from helpers import scan, stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.criticality.search import rounds
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.runs.execute import coroutines
from gpu_nmmv.runs.execute.batch import job_runner
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.execute.control import Control

SMALL = {"size": 40, "beta": 0.1, "noise": "0.1:0.4:4", "realizations": 2, "burn_in": 0, "sweeps": 40}
SEARCH = {"regime": "standard", "size": "40,120", "tolerance": 0.01, "backend": "cpu", "progress": False}


def rows_of_member(table, k):
    return table[table["k"] == k].drop(columns="k").reset_index(drop=True)


def test_the_jobs_of_several_members_are_under_way_at_once(tmp_path, monkeypatch):
    barrier = threading.Barrier(3)
    started_runners = set()
    stride = JobRunner.stride

    def stride_once_all_have_started(runner):
        if runner not in started_runners:
            started_runners.add(runner)
            barrier.wait(60)
        return stride(runner)

    with monkeypatch.context() as patch:
        patch.setattr(
            CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(100, 1000, concurrent_batches=3)
        )
        patch.setattr(JobRunner, "stride", stride_once_all_have_started)
        scan(tmp_path / "study", "rr", **SMALL, vary={"k": [4, 5, 6]})
    study = gpu_nmmv.results(tmp_path / "study", replicas=True)
    for k in (4, 5, 6):
        scan(tmp_path / str(k), f"rr:k={k}", **SMALL)
        pd.testing.assert_frame_equal(rows_of_member(study, k), gpu_nmmv.results(tmp_path / str(k), replicas=True))


def test_one_member_is_analysed_while_another_is_simulated(monkeypatch):
    a_round_was_judged = threading.Event()
    stride = JobRunner.stride
    judge = rounds._Rounds._judge

    def stride_of_k_8_only_after_a_judgement(runner):
        assert runner._system.network.label == "rr:k=6" or a_round_was_judged.wait(60)
        return stride(runner)

    def announcing_judge(self):
        if self.stored["blocks_done"]:
            a_round_was_judged.set()
        return judge(self)

    with monkeypatch.context() as patch:
        patch.setattr(
            CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(10**4, 10**6, concurrent_batches=16)
        )
        patch.setattr(JobRunner, "stride", stride_of_k_8_only_after_a_judgement)
        patch.setattr(rounds._Rounds, "_judge", announcing_judge)
        study = gpu_nmmv.phase_diagram("rr", vary={"k": [8, 6]}, **SEARCH)
    for k in (8, 6):
        alone = gpu_nmmv.phase_diagram(f"rr:k={k}", threads=1, **SEARCH)
        pd.testing.assert_frame_equal(rows_of_member(study, k), alone, check_exact=True)


class StoppedStudy(NamedTuple):
    path: Path
    table: pd.DataFrame
    unbroken_table: pd.DataFrame


@pytest.fixture(scope="module")
def stopped_study(tmp_path_factory):
    """Return a study whose time ran out after half of the updates that it needs."""
    path = tmp_path_factory.mktemp("stopped")
    settings = SEARCH | {"vary": {"k": [6, 8, 10]}, "threads": 1, "tolerance": 0.0015}
    updates = []
    stride = JobRunner.stride

    def counting_stride(runner):
        updates.append(stride(runner))
        return updates[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(JobRunner, "stride", counting_stride)
        patch.setattr(job_runner, "STRIDE_SECONDS", 1e9)
        unbroken_table = gpu_nmmv.phase_diagram("rr", **settings)
        limit = sum(updates) * 1.5
        patch.setattr(Control, "out_of_time", property(lambda _: sum(updates) >= limit))
        table = gpu_nmmv.phase_diagram("rr", out=path, **settings)
    assert "budget spent" in set(table["outcome"])
    return StoppedStudy(path, table, unbroken_table)


def test_a_budget_leaves_no_member_without_an_estimate(stopped_study):
    assert stopped_study.table["f_c"].notna().all()


def test_a_study_whose_budget_ran_out_resumes_to_the_same_bits(stopped_study):
    gpu_nmmv.resume(stopped_study.path, backend="cpu", threads=2, progress=False)
    pd.testing.assert_frame_equal(stopped_study.unbroken_table, gpu_nmmv.critical(stopped_study.path), check_exact=True)


def advance_all(runs):
    while runs.advance():
        pass


@pytest.mark.parametrize(("seconds", "is_held_back"), [(100, True), (math.inf, False)])
def test_under_a_budget_a_costly_round_waits_for_the_members_behind_it(seconds, is_held_back):
    def request_ranks(ranks, control):
        for rank in ranks:
            yield coroutines.JobRequest(None, [], False, control, print, rank)

    members = [({}, partial(request_ranks, ranks)) for ranks in ([100], [1, 30])]
    runs = coroutines.RunScheduler(members, Control.with_time_limit(seconds))
    with runs:
        advance_all(runs)
        cheapest = runs.take_request()
        assert cheapest.rank == 1
        assert (runs.take_request() is None) == is_held_back
        runs.finish_request(cheapest)
        runs.advance()
        remaining_ranks = [request.rank for request in iter(runs.take_request, None)]
        assert remaining_ranks == ([30, 100] if is_held_back else [30])


def test_of_equal_rounds_the_one_that_an_earlier_budget_left_untouched_goes_first():
    def request_updates(remaining_updates, control):
        yield coroutines.JobRequest(None, [SimpleNamespace(updates=remaining_updates)], False, control, print, 100)

    members = [({}, partial(request_updates, remaining_updates)) for remaining_updates in (30, 100, 60)]
    runs = coroutines.RunScheduler(members, Control.with_time_limit(100))
    with runs:
        advance_all(runs)
        assert [request.jobs[0].updates for request in iter(runs.take_request, None)] == [100, 60, 30]


def test_more_members_than_can_be_open_take_their_turns(tmp_path, monkeypatch, updates):
    monkeypatch.setattr(coroutines, "MAX_OPEN_RUNS", 2)
    settings = SMALL | {"vary": {"k": [3, 4, 5, 6, 7]}}
    with monkeypatch.context() as patch:
        stopped = scan(tmp_path, "rr", **settings, **stop_after(patch, updates, 60), threads=1)
    assert stopped["state"].iloc[0] == "complete"
    assert stopped["state"].iloc[-1] != "complete"
    assert scan(tmp_path, "rr", **settings, threads=2)["state"].tolist() == ["complete"] * 5


def fails_on_dense_graphs(graph, spins, ages):
    if graph.shape[0] == 40 and graph.sum() > 200 and not ages.any():
        raise ValueError("too dense")
    return 0


def scan_with_a_failing_member(out, threads):
    with pytest.raises(InputError, match=r"^for k=6: your observable.*too dense"):
        scan(out, "rr", **SMALL, vary={"k": [4, 6, 5]}, threads=threads, observe=fails_on_dense_graphs)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_names_its_member(tmp_path, threads):
    scan_with_a_failing_member(tmp_path, threads)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_leaves_the_study_unlocked(tmp_path, threads):
    scan_with_a_failing_member(tmp_path, threads)
    scan_with_a_failing_member(tmp_path, threads)  # a lock that was still held would give another error
