"""What this machine is, and what it has free."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil

from gpu_nmmv.version import VERSION


def cpu_name() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> int:
    """Bytes that this process may still take, within its container's or queue's limit."""
    free = int(psutil.virtual_memory().available)
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no limit here
                limit = int(Path("/sys/fs/cgroup", folder, "memory.max").read_text())
                free = min(free, limit - psutil.Process().memory_info().rss)
    return free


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
