"""Real processes, killed."""

import os
import random
import signal
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster, SpecCluster
from helpers import assert_same_run, scan

import gpu_nmmv
from gpu_nmmv.runs.cluster import one_worker_per_gpu

LONG = {"size": 2000, "beta": "0.1,1", "noise": "0.1:0.4:8", "realizations": 6, "burn_in": 1000, "sweeps": 5000}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scan(path := tmp_path_factory.mktemp("whole"), **LONG)
    return path


def wait_for_a_checkpoint(out, known):
    deadline = time.monotonic() + 120
    while not set(out.glob("states/*.npz")) - known:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_kills_at_random_moments(tmp_path, whole):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in LONG.items()]
    command = [sys.executable, "-m", "gpu_nmmv", "scan", "--network=er:k=5", *flags, f"--out={tmp_path}"]
    command += ["--backend=cpu", "--threads=1", "--checkpoint-every=0.01"]
    moments, done = random.Random(1), [0]
    for number, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        known = set(tmp_path.glob("states/*.npz"))
        process = subprocess.Popen(
            command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        wait_for_a_checkpoint(tmp_path, known)
        time.sleep(moments.uniform(0, 0.05))
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
        assert process.returncode == status
        done.append(gpu_nmmv.status(tmp_path)["done"][0])
        assert done[-2] < done[-1] < 1
    subprocess.run(command, check=True, capture_output=True)
    assert_same_run(whole, tmp_path)


def test_a_dask_cluster_that_loses_a_worker(tmp_path, whole):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        victim, when = min(client.run(os.getpid).values()), []

        def kill():
            wait_for_a_checkpoint(tmp_path, set())
            os.kill(victim, signal.SIGKILL)
            when.append(gpu_nmmv.status(tmp_path)["done"][0])

        killer = threading.Thread(target=kill)
        killer.start()
        scan(tmp_path, **LONG, scheduler=cluster.scheduler_address, checkpoint_every=0.2)
        killer.join()
        assert when[0] < 1
        assert_same_run(whole, tmp_path)

        scan(tmp_path / "client", **LONG, scheduler=client, max_time=0.5, checkpoint_every=0.1)
    gpu_nmmv.resume(tmp_path / "client", backend="cpu")
    assert_same_run(whole, tmp_path / "client")


def test_each_gpu_gets_a_worker_on_loopback(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with SpecCluster(**one_worker_per_gpu(2)) as cluster, Client(cluster) as client:
        seen = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
        assert sorted(seen.values()) == ["3", "5"]
        assert all(address.startswith("tcp://127.0.0.1:") for address in [*seen, cluster.scheduler_address])
