"""Checking and timing this machine."""

import time
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.api.options import Options, make_control, resolve_system
from gpu_nmmv.backends import open_backend
from gpu_nmmv.backends.base import GROUP
from gpu_nmmv.backends.cuda.device import NoGpu, device_count
from gpu_nmmv.backends.selftest import matches_reference
from gpu_nmmv.errors import integer, positive
from gpu_nmmv.execute.graphs import GraphSupply
from gpu_nmmv.execute.local import Local
from gpu_nmmv.execute.simulation import Simulation
from gpu_nmmv.machine import hardware, in_bytes, versions
from gpu_nmmv.model.values import Values
from gpu_nmmv.networks.resolve import check_fits, names_a_file
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.plan.jobs import Job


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
    its transition.
    """
    defaults: Options = {"threads": 1}
    if isinstance(network, str) and not names_a_file(network) and "side" not in options:
        defaults["size"] = 10**4
    options = defaults | options
    system, sizes, betas = resolve_system(network, beta, Path(), options, "random")
    replicas, seconds = integer("replicas", replicas, 1, 10**6), positive("seconds", seconds)
    points = tuple(sorted(zip(np.resize(betas, replicas).tolist(), np.linspace(0.3, 0.48, replicas).tolist())))
    executor = Local(make_control(options, "max_time", None).alone())
    if realizations is None:
        groups = 64 if executor.backend.name == "cuda" else int(options["threads"] or 1)
        realizations = -(-groups // -(-replicas // GROUP))

    rows = []
    for size in sizes:
        block = Block(size, points, range(integer("realizations", realizations, 1)), range(1), make_clock(0, 2**31))
        check_fits(system.network, size, block.groups * block.group_bytes(system))
        job = Job(block, range(block.groups))
        simulation = Simulation(system, job, GraphSupply(system, []).get(job), executor.backend, None)
        for duration in (seconds / 4, seconds):  # the first pass lets the ages settle
            began, updates = time.perf_counter(), 0
            while time.perf_counter() < began + duration:
                updates += simulation.stride()
        rate = updates / (time.perf_counter() - began)
        row = {"backend": executor.backend.name, "network": system.network.label, "size": size}
        rows.append(
            row
            | {
                "replicas": block.replicas,
                "updates_per_second": rate,
                "hardware": executor.backend.describe(),
            }
        )
    return pd.DataFrame(rows)


def doctor() -> pd.DataFrame:
    """Versions and hardware; then each backend and GPU, compared bit for bit with the reference and timed."""
    machine = hardware() | {"memory": in_bytes(int(hardware()["memory"]))}
    rows = [(item, "info", str(detail)) for item, detail in (versions() | machine).items()]
    rows += [("numpy backend", "ok", "the reference"), _check("cpu backend", "cpu", None)]
    try:
        rows += [_check(f"cuda device {device}", "cuda", device) for device in range(device_count())]
    except NoGpu as reason:
        rows.append(("cuda backend", "unavailable", str(reason)))
    return pd.DataFrame(rows, columns=["item", "status", "detail"])


def _check(item: str, name: str, device: int | None) -> tuple[str, str, str]:
    try:
        backend = open_backend(name, 1, device)
        if not matches_reference(backend, 2501, (GROUP, 1)):
            return item, "FAILED", f"{backend.describe()}: differs from the reference"
        rate = bench(backend=name, device=device, seconds=1)["updates_per_second"].iloc[0]
    except Exception as error:  # whatever went wrong belongs in the report
        return item, "FAILED", f"{type(error).__name__}: {error}"
    return item, "ok", f"{backend.describe()}: equals the reference bit for bit; {rate:.3g} updates/s"
