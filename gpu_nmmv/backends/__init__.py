"""One interface (`base`) and three backends whose trajectories are the same bit for bit."""

from gpu_nmmv.backends.base import Backend
from gpu_nmmv.errors import InputError, choice, integer
from gpu_nmmv.log import log
from gpu_nmmv.machine import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy")


def open_backend(name: str = "auto", threads: int | None = None, device: int | str | None = None) -> Backend:
    """`auto` is `cuda` where a GPU works, and `cpu` otherwise."""
    choice("backend", name, BACKENDS)
    threads = usable_cores() if threads is None else integer("threads", threads, 1, 4096)
    if device is not None and name in ("cpu", "numpy"):
        raise InputError(f"--device chooses a GPU, and the {name} backend uses none")
    if name == "numpy":
        from gpu_nmmv.backends.reference import NumpyBackend

        return NumpyBackend()
    if name != "cpu":
        from gpu_nmmv.backends.cuda.backend import CudaBackend
        from gpu_nmmv.backends.cuda.device import NoGpu

        try:
            return CudaBackend(0 if device is None else integer("device", device))
        except NoGpu as reason:
            if name == "cuda" or device is not None:
                raise
            log.info("Falling back to the CPU, because %s.", reason.cause)
    from gpu_nmmv.backends.cpu.backend import CpuBackend

    return CpuBackend(threads)
