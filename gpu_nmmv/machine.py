"""Facts about the computer: its processor and software, and the cores and memory that this process may use.

In a container or a batch queue, a process may use only a part of the machine. Linux enforces such limits through
control groups (cgroups), which form a tree of folders. A process is bound by its group and all groups above it.
"""

import math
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

OWN_CGROUPS = Path("/proc/self/cgroup")
"""The file that lists the control groups of this process, as lines "number:controllers:path"."""

CGROUP_ROOT = Path("/sys/fs/cgroup")

_CPU_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
"""The files that hold a group's CPU time per period and the length of that period, in cgroup version 2 and 1."""

_MEMORY_LIMIT_FILES = ("memory.max", "memory.limit_in_bytes")
"""The file that holds a group's memory limit, in cgroup version 2 and 1."""

_REPORTED_PACKAGES = ("numpy", "scipy", "numba", "igraph", "pandas", "pyarrow", "cupy-cuda12x", "cupy-cuda13x")


class _Stopwatch:
    """Adds up, in `seconds`, the time that is spent inside its `timed` blocks."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Add the duration of the block to the total."""
        began = time.monotonic()
        try:
            yield
        finally:
            self.seconds += time.monotonic() - began

    def clock(self) -> float:
        """Return `time.monotonic()` minus the total. Durations on this clock leave out the timed blocks."""
        return time.monotonic() - self.seconds


compile_stopwatch = _Stopwatch()
"""The time that this process has spent on compiling kernels and checking them. Time budgets leave it out."""


def cpu_name() -> str:
    """Return the processor's model name, or its architecture if the system does not report a name."""
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def usable_cores() -> int:
    """Return the number of cores within this process's affinity and its container's or queue's quota."""
    from loky import cpu_count

    cores = int(cpu_count())  # loky reads only the root cgroup's quota, and a batch queue sets one further down
    for folder in _cgroup_folders("cpu"):
        for file_names in _CPU_QUOTA_FILES:
            with suppress(OSError, ValueError):  # the file is missing, or says "max"
                text = " ".join((folder / name).read_text() for name in file_names)
                quota, period = map(int, text.split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def free_memory() -> int:
    """Return the bytes that this process may still allocate, within its container's, queue's or shell's limit."""
    process = psutil.Process()
    usage = process.memory_info()
    free_bytes = int(psutil.virtual_memory().available)
    for folder in _cgroup_folders("memory"):
        for file_name in _MEMORY_LIMIT_FILES:
            with suppress(OSError, ValueError):  # the file is missing, or says "max"
                free_bytes = min(free_bytes, int((folder / file_name).read_text()) - usage.rss)
    for resource, used_bytes in (("RLIMIT_AS", usage.vms), ("RLIMIT_DATA", getattr(usage, "data", 0))):
        if hasattr(psutil, resource):  # psutil offers the shell's limits only on some systems
            soft_limit, _ = process.rlimit(getattr(psutil, resource))
            if soft_limit != psutil.RLIM_INFINITY:
                free_bytes = min(free_bytes, soft_limit - used_bytes)
    return max(free_bytes, 0)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of all control groups whose limits on a resource, "cpu" or "memory", bind this process."""
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2 lists no controllers
                group_path = Path(group.lstrip("/"))
                yield from (CGROUP_ROOT / controllers / folder for folder in (group_path, *group_path.parents))


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context in which linear algebra uses one thread.

    The matrices of our fits are small, so further threads would only spin, and they could change the rounding.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    """Return the controller for the thread pools of those libraries that are loaded at the first call."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def versions() -> dict[str, str]:
    """Return the versions of gpu-nmmv, of Python, and of the main dependencies that are installed."""
    installed = {"gpu-nmmv": VERSION, "python": platform.python_version()}
    for package in _REPORTED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            installed[package] = metadata.version(package)
    return installed


def hardware() -> dict[str, str | int]:
    """Return the operating system, the processor's name, the usable cores, and the total memory in bytes."""
    memory = int(psutil.virtual_memory().total)
    return {"system": platform.platform(), "cpu": cpu_name(), "cores": usable_cores(), "memory": memory}


def format_bytes(count: float) -> str:
    """Return a number of bytes as text with three digits and a unit, such as "1.25 GB"."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:  # anything larger would be rounded to 1000
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
