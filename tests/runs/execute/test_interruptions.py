"""A scan in a real process is stopped by signals, and carries on to the result of an unbroken one."""

import random
import signal
import subprocess
import sys
import time

from helpers import assert_same_run, scan, wait_for_a_checkpoint

import gpu_nmmv

LONG = {"size": 2000, "beta": "0.1,1", "noise": "0.1:0.4:8", "realizations": 6, "burn_in": 1000, "sweeps": 5000}
SIGNALS_WITH_EXIT_STATUS = [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]


def restore_ctrl_c():
    """Undo that SIGINT is ignored, which a child inherits if the tests run as a shell's background job."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_signals_at_random_moments_lose_no_saved_work(tmp_path):
    run = tmp_path / "interrupted"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in LONG.items()]
    command = [sys.executable, "-m", "gpu_nmmv", "scan", "--network=er:k=5", *flags, f"--out={run}"]
    command += ["--backend=cpu", "--threads=1", "--checkpoint-every=0.01"]
    scan(tmp_path / "unbroken", **LONG)
    rng = random.Random(1)
    done_before = 0
    for signal_number, exit_status in SIGNALS_WITH_EXIT_STATUS:
        earlier_states = set(run.glob("states/*.npz"))
        process = subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=restore_ctrl_c)
        wait_for_a_checkpoint(run, earlier_states)
        time.sleep(rng.uniform(0, 0.05))
        process.send_signal(signal_number)
        _, stderr = process.communicate()
        assert b"Traceback" not in stderr
        assert process.returncode == exit_status
        done = gpu_nmmv.status(run)["done"][0]
        assert done_before < done < 1
        done_before = done
    subprocess.run(command, check=True, capture_output=True)
    assert_same_run(tmp_path / "unbroken", run)
