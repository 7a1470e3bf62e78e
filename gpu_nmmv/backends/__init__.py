"""One interface (`base`) and three backends whose trajectories are the same bit for bit."""

from gpu_nmmv.backends.base import Backend
from gpu_nmmv.log import log
from gpu_nmmv.machine import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy")


def open_backend(name: str = "auto", threads: int | None = None, device: int | str | None = None) -> Backend:
    """`auto` is `cuda` where a GPU works, and `cpu` otherwise."""
    if name == "numpy":
        from gpu_nmmv.backends.reference import NumpyBackend

        return NumpyBackend()
    if name != "cpu":
        from gpu_nmmv.backends.cuda.backend import CudaBackend
        from gpu_nmmv.backends.cuda.device import NoGpu

        try:
            return CudaBackend(int(device or 0))
        except NoGpu as reason:
            if name == "cuda" or device is not None:
                raise
            log.info("Falling back to the CPU, because %s.", reason.cause)
    from gpu_nmmv.backends.cpu.backend import CpuBackend

    return CpuBackend(threads or usable_cores())
