"""What CUDA's errors mean, and what is left to do after one that ends a process's use of the device."""

import ctypes
from typing import Any

from gpu_nmmv.errors import InputError

REPORT = "please report the output of `nmmv doctor`"

OUT_OF_MEMORY, NO_DEVICE = 2, 100
"""Statuses of errors, in the runtime and the driver alike. CuPy raises a MemoryError only if an allocation fails."""

STICKY = frozenset({214, 700, 702, 710, 714, 715, 716, 717, 718, 719})
"""Those after which every call fails, until the process ends: a fault in a kernel, its time-out, or bad memory."""

_MISMATCH = (
    "the NVIDIA driver's libraries do not match its kernel module",
    "reboot if the driver was just updated, or else reinstall it; in a container, let the host provide libcuda",
)
OF_THE_SYSTEM = {
    35: ("the NVIDIA driver is missing, or too old for this CuPy", "install a driver until nvidia-smi works"),
    46: ("the device is busy, or reserved for another process", "see in nvidia-smi what is using it"),
    NO_DEVICE: ("CUDA finds no device", "check nvidia-smi and CUDA_VISIBLE_DEVICES, or ask your queue for a GPU"),
    802: ("the system's GPUs are not ready", "have its NVIDIA fabric manager started"),
    803: _MISMATCH,
    804: _MISMATCH,
}
"""For each status that no package can mend, its cause and its remedy."""


class NoGpu(InputError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"no usable GPU: {self.cause}. To mend it, {self.remedy}; or use --backend cpu"


class NoneFound(NoGpu):
    """No device was seen at all, as on any machine without one."""


class DeviceLost(NoGpu):
    """Only a new process can use the device again."""


losses: list[str] = []
"""The cause of each that this process has met."""


def status_of(error: Exception) -> int:
    return getattr(error, "status", 0)


def lose_device(cause: str, objects: list[Any]) -> DeviceLost:
    """CuPy's `objects` are never destroyed, not even when Python exits: each destructor would print a traceback."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(objects))
    losses.append(cause)
    return DeviceLost(cause, f"run the command again, in a new process. If that fails too, {REPORT}")
