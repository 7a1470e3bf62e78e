"""The kernels' source, and which of them to launch in what shape."""

from dataclasses import dataclass
from importlib import resources

import numpy as np

from gpu_nmmv.backends.cuda.device import Limits
from gpu_nmmv.networks.graph import index_type

OPTIONS = ("--std=c++17",)

# These mirror kernels_cuda.
WINDOW, SCHEDULE_THREADS, ADVANCE_THREADS = 2048, 512, 256
STEP_WORDS = 4
REPLICA = np.dtype([("id", "<u8"), *((name, "<u4") for name in ("realization", "noise", "table_start", "table_last"))])

MOST_SLOTS = 8192
"""Claims in the scheduler's table: with the window's sites, 40 KiB, which needs no opt-in."""

RESERVED_SHARED = 1024
"""What the system may take for each block."""


def source() -> str:
    """Joined here, because CuPy's cache would not notice a change in an included file."""
    folder = resources.files("gpu_nmmv.kernels_cuda")
    return "\n".join((folder / name).read_text("utf-8") for name in ("common.cu", "schedule.cu", "advance.cu"))


@dataclass(frozen=True)
class Layout:
    nodes: int
    index_bits: int
    spins_in_shared: bool
    threads: int

    @property
    def kernels(self) -> tuple[str, str]:
        return (
            f"schedule_{self.index_bits}",
            f"advance_{self.index_bits}_{'shared' if self.spins_in_shared else 'global'}",
        )

    @property
    def room(self) -> int:
        """Steps in a full window."""
        return min(WINDOW, self.nodes)

    @property
    def windows_per_sweep(self) -> int:
        return -(-self.nodes // WINDOW)

    @property
    def words(self) -> int:
        return self.nodes // 32 + 1

    @property
    def slots(self) -> int:
        return min(MOST_SLOTS, 1 << self.nodes.bit_length())

    @property
    def schedule_threads(self) -> int:
        return min(SCHEDULE_THREADS, _whole_warps(self.room / 4))

    @property
    def schedule_shared(self) -> int:
        return 4 * (self.slots + self.room + 1)

    @property
    def advance_shared(self) -> int:
        return 16 * -(-self.room // 8) + 4 * self.words * self.spins_in_shared


def choose_layout(nodes: int, replicas: int, limits: Limits) -> Layout:
    """Blocks just large enough to fill a processor, and no larger than a level of the schedule can use."""
    bits = 8 * np.dtype(index_type(nodes)).itemsize
    fits = Layout(nodes, bits, True, 0).advance_shared <= limits.shared_per_block
    shared = Layout(nodes, bits, fits, 0).advance_shared + RESERVED_SHARED
    blocks = max(1, min(16, limits.shared_per_processor // shared, -(-replicas // limits.processors)))
    threads = min(ADVANCE_THREADS, _whole_warps(limits.threads_per_processor / blocks), _whole_warps(nodes / 16))
    return Layout(nodes, bits, fits, threads)


def _whole_warps(threads: float) -> int:
    return 32 * int(-(-threads // 32))
