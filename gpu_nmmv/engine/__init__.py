"""The simulation engine: three backends behind one interface, whose trajectories are the same bit for bit.

A backend loads a `Batch` of replicas (`batches.py`) with its `State` (`state.py`), and returns a session that advances
them sweep by sweep (`interface.py`). Rules reach it as tables of integers (`rule_tables.py`).

`reference.py` is the plain NumPy backend. The fast ones, in `cpu/` and `cuda/`, check themselves against it with the
trials of `selftest.py`. `auto.py` chooses between those two. `observables/` measures further quantities of the state.
"""

from functools import partial

from gpu_nmmv.engine.auto import AutoBackend
from gpu_nmmv.engine.interface import Backend
from gpu_nmmv.machine import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy")
"""The names that `open_backend` accepts."""

GPU_KERNELS = ("auto", "block", "group")
"""The CUDA kernels that a user can ask for."""


def open_backend(
    name: str = "auto", threads: int | None = None, device: int | str | None = None, gpu_kernel: str = "auto"
) -> Backend:
    """Return the backend with this name.

    "auto" uses a GPU if one works, and otherwise the CPU. If a `device` is named, it does not fall back to the CPU.
    `threads` defaults to all usable cores. A backend is imported only when it is needed, as Numba is slow to load.
    """
    if name == "numpy":
        from gpu_nmmv.engine.reference import NumpyBackend

        return NumpyBackend()
    if name == "cpu":
        from gpu_nmmv.engine.cpu.backend import CpuBackend

        return CpuBackend(threads or usable_cores())
    from gpu_nmmv.engine.cuda.backend import CudaBackend

    open_gpu = partial(CudaBackend, int(device or 0), gpu_kernel)
    if name == "cuda" or device is not None:
        return open_gpu()
    return AutoBackend(open_gpu, open_cpu=partial(open_backend, "cpu", threads))
