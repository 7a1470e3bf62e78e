"""How many bytes a run's replicas take."""

from gpu_nmmv.plan.blocks import Block
from gpu_nmmv.plan.system import System

KEPT_BY_DEFAULT = 10**9
"""Final states are kept, for more sweeps later, when a run's come to no more bytes than this."""

VECTOR, FULL_SPEED = 32, 256
"""Replicas that a CPU or a warp of a GPU works on at once, and from which a realization's shared work is small."""


def _measured_bytes(system: System, block: Block) -> int:
    return block.sums_bytes + 4 * block.clock.end * ("trace" in system.record)


def state_bytes(system: System, block: Block) -> float:
    """Of one replica."""
    spins = block.first_spin_byte(block.groups_each) / block.width
    return 2 * block.size + spins * (1 + len(system.observing.snapshots)) + _measured_bytes(system, block)


def disk_bytes(system: System, block: Block, keep_state: bool) -> float:
    """Of one finished replica."""
    recorded = block.size / 8 * ("spins" in system.record) + min(block.size, 2000) * ("ages" in system.record)
    recorded += block.size / 8 * len(system.observing.snapshots)
    observed = 16 * sum(slot.stop - slot.start for slot in system.observing.slots(block.size).values())
    return (
        30
        + observed / len(block.repeats)
        + _measured_bytes(system, block)
        + recorded
        + keep_state * state_bytes(system, block)
    )


def keeps_state(system: System, blocks: list[Block], asked: bool | None) -> bool:
    total = sum(block.replicas * state_bytes(system, block) for block in blocks)
    return total <= KEPT_BY_DEFAULT if asked is None else asked


def idle_lanes(width: int) -> str:
    """What to say if this many replicas on a realization leave lanes empty."""
    spare = -width % (VECTOR if width > VECTOR // 2 else VECTOR // 2) * (width > 1)
    if width >= FULL_SPEED and spare < width / 8:
        return ""
    return (
        f"A realization has {width} replicas, which leaves {max(FULL_SPEED - width, spare)} lanes empty: updates are"
        f" cheapest with {FULL_SPEED} or more, in multiples of {VECTOR}. More noise, beta or --repeats fill them."
    )
