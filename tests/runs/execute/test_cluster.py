"""Runs on a Dask cluster, whose scheduler, workers and `nmmv` are each a process of its own on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd
import pytest
from distributed import Client, SpecCluster
from helpers import assert_same_run, scan, wait_for_a_checkpoint

import gpu_nmmv
from gpu_nmmv.runs.execute.cluster import one_worker_per_gpu

DASK = [sys.executable, "-m", "dask"]
LONG = {"size": 2000, "beta": "0.1,1", "noise": "0.1:0.4:8", "realizations": 6, "burn_in": 500, "sweeps": 3000}
LONG_SCAN = "scan --network er:k=5 " + " ".join(f"--{name.replace('_', '-')} {value}" for name, value in LONG.items())


class RunningCluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]

    @property
    def flags(self):
        return f"--scheduler {self.address} --backend cpu --threads 2 --checkpoint-every 0.05"


@contextmanager
def running_cluster(folder, worker_count):
    scheduler_file = folder / "scheduler.json"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    options = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    options.append(f"--scheduler-file={scheduler_file}")
    scheduler = subprocess.Popen([*DASK, "scheduler", "--port=0", *options], **quiet)
    workers = []
    try:
        deadline = time.monotonic() + 120
        while not (scheduler_file.exists() and scheduler_file.read_text().strip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        for _ in range(worker_count):
            workers.append(subprocess.Popen([*DASK, "worker", "--no-nanny", "--nthreads=1", *options], **quiet))
        address = json.loads(scheduler_file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(worker_count, timeout=120)
        yield RunningCluster(address, scheduler, workers)
    finally:
        for process in [scheduler, *workers]:
            process.kill()
            process.wait()


def start_nmmv(arguments):
    command = [sys.executable, "-m", "gpu_nmmv", *arguments.split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def output_of(process, status=0):
    """Wait for a command, check its exit status, and return all that it has printed."""
    stdout, stderr = process.communicate(timeout=300)
    assert process.returncode == status, stderr
    assert "Traceback" not in stderr
    return stdout + stderr


@pytest.fixture(scope="module")
def local_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("local")
    scan(path, **LONG)
    return path


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Yield a cluster of two workers. One test kills a worker, and the other tests pass with one worker or two."""
    with running_cluster(tmp_path_factory.mktemp("cluster"), worker_count=2) as running:
        yield running


def test_a_scan_survives_the_loss_of_a_worker(tmp_path, cluster, local_run):
    command = start_nmmv(f"{LONG_SCAN} {cluster.flags} --no-progress --keep-state --out {tmp_path}")
    wait_for_a_checkpoint(tmp_path, set())
    cluster.workers[0].kill()
    assert gpu_nmmv.status(tmp_path)["done"][0] < 1
    assert "2 Dask workers" in output_of(command)
    assert_same_run(local_run, tmp_path)


def test_a_shard_that_ran_out_of_time_is_resumed_to_the_whole_run(tmp_path, cluster, local_run):
    stopped = start_nmmv(f"{LONG_SCAN} {cluster.flags} --shard 1/2 --max-time 0.001 --out {tmp_path}")
    assert "partial" in output_of(stopped)
    resumed = start_nmmv(f"resume {tmp_path} --scheduler {cluster.address} --shard 0/1 --progress")
    assert "complete" in output_of(resumed)
    assert_same_run(local_run, tmp_path)


def test_a_search_on_given_sizes_equals_a_local_one(tmp_path, cluster):
    search = "--network rr:k=6 --size 30,120 --regime standard --tolerance 0.01"
    output_of(start_nmmv(f"phase-diagram {search} {cluster.flags} --budget 5m --out {tmp_path}/cluster"))
    expected = gpu_nmmv.phase_diagram(
        "rr:k=6", size="30,120", regime="standard", tolerance=0.01, out=tmp_path / "local"
    )
    pd.testing.assert_frame_equal(expected, gpu_nmmv.critical(tmp_path / "cluster"), check_exact=True)


def test_a_study_by_the_equation_of_state_equals_a_local_one(tmp_path, cluster):
    study = "--network rr --vary k=8,12 --regime standard"
    output_of(start_nmmv(f"phase-diagram {study} {cluster.flags} --out {tmp_path}"))
    expected = gpu_nmmv.phase_diagram("rr", vary={"k": [8, 12]}, regime="standard")
    assert set(expected["method"]) == {"equation of state"}
    pd.testing.assert_frame_equal(expected, gpu_nmmv.critical(tmp_path), check_exact=True)


def test_a_client_can_be_given_as_the_scheduler(tmp_path, cluster):
    with Client(cluster.address, set_as_default=False) as client:
        scan(tmp_path / "cluster", backend="numpy", size=20, scheduler=client)
        scan(tmp_path / "local", backend="numpy", size=20)
    assert_same_run(tmp_path / "cluster", tmp_path / "local")


def test_a_command_reports_that_its_scheduler_is_gone(tmp_path):
    with running_cluster(tmp_path, worker_count=1) as doomed:
        command = start_nmmv(f"{LONG_SCAN} {doomed.flags} --sweeps 10000000 --out {tmp_path}/run")
        wait_for_a_checkpoint(tmp_path / "run", set())
        doomed.scheduler.kill()
        assert "scheduler is gone" in output_of(command, status=1)


def test_each_gpu_gets_a_worker_on_loopback(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with SpecCluster(**one_worker_per_gpu(2)) as gpu_cluster, Client(gpu_cluster, set_as_default=False) as client:
        gpu_by_address = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
        assert sorted(gpu_by_address.values()) == ["3", "5"]
        addresses = [*gpu_by_address, gpu_cluster.scheduler_address]
        assert all(address.startswith("tcp://127.0.0.1:") for address in addresses)
