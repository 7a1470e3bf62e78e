"""Whatever goes wrong with the device, `auto` ends with the CPU's bits, and `cuda` with a message."""

import itertools
import threading

import pandas as pd
import pytest
from helpers import assert_same_run, batch_of, random_graph, scan, started

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda import backend as backend_module
from gpu_nmmv.engine.cuda.gate import Gate
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute import job_runner, local
from gpu_proof.emulator import Emulator
from gpu_proof.stand_in import emulated

JOB = {"size": "30,40", "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "burn_in": 2, "sweeps": 6}
JOB |= {"observe": "m,persistence", "observe_at": "0,3"}


def dies_at(monkeypatch, last):
    """The device is gone after so many requests: allocations, copies and launches. Returns their count."""
    count, request = itertools.count(), Emulator.request

    def counted(self, *words, **more):
        if next(count) == last:
            self.close()
        return request(self, *words, **more)

    monkeypatch.setattr(Emulator, "request", counted)
    return count


@pytest.mark.parametrize("checkpoints", [1e-9, 60])
def test_a_fault_at_any_moment(tmp_path, monkeypatch, caplog, checkpoints):
    scan(tmp_path / "cpu", **JOB)
    monkeypatch.setattr(job_runner, "STRIDE_SECONDS", 0)
    monkeypatch.setattr(local, "SAVING_SHARE", float("inf"))
    caplog.set_level("INFO")
    job = JOB | {"checkpoint_every": checkpoints}
    with monkeypatch.context() as patch, emulated():
        count = dies_at(patch, -1)
        scan(tmp_path / "sound", **job, backend="auto")
    assert "Falling back" not in caplog.text
    moments = range(0, (requests := next(count)) - 60, requests // 14)  # the last ones only free memory
    for last in moments:
        with monkeypatch.context() as patch, emulated():
            dies_at(patch, last)
            scan(tmp_path / str(last), **job, backend="auto")
        assert_same_run(tmp_path / "cpu", tmp_path / str(last))
        pd.testing.assert_frame_equal(*(gpu_nmmv.observed(tmp_path / run) for run in ("cpu", str(last))))
    assert caplog.text.count("Falling back to the CPU") == len(moments)


def test_the_cpu_goes_on_from_the_last_checkpoint(tmp_path, monkeypatch, updates):
    job, launch = JOB | {"size": 30, "observe": (), "observe_at": None, "checkpoint_every": 1e-9}, CudaSession._launch

    def failing(self, first_window, windows):
        if first_window == 5:
            raise RuntimeError("an illegal memory access was encountered")
        launch(self, first_window, windows)

    monkeypatch.setattr(CudaSession, "_launch", failing)
    monkeypatch.setattr(job_runner, "STRIDE_SECONDS", 0)
    monkeypatch.setattr(local, "SAVING_SHARE", float("inf"))
    with emulated():
        scan(tmp_path / "auto", **job, backend="auto")
        assert updates == [120] * 5 + [0] + [120] * 3
        with pytest.raises(gpu_nmmv.InputError, match=r"illegal memory access.*--backend cpu"):
            scan(tmp_path / "cuda", **job, backend="cuda")
    assert gpu_nmmv.status(tmp_path / "cuda")["done"].item() == 5 / 8


def test_little_free_memory_is_used_and_too_little_is_named(caplog):
    with emulated(memory=600 * 2**20):
        backend = open_backend("cuda")
        assert backend.appetite(2**20, 1).groups >= 300
        assert not caplog.text
        assert backend.appetite(2**26, 1).groups == 5
        assert "holds 320 replicas at once" in caplog.text


def test_without_free_memory(tmp_path, caplog):
    caplog.set_level("INFO")
    with emulated(memory=0):
        scan(tmp_path / "auto", **JOB, backend="auto")
        with pytest.raises(gpu_nmmv.InputError, match="no free memory"):
            scan(tmp_path / "cuda", **JOB, backend="cuda")
    assert "no free memory" in caplog.text


def test_a_size_for_which_the_device_has_no_room_goes_to_the_cpu(tmp_path, caplog):
    job = JOB | {"size": "30,20000"}
    scan(tmp_path / "cpu", **job)
    with emulated(memory=200_000):
        scan(tmp_path / "auto", **job, backend="auto")
    assert caplog.text.count("no room for replicas of 20000 nodes") == 1
    assert_same_run(tmp_path / "cpu", tmp_path / "auto")


def test_kernels_are_timed_again_for_another_degree(monkeypatch):
    timed = []
    monkeypatch.setattr(backend_module, "LONG_JOB", 0)
    monkeypatch.setattr(backend_module.CudaBackend, "_rate", lambda _, kernel, *__: timed.append(kernel) or 1)
    with emulated():
        backend = open_backend("cuda")
        for edges in (100, 100, 1500):
            batch = batch_of([random_graph(100, edges)], [32])
            backend.load(batch, started(batch))
    assert timed == ["block", "group"] * 2


def test_whoever_is_alone_at_the_gate_meets_no_launch():
    gate, order = Gate(), []

    def through(way, name):
        with way():
            order.append(name)

    for holding, waiting in ((gate.passing, gate.alone), (gate.alone, gate.passing)):
        with holding():
            (other := threading.Thread(target=through, args=(waiting, "second"))).start()
            other.join(0.2)
            order.append("first")
        other.join()
    with gate.alone():
        through(gate.passing, "its own")
    assert order == ["first", "second", "first", "second", "its own"]
