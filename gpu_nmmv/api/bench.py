"""`nmmv bench`."""

import time
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.options import Ensemble, make_control, need_sizes, resolve_system
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.docstrings import with_keywords
from gpu_nmmv.engine import GPU_KERNELS, open_backend
from gpu_nmmv.engine.base import GROUP
from gpu_nmmv.errors import check_keywords, checked_integer, checked_positive
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.networks.sizes import check_fits_in_memory
from gpu_nmmv.runs.execute.graphs import GraphSupply
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_nmmv.runs.execute.local import Local
from gpu_nmmv.runs.plan.blocks import Block, make_clock
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.settings import BenchOptions, EnsembleOptions, ModelOptions, Values, take_options


def _across(system: System, size: int) -> tuple[float, float]:
    axis = system.rule.axis
    top = axis.upper_end if axis.is_bounded else max(system.network.degrees(size).mean, 1)
    return 0.6 * top, 0.96 * top


@with_keywords(BenchOptions)
def bench(
    network: Any = "rr:k=20",
    *,
    beta: Values = 0.2,
    replicas: int = 64,
    realizations: int | None = None,
    seconds: float = 3,
    **options: Unpack[BenchOptions],
) -> pd.DataFrame:
    """Attempted updates per second once a scan is under way, with aging and measurements on.

    By default, the paper's system on one thread: N = 10⁴, and `replicas` values of the noise across
    its transition. On a GPU, a row for each `kernel`.
    """
    check_keywords(options, BenchOptions)
    keywords: dict[str, Any] = {"threads": 1, **options}
    model = ModelDefinition.of(network, take_options(ModelOptions, keywords))
    if isinstance(model.network, str) and not is_network_path(model.network) and "side" not in keywords:
        keywords.setdefault("size", 10**4)
    system, sizes, betas = resolve_system(Ensemble(model=model, beta=beta, **take_options(EnsembleOptions, keywords)))
    need_sizes(system, sizes)
    replicas, seconds = checked_integer("replicas", replicas, 1, 10**6), checked_positive("seconds", seconds)
    points = tuple(
        sorted(zip(np.resize(betas, replicas).tolist(), np.linspace(*_across(system, sizes[0]), replicas).tolist()))
    )
    control = make_control(keywords, "max_time", None).alone()
    executor = Local(control)
    if realizations is None:
        filling = executor.appetite(1, 1).filled_by if executor.backend.name == "cuda" else 1
        realizations = max(-(-filling // replicas), -(-int(keywords["threads"] or 1) // -(-replicas // GROUP)))
    backends = {"": executor.backend}
    if executor.backend.name == "cuda":
        kernels = GPU_KERNELS[1:] if control.gpu_kernel == "auto" else [control.gpu_kernel]
        backends = {kernel: open_backend("cuda", None, control.device, kernel) for kernel in kernels}

    rows, supply = [], GraphSupply(system)  # it keeps a size's graphs for the next kernel
    for size, (kernel, backend) in product(sizes, backends.items()):
        block = Block(
            size, points, range(checked_integer("realizations", realizations, 1)), range(1), make_clock(0, 2**31)
        )
        check_fits_in_memory(system.network, size, block.groups * block.group_bytes(system))
        job = Job(block, range(block.groups))
        simulation = JobRunner(system, job, supply.get(job), backend, None)
        for duration in (seconds / 4, seconds):  # the first pass lets the ages settle
            began, updates = time.perf_counter(), 0
            while time.perf_counter() < began + duration:
                updates += simulation.stride()
        rate = updates / (time.perf_counter() - began)
        row = {"backend": backend.name, "network": system.network.label, "size": size, "replicas": block.replicas}
        rows.append(row | {"updates_per_second": rate, "hardware": backend.describe(), "kernel": kernel})
    return pd.DataFrame(rows)
