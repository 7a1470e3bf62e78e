"""Builds the CUDA source for the host (see host/), and talks to the resulting program."""

import hashlib
import os
import re
import struct
import subprocess
import tempfile
import threading
from pathlib import Path

from filelock import FileLock

HOST = Path(__file__).with_name("host")
BUILDS = Path(__file__).parents[2] / "build" / "cuda-host"
THREAD = ["-fsanitize=thread", "--param", "tsan-distinguish-volatile=1"]
ADDRESS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
MODES = {  # flags for the kernels, and for linking
    "plain": ([], []),
    "thread": (THREAD, THREAD[:1]),
    "address": (ADDRESS, ADDRESS),
    "counting": (THREAD, []),
}
ALLOCATE, FREE, WRITE, READ, LAUNCH = range(5)


class DeviceFault(Exception):
    """The program has died; the message is what it or a sanitizer said."""

    status = 700  # as CuPy has it for an illegal address, after which every call fails


def kernel_names(source):
    return re.findall(
        r'^(?:(?:SCHEDULE|BLOCK|TEAM)\(|extern "C" __global__ void __launch_bounds__\(\d+\) )(\w+)', source, re.M
    )


def _compile(name, identity, arguments):
    shim = b"".join(path.read_bytes() for path in sorted(HOST.iterdir()))
    target = BUILDS / f"{name}-{hashlib.sha256(shim + repr(identity).encode()).hexdigest()[:16]}"
    BUILDS.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{target}.lock"):
        if not target.exists():
            flags = ["-std=c++17", "-O1", "-g1", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{HOST}"]
            subprocess.run(["g++", *flags, *map(str, arguments), "-o", f"{target}.new"], check=True)
            os.replace(f"{target}.new", target)
    return target


def build(source, mode):
    compiling, linking = MODES[mode]
    objects = [_compile(name, "", ["-c", HOST / f"{name}.cpp"]) for name in ("runtime", "counting")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernels.cu").write_text(source)
        listed = ",".join(f"KERNEL({name})" for name in kernel_names(source))
        defines = [f'-DKERNELS="{folder}/kernels.cu"', f"-DKERNEL_LIST={listed}"]
        device = _compile("device", (source, compiling), ["-c", HOST / "device.cpp", *defines, *compiling])
    return _compile(mode, (source, MODES[mode]), [device, *objects[: 1 + (mode == "counting")], *linking])


class Emulator:
    def __init__(self, source, mode):
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.RLock()
        options = {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._errors}
        self._process = subprocess.Popen([build(source, mode)], env=os.environ | options, **pipes)
        described = [entry.split() for entry in self._process.stdout.readline().decode().strip().split(";") if entry]
        self.parameters = {name: types for name, *types in described}

    def request(self, *words, payload=b"", reply=0):
        try:
            with self._lock:
                self._process.stdin.write(struct.pack(f"<{len(words)}Q", *words) + payload)
                self._process.stdin.flush()
                answer = self._process.stdout.read(reply)
        except (BrokenPipeError, ValueError):
            answer = None
        if answer is None or len(answer) < reply:
            self._errors.seek(0)
            raise DeviceFault(self._errors.read().decode()[:3000])
        return answer

    @property
    def died(self):
        return self._process.poll() is not None

    def close(self):
        self._process.kill()
        self._process.communicate()
