import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_same_run, scan

import gpu_nmmv
from gpu_nmmv.backends import open_backend
from gpu_nmmv.backends.cuda.backend import CudaBackend
from gpu_proof.stand_in import emulated

TINY = {"size": 40, "burn_in": 2, "sweeps": 4, "bin_sweeps": 2, "noise": "0.1,0.3"}


def test_a_scan_begun_on_the_cpu_goes_on_on_the_gpu(tmp_path):
    scan(tmp_path / "cpu", **TINY | {"sweeps": 9})
    scan(tmp_path / "both", **TINY)
    with emulated() as machine:
        scan(tmp_path / "both", **TINY | {"sweeps": 9, "backend": "auto"})
    assert machine.launches[-1].blocks == 16  # one launch for every β, noise and realization
    assert_same_run(tmp_path / "cpu", tmp_path / "both")


@pytest.mark.gpu
def test_a_scan_on_a_real_gpu(tmp_path):
    for backend in ("cpu", "cuda"):
        scan(tmp_path / backend, "rr:k=20", size="1000,10000", repeats=20, backend=backend)
    assert_same_run(tmp_path / "cpu", tmp_path / "cuda")


def test_batches_are_halved_when_memory_runs_out(tmp_path, caplog, monkeypatch):
    scan(tmp_path / "cpu", **TINY)
    monkeypatch.setattr(CudaBackend, "_check", lambda self: None)
    with emulated(memory=13000) as machine:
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
        with backend.device:
            kernel = backend.module.get_function("schedule_16")
            arrays = [backend.cupy.empty(4, kind) for kind in ("u8", "u8", "u8", "u4", "u4", "u2", "u4", "u2")]
            right = (np.uint64(0), *[np.uint32(1)] * 3, *arrays)
            for wrong in (
                right[1:],
                (0, *right[1:]),
                (right[1], right[0], *right[2:]),
                (*right[:-2], *right[:-3:-1]),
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
    assert "Falling back to the CPU" in nmmv(f"{line} auto").stderr


def test_doctor_checks_each_device(nmmv, monkeypatch):
    from gpu_nmmv.api import checks

    bench, matches = checks.bench, checks.matches_reference
    monkeypatch.setattr(
        checks,
        "bench",
        lambda **options: bench(**options | {"seconds": 0.01}, size=30, replicas=2, realizations=1),
    )
    monkeypatch.setattr(checks, "matches_reference", lambda backend, *_: matches(backend))
    with emulated(devices=2):
        report = nmmv.table("doctor").set_index("item")
        assert "no GPU number 2" in nmmv("bench --backend cuda --device 2", status=2).stderr
    assert report["status"][["cpu backend", "cuda device 0", "cuda device 1"]].tolist() == ["ok"] * 3
    with emulated(edit=lambda source: source.replace(" && !blocked", "")):
        assert "wrong result" in nmmv("doctor", status=1).stdout
