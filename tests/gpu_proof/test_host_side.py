"""The host's part of the CUDA backend: choosing a device, a kernel and the size of a batch, in whole scans."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_same_run, batch_of, random_graph, scan, started

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda import backend as backend_module
from gpu_nmmv.engine.cuda.backend import CudaBackend
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.execute.cluster import groups_per_job
from gpu_proof.stand_in import emulated

TINY = {"size": 40, "burn_in": 2, "sweeps": 4, "bin_sweeps": 2, "noise": "0.1,0.3"}


def last_advancing_launch(machine):
    return [launch for launch in machine.launches if not launch.name.endswith("agents")][-1]


def test_a_scan_begun_on_the_cpu_goes_on_on_the_gpu(tmp_path):
    scan(tmp_path / "cpu", **TINY | {"sweeps": 9})
    scan(tmp_path / "both", **TINY)
    with emulated() as machine:
        scan(tmp_path / "both", **TINY | {"sweeps": 9, "backend": "auto"})
    assert last_advancing_launch(machine).blocks == 16  # one launch has every β, noise and realization
    assert_same_run(tmp_path / "cpu", tmp_path / "both")


@pytest.mark.gpu
def test_a_scan_on_a_real_gpu_equals_one_on_the_cpu(tmp_path):
    for backend in ("cpu", "cuda"):
        scan(tmp_path / backend, "rr:k=20", size="1000,10000", repeats=20, backend=backend)
    assert_same_run(tmp_path / "cpu", tmp_path / "cuda")


def test_a_device_that_does_not_exist_is_refused(nmmv):
    with emulated(devices=2):
        assert "no GPU number 2" in nmmv("bench --backend cuda --device 2", status=2).stderr


@pytest.fixture
def without_self_check(monkeypatch):
    """Skip the self-check, for which the devices of these tests have too little memory."""
    monkeypatch.setattr(CudaBackend, "check", lambda *_, **__: None)


def test_batches_are_halved_when_memory_runs_out(tmp_path, caplog, without_self_check):
    scan(tmp_path / "cpu", **TINY)
    with emulated(memory=14000) as machine:
        machine.claimed_free_bytes = 2**32  # as if another program took the memory after the backend had asked
        scan(tmp_path / "gpu", **TINY, backend="cuda")
    assert "trying half" in caplog.text
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


def test_a_scan_is_refused_if_not_even_one_group_fits(tmp_path, without_self_check):
    with emulated(memory=100), pytest.raises(gpu_nmmv.InputError, match="too big for this device"):
        scan(tmp_path, **TINY, backend="cuda")


@pytest.fixture
def scheduler():
    """Yield the scheduler's kernel on the stand-in, and arguments of the correct types for it."""
    with emulated():
        gpu = open_backend("cuda").gpu
        with gpu.cupy.cuda.Stream(non_blocking=True):
            arrays = [gpu.cupy.empty(4, dtype) for dtype in ("u8", "u8", "u8", "u4", "u2", "u4", "u2")]
            arguments = (np.uint64(0), np.uint32(1), np.uint32(1), *arrays, np.uint32(1), np.uint32(1))
            yield gpu.module.get_function("schedule_16"), arguments


def test_the_stand_in_refuses_wrong_arguments(scheduler):
    kernel, arguments = scheduler
    first_window, windows, *middle, steps, level_ends, conflict_offset, slots = arguments
    one_too_few = arguments[1:]
    python_integer = (0, *arguments[1:])
    scalars_swapped = (windows, first_window, *arguments[2:])
    arrays_swapped = (first_window, windows, *middle, level_ends, steps, conflict_offset, slots)
    for wrong_arguments in (one_too_few, python_integer, scalars_swapped, arrays_swapped):
        with pytest.raises(AssertionError, match="argument"):
            kernel((1,), (32,), wrong_arguments)


def test_the_stand_in_refuses_more_shared_memory_than_a_kernel_has_opted_in_to(scheduler):
    kernel, arguments = scheduler
    with pytest.raises(AssertionError, match="opt-in"):
        kernel((1,), (32,), arguments, shared_mem=50000)


def break_all_windows_but_the_first(source):
    return source.replace("draw_site(window.first_step + position,", "draw_site(position,")


def test_auto_falls_back_to_the_cpu_for_a_bug_that_only_a_larger_job_meets(tmp_path, caplog):
    caplog.set_level("INFO")
    job = TINY | {"size": "40,2100"}
    scan(tmp_path / "cpu", **job)
    with emulated(edit=break_all_windows_but_the_first):
        scan(tmp_path / "auto", **job, backend="auto")
    assert "Backend: cuda" in caplog.text
    assert "Falling back to the CPU, because block_16_shared gave a wrong result" in caplog.text
    assert_same_run(tmp_path / "cpu", tmp_path / "auto")


def test_cuda_stops_for_a_bug_that_only_a_larger_job_meets(tmp_path):
    with emulated(edit=break_all_windows_but_the_first), pytest.raises(gpu_nmmv.InputError, match="wrong result"):
        scan(tmp_path, **TINY | {"size": "40,2100"}, backend="cuda")


@pytest.fixture
def always_timed(monkeypatch):
    """Let the backend time both kernels even for the shortest batch."""
    monkeypatch.setattr(backend_module, "MIN_UPDATES_FOR_TIMING", 0)


@pytest.mark.parametrize(
    ("slow_kernel", "requested", "expected"),
    [("block", "auto", "group"), ("group", "auto", "block"), ("block", "block", "block"), ("group", "group", "group")],
)
def test_a_long_job_takes_the_faster_kernel_unless_one_is_forced(
    tmp_path, monkeypatch, always_timed, slow_kernel, requested, expected
):
    job = TINY | {"repeats": 4, "draws": "pairwise", "realizations": 1}
    clock = SimpleNamespace(seconds=0.0)
    launch = CudaSession._launch

    def timed_launch(self, *arguments):
        kernel = "group" if self.layout.by_team else "block"
        clock.seconds += 2 if kernel == slow_kernel else 1
        launch(self, *arguments)

    scan(tmp_path / "cpu", **job)
    monkeypatch.setattr(backend_module, "time", SimpleNamespace(perf_counter=lambda: clock.seconds))
    monkeypatch.setattr(CudaSession, "_launch", timed_launch)
    with emulated() as machine:
        scan(tmp_path / "gpu", **job, backend="cuda", device=1, gpu_kernel=requested)
    assert last_advancing_launch(machine).name.startswith("block") == (expected == "block")
    assert machine.opened_devices == {1}  # timing, too, leaves the other GPUs alone
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


@pytest.fixture
def timings(monkeypatch, always_timed):
    """Return a list that gets the kernel and the number of replicas of each timing. Nothing is really timed."""
    recorded = []

    def record(self, kernel, sample):
        recorded.append((kernel, len(sample.ids)))
        return 1

    monkeypatch.setattr(CudaBackend, "_measure_rate", record)
    return recorded


def test_kernels_are_timed_again_only_for_another_degree(timings):
    with emulated():
        backend = open_backend("cuda")
        for edges in (100, 100, 1500):
            batch = batch_of([random_graph(100, edges)], [32])
            backend.load(batch, started(batch))
    assert [kernel for kernel, _ in timings] == ["block", "group"] * 2


def test_kernels_are_timed_on_no_more_replicas_than_fill_the_device(timings):
    batch = batch_of([random_graph(9, 20)] * 100, [64] * 100)
    with emulated(gpu="T4"):  # which has 40 multiprocessors
        open_backend("cuda").load(batch, started(batch))
    assert [replicas for _, replicas in timings] == [40 * 64] * 2


@pytest.mark.parametrize(("teams", "by_team"), [(4, False), (60, True)])
def test_teams_that_are_too_few_for_the_multiprocessors_go_to_the_block_kernel(teams, by_team):
    batch = batch_of([random_graph(9, 20, seed) for seed in range(teams)], [32] * teams)
    with emulated():
        layout = open_backend("cuda").load(batch, started(batch)).layout
    assert layout.kind in (("group", "alone") if by_team else ("block",))


def test_small_jobs_are_on_the_device_together(tmp_path, monkeypatch):
    job = TINY | {"size": "20,30,40"}
    all_three_sizes = threading.Barrier(3)
    stride = JobRunner.stride

    def stride_once_all_are_loaded(self):
        if self._state.sweep == 0:
            all_three_sizes.wait(timeout=60)
        return stride(self)

    scan(tmp_path / "cpu", **job)
    monkeypatch.setattr(JobRunner, "stride", stride_once_all_are_loaded)
    with emulated():
        scan(tmp_path / "gpu", **job, backend="cuda")
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


def test_a_large_scan_is_cut_into_batches_that_each_fill_the_device():
    with emulated(gpu="H100", memory=80 * 2**30):
        preferred = open_backend("cuda").preferred_batch_size(3 * 10**6, 64)
    assert 64 * preferred.groups == preferred.replicas_to_fill
    assert preferred.full_batches_held >= 2


def test_a_cluster_does_not_cut_a_gpus_work_below_what_fills_it():
    with emulated():
        preferred = open_backend("cuda").preferred_batch_size(10**5, 1)
    assert 64 * groups_per_job(preferred, 64, groups=200, slots=4) >= preferred.replicas_to_fill > 4000
    assert groups_per_job(open_backend("cpu", 1).preferred_batch_size(10**5, 1), 64, groups=200, slots=4) == 12
