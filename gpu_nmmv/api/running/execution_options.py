"""Checking the keywords that say where the work is done and for how long. None of them changes a result."""

from collections.abc import Mapping
from typing import Any

from gpu_nmmv.engine import BACKENDS, GPU_KERNELS
from gpu_nmmv.errors import InputError, checked_bool, checked_choice, checked_integer
from gpu_nmmv.runs.execute.control import Control, parse_duration
from gpu_nmmv.settings import Duration

MAX_THREADS = 4096
"""A larger number of threads is taken for a typing error."""


def make_control(options: Mapping[str, Any], limit_name: str = "max_time", limit: Duration | None = None) -> Control:
    """Check the keywords of `ExecutionOptions` among the `options`, and start the clock of the time limit.

    `limit_name` is the keyword of that limit. The time for compiling kernels does not count towards the "budget" of a
    search for f_c. It does count towards the "max_time" of a scan, which stands for the limit of a cluster's queue.
    """
    backend = checked_choice("backend", options.get("backend", "auto"), BACKENDS)
    threads, device = options.get("threads"), options.get("device")
    if device is not None and backend in ("cpu", "numpy"):
        raise InputError(f"--device chooses a GPU, and the {backend} backend uses none")
    if threads is not None:
        threads = checked_integer("threads", threads, 1, MAX_THREADS)
    if device is not None and str(device) != "all":
        device = checked_integer("device", device)
    return Control.with_time_limit(
        parse_duration(limit_name, limit),
        excluding_compilation=limit_name == "budget",
        backend=backend,
        threads=threads,
        device=device,
        gpu_kernel=checked_choice("gpu_kernel", options.get("gpu_kernel", "auto"), GPU_KERNELS),
        scheduler=options.get("scheduler"),
        checkpoint_seconds=parse_duration("checkpoint_every", options.get("checkpoint_every", 60)),
        progress=checked_bool("progress", options.get("progress", True)),
    )
