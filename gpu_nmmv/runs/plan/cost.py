"""How many bytes a run's replicas take."""

from gpu_nmmv.engine.base import GROUP
from gpu_nmmv.engine.observables.spatial import NODES_AT_ONCE, TRANSFORM_BYTES
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import System

KEPT_BY_DEFAULT = 10**9
"""Final states are kept, for more sweeps later, when a run's come to no more bytes than this."""

VECTOR, FULL_SPEED = 32, 256
"""Replicas that a CPU or a warp of a GPU works on at once, and from which a realization's shared work is small."""

FRACTION_BYTES, COUNT_BYTES, NODE_BYTES = 8, 3.5, 2
"""In a compressed table: a sum of fractions, a sum of whole numbers, and such a sum for a single node."""

SPIN_BYTES = 1.3 / 8
"""A spin in a table. Parquet widens each byte of spins to 32 bits, and compression does not quite undo that."""


def _measured_bytes(system: System, block: Block) -> int:
    return block.sums_bytes + 4 * block.clock.end * ("trace" in system.record)


def state_bytes(system: System, block: Block) -> float:
    """Return the size of one replica's final state."""
    observing, spins = system.observing, block.first_spin_byte(block.groups_each) / block.width
    of_group = block.observed_sums_bytes(observing)
    if any(observing.observable(name).outcomes for name in observing.names):  # else it goes after the last time
        of_group += block.observers_memory_bytes(observing)
    noted = of_group * block.groups_each / block.width
    return 2 * block.size + spins * (1 + len(observing.snapshots)) + noted + _measured_bytes(system, block)


def _observed_bytes(system: System, size: int) -> float:
    """Return the size of a point's sums on one realization, in a table. Their denominators compress to nothing."""
    observing, total = system.observing, 0.0
    for name, slots in observing.slots(size).items():
        observable = observing.observable(name)
        per_sum = FRACTION_BYTES if observable.fractional else NODE_BYTES if observable.by_node else COUNT_BYTES
        total += per_sum * (slots.stop - slots.start)
    return total * (2 if observing.stationary else 1)  # with the early sums


def disk_bytes(system: System, block: Block, keep_state: bool) -> float:
    """Return the size of one finished replica. Tables are compressed, so their part is an upper estimate."""
    spins = SPIN_BYTES * block.size * (("spins" in system.record) + len(system.observing.snapshots))
    ages = COUNT_BYTES * min(block.size, block.clock.end, AGE_CAP) * ("ages" in system.record)
    observed = _observed_bytes(system, block.size) / len(block.repeats)
    return 30 + _measured_bytes(system, block) + spins + ages + observed + keep_state * state_bytes(system, block)


def measuring_bytes(system: System, block: Block) -> float:
    """Return the memory that measuring one group takes for a moment, beside its sums."""
    observing, count, needs = system.observing, min(block.width, GROUP), [0.0]
    for name, slots in observing.slots(block.size).items():
        observable = observing.observable(name)
        values = (slots.stop - slots.start) / (len(observing.times) if observable.timed else 1)
        need = count * (observable.work_bytes * block.size + 2 * 8 * values)
        if observable.on_lattice:
            need += TRANSFORM_BYTES * min(count * block.size, max(NODES_AT_ONCE, block.size))
        needs.append(need)
    return max(needs)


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
