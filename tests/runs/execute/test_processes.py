"""Generating graphs and analysing in other processes changes no bit, and fails as clearly as in this process."""

import logging
import os
import signal
import subprocess
import sys
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.child_processes import starting_children
from gpu_nmmv.criticality.search import judging, rounds
from gpu_nmmv.errors import checked_integer
from gpu_nmmv.log import log, message_prefix
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.execute import graph_supply
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.processes import ProcessPool, task_value
from gpu_nmmv.runs.store.manifest import read_manifest

STUDY = {"regime": "antiaging", "beta": "0.5,1,2", "vary": {"k": [6, 8]}, "tolerance": 0.01, "backend": "cpu"}


class FinishedStudy(NamedTuple):
    path: Path
    table: pd.DataFrame
    messages: list[str]


def use_processes_for_everything(monkeypatch):
    monkeypatch.setattr(graph_supply, "EDGES_WORTH_PROCESSES", 0)
    monkeypatch.setattr(judging, "WORTH_PROCESSES", 0)


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    path = tmp_path_factory.mktemp("one-process")
    return FinishedStudy(path, gpu_nmmv.phase_diagram("er", out=path, threads=1, progress=False, **STUDY), [])


@pytest.fixture(scope="module")
def in_other_processes(tmp_path_factory):
    """Return the same study, run with a relative path, which the other processes must resolve as this one does."""
    folder = tmp_path_factory.mktemp("other-processes")
    handler = BufferingHandler(capacity=10**6)
    level = log.level
    with pytest.MonkeyPatch.context() as patch:
        use_processes_for_everything(patch)
        patch.setattr(rounds, "judge", lambda *_: pytest.fail("judged in this process"))
        patch.setattr(log, "handlers", [handler])
        patch.chdir(folder)
        log.setLevel(logging.INFO)
        try:
            table = gpu_nmmv.phase_diagram("er", out="study", threads=2, progress=False, **STUDY)
        finally:
            log.setLevel(level)
    return FinishedStudy(folder / "study", table, [record.getMessage() for record in handler.buffer])


def stored_searches(study):
    return [read_manifest(path.parent).search for path in sorted(study.rglob("manifest.json"))]


def test_analysis_in_other_processes_gives_the_same_table(in_one_process, in_other_processes):
    pd.testing.assert_frame_equal(in_other_processes.table, in_one_process.table, check_exact=True)


def test_analysis_in_other_processes_stores_the_same_searches(in_one_process, in_other_processes):
    assert stored_searches(in_other_processes.path) == stored_searches(in_one_process.path) != []


def test_messages_from_other_processes_name_their_member(in_other_processes):
    beginnings = [text[:11] for text in in_other_processes.messages if "Method:" in text]
    assert sorted(beginnings) == ["k=6: Method", "k=8: Method"]


def test_a_budget_that_ends_between_two_judgements_loses_none(tmp_path, monkeypatch, in_one_process):
    use_processes_for_everything(monkeypatch)
    calls = []
    judge_apart = rounds._Rounds._judge_apart

    def counting_judge_apart(*arguments):
        calls.append(arguments)
        return judge_apart(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(rounds, "MOST_IN_A_TASK", 1)
        patch.setattr(rounds._Rounds, "_judge_apart", counting_judge_apart)
        patch.setattr(Control, "out_of_grace", lambda *_: bool(calls))
        gpu_nmmv.phase_diagram("er", out=tmp_path, threads=2, progress=False, **STUDY)
    assert any(0 < len(search.get("unjudged", [])) < 3 for search in stored_searches(tmp_path))
    table = gpu_nmmv.phase_diagram("er", out=tmp_path, threads=2, progress=False, **STUDY)
    pd.testing.assert_frame_equal(table, in_one_process.table, check_exact=True)


def test_the_messages_of_a_task_are_logged_in_this_process(caplog):
    with ProcessPool(2) as processes, message_prefix("k=4"):
        task_value(processes.submit(partial(log.warning, "%d%% is odd.", 3)))
    assert caplog.messages == ["k=4: 3% is odd."]


def test_the_error_of_a_task_is_raised_in_this_process(caplog):
    with ProcessPool(2) as processes:
        future = processes.submit(partial(checked_integer, "k", 0.5))
        with pytest.raises(InputError, match="k must be a whole number"):
            task_value(future)
    assert not caplog.messages


@pytest.fixture
def error_of_killed_process():
    with ProcessPool(2) as processes, pytest.raises(ChildProcessError) as error:
        task_value(processes.submit(partial(os._exit, 1)))
    return str(error.value)


def test_a_killed_process_is_reported_with_a_remedy(error_of_killed_process):
    assert "--threads 1" in error_of_killed_process


@pytest.mark.usefixtures("error_of_killed_process")
def test_a_killed_process_is_replaced():
    with ProcessPool(2) as processes:
        assert task_value(processes.submit(os.getpid)) in [child.pid for child in psutil.Process().children()]


ONE_POINT = {"size": 40, "beta": 0.1, "noise": 0.2, "realizations": 2, "sweeps": 40, "threads": 1}
TWO_NETWORKS_IN_TWO_REGIMES = {"k": [4, 6], "regime": ["aging", "antiaging"]}


@pytest.mark.parametrize(("cache_bytes", "graph_count"), [(2**28, 4), (0, 8)])
def test_members_of_one_network_share_its_graphs_while_there_is_room(tmp_path, monkeypatch, cache_bytes, graph_count):
    calls = []
    realization = Network.realization

    def counting_realization(*arguments):
        calls.append(arguments)
        return realization(*arguments)

    monkeypatch.setattr(graph_supply, "MAX_CACHE_BYTES", cache_bytes)
    monkeypatch.setattr(Network, "realization", counting_realization)
    scan(tmp_path, "er", **ONE_POINT, vary=TWO_NETWORKS_IN_TWO_REGIMES)
    assert len(calls) == graph_count


@pytest.mark.parametrize("cache_bytes", [2**28, 0])
def test_sharing_graphs_changes_no_result(tmp_path, monkeypatch, cache_bytes):
    scan(tmp_path / "alone", "er:k=6", regime="antiaging", **ONE_POINT)
    monkeypatch.setattr(graph_supply, "MAX_CACHE_BYTES", cache_bytes)
    scan(tmp_path / "study", "er", **ONE_POINT, vary=TWO_NETWORKS_IN_TWO_REGIMES)
    last_member = gpu_nmmv.results(tmp_path / "study", replicas=True).query("k == 6 and regime == 'antiaging'")
    assert last_member["m4"].tolist() == gpu_nmmv.results(tmp_path / "alone", replicas=True)["m4"].tolist()


def test_no_process_outlives_a_command_that_is_killed():
    program = f"""
import os, time
from {ProcessPool.__module__} import {ProcessPool.__name__} as Pool, task_value
print(task_value(Pool(2).submit(os.getpid)), flush=True)
time.sleep(60)
"""
    arguments = [sys.executable, "-c", program]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as command:
        assert psutil.pid_exists(int(command.stdout.readline()))
        command.kill()
        remaining_output, _ = command.communicate(timeout=30)  # the pipe ends only when the last child has gone
        assert remaining_output == b""


def test_children_hold_ctrl_c_back_from_their_first_moment():
    with starting_children():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(0.3)"])
    child.send_signal(signal.SIGINT)
    assert child.wait() == 0


def test_ctrl_c_reaches_this_process_again_once_its_children_are_started():
    with starting_children():
        subprocess.run([sys.executable, "-c", ""], check=True)
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
