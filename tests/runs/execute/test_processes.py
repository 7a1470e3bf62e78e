"""Graphs and analysis in other processes change no bit, and fail as clearly as in this one."""

import logging
import os
import signal
import subprocess
import sys
from functools import partial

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
from gpu_nmmv.runs.execute import graphs
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.processes import Processes, value_of
from gpu_nmmv.runs.store.manifest import read_manifest

STUDY = {"regime": "antiaging", "beta": "0.5,1,2", "vary": {"k": [6, 8]}, "tolerance": 0.01, "backend": "cpu"}


@pytest.fixture
def all_elsewhere(monkeypatch):
    monkeypatch.setattr(graphs, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(judging, "WORTH_PROCESSES", 0)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    path = tmp_path_factory.mktemp("alone")
    return path, gpu_nmmv.phase_diagram("er", out=path, threads=1, progress=False, **STUDY)


def searches(study):
    return [read_manifest(path.parent).search for path in sorted(study.rglob("manifest.json"))]


def test_a_study_that_is_analysed_elsewhere_is_the_same(tmp_path, monkeypatch, caplog, alone, all_elsewhere):
    monkeypatch.setattr(rounds, "judge", lambda *_: pytest.fail("judged in this process"))
    monkeypatch.chdir(tmp_path)
    with caplog.at_level(logging.INFO, "gpu_nmmv"):
        table = gpu_nmmv.phase_diagram("er", out="study", threads=2, progress=False, **STUDY)
    pd.testing.assert_frame_equal(table, alone[1], check_exact=True)
    assert searches(tmp_path / "study") == searches(alone[0]) != []
    assert sorted(text[:11] for text in caplog.messages if "Method:" in text) == ["k=6: Method", "k=8: Method"]


def test_a_budget_that_ends_between_two_judgements_loses_none(tmp_path, monkeypatch, alone, all_elsewhere):
    waves, judge_apart = [], rounds._Rounds._judge_apart
    with monkeypatch.context() as patch:
        patch.setattr(rounds, "MOST_IN_A_TASK", 1)
        patch.setattr(rounds._Rounds, "_judge_apart", lambda *given: waves.append(1) or judge_apart(*given))
        patch.setattr(Control, "out_of_grace", lambda *_: bool(waves))
        gpu_nmmv.phase_diagram("er", out=tmp_path, threads=2, progress=False, **STUDY)
    assert any(0 < len(search.get("unjudged", [])) < 3 for search in searches(tmp_path))
    table = gpu_nmmv.phase_diagram("er", out=tmp_path, threads=2, progress=False, **STUDY)
    pd.testing.assert_frame_equal(table, alone[1], check_exact=True)


def test_a_task_s_messages_and_errors_arrive_here(caplog):
    with Processes(2) as processes:
        with message_prefix("k=4"):
            value_of(processes.submit(partial(log.warning, "%d%% is odd.", 3)))
        with pytest.raises(InputError, match="k must be a whole number"):
            value_of(processes.submit(partial(checked_integer, "k", 0.5)))
    assert caplog.messages == ["k=4: 3% is odd."]


def test_a_process_that_is_killed_is_named_as_the_cause_and_replaced():
    with Processes(2) as processes, pytest.raises(ChildProcessError, match="--threads 1"):
        value_of(processes.submit(partial(os._exit, 1)))
    with Processes(2) as processes:
        assert value_of(processes.submit(os.getpid)) in [each.pid for each in psutil.Process().children()]


@pytest.mark.parametrize(("room", "made"), [(2**28, 4), (0, 8)])
def test_members_of_one_network_share_its_graphs_while_there_is_room(tmp_path, monkeypatch, room, made):
    how = {"size": 40, "beta": 0.1, "noise": 0.2, "realizations": 2, "sweeps": 40, "threads": 1}
    built, realization = [], Network.realization
    with monkeypatch.context() as patch:
        patch.setattr(graphs, "SHARED_BYTES", room)
        patch.setattr(Network, "realization", lambda *given: built.append(given) or realization(*given))
        scan(tmp_path / "study", "er", **how, vary={"k": [4, 6], "regime": ["aging", "antiaging"]})
    assert len(built) == made
    scan(tmp_path / "alone", "er:k=6", regime="antiaging", **how)
    last = gpu_nmmv.results(tmp_path / "study", replicas=True).query("k == 6 and regime == 'antiaging'")
    assert last["m4"].tolist() == gpu_nmmv.results(tmp_path / "alone", replicas=True)["m4"].tolist()


def test_no_process_outlives_a_command_that_is_killed():
    program = "import os, time; from gpu_nmmv.runs.execute.processes import *"
    program += "; print(value_of(Processes(2).submit(os.getpid)), flush=True); time.sleep(60)"
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as command:
        assert psutil.pid_exists(int(command.stdout.readline()))
        command.kill()
        assert command.communicate(timeout=30)[0] == b""  # the pipe ends when the last child has gone


def test_children_hold_ctrl_c_back_from_their_first_moment():
    with starting_children():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(0.3)"])
    child.send_signal(signal.SIGINT)
    assert child.wait() == 0
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
