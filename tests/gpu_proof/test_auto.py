"""Whatever goes wrong with the device, the backend `auto` ends with the CPU's bits, and `cuda` with a message."""

import itertools
import math

import pandas as pd
import pytest
from helpers import assert_same_run, scan

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute import local
from gpu_nmmv.runs.execute.batch import job_runner
from gpu_proof.emulator import Emulator
from gpu_proof.stand_in import emulated

JOB = {"size": "30,40", "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "burn_in": 2, "sweeps": 6}
JOB |= {"observe": "m,persistence", "observe_at": "0,3"}


@pytest.fixture
def one_sweep_at_a_time(monkeypatch):
    """Let a run stop after every sweep, and save as often as `checkpoint_every` asks."""
    monkeypatch.setattr(job_runner, "STRIDE_SECONDS", 0)
    monkeypatch.setattr(local, "SAVING_SHARE", math.inf)


def kill_device_at(monkeypatch, fatal_request):
    """Let the device die at the allocation, copy or launch with this number. Return the counter of these requests."""
    counter = itertools.count()
    request = Emulator.request

    def counted_request(self, *words, **keywords):
        if next(counter) == fatal_request:
            self.close()
        return request(self, *words, **keywords)

    monkeypatch.setattr(Emulator, "request", counted_request)
    return counter


@pytest.mark.parametrize("checkpoint_every", [1e-9, 60])
def test_a_fault_at_any_moment_leaves_the_result_unchanged(
    tmp_path, monkeypatch, caplog, one_sweep_at_a_time, checkpoint_every
):
    scan(tmp_path / "cpu", **JOB)
    caplog.set_level("INFO")
    job = JOB | {"checkpoint_every": checkpoint_every}
    with monkeypatch.context() as patch, emulated():
        counter = kill_device_at(patch, fatal_request=None)
        scan(tmp_path / "without a fault", **job, backend="auto")
    assert "Falling back" not in caplog.text

    requests = next(counter)
    moments = range(0, requests - 60, requests // 14)  # the last requests only free memory
    for moment in moments:
        run = tmp_path / str(moment)
        with monkeypatch.context() as patch, emulated():
            kill_device_at(patch, moment)
            scan(run, **job, backend="auto")
        assert_same_run(tmp_path / "cpu", run)
        pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path / "cpu"), gpu_nmmv.observed(run))
    assert caplog.text.count("Falling back to the CPU") == len(moments)


@pytest.fixture
def job_that_fails_after_five_sweeps(monkeypatch, one_sweep_at_a_time):
    """Yield a job of eight sweeps, on an emulated device that fails in the sixth."""
    launch = CudaSession._launch

    def failing_launch(self, first_window, windows):
        if first_window == 5:
            raise RuntimeError("an illegal memory access was encountered")
        launch(self, first_window, windows)

    monkeypatch.setattr(CudaSession, "_launch", failing_launch)
    with emulated():
        yield JOB | {"size": 30, "observe": (), "observe_at": None, "checkpoint_every": 1e-9}


def test_auto_goes_on_from_the_last_checkpoint(tmp_path, updates, job_that_fails_after_five_sweeps):
    scan(tmp_path, **job_that_fails_after_five_sweeps, backend="auto")
    assert updates == [120] * 5 + [0] + [120] * 3


def test_cuda_stops_with_the_last_checkpoint_saved(tmp_path, job_that_fails_after_five_sweeps):
    with pytest.raises(gpu_nmmv.InputError, match=r"illegal memory access.*--backend cpu"):
        scan(tmp_path, **job_that_fails_after_five_sweeps, backend="cuda")
    assert gpu_nmmv.status(tmp_path)["done"].item() == 5 / 8


def test_a_device_with_little_free_memory_is_used_without_a_warning(caplog):
    with emulated(memory=600 * 2**20):
        assert open_backend("cuda").preferred_batch_size(2**20, 1).groups >= 300
    assert not caplog.text


def test_there_is_a_warning_if_too_few_replicas_fit(caplog):
    with emulated(memory=600 * 2**20):
        assert open_backend("cuda").preferred_batch_size(2**26, 1).groups == 5
    assert "holds 320 replicas at once" in caplog.text


def test_auto_says_why_it_passes_over_a_device_without_free_memory(tmp_path, caplog):
    caplog.set_level("INFO")
    with emulated(memory=0):
        scan(tmp_path, **JOB, backend="auto")
    assert "no free memory" in caplog.text


def test_cuda_refuses_a_device_without_free_memory(tmp_path):
    with emulated(memory=0), pytest.raises(gpu_nmmv.InputError, match="no free memory"):
        scan(tmp_path, **JOB, backend="cuda")


def test_a_size_for_which_the_device_has_no_room_goes_to_the_cpu(tmp_path, caplog):
    job = JOB | {"size": "30,20000"}
    scan(tmp_path / "cpu", **job)
    with emulated(memory=200_000):
        scan(tmp_path / "auto", **job, backend="auto")
    assert caplog.text.count("no room for replicas of 20000 nodes") == 1
    assert_same_run(tmp_path / "cpu", tmp_path / "auto")
