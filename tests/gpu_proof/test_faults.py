"""Each way in which CUDA fails gets its own advice, and a device that is lost leaves nothing broken behind."""

import gc
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import assert_same_run, scan

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute import cluster
from gpu_proof.stand_in import CUDARuntimeError, emulated

JOB = {"size": "30,40", "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "burn_in": 2, "sweeps": 6}

SCAN_COMMAND = "scan --network square --side 4 --beta 1 --noise 0.1 --sweeps 10 --out run"

SYSTEM_FAULTS = [
    ("context", 2, "no free memory.*nvidia-smi"),
    ("stream", 2, "no free memory.*nvidia-smi"),
    ("count", 803, "do not match.*reboot"),
    ("context", 803, "do not match.*reboot"),
    ("context", 46, "reserved for another process"),
    ("context", 700, "in a new process"),
]
"""The operation that fails, CUDA's status, and the advice that the user should get."""

WORKER_PRELOAD = """
import pathlib, sys
sys.path.insert(0, {tests!r})
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_proof.stand_in import emulated

def dask_setup(worker):
    worker.stand_in = emulated()  # the worker keeps this context, so that it is never closed
    machine = worker.stand_in.__enter__()
    launch = CudaSession._launch
    marker = pathlib.Path({marker!r})

    def failing_launch(self, *arguments):
        if self.layout.nodes == 40 and marker.exists():
            marker.unlink()
            machine.emulator.close()
        launch(self, *arguments)

    CudaSession._launch = failing_launch
"""
"""This gives a Dask worker an emulated device, which dies once for each time that a marker file is created."""


def cupy_with(count_devices):
    """Return an imitation of CuPy that can do nothing but count devices with this function."""
    return SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=count_devices)))


def fail_for_lack_of_a_driver():
    raise CUDARuntimeError(35)


MISSING_GPUS = {
    "pip install": None,
    "driver": cupy_with(fail_for_lack_of_a_driver),
    "CUDA_VISIBLE_DEVICES": cupy_with(lambda: 0),
}
"""By a word of the advice, what importing CuPy gives if CuPy, the driver or a device is missing."""


@pytest.mark.parametrize("advice", MISSING_GPUS)
def test_cuda_says_what_is_missing_before_it_writes_anything(nmmv, monkeypatch, tmp_path, advice):
    monkeypatch.setitem(sys.modules, "cupy", MISSING_GPUS[advice])
    assert advice in nmmv(f"{SCAN_COMMAND} --backend cuda", status=2).stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("advice", MISSING_GPUS)
def test_auto_mentions_a_missing_gpu_only_where_a_driver_is_installed(nmmv, monkeypatch, tmp_path, advice):
    monkeypatch.setitem(sys.modules, "cupy", MISSING_GPUS[advice])
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Falling back" not in nmmv(f"{SCAN_COMMAND} --backend auto").stderr
    (tmp_path / "nvidia-smi").touch(0o755)
    assert "Falling back to the CPU" in nmmv(f"{SCAN_COMMAND} --backend auto").stderr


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
    packages = [SimpleNamespace(metadata={"Name": name}) for name in installed]
    monkeypatch.setattr(faults, "distributions", lambda: packages)
    assert advice in faults.install_advice()


def test_a_device_that_is_too_old_for_the_compiler_is_refused_with_advice():
    with emulated() as machine:
        machine.capability = "70"
        with pytest.raises(gpu_nmmv.InputError, match=r"too old for NVRTC 13.*cuda12"):
            open_backend("cuda")


@pytest.mark.parametrize(("operation", "status", "advice"), SYSTEM_FAULTS)
def test_no_package_is_advised_for_a_fault_of_the_system(operation, status, advice):
    with emulated() as machine:
        machine.failing[operation] = status
        with pytest.raises(gpu_nmmv.InputError, match=advice) as raised:
            open_backend("cuda")
    assert "pip" not in str(raised.value)


@pytest.mark.parametrize(("operation", "status"), [(operation, status) for operation, status, _ in SYSTEM_FAULTS])
def test_auto_takes_the_cpu_after_a_fault_of_the_system(operation, status):
    with emulated() as machine:
        machine.failing[operation] = status
        assert open_backend("auto").name == "cpu"


def test_a_lost_device_leaves_no_destructor_to_print_a_traceback(tmp_path, monkeypatch):
    launch = CudaSession._launch

    def failing_launch(self, *arguments):
        if self.layout.nodes == 40:
            machine.emulator.close()
        launch(self, *arguments)

    monkeypatch.setattr(CudaSession, "_launch", failing_launch)
    with emulated() as machine:
        backend = open_backend("cuda")
        unrelated_stream = backend.gpu.cupy.cuda.Stream(non_blocking=True)
        with pytest.raises(gpu_nmmv.InputError, match="in a new process"):
            scan(tmp_path, **JOB, backend="cuda")
        with pytest.raises(gpu_nmmv.InputError, match="in a new process"):
            backend.gpu.free_bytes()
        del backend, unrelated_stream
        gc.collect()
        assert machine.failed_destructors == ["Stream"]  # only that of the stream which the backend did not open


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """Yield a `client` of a cluster with one worker, whose device dies once whenever the file `marker` is created.

    `expected` is the run that `JOB` gives on the CPU.
    """
    from distributed import Client, Nanny, Scheduler, SpecCluster  # imported here, so that the GPU tests need no Dask

    folder = tmp_path_factory.mktemp("dask")
    scan(folder / "cpu", **JOB)
    marker = folder / "dies"
    preload = folder / "dies_once.py"
    preload.write_text(WORKER_PRELOAD.format(tests=str(Path(__file__).parents[1]), marker=str(marker)))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    scheduler = {"cls": Scheduler, "options": local | {"port": 0}}
    worker = {"cls": Nanny, "options": local | {"nthreads": 1, "preload": [str(preload)]}}
    with SpecCluster({0: worker}, scheduler) as running, Client(running, set_as_default=False) as client:
        yield SimpleNamespace(client=client, marker=marker, expected=folder / "cpu")


@pytest.mark.parametrize("backend", ["cuda", "auto"])
def test_a_dask_worker_that_loses_its_device_is_restarted(tmp_path, caplog, dask, backend):
    dask.marker.touch()
    scan(tmp_path, **JOB, backend=backend, scheduler=dask.client)
    assert not dask.marker.exists()
    assert caplog.text.count("Restarting the Dask worker") == 1
    assert_same_run(dask.expected, tmp_path)


def test_a_dask_worker_that_may_not_be_restarted_can_go_on_only_with_its_cpu(tmp_path, monkeypatch, caplog, dask):
    """This test leaves the worker without a device, so it has to be the last that uses the cluster."""
    monkeypatch.setattr(cluster, "MOST_RESTARTS", 0)
    dask.marker.touch()
    with pytest.raises(gpu_nmmv.InputError, match="restart the Dask worker"):
        scan(tmp_path, **JOB, backend="cuda", scheduler=dask.client)
    scan(tmp_path, **JOB, backend="auto", scheduler=dask.client)
    assert caplog.text.count("uses its CPU until you restart it") == 1
    assert_same_run(dask.expected, tmp_path)
