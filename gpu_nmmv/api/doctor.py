"""`nmmv doctor`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from gpu_nmmv.api.bench import bench
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import GROUP
from gpu_nmmv.engine.cuda.backend import CudaBackend
from gpu_nmmv.engine.cuda.device import NoGpu, cupy_packages, device_count, install_advice
from gpu_nmmv.engine.cuda.layout import EVERY_KERNEL, GROUP_WITH_OPT_IN
from gpu_nmmv.engine.selftest import matches_reference
from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.machine import format_bytes, hardware, usable_cores, versions

RACE_SIZES = (500, 10**4)

CheckResult = tuple[str, str, str]
"""What was checked, its status, and the details."""


def doctor(*, backend: str = "auto") -> pd.DataFrame:
    """Versions and hardware; then each backend and GPU, compared bit for bit with the reference and timed.

    Each GPU runs every kernel, and is timed against all cores of the CPU. With `backend="cuda"`, the lack of a GPU
    counts as a failure. With `backend="cpu"`, no GPU is looked for.
    """
    return table_of_checks(run_checks(backend))


def table_of_checks(found: Iterable[CheckResult]) -> pd.DataFrame:
    return pd.DataFrame(found, columns=["item", "status", "detail"])


def run_checks(backend: str) -> Iterator[CheckResult]:
    """Yield each row of `doctor` as soon as it is known."""
    backend = checked_choice("backend", backend, ("auto", "cuda", "cpu"))
    machine = hardware() | {"memory": format_bytes(int(hardware()["memory"]))}
    yield from ((item, "info", str(detail)) for item, detail in (versions() | machine).items())
    yield "numpy backend", "ok", "the reference"
    yield _tried("cpu backend", _check_cpu)
    if backend == "cpu":
        return
    if len(packages := cupy_packages()) > 1:
        yield "cupy packages", "FAILED", f"{len(packages)} are installed: {install_advice()}"
    try:
        devices = device_count()
    except NoGpu as reason:
        yield "cuda backend", "FAILED" if backend == "cuda" else "unavailable", str(reason)
        return
    for device in range(devices):
        yield (checked := _tried(f"cuda device {device}", partial(_check_gpu, device)))
        for size in RACE_SIZES if checked[1] == "ok" else ():
            yield _tried(f"cuda speed {device}, N={size}", partial(_race, device, size))


def _tried(item: str, check: Callable[[], str]) -> CheckResult:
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
    for layout, pairwise in product([*EVERY_KERNEL, GROUP_WITH_OPT_IN], (False, True)):
        for kind in ("complete",) if layout.kind == "complete" else ("majority", "tabled"):
            backend.check(layout, pairwise, kind)
    return f"{backend.describe()}: all {len(EVERY_KERNEL)} kernels equal the reference bit for bit, with both draws"


def _race(device: int, size: int) -> str:
    shape: dict[str, Any] = {"size": size, "replicas": 512, "draws": "pairwise", "seconds": 1}
    cpu = bench(backend="cpu", threads=usable_cores(), realizations=usable_cores(), **shape)["updates_per_second"][0]
    rates = bench(backend="cuda", device=device, **shape)[["kernel", "updates_per_second"]].to_numpy()
    found = ", ".join(f"{kernel} {rate:.3g} ({rate / cpu:.2g} × CPU)" for kernel, rate in rates)
    return f"updates/s on rr:k=20: {found}; {usable_cores()} CPU threads {cpu:.3g}"
