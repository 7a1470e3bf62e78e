"""`scripts/gpu_report.py` passes only if a device did the work, and did it right."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

STAND_IN = """
import sys
sys.path.append({tests!r})
from gpu_proof import stand_in

sys.modules["cupy"] = stand_in.module(stand_in.Machine("plain", "A100", 2**32, 1, lambda source: {source}, 0))
"""


def report_with(tmp_path, cupy, *flags):
    """Return the exit status and the report, where importing CuPy runs the given code."""
    (tmp_path / "cupy.py").write_text(cupy)
    command = [sys.executable, ROOT / "scripts/gpu_report.py", tmp_path, "--small", *flags]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    return done.returncode, (tmp_path / "gpu-report.md").read_text()


def stand_in(source="source"):
    return STAND_IN.format(tests=str(ROOT / "tests"), source=source)


def test_it_fails_without_a_gpu(tmp_path):
    status, report = report_with(tmp_path, "raise ImportError('no driver')")
    assert status == 1
    assert "FAILED: no GPU could be used" in report
    assert "no driver" in report


def test_it_compares_and_times_a_device_that_works(tmp_path):
    status, report = report_with(tmp_path, stand_in(), "--only", "kernels", "diagram", "scan")
    assert status == 0, report
    assert "device: GPU 0, emulated A100" in report
    assert "All 4 steps passed" in report


def test_it_fails_if_the_device_gives_other_bits(tmp_path):
    wrong_in_late_sweeps = (
        "source.replace('sums[0], size)', 'sums[0], size + (sweep > 5))')"  # the self-check is shorter
    )
    status, report = report_with(tmp_path, stand_in(wrong_in_late_sweeps), "--only", "diagram")
    assert status == 1
    assert "the runs differ in abs_m" in report


def test_the_gpu_tests_are_found_without_dask(tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "--collect-only",
        "-m",
        "gpu",
        "tests/gpu_proof",
    ]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("kernels", ["kernels_cuda", "gpu_nmmv/kernels_cuda"], ids=["a checkout", "installed"])
def test_a_copy_of_the_package_finds_its_own_kernels(tmp_path, kernels):
    shutil.copytree(ROOT / "gpu_nmmv", tmp_path / "gpu_nmmv", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "kernels_cuda", tmp_path / kernels)
    (tmp_path / kernels / "common.cu").write_text("// this copy")
    code = "from gpu_nmmv.engine.cuda.layout import source; print(source())"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).startswith("// this copy")
