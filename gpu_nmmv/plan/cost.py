"""How many bytes a run's replicas take."""

from gpu_nmmv.plan.blocks import Block
from gpu_nmmv.plan.system import System

KEPT_BY_DEFAULT = 10**9
"""Final states are kept, for more sweeps later, when a run's come to no more bytes than this."""


def _measured_bytes(system: System, block: Block) -> int:
    return 24 * block.clock.bins + 4 * block.clock.end * ("trace" in system.record)


def state_bytes(system: System, block: Block) -> float:
    """Of one replica."""
    spins = block.first_spin_byte(block.groups_each) / block.width
    return 2 * block.size + spins + _measured_bytes(system, block)


def disk_bytes(system: System, block: Block, keep_state: bool) -> float:
    """Of one finished replica."""
    recorded = block.size / 8 * ("spins" in system.record) + min(block.size, 2000) * ("ages" in system.record)
    return 30 + _measured_bytes(system, block) + recorded + keep_state * state_bytes(system, block)


def keeps_state(system: System, blocks: list[Block], asked: bool | None) -> bool:
    total = sum(block.replicas * state_bytes(system, block) for block in blocks)
    return total <= KEPT_BY_DEFAULT if asked is None else asked
