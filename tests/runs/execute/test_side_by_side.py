"""The members of a study share the executor, the budget and the progress line, and no bits."""

import math
import threading
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import scan, stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.criticality.search import rounds
from gpu_nmmv.engine.base import Appetite
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.runs.execute import orders
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.job_runner import JobRunner

SMALL = {"size": 40, "beta": 0.1, "noise": "0.1:0.4:4", "realizations": 2, "burn_in": 0, "sweeps": 40}
SEARCH = {"regime": "standard", "size": "40,120", "tolerance": 0.01, "backend": "cpu", "progress": False}


def of_member(table, k):
    return table[table["k"] == k].drop(columns="k").reset_index(drop=True)


def test_the_jobs_of_several_members_are_under_way_at_once(tmp_path, monkeypatch):
    together, stride, seen = threading.Barrier(3), JobRunner.stride, set()

    def with_the_others(simulation):
        if simulation not in seen:
            seen.add(simulation)
            together.wait(60)
        return stride(simulation)

    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "appetite", lambda *_: Appetite(100, 1000, batches=3))
        patch.setattr(JobRunner, "stride", with_the_others)
        scan(tmp_path / "study", "rr", **SMALL, vary={"k": [4, 5, 6]})
    study = gpu_nmmv.results(tmp_path / "study", replicas=True)
    for k in (4, 5, 6):
        scan(tmp_path / str(k), f"rr:k={k}", **SMALL)
        pd.testing.assert_frame_equal(of_member(study, k), gpu_nmmv.results(tmp_path / str(k), replicas=True))


def test_one_member_is_analysed_while_another_is_simulated(monkeypatch):
    judged, stride, judge = threading.Event(), JobRunner.stride, rounds._Rounds._judge

    def not_before_the_other_is_judged(simulation):
        assert simulation._system.network.label == "rr:k=6" or judged.wait(60)
        return stride(simulation)

    def and_tell(self):
        if self.stored["blocks_done"]:
            judged.set()
        return judge(self)

    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "appetite", lambda *_: Appetite(10**4, 10**6, batches=16))
        patch.setattr(JobRunner, "stride", not_before_the_other_is_judged)
        patch.setattr(rounds._Rounds, "_judge", and_tell)
        study = gpu_nmmv.phase_diagram("rr", vary={"k": [8, 6]}, **SEARCH)
    for k in (8, 6):
        alone = gpu_nmmv.phase_diagram(f"rr:k={k}", threads=1, **SEARCH)
        pd.testing.assert_frame_equal(of_member(study, k), alone, check_exact=True)


def test_a_budget_leaves_no_member_behind_and_the_study_resumes_to_the_same_bits(tmp_path, monkeypatch, updates):
    how = SEARCH | {"vary": {"k": [6, 8, 10]}, "threads": 1, "tolerance": 0.0015}
    with monkeypatch.context() as patch:
        patch.setattr("gpu_nmmv.runs.execute.job_runner.STRIDE_SECONDS", 1e9)
        whole = gpu_nmmv.phase_diagram("rr", **how)
        limit = sum(updates) * 1.5
        patch.setattr("gpu_nmmv.runs.execute.control.Control.out_of_time", property(lambda _: sum(updates) >= limit))
        cut = gpu_nmmv.phase_diagram("rr", out=tmp_path, **how)
    assert "budget spent" in set(cut["outcome"])
    assert cut["f_c"].notna().all()
    gpu_nmmv.resume(tmp_path, backend="cpu", threads=2, progress=False)
    pd.testing.assert_frame_equal(whole, gpu_nmmv.critical(tmp_path), check_exact=True)


@pytest.mark.parametrize(("seconds", "held_back"), [(100, True), (math.inf, False)])
def test_under_a_budget_a_costly_round_waits_for_the_members_behind_it(seconds, held_back):
    def run(ranks, control):
        for rank in ranks:
            yield orders.Order(None, [], False, control, print, rank)

    with orders.Runs([({}, partial(run, ranks)) for ranks in ([100], [1, 30])], Control.within(seconds)) as runs:
        while runs.advance():
            pass
        cheap = runs.take_order()
        assert (cheap.rank, runs.take_order() is None) == (1, held_back)
        runs.hand_back(cheap)
        runs.advance()
        assert [order.rank for order in iter(runs.take_order, None)] == [30, 100][: 1 + held_back]


def test_more_members_than_can_be_open_take_their_turns(tmp_path, monkeypatch, updates):
    monkeypatch.setattr(orders, "MOST_OPEN", 2)
    how = SMALL | {"vary": {"k": [3, 4, 5, 6, 7]}}
    with monkeypatch.context() as patch:
        cut = scan(tmp_path, "rr", **how, **stop_after(patch, updates, 60), threads=1)
    assert cut["state"].iloc[0] == "complete" != cut["state"].iloc[-1]
    assert scan(tmp_path, "rr", **how, threads=2)["state"].tolist() == ["complete"] * 5


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_names_its_member_and_leaves_the_study_unlocked(tmp_path, threads):
    def fails_on_dense_graphs(graph, spins, ages):
        if graph.shape[0] == 40 and graph.sum() > 200 and not ages.any():
            raise ValueError("too dense")
        return 0

    how = SMALL | {"vary": {"k": [4, 6, 5]}, "threads": threads, "observe": fails_on_dense_graphs}
    for _ in range(2):
        with pytest.raises(InputError, match=r"^for k=6: your observable.*too dense"):
            scan(tmp_path, "rr", **how)


def test_of_equal_rounds_the_one_that_an_earlier_budget_left_untouched_goes_first():
    def run(lacking, control):
        yield orders.Order(None, [SimpleNamespace(updates=lacking)], False, control, print, 100)

    with orders.Runs([({}, partial(run, lacking)) for lacking in (30, 100, 60)], Control.within(100)) as runs:
        while runs.advance():
            pass
        assert [order.jobs[0].updates for order in iter(runs.take_order, None)] == [100, 60, 30]
