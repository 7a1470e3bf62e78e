"""Checking and timing this machine."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.api.options import Options, make_control, need_sizes, resolve_system
from gpu_nmmv.backends import GPU_KERNELS, open_backend
from gpu_nmmv.backends.base import GROUP
from gpu_nmmv.backends.cuda.backend import CudaBackend
from gpu_nmmv.backends.cuda.device import NoGpu, cupy_packages, device_count, install_advice
from gpu_nmmv.backends.cuda.layout import EVERY_KERNEL
from gpu_nmmv.backends.selftest import matches_reference
from gpu_nmmv.errors import InputError, integer, positive
from gpu_nmmv.execute.graphs import GraphSupply
from gpu_nmmv.execute.local import Local
from gpu_nmmv.execute.simulation import Simulation
from gpu_nmmv.machine import hardware, in_bytes, usable_cores, versions
from gpu_nmmv.model.values import Values
from gpu_nmmv.networks.resolve import check_fits, names_a_file
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.plan.jobs import Job

RACE_SIZES = (500, 10**4)


def bench(
    network: Any = "rr:k=20",
    *,
    beta: Values = 0.2,
    replicas: int = 64,
    realizations: int | None = None,
    seconds: float = 3,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Attempted updates per second once a scan is under way, with aging and measurements on.

    By default, the paper's system on one thread: N = 10⁴, and `replicas` values of the noise across
    its transition. On a GPU, a row for each `kernel`.
    """
    defaults: Options = {"threads": 1}
    if isinstance(network, str) and not names_a_file(network) and "side" not in options:
        defaults["size"] = 10**4
    options = defaults | options
    system, sizes, betas = resolve_system(network, beta, Path(), options, "random")
    need_sizes(system, sizes)
    replicas, seconds = integer("replicas", replicas, 1, 10**6), positive("seconds", seconds)
    points = tuple(sorted(zip(np.resize(betas, replicas).tolist(), np.linspace(0.3, 0.48, replicas).tolist())))
    control = make_control(options, "max_time", None).alone()
    executor = Local(control)
    if realizations is None:
        filling = executor.appetite(1, 1).filled_by if executor.backend.name == "cuda" else 1
        realizations = max(-(-filling // replicas), -(-int(options["threads"] or 1) // -(-replicas // GROUP)))
    backends = {"": executor.backend}
    if executor.backend.name == "cuda":
        kernels = GPU_KERNELS[1:] if control.gpu_kernel == "auto" else [control.gpu_kernel]
        backends = {kernel: open_backend("cuda", None, control.device, kernel) for kernel in kernels}

    rows = []
    for size, (kernel, backend) in product(sizes, backends.items()):
        block = Block(size, points, range(integer("realizations", realizations, 1)), range(1), make_clock(0, 2**31))
        check_fits(system.network, size, block.groups * block.group_bytes(system))
        job = Job(block, range(block.groups))
        simulation = Simulation(system, job, GraphSupply(system, []).get(job), backend, None)
        for duration in (seconds / 4, seconds):  # the first pass lets the ages settle
            began, updates = time.perf_counter(), 0
            while time.perf_counter() < began + duration:
                updates += simulation.stride()
        rate = updates / (time.perf_counter() - began)
        row = {"backend": backend.name, "network": system.network.label, "size": size, "replicas": block.replicas}
        rows.append(row | {"updates_per_second": rate, "hardware": backend.describe(), "kernel": kernel})
    return pd.DataFrame(rows)


def doctor() -> pd.DataFrame:
    """Versions and hardware; then each backend and GPU, compared bit for bit with the reference and timed.

    Each GPU runs every kernel, and is timed against all cores of the CPU.
    """
    machine = hardware() | {"memory": in_bytes(int(hardware()["memory"]))}
    rows = [(item, "info", str(detail)) for item, detail in (versions() | machine).items()]
    rows += [("numpy backend", "ok", "the reference"), _tried("cpu backend", _check_cpu)]
    if len(packages := cupy_packages()) > 1:
        rows.append(("cupy packages", "FAILED", f"{len(packages)} are installed: {install_advice()}"))
    try:
        for device in range(device_count()):
            rows.append(_tried(f"cuda device {device}", partial(_check_gpu, device)))
            for size in RACE_SIZES if rows[-1][1] == "ok" else ():
                rows.append(_tried(f"cuda speed {device}, N={size}", partial(_race, device, size)))
    except NoGpu as reason:
        rows.append(("cuda backend", "unavailable", str(reason)))
    return pd.DataFrame(rows, columns=["item", "status", "detail"])


def _tried(item: str, check: Callable[[], str]) -> tuple[str, str, str]:
    try:
        return item, "ok", check()
    except Exception as error:  # whatever went wrong belongs in the report
        return item, "FAILED", f"{type(error).__name__}: {error}"


def _check_cpu() -> str:
    backend = open_backend("cpu", 1)
    if not matches_reference(backend, 2501, (GROUP, 1)):
        raise InputError(f"{backend.describe()}: differs from the reference")
    rate = bench(backend="cpu", seconds=1)["updates_per_second"].iloc[0]
    return f"{backend.describe()}: equals the reference bit for bit; {rate:.3g} updates/s"


def _check_gpu(device: int) -> str:
    backend = CudaBackend(device)
    for layout, pairwise in product(EVERY_KERNEL, (False, True)):
        backend.check(layout, pairwise)
    return f"{backend.describe()}: all {len(EVERY_KERNEL)} kernels equal the reference bit for bit, with both draws"


def _race(device: int, size: int) -> str:
    shape: dict[str, Any] = {"size": size, "replicas": 512, "draws": "pairwise", "seconds": 1}
    cpu = bench(backend="cpu", threads=usable_cores(), realizations=usable_cores(), **shape)["updates_per_second"][0]
    rates = bench(backend="cuda", device=device, **shape)[["kernel", "updates_per_second"]].to_numpy()
    found = ", ".join(f"{kernel} {rate:.3g} ({rate / cpu:.2g} × CPU)" for kernel, rate in rates)
    return f"updates/s on rr:k=20: {found}; {usable_cores()} CPU threads {cpu:.3g}"
