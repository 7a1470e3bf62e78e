"""The ways in which a GPU can fail, and what to advise the user in each case.

CUDA reports an error by a numerical status, which CuPy attaches to its exceptions. A status may point to the system (a
missing driver), or mean that the process has lost the device for good. Other failures point to the installed packages.
"""

import ctypes
import re
from importlib.metadata import distributions
from typing import Any

from gpu_nmmv.errors import ASK_FOR_REPORT, InputError

OUT_OF_MEMORY = 2
"""The status of a lack of memory, in CUDA's runtime and driver alike. CuPy turns it into a MemoryError only if an
allocation fails."""

NO_DEVICE = 100
"""The status with which the runtime and the driver say that there is no GPU."""

FATAL_STATUSES = frozenset({214, 700, 702, 710, 714, 715, 716, 717, 718, 719})
"""The statuses of a fault in a kernel, a kernel's time-out, or faulty memory. After any of these, every further call
to CUDA fails until the process ends."""

_DRIVER_MISMATCH = (
    "the NVIDIA driver's libraries do not match its kernel module",
    "reboot if the driver was just updated, or else reinstall it; in a container, let the host provide libcuda",
)

SYSTEM_FAULTS = {
    35: ("the NVIDIA driver is missing, or too old for this CuPy", "install a driver until nvidia-smi works"),
    46: ("the device is busy, or reserved for another process", "see in nvidia-smi what is using it"),
    NO_DEVICE: ("CUDA finds no device", "check nvidia-smi and CUDA_VISIBLE_DEVICES, or ask your queue for a GPU"),
    802: ("the system's GPUs are not ready", "have its NVIDIA fabric manager started"),
    803: _DRIVER_MISMATCH,
    804: _DRIVER_MISMATCH,
}
"""The cause and the remedy for each status that installing a Python package cannot mend."""


class UnusableGpuError(InputError):
    """The GPU cannot be used. `cause` says why, and `remedy` what the user can do about it."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"no usable GPU: {self.cause}. To mend it, {self.remedy}; or use --backend cpu"


class NoGpuFoundError(UnusableGpuError):
    """No device was found at all, which is the normal case on a machine without a GPU."""


class DeviceLostError(UnusableGpuError):
    """The device has had a fatal error, and only a new process can use it again."""


fatal_errors: list[str] = []
"""The cause of each fatal error in this process. A Dask worker reports it, so that the worker can be restarted."""


def status_of(error: Exception) -> int:
    """Return the CUDA status of an exception, or 0 if it does not come from CUDA."""
    return getattr(error, "status", 0)


def abandon_device(cause: str, cupy_objects: list[Any]) -> DeviceLostError:
    """Record a fatal error, and return the exception to raise for it.

    The destructors of `cupy_objects` would call the driver, fail, and each print a traceback. So the list gets an extra
    reference that is never released, which keeps them from being destroyed even when Python exits.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(cupy_objects))
    fatal_errors.append(cause)
    return DeviceLostError(
        cause, f"carry on in a new process, since this one has lost the GPU. If that fails too, {ASK_FOR_REPORT}"
    )


def cupy_packages() -> list[str]:
    """Return the names of the installed CuPy packages. All provide the same module, so two break each other."""
    names = {str(package.metadata["Name"]).lower().replace("_", "-") for package in distributions()}
    return sorted(name for name in names if re.fullmatch(r"(amd-)?cupy(-(cuda|rocm).*)?", name))


def install_advice() -> str:
    """Return what the user should run to get a working CuPy. The advice never adds a second CuPy package."""
    installed = cupy_packages()
    fresh_install = (
        'in the project\'s folder, run pip install ".[cuda12]", whatever nvidia-smi shows'
        ' (".[cuda13]" only for a GPU that CUDA 12 does not know)'
    )
    if not installed:
        return fresh_install
    if len(installed) > 1:
        return f"run pip uninstall {' '.join(installed)}, which break each other; then, {fresh_install}"
    [package] = installed
    if match := re.fullmatch(r"cupy-(?P<extra>cuda1[23])x", package):
        return f'keep {package}, and add its compiler: in the project\'s folder, run pip install ".[{match["extra"]}]"'
    return f"repair {package} with the tool that installed it, and add no other CuPy"
