"""One interface (`base`) and three backends whose trajectories are the same bit for bit."""

from functools import partial

from gpu_nmmv.engine.auto import AutoBackend
from gpu_nmmv.engine.base import Backend
from gpu_nmmv.machine import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy")
GPU_KERNELS = ("auto", "block", "group")


def open_backend(
    name: str = "auto", threads: int | None = None, device: int | str | None = None, gpu_kernel: str = "auto"
) -> Backend:
    """`auto` is `cuda` where a GPU works, and `cpu` otherwise."""
    if name == "numpy":
        from gpu_nmmv.engine.reference import NumpyBackend

        return NumpyBackend()
    if name == "cpu":
        from gpu_nmmv.engine.cpu.backend import CpuBackend

        return CpuBackend(threads or usable_cores())
    from gpu_nmmv.engine.cuda.backend import CudaBackend

    gpu = partial(CudaBackend, int(device or 0), gpu_kernel)
    return gpu() if name == "cuda" or device is not None else AutoBackend(gpu, partial(open_backend, "cpu", threads))
