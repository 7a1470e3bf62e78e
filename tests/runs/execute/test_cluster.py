"""A scheduler, its workers and `nmmv`, each a process of its own on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, SpecCluster
from helpers import assert_same_run, scan, wait_for_a_checkpoint

import gpu_nmmv
from gpu_nmmv.runs.execute.cluster import one_worker_per_gpu

DASK = str(Path(sys.executable).with_name("dask"))
LONG = {"size": 2000, "beta": "0.1,1", "noise": "0.1:0.4:8", "realizations": 6, "burn_in": 500, "sweeps": 3000}
SCAN = "scan --network er:k=5 " + " ".join(f"--{name.replace('_', '-')} {value}" for name, value in LONG.items())


@contextmanager
def cluster(folder, workers):
    """Yields the address, then the scheduler's process and the workers'."""
    file, quiet = folder / "scheduler.json", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    processes = [subprocess.Popen([DASK, "scheduler", "--port=0", *local], **quiet)]
    try:
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().strip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        for _ in range(workers):
            processes.append(subprocess.Popen([DASK, "worker", "--no-nanny", "--nthreads=1", *local], **quiet))
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def start(line):
    command = [sys.executable, "-m", "gpu_nmmv", *line.split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process, status=0):
    out, notices = process.communicate(timeout=300)
    assert process.returncode == status, notices
    assert "Traceback" not in notices
    return out + notices


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scan(path := tmp_path_factory.mktemp("whole"), **LONG)
    return path


def test_every_command_and_flag_with_a_worker_and_then_the_scheduler_killed(tmp_path, whole):
    with cluster(tmp_path, 2) as (address, scheduler, victim, _):
        flags = f"--scheduler {address} --backend cpu --threads 2 --checkpoint-every 0.05"
        running = start(f"{SCAN} {flags} --no-progress --keep-state --out {tmp_path}/killed")
        wait_for_a_checkpoint(tmp_path / "killed", set())
        victim.kill()
        assert gpu_nmmv.status(tmp_path / "killed")["done"][0] < 1
        assert "2 Dask workers" in finish(running)
        assert_same_run(whole, tmp_path / "killed")

        assert "partial" in finish(start(f"{SCAN} {flags} --shard 1/2 --max-time 0.001 --out {tmp_path}/cut"))
        assert "complete" in finish(start(f"resume {tmp_path}/cut --scheduler {address} --shard 0/1 --progress"))
        assert_same_run(whole, tmp_path / "cut")

        search = "--network rr:k=6 --size 30,120 --regime standard --tolerance 0.01"
        finish(start(f"phase-diagram {search} {flags} --budget 5m --out {tmp_path}/search"))
        local = gpu_nmmv.phase_diagram(
            "rr:k=6", size="30,120", regime="standard", tolerance=0.01, out=tmp_path / "local"
        )
        pd.testing.assert_frame_equal(local, gpu_nmmv.critical(tmp_path / "search"), check_exact=True)

        finish(start(f"phase-diagram --network rr --vary k=8,12 --regime standard {flags} --out {tmp_path}/state"))
        local = gpu_nmmv.phase_diagram("rr", vary={"k": [8, 12]}, regime="standard")
        assert set(local["method"]) == {"equation of state"}
        pd.testing.assert_frame_equal(local, gpu_nmmv.critical(tmp_path / "state"), check_exact=True)

        with Client(address, set_as_default=False) as client:
            for name, how in (("client", {"scheduler": client}), ("here", {})):
                scan(tmp_path / name, backend="numpy", size=20, **how)
        assert_same_run(tmp_path / "client", tmp_path / "here")

        running = start(f"{SCAN} {flags} --sweeps 10000000 --out {tmp_path}/orphan")
        wait_for_a_checkpoint(tmp_path / "orphan", set())
        scheduler.kill()
        assert "scheduler is gone" in finish(running, status=1)


def test_each_gpu_gets_a_worker_on_loopback(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with SpecCluster(**one_worker_per_gpu(2)) as cluster, Client(cluster, set_as_default=False) as client:
        seen = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
        assert sorted(seen.values()) == ["3", "5"]
        assert all(address.startswith("tcp://127.0.0.1:") for address in [*seen, cluster.scheduler_address])
