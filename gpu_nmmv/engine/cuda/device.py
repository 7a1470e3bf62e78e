"""Opening a GPU through CuPy, and compiling the kernels for it.

CuPy is an optional dependency, so it is imported only when a GPU is asked for. Whatever then goes wrong is turned into
one of the errors of `faults.py`, which tell the user what to do.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.cuda.faults import (
    NoGpuFoundError,
    UnusableGpuError,
    cupy_packages,
    install_advice,
    status_of,
)
from gpu_nmmv.engine.cuda.shared_lock import SharedLock
from gpu_nmmv.errors import ASK_FOR_REPORT, InputError


@dataclass(frozen=True)
class DeviceLimits:
    """The resources of a device, which decide the shape of a launch."""

    processors: int  # the number of multiprocessors
    threads_per_processor: int
    shared_per_processor: int  # the bytes of shared memory in one multiprocessor
    shared_per_block: int  # the most of those that one block can get, if its kernel opts in
    registers_per_processor: int


LIMIT_ATTRIBUTES = (
    "MultiProcessorCount",
    "MaxThreadsPerMultiProcessor",
    "MaxSharedMemoryPerMultiprocessor",
    "MaxSharedMemoryPerBlockOptin",
    "MaxRegistersPerMultiprocessor",
)
"""CuPy's names for the fields of `DeviceLimits`, in the same order."""


class WorkQueue(NamedTuple):
    """A CUDA stream, which runs its copies and launches in order, and the event by which the host waits for it."""

    stream: Any
    finished: Any


def load_cupy() -> Any:
    """Return the module `cupy`, or raise an error that says how to install it."""
    try:
        return import_module("cupy")
    except ImportError as error:
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if is_missing else f"CuPy does not load ({error})"
        raise NoGpuFoundError(cause, install_advice()) from None


def device_count() -> int:
    """Return the number of GPUs, or raise an error if there is none.

    This initializes CUDA, so the process must not fork afterwards.
    """
    runtime = load_cupy().cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except Exception as error:  # each version of CuPy has its own type of error for a missing library
        unknown_fault = f"CUDA does not start ({error})", install_advice()
        raise NoGpuFoundError(*faults.SYSTEM_FAULTS.get(status_of(error), unknown_fault)) from None
    if not count:
        raise NoGpuFoundError(*faults.SYSTEM_FAULTS[faults.NO_DEVICE])
    return int(count)


class Gpu:
    """One device, with the kernels compiled for it.

    CuPy's calls go to the calling thread's current device. This class sets that with `device.use()`, and never by
    `with device`, whose exit would switch back to GPU 0 and open a context there.

    Attributes
    ----------
    cupy
        The module `cupy`.
    description
        The device's number and model, for messages.
    limits
        The device's resources.
    module
        The compiled kernels.
    launch_lock
        Threads share this lock while their kernels run. A thread that times a kernel holds it exclusively.
    """

    def __init__(self, number: int, source: str, compiler_options: tuple[str, ...]) -> None:
        count = device_count()
        if number >= count:
            raise InputError(f"there is no GPU number {number}: --device takes 0 to {count - 1} here")
        self.cupy = load_cupy()
        self.description = f"GPU {number}"
        self.launch_lock = SharedLock()
        self._idle_queues: list[WorkQueue] = []
        # All objects whose destructors call the driver. `faults.abandon_device` needs them after a fatal error.
        self._cupy_objects: list[Any] = [self.cupy.get_default_memory_pool()]
        try:
            self.device = self.cupy.cuda.Device(number)
            self.device.use()
            model = self.cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
            self.description = f"GPU {number}, {model}, compute capability {self.device.compute_capability}"
            self.limits = DeviceLimits(*(self.device.attributes[name] for name in LIMIT_ATTRIBUTES))
            self._check_compiler_supports_device()
            self.module = self.cupy.RawModule(code=source, options=compiler_options)
            # Asking for any one kernel makes CuPy compile them all.
            self._cupy_objects.append(self.module.get_function("schedule_16"))
        except UnusableGpuError:
            raise
        except Exception as error:  # the compiler, its library and the driver each fail in their own way
            if isinstance(error, MemoryError) or status_of(error) == faults.OUT_OF_MEMORY:
                raise self.no_memory_error() from None
            raise self._explain(error, "the kernels do not compile or load", install_advice()) from error

    def _check_compiler_supports_device(self) -> None:
        """Raise an error if the device is too old for NVRTC, the compiler that CuPy uses."""
        nvrtc = self.cupy.cuda.nvrtc
        lowest_capability = min(nvrtc.getSupportedArchs())
        if int(self.device.compute_capability) < lowest_capability:
            major_version, _ = nvrtc.getVersion()
            raise UnusableGpuError(
                f"{self.description}, is too old for NVRTC {major_version}, which begins at {lowest_capability}",
                f'run pip uninstall {" ".join(cupy_packages())}, and then pip install ".[cuda12]", which begins at 50',
            )

    def no_memory_error(self) -> UnusableGpuError:
        """Return the error for a device that has too little free memory to do anything."""
        return UnusableGpuError(
            f"there is no free memory on {self.description}", "see in nvidia-smi what else is using it"
        )

    def _explain(self, error: Exception, failure: str, default_remedy: str) -> UnusableGpuError:
        """Return the error to raise in place of CuPy's. `failure` says what has failed."""
        cause = f"{failure} ({type(error).__name__}: {error})"
        if status_of(error) in faults.FATAL_STATUSES:
            return faults.abandon_device(cause, self._cupy_objects)
        return UnusableGpuError(*faults.SYSTEM_FAULTS.get(status_of(error), (cause, default_remedy)))

    @contextmanager
    def in_use_for(self, task: str) -> Iterator[None]:
        """Make this the current device, and translate the errors that occur. `task` names the work in messages.

        A lack of memory becomes a MemoryError, so that the caller can try a smaller batch. Any other error is taken for
        a fault of the device.
        """
        try:
            self.device.use()
            yield
        except MemoryError:
            raise
        except Exception as error:  # the driver and CuPy each fail in their own way
            if status_of(error) == faults.OUT_OF_MEMORY:
                raise MemoryError(f"{task} needs more memory than {self.description} has free") from error
            raise self._explain(error, f"{task} fails on {self.description}", ASK_FOR_REPORT) from error

    def lend_queue(self, borrower: object) -> WorkQueue:
        """Return a queue that nothing else uses for as long as the `borrower` exists.

        Afterwards the queue is lent again, because CuPy's memory pool reuses memory only within one stream.
        """
        try:
            queue = self._idle_queues.pop()
        except IndexError:
            queue = self._open_queue()
        weakref.finalize(borrower, self._idle_queues.append, queue)
        return queue

    def _open_queue(self) -> WorkQueue:
        with self.in_use_for("opening a stream"):
            stream = self.cupy.cuda.Stream(non_blocking=True)
            self._cupy_objects.append(stream)
            finished = self.cupy.cuda.Event(block=True, disable_timing=True)
            self._cupy_objects.append(finished)
        return WorkQueue(stream, finished)

    def upload(self, array: np.ndarray) -> Any:
        """Return a copy of an array on the device, made on the current stream.

        `cupy.asarray` is not used, because it would pin up to twice the array's size in host memory, and keep that.
        """
        copy = self.cupy.empty(array.shape, array.dtype)
        copy.set(array)
        return copy

    def free_bytes(self) -> int:
        """Return the device's free memory.

        This first empties CuPy's memory pool, which can make the whole device wait. So call it before any work begins.
        """
        with self.in_use_for("asking for the free memory"):
            self.cupy.get_default_memory_pool().free_all_blocks()
            free, _ = self.device.mem_info
            return int(free)
