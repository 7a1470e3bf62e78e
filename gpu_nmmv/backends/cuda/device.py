"""Finding a GPU, and saying what is wrong when there is none."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from gpu_nmmv.errors import InputError

INSTALL = (
    'in the project\'s folder, run pip install ".[cuda12]", or ".[cuda13]" if nvidia-smi shows CUDA 13.'
    " Then check with `nmmv doctor`"
)


class NoGpu(InputError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"no usable GPU: {self.cause}. To mend it, {self.remedy}; or use --backend cpu"


@dataclass(frozen=True)
class Limits:
    processors: int
    threads_per_processor: int
    shared_per_processor: int
    shared_per_block: int


def load_cupy() -> Any:
    try:
        return import_module("cupy")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        raise NoGpu("CuPy is not installed" if missing else f"CuPy does not load ({error})", INSTALL) from None


def device_count() -> int:
    """At least 1. Initialises CUDA, so the process must not fork afterwards."""
    runtime = load_cupy().cuda.runtime
    try:
        count, status, reason = runtime.getDeviceCount(), 100, "none is visible"
    except Exception as error:  # a missing library has its own error type in each CuPy
        count, status, reason = 0, getattr(error, "status", 0), str(error)
    if count:
        return int(count)
    if status == 35:
        raise NoGpu(
            "the NVIDIA driver is missing, or too old for this CuPy",
            "install a driver until nvidia-smi works",
        )
    if status == 100:
        raise NoGpu("CUDA finds no device", "check nvidia-smi and CUDA_VISIBLE_DEVICES, or ask your queue for a GPU")
    raise NoGpu(f"CUDA does not start ({reason})", INSTALL)


def limits_of(device: Any) -> Limits:
    names = (
        "MultiProcessorCount",
        "MaxThreadsPerMultiProcessor",
        "MaxSharedMemoryPerMultiprocessor",
        "MaxSharedMemoryPerBlockOptin",
    )
    attributes = device.attributes
    return Limits(*(attributes[name] for name in names))
