"""Each way in which CUDA fails gets its own advice, and a device that is lost leaves nothing broken behind."""

import gc
from pathlib import Path

import pytest
from helpers import assert_same_run, scan

import gpu_nmmv
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.runs.execute import cluster
from gpu_proof.stand_in import emulated

JOB = {"size": "30,40", "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "burn_in": 2, "sweeps": 6}

DIES_ONCE = """
import pathlib, sys
sys.path.insert(0, {tests!r})
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_proof.stand_in import emulated

def dask_setup(worker):
    worker.stand_in = emulated()  # kept, so that it is never left
    machine, launch, marker = worker.stand_in.__enter__(), CudaSession._launch, pathlib.Path({marker!r})

    def failing(self, *arguments):
        if self.layout.nodes == 40 and marker.exists():
            marker.unlink()
            machine.emulator.close()
        launch(self, *arguments)

    CudaSession._launch = failing
"""


@pytest.mark.parametrize(
    ("where", "status", "advice"),
    [
        ("context", 2, "no free memory.*nvidia-smi"),
        ("stream", 2, "no free memory.*nvidia-smi"),
        ("count", 803, "do not match.*reboot"),
        ("context", 803, "do not match.*reboot"),
        ("context", 46, "reserved for another process"),
        ("context", 700, "in a new process"),
    ],
)
def test_no_package_is_advised_for_a_fault_of_the_system(where, status, advice):
    with emulated() as machine:
        machine.failing[where] = status
        with pytest.raises(gpu_nmmv.InputError, match=advice) as raised:
            open_backend("cuda")
        assert "pip" not in str(raised.value)
        assert open_backend("auto").name == "cpu"


def test_a_lost_device_leaves_no_destructor_to_print_a_traceback(tmp_path, monkeypatch):
    launch = CudaSession._launch

    def failing(self, *arguments):
        if self.layout.nodes == 40:
            machine.emulator.close()
        launch(self, *arguments)

    monkeypatch.setattr(CudaSession, "_launch", failing)
    with emulated() as machine:
        backend = open_backend("cuda")
        unrelated = backend.gpu.cupy.cuda.Stream(non_blocking=True)
        with pytest.raises(gpu_nmmv.InputError, match="in a new process"):
            scan(tmp_path, **JOB, backend="cuda")
        with pytest.raises(gpu_nmmv.InputError, match="in a new process"):
            backend.gpu.free_bytes()
        del backend, unrelated
        gc.collect()
        assert machine.tracebacks == ["Stream"]  # only the one that is not ours


def test_a_dask_worker_that_loses_its_device_is_restarted(tmp_path, monkeypatch, caplog):
    from distributed import Client, Nanny, Scheduler, SpecCluster  # here, so that the GPU tests need no Dask

    scan(tmp_path / "cpu", **JOB)
    marker, preload = tmp_path / "dies", tmp_path / "dies_once.py"
    preload.write_text(DIES_ONCE.format(tests=str(Path(__file__).parents[1]), marker=str(marker)))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    scheduler = {"cls": Scheduler, "options": local | {"port": 0}}
    worker = {"cls": Nanny, "options": local | {"nthreads": 1, "preload": [str(preload)]}}
    with SpecCluster({0: worker}, scheduler) as running, Client(running, set_as_default=False) as client:
        for backend in ("cuda", "auto"):
            marker.touch()
            caplog.clear()
            scan(tmp_path / backend, **JOB, backend=backend, scheduler=client)
            assert (caplog.text.count("Restarting the Dask worker"), marker.exists()) == (1, False)
            assert_same_run(tmp_path / "cpu", tmp_path / backend)

        monkeypatch.setattr(cluster, "MOST_RESTARTS", 0)
        marker.touch()
        with pytest.raises(gpu_nmmv.InputError, match="restart the Dask worker"):
            scan(tmp_path / "kept", **JOB, backend="cuda", scheduler=client)
        scan(tmp_path / "kept", **JOB, backend="auto", scheduler=client)
        assert caplog.text.count("uses its CPU until you restart it") == 1
        assert_same_run(tmp_path / "cpu", tmp_path / "kept")
