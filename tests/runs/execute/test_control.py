"""Real processes, killed."""

import random
import signal
import subprocess
import sys
import time

import pytest
from helpers import assert_same_run, scan, wait_for_a_checkpoint

import gpu_nmmv

LONG = {"size": 2000, "beta": "0.1,1", "noise": "0.1:0.4:8", "realizations": 6, "burn_in": 1000, "sweeps": 5000}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scan(path := tmp_path_factory.mktemp("whole"), **LONG)
    return path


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
