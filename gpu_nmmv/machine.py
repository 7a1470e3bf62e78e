"""What this machine is, and what it has free."""

import platform
import re
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from gpu_nmmv.version import VERSION

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self.seconds += time.monotonic() - began

    def clock(self) -> float:
        """`time.monotonic`, without what was timed."""
        return time.monotonic() - self.seconds


compiling = _Stopwatch()
"""The time that this process has spent on compiling kernels and checking them."""


def cpu_name() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def usable_cores() -> int:
    """Within this process's affinity and its container's or queue's quota."""
    from loky import cpu_count

    cores = int(cpu_count())  # it reads the quota at the root of the cgroup tree only, and a queue's lies deeper
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit here
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                cores = min(cores, -(-quota // period)) if quota > 0 else cores
    return cores


def one_blas_thread() -> AbstractContextManager[Any]:
    """For fits. Their matrices are small, so further threads only spin, and they could change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    """Those of the libraries that are loaded by now."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def free_memory() -> int:
    """Bytes that this process may still take, within its container's, queue's or shell's limit."""
    process = psutil.Process()
    used, free = process.memory_info(), int(psutil.virtual_memory().available)
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no limit here
                free = min(free, int((folder / name).read_text()) - used.rss)
    for name, taken in (("RLIMIT_AS", used.vms), ("RLIMIT_DATA", getattr(used, "data", 0))):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) != psutil.RLIM_INFINITY:
            free = min(free, limit - taken)
    return max(free, 0)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders, of cgroup version 1 or 2, whose limits on a controller bind this process."""
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                relative = Path(group.lstrip("/"))
                yield from (CGROUP_ROOT / controllers / folder for folder in (relative, *relative.parents))


def versions() -> dict[str, str]:
    found = {"gpu-nmmv": VERSION, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "igraph", "pandas", "pyarrow", "cupy-cuda12x", "cupy-cuda13x"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def hardware() -> dict[str, str | int]:
    memory = int(psutil.virtual_memory().total)
    return {"system": platform.platform(), "cpu": cpu_name(), "cores": usable_cores(), "memory": memory}


def in_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"
