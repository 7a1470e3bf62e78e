"""Finding a GPU, and saying what is wrong when there is none."""

import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import distributions
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.cuda.faults import REPORT, NoGpu, NoneFound, status_of
from gpu_nmmv.engine.cuda.gate import Gate
from gpu_nmmv.errors import InputError


def cupy_packages() -> list[str]:
    """Those installed. Each brings the same module, so two break each other."""
    names = {str(package.metadata["Name"]).lower().replace("_", "-") for package in distributions()}
    return sorted(name for name in names if re.fullmatch(r"(amd-)?cupy(-(cuda|rocm).*)?", name))


def install_advice() -> str:
    """Never a second CuPy beside one that is there."""
    found = cupy_packages()
    fresh = (
        'in the project\'s folder, run pip install ".[cuda12]", whatever nvidia-smi shows'
        ' (".[cuda13]" only for a GPU that CUDA 12 does not know)'
    )
    if len(found) > 1:
        return f"run pip uninstall {' '.join(found)}, which break each other; then, {fresh}"
    if version := re.fullmatch(r"cupy-cuda(1[23])x", "".join(found)):
        return f'keep {found[0]}, and add its compiler: in the project\'s folder, run pip install ".[cuda{version[1]}]"'
    return f"repair {found[0]} with the tool that installed it, and add no other CuPy" if found else fresh


ATTRIBUTES = (
    "MultiProcessorCount",
    "MaxThreadsPerMultiProcessor",
    "MaxSharedMemoryPerMultiprocessor",
    "MaxSharedMemoryPerBlockOptin",
    "MaxRegistersPerMultiprocessor",
)


@dataclass(frozen=True)
class Limits:
    processors: int
    threads_per_processor: int
    shared_per_processor: int
    shared_per_block: int
    registers_per_processor: int


def load_cupy() -> Any:
    try:
        return import_module("cupy")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if missing else f"CuPy does not load ({error})"
        raise NoneFound(cause, install_advice()) from None


def device_count() -> int:
    """At least 1. Initialises CUDA, so the process must not fork afterwards."""
    runtime = load_cupy().cuda.runtime
    try:
        if count := runtime.getDeviceCount():
            return int(count)
    except Exception as error:  # a missing library has its own error type in each CuPy
        unknown = f"CUDA does not start ({error})", install_advice()
        raise NoneFound(*faults.OF_THE_SYSTEM.get(status_of(error), unknown)) from None
    raise NoneFound(*faults.OF_THE_SYSTEM[faults.NO_DEVICE])


class Line(NamedTuple):
    """A stream, and the event by which the host waits for it."""

    stream: Any
    done: Any


class Gpu:
    """A device with the kernels compiled for it.

    It is made current with `use()` and never with `with`, whose exit would open a context on GPU 0.
    """

    def __init__(self, number: int, source: str, options: tuple[str, ...]) -> None:
        if number >= (count := device_count()):
            raise InputError(f"there is no GPU number {number}: --device takes 0 to {count - 1} here")
        self.cupy, self.gate, self.description = load_cupy(), Gate(), f"GPU {number}"
        self._objects: list[Any] = [self.cupy.get_default_memory_pool()]  # all whose destructors call the driver
        self._free_lines: list[Line] = []
        try:
            self.device = self.cupy.cuda.Device(number)
            self.device.use()
            name = self.cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
            self.description = f"GPU {number}, {name}, compute capability {self.device.compute_capability}"
            self.limits = Limits(*(self.device.attributes[name] for name in ATTRIBUTES))
            self._check_age()
            self.module = self.cupy.RawModule(code=source, options=options)
            self._objects.append(self.module.get_function("schedule_16"))  # compiles
        except NoGpu:
            raise
        except Exception as error:  # the compiler, its library and the driver each fail in their own way
            if isinstance(error, MemoryError) or status_of(error) == faults.OUT_OF_MEMORY:
                raise self.full() from None
            raise self._fault(error, "the kernels do not compile or load", install_advice()) from error

    def full(self) -> NoGpu:
        return NoGpu(f"there is no free memory on {self.description}", "see in nvidia-smi what else is using it")

    def _fault(self, error: Exception, what: str, remedy: str) -> NoGpu:
        cause = f"{what} ({type(error).__name__}: {error})"
        if status_of(error) in faults.STICKY:
            return faults.lose_device(cause, self._objects)
        return NoGpu(*faults.OF_THE_SYSTEM.get(status_of(error), (cause, remedy)))

    def line_for(self, user: object) -> Line:
        """It serves another once the user is gone. CuPy's pool reuses memory only within a stream."""
        try:
            line = self._free_lines.pop()
        except IndexError:
            with self.doing("opening a stream"):
                self._objects.append(stream := self.cupy.cuda.Stream(non_blocking=True))
                self._objects.append(done := self.cupy.cuda.Event(block=True, disable_timing=True))
            line = Line(stream, done)
        weakref.finalize(user, self._free_lines.append, line)
        return line

    def _check_age(self) -> None:
        nvrtc = self.cupy.cuda.nvrtc
        if int(self.device.compute_capability) < (oldest := min(nvrtc.getSupportedArchs())):
            raise NoGpu(
                f"{self.description}, is too old for NVRTC {nvrtc.getVersion()[0]}, which begins at {oldest}",
                f'run pip uninstall {" ".join(cupy_packages())}, and then pip install ".[cuda12]", which begins at 50',
            )

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        """Makes it current. Whatever then goes wrong, but for a lack of memory, is its fault."""
        try:
            self.device.use()
            yield
        except MemoryError:
            raise
        except Exception as error:  # the driver and CuPy each fail in their own way
            if status_of(error) == faults.OUT_OF_MEMORY:
                raise MemoryError(f"{what} needs more memory than {self.description} has free") from error
            raise self._fault(error, f"{what} fails on {self.description}", REPORT) from error

    def copy_of(self, array: np.ndarray) -> Any:
        """Copy an array to the device, on the current stream.

        `cupy.asarray` would pin up to twice its bytes of host memory, and keep them.
        """
        copy = self.cupy.empty(array.shape, array.dtype)
        copy.set(array)
        return copy

    def free_bytes(self) -> int:
        """This empties CuPy's pool, which can make the whole device wait. So ask before any work is under way."""
        with self.doing("asking for the free memory"):
            self.cupy.get_default_memory_pool().free_all_blocks()
            return int(self.device.mem_info[0])
