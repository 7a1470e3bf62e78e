import re
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import advanced, assert_same_run, batch_of, random_graph, scan, started

import gpu_nmmv
from gpu_nmmv.api import doctor
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda import backend as backend_module
from gpu_nmmv.engine.cuda import device, trial
from gpu_nmmv.engine.cuda.backend import CudaBackend
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute.cluster import piece
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_proof import stand_in
from gpu_proof.stand_in import emulated

TINY = {"size": 40, "burn_in": 2, "sweeps": 4, "bin_sweeps": 2, "noise": "0.1,0.3"}


def last_advance(machine):
    return [launch for launch in machine.launches if not launch.name.endswith("agents")][-1]


def test_a_scan_begun_on_the_cpu_goes_on_on_the_gpu(tmp_path):
    scan(tmp_path / "cpu", **TINY | {"sweeps": 9})
    scan(tmp_path / "both", **TINY)
    with emulated() as machine:
        scan(tmp_path / "both", **TINY | {"sweeps": 9, "backend": "auto"})
    assert last_advance(machine).blocks == 16  # one launch for every β, noise and realization
    assert_same_run(tmp_path / "cpu", tmp_path / "both")


@pytest.mark.gpu
def test_a_scan_on_a_real_gpu(tmp_path):
    for backend in ("cpu", "cuda"):
        scan(tmp_path / backend, "rr:k=20", size="1000,10000", repeats=20, backend=backend)
    assert_same_run(tmp_path / "cpu", tmp_path / "cuda")


def test_batches_are_halved_when_memory_runs_out(tmp_path, caplog, monkeypatch):
    scan(tmp_path / "cpu", **TINY)
    monkeypatch.setattr(CudaBackend, "check", lambda *_, **__: None)
    with emulated(memory=14000) as machine:
        machine.claimed_free = 2**32  # as if another program took the memory after we looked
        scan(tmp_path / "gpu", **TINY, backend="cuda")
        assert "trying half" in caplog.text
        machine.memory = 100
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")
    with emulated(memory=100), pytest.raises(gpu_nmmv.InputError, match="too big for this device"):
        scan(tmp_path / "never", **TINY, backend="cuda")


def test_the_stand_in_refuses_wrong_arguments():
    with emulated():
        backend = open_backend("cuda")
        with backend.gpu.cupy.cuda.Stream(non_blocking=True):
            kernel = backend.gpu.module.get_function("schedule_16")
            arrays = [backend.gpu.cupy.empty(4, kind) for kind in ("u8", "u8", "u8", "u4", "u2", "u4", "u2")]
            right = (np.uint64(0), np.uint32(1), np.uint32(1), *arrays, np.uint32(1))
            for wrong in (
                right[1:],
                (0, *right[1:]),
                (right[1], right[0], *right[2:]),
                (*right[:-3], right[-2], right[-3], right[-1]),
            ):
                with pytest.raises(AssertionError, match="argument"):
                    kernel((1,), (32,), wrong)
            with pytest.raises(AssertionError, match="opt-in"):
                kernel((1,), (32,), right, shared_mem=50000)


class NoDriver(Exception):
    status = 35


def no_driver():
    raise NoDriver


@pytest.mark.parametrize(
    ("cupy", "cause"),
    [
        (None, "pip install"),
        (SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=no_driver))), "driver"),
        (
            SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 0))),
            "CUDA_VISIBLE_DEVICES",
        ),
    ],
)
def test_without_a_gpu(nmmv, monkeypatch, tmp_path, cupy, cause):
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    line = "scan --network square --side 4 --beta 1 --noise 0.1 --sweeps 10 --out run --backend"
    assert cause in nmmv(f"{line} cuda", status=2).stderr
    assert not (tmp_path / "run").exists()
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Falling back" not in nmmv(f"{line} auto").stderr
    (tmp_path / "nvidia-smi").touch(0o755)
    assert "Falling back to the CPU" in nmmv(f"{line} auto").stderr


def test_doctor_checks_and_times_each_device(nmmv, monkeypatch):
    bench = doctor.bench
    tiny = {"seconds": 0.01, "size": 30, "replicas": 2, "realizations": 1}
    monkeypatch.setattr(doctor, "bench", lambda **options: bench(**options | tiny))
    monkeypatch.setattr(trial, "TRIAL_NODES", (0,))
    with emulated(devices=2):
        report = nmmv.table("doctor").set_index("item")
        assert "no GPU number 2" in nmmv("bench --backend cuda --device 2", status=2).stderr
    assert report["status"][["cpu backend", "cuda device 0", "cuda device 1"]].tolist() == ["ok"] * 3
    assert re.search(r"block .* × CPU.*group .* × CPU", report["detail"]["cuda speed 1, N=500"])
    with emulated(edit=lambda source: source.replace("on_site + on_neighbours", "on_site")):
        assert "wrong result" in nmmv("doctor", status=1).stdout


def test_doctor_can_be_told_to_fail_without_a_gpu(nmmv, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(doctor, "_check_cpu", lambda: "")
    assert re.search(r"cuda backend +unavailable", nmmv("doctor").stdout)
    assert re.search(r"cuda backend +FAILED", nmmv("doctor --backend cuda", status=1).stdout)


def test_doctor_prints_each_row_when_it_is_known(nmmv, monkeypatch):
    def interrupted():
        raise KeyboardInterrupt

    monkeypatch.setattr(doctor, "_check_cpu", interrupted)
    assert "numpy backend" in nmmv("doctor", status=130).stdout


@pytest.mark.parametrize(
    ("installed", "advice"),
    [
        ([], 'pip install ".[cuda12]", whatever'),
        (
            ["cupy_cuda13x"],
            'keep cupy-cuda13x, and add its compiler: in the project\'s folder, run pip install ".[cuda13]"',
        ),
        (["cupy", "cupyx-tools"], "add no other CuPy"),
        (["cupy-cuda12x", "cupy-cuda13x"], "pip uninstall cupy-cuda12x cupy-cuda13x"),
    ],
)
def test_advice_never_adds_a_second_cupy(monkeypatch, installed, advice):
    monkeypatch.setattr(
        device, "distributions", lambda: [SimpleNamespace(metadata={"Name": name}) for name in installed]
    )
    assert advice in device.install_advice()


def test_a_device_too_old_for_its_compiler_is_told_so():
    with emulated() as machine:
        machine.capability = "70"
        with pytest.raises(gpu_nmmv.InputError, match=r"too old for NVRTC 13.*cuda12"):
            open_backend("cuda")


def test_a_fault_that_only_a_larger_job_meets_falls_back_to_the_cpu(tmp_path, caplog):
    def second_window_wrong(source):
        return source.replace("site_of(window.first + place,", "site_of(place,")

    caplog.set_level("INFO")
    job = TINY | {"size": "40,2100"}
    scan(tmp_path / "cpu", **job)
    with emulated(edit=second_window_wrong):
        scan(tmp_path / "auto", **job, backend="auto")
        with pytest.raises(gpu_nmmv.InputError, match="wrong result"):
            scan(tmp_path / "cuda", **job, backend="cuda")
    assert "Backend: cuda" in caplog.text
    assert "Falling back to the CPU, because block_16_shared gave a wrong result" in caplog.text
    assert_same_run(tmp_path / "cpu", tmp_path / "auto")


@pytest.mark.parametrize("slow", ["block", "group"])
def test_a_long_job_takes_the_kernel_that_is_timed_faster(tmp_path, monkeypatch, slow):
    job, clock, launch = TINY | {"repeats": 4, "draws": "pairwise", "realizations": 1}, [0.0], CudaSession._launch

    def timed_launch(self, *arguments):
        clock[0] += 1 + ((self.layout.kind == "block") == (slow == "block"))
        launch(self, *arguments)

    scan(tmp_path / "cpu", **job)
    monkeypatch.setattr(backend_module, "LONG_JOB", 0)
    monkeypatch.setattr(backend_module, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(CudaSession, "_launch", timed_launch)
    with emulated() as machine:
        scan(tmp_path / "gpu", **job, backend="cuda", device=1)
        assert last_advance(machine).name.startswith("block") == (slow == "group")
        scan(tmp_path / "forced", **job, backend="cuda", device=1, gpu_kernel=slow)
        assert last_advance(machine).name.startswith("block") == (slow == "block")
    assert machine.contexts == {1}
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")
    assert_same_run(tmp_path / "cpu", tmp_path / "forced")


def test_small_jobs_are_on_the_device_together(tmp_path, monkeypatch):
    job, together, stride = TINY | {"size": "20,30,40"}, threading.Barrier(3), JobRunner.stride

    def stride_with_the_others(self):
        if not self._state.sweep:
            together.wait(timeout=60)
        return stride(self)

    scan(tmp_path / "cpu", **job)
    monkeypatch.setattr(JobRunner, "stride", stride_with_the_others)
    with emulated():
        scan(tmp_path / "gpu", **job, backend="cuda")
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


@pytest.mark.parametrize("kernel", ["block", "group"])
def test_looks_at_the_balance_stay_on_the_device(monkeypatch, kernel):
    batch, copies, get = batch_of([random_graph(40, 90)], [3], sweeps=7, looks=2), [], stand_in.Array.get
    with emulated():
        session = open_backend("cuda", gpu_kernel=kernel).load(batch, state := started(batch))
        monkeypatch.setattr(stand_in.Array, "get", lambda self: copies.append(self) or get(self))
        session.advance(0, batch.clock.end)
        assert not copies
        session.store()
    assert state.balance.all()
    assert np.array_equal(state.balance, advanced(open_backend("numpy"), batch, started(batch)).balance)


@pytest.mark.parametrize(("teams", "kernel"), [(4, "block"), (60, "group")])
def test_teams_too_few_for_the_processors_are_spread_over_them(teams, kernel):
    batch = batch_of([random_graph(9, 20, seed) for seed in range(teams)], [32] * teams)
    with emulated():
        assert open_backend("cuda").load(batch, started(batch)).layout.kind.replace("alone", "group") == kernel


def test_a_cluster_does_not_cut_a_gpus_work_below_what_fills_it():
    with emulated():
        liked = open_backend("cuda").appetite(10**5, 1)
    assert 64 * piece(liked, 64, groups=200, slots=4) >= liked.filled_by > 4000
    assert piece(open_backend("cpu", 1).appetite(10**5, 1), 64, groups=200, slots=4) == 12
