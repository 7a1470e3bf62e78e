"""One interface (`base`) and three backends whose trajectories are the same bit for bit."""

from collections.abc import Callable
from functools import partial

from gpu_nmmv.backends.base import Appetite, Backend, Batch, Session, State
from gpu_nmmv.backends.cuda.device import NoGpu
from gpu_nmmv.log import log
from gpu_nmmv.machine import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy")
GPU_KERNELS = ("auto", "block", "group")


def open_backend(
    name: str = "auto", threads: int | None = None, device: int | str | None = None, gpu_kernel: str = "auto"
) -> Backend:
    """`auto` is `cuda` where a GPU works, and `cpu` otherwise."""
    if name == "numpy":
        from gpu_nmmv.backends.reference import NumpyBackend

        return NumpyBackend()
    if name == "cpu":
        from gpu_nmmv.backends.cpu.backend import CpuBackend

        return CpuBackend(threads or usable_cores())
    from gpu_nmmv.backends.cuda.backend import CudaBackend

    gpu = partial(CudaBackend, int(device or 0), gpu_kernel)
    return gpu() if name == "cuda" or device is not None else _Auto(gpu, partial(open_backend, "cpu", threads))


class _Auto:
    """The GPU until it fails to compile or to pass a check, which may be at a later batch; then the CPU."""

    def __init__(self, gpu: Callable[[], Backend], cpu: Callable[[], Backend]) -> None:
        self._cpu = cpu
        try:
            self._use(gpu())
        except NoGpu as reason:
            self._fall_back(reason)

    def _use(self, backend: Backend) -> None:
        self._backend, self.name = backend, backend.name

    def _fall_back(self, reason: NoGpu) -> None:
        log.info("Falling back to the CPU, because %s.", reason.cause)
        self._use(self._cpu())

    def describe(self) -> str:
        return self._backend.describe()

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        return self._backend.appetite(group_bytes, groups_each)

    def load(self, batch: Batch, state: State) -> Session:
        try:
            return self._backend.load(batch, state)
        except NoGpu as reason:
            self._fall_back(reason)
            return self._backend.load(batch, state)
