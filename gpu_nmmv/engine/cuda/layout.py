"""The kernels' source, and which of them to launch in what shape."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpu_nmmv.engine.cuda.device import Limits
from gpu_nmmv.networks.graphs.graph import index_type

OPTIONS = ("--std=c++17",)

# These mirror kernels_cuda.
WINDOW, BLOCK_THREADS, GROUP_THREADS, YOUNG, PARTS = 2048, 256, 320, 2048, 4
WARP, STEP_WORDS, TOO_OLD, WEIGHTED = 32, 4, 0xFFFFFFFF, 2**31
_REPLICA_WORDS = ("noise", "idle", "young_start", "young_last", "table_start", "table_last", "realization", "point")
REPLICA = np.dtype(
    [("id", "<u8"), *((name, "<u4") for name in _REPLICA_WORDS), ("zealot_sum", "<i4"), ("unused", "<u4")]
)
TEAM_SHARED = 32 + WARP * (REPLICA.itemsize + 8) + 4 * YOUNG
"""The bytes of a team's `Shared`."""

REGISTERS = {"block": 64, "group": 96}
"""The most that a thread takes, by the kernels' launch bounds."""

REGISTER_FILES = 4
"""Of a processor. A warp's registers all lie in one of them."""

MOST_BLOCKS = 16
"""On a processor, of any device."""

STEPS_PER_LEVEL = 1 / 4
"""Times N / (k + 1), about. A block needs no more threads than take that many steps at once."""

FEWEST_STEPS = 2
"""In a level. A warp of the group kernel takes up to eight steps for as many instructions as a lone one takes these."""

MOST_SLOTS = 8192
"""Of the scheduler's board: 52 KiB, which any device allows."""

WITHOUT_OPT_IN = 48 * 1024
"""The shared memory that a block gets without asking the driver for more."""

RESERVED_SHARED = 1024
"""What the system may take for each block."""


def source() -> str:
    """The files are joined here, because CuPy's cache would not notice a change in an included one.

    Their folder lies inside the package once that is installed, and beside it in a checkout.
    """
    package = Path(__file__).resolve().parents[2]
    folder = package / "kernels_cuda" if (package / "kernels_cuda").is_dir() else package.parent / "kernels_cuda"
    names = ("common", "schedule", "rule", "balance", "block", "team", "group", "alone", "agents", "observe")
    return "\n".join((folder / f"{name}.cu").read_text("utf-8") for name in names)


@dataclass(frozen=True)
class Layout:
    kind: str  # block or group; or alone or complete, in which one warp takes a team with no schedule
    nodes: int
    index_bits: int
    spins_in_shared: bool
    threads: int
    shared_for_nodes: int = 0  # in a check on a small graph, the job's nodes, whose shared memory it then asks for

    @property
    def by_team(self) -> bool:
        return self.kind != "block"

    @property
    def advancer(self) -> str:
        return f"{self.kind}_{self.index_bits}_{'shared' if self.spins_in_shared else 'global'}"

    @property
    def scheduler(self) -> str | None:
        return None if self.kind in ("alone", "complete") else f"schedule_{self.index_bits}"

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
    def schedule_shared(self) -> int:
        return max(6 * self.slots + 2 * self.room, self._of_job.schedule_shared if self.shared_for_nodes else 0)

    @property
    def advance_shared(self) -> int:
        if self.shared_for_nodes > self.nodes:
            return self._of_job.advance_shared
        if self.kind == "block":
            return 16 * -(-self.room // 8) + 4 * self.words * self.spins_in_shared
        return TEAM_SHARED + (4 * (self.nodes + 1) if self.spins_in_shared else 0)

    @property
    def _of_job(self) -> "Layout":
        return replace(self, nodes=self.shared_for_nodes, shared_for_nodes=0)


EVERY_KERNEL = [
    *(Layout("block", 2 * WINDOW, bits, shared, 4 * WARP) for bits in (16, 32) for shared in (True, False)),
    *(Layout("group", 2 * WINDOW, bits, shared, 4 * WARP) for bits, shared in ((16, True), (16, False), (32, False))),
    Layout("alone", 2 * WINDOW, 16, True, WARP),
    COMPLETE := Layout("complete", 2 * WINDOW, 16, False, WARP),
]

GROUP_WITH_OPT_IN = Layout("group", 10**4, 16, True, 4 * WARP)
"""It and its scheduler both need more shared memory than WITHOUT_OPT_IN."""


def choose_layout(kernel: str, nodes: int, degree: float, blocks: int, limits: Limits) -> Layout:
    """Blocks just large enough to fill a processor, and no larger than a level of the schedule can use."""
    if kernel == "complete":
        return replace(COMPLETE, nodes=nodes)
    layout = Layout(kernel, nodes, 8 * np.dtype(index_type(nodes)).itemsize, True, WARP)
    layout = replace(layout, spins_in_shared=layout.advance_shared <= limits.shared_per_block)
    fitting = limits.shared_per_processor // (layout.advance_shared + RESERVED_SHARED)
    in_a_file = limits.registers_per_processor // REGISTER_FILES // (WARP * REGISTERS[kernel])
    warps = min(limits.threads_per_processor // WARP, REGISTER_FILES * in_a_file)
    # Rounded down, or the blocks that are meant to share a processor would not all fit, and need a second wave.
    filling = WARP * max(warps // max(1, min(MOST_BLOCKS, fitting, -(-blocks // limits.processors))), 1)
    if kernel == "block":
        return replace(layout, threads=min(BLOCK_THREADS, filling, _whole_warps(nodes / 16)))
    steps = STEPS_PER_LEVEL * min(nodes, MOST_SLOTS) / (degree + 1)
    if steps < FEWEST_STEPS and layout.spins_in_shared:
        return replace(layout, kind="alone")
    return replace(layout, threads=min(GROUP_THREADS, filling, _whole_warps(PARTS * steps)))


def _whole_warps(threads: float) -> int:
    return WARP * int(-(-threads // WARP))
