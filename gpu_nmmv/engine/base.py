"""The interface that every backend implements, and the data that crosses it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from gpu_nmmv.engine.arrays import HOST, Agents
from gpu_nmmv.engine.chances import Chances, TableLayout, fill_tables, has_shortcut, lay_out_tables
from gpu_nmmv.model import balance, stream
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.graphs.graph import Graph

GROUP = 64
"""The most replicas in a group."""

HUGE_PAGE = 2**21

LARGE_GRAPH_NODES, LARGE_GRAPH_REPLICAS = 2**17, 4
"""From this many nodes, and up to this many replicas of a realization, the CPU takes the kernel of `cpu/large.py`."""


@dataclass(frozen=True)
class Clock:
    """`burn_in` unmeasured sweeps, then `sweeps` measured ones in bins of `bin_sweeps`.

    With `look_sweeps`, the balance of flips (`model.balance`) is measured after every so many measured sweeps.
    With `segment_bins`, it is summed separately over each segment of that many bins. A scan does that, because the
    scatter between segments gives an error even where a graph has only one replica of each point.
    """

    burn_in: int
    sweeps: int
    bin_sweeps: int
    look_sweeps: int = 0
    segment_bins: int = 0

    def to_json(self) -> dict[str, int]:
        optional = ("look_sweeps", "segment_bins")
        return {name: value for name, value in vars(self).items() if value or name not in optional}

    @property
    def without_balance(self) -> "Clock":
        return Clock(self.burn_in, self.sweeps, self.bin_sweeps)

    @property
    def segment_sweeps(self) -> int:
        return min(self.segment_bins * self.bin_sweeps, self.sweeps) or self.sweeps

    @property
    def segments(self) -> int:
        """The number of separate sums of the balance that each replica keeps."""
        return -(-self.sweeps // self.segment_sweeps) if self.look_sweeps else 0

    @property
    def end(self) -> int:
        return self.burn_in + self.sweeps

    @property
    def bins(self) -> int:
        return -(-self.sweeps // self.bin_sweeps)


@dataclass(frozen=True)
class Group:
    """Up to GROUP replicas of one realization: they share a graph and a sequence of sites."""

    graph: Graph
    key: int
    replicas: slice

    @property
    def count(self) -> int:
        return self.replicas.stop - self.replicas.start

    @property
    def weights(self) -> np.ndarray:
        """Of each site, in a look at the balance. Zealots have no part in the order."""
        weights, agents = balance.site_weights(self.graph.out_strengths), self.graph.agents
        return weights * (agents.zealot_spins == 0) if agents else weights


@dataclass(frozen=True)
class Batch:
    """Replicas of one size that advance together. Tables of probabilities are quantized (`model.integers`).

    Replica r has the stream id `ids[r]` and the noise `noise[r]`, and at a given age meets the
    activation `nu[table_start[r] + min(age, table_last[r])]`, tabulated from `activation` at `beta[r]`.

    If the clock has looks at the balance, they count in units of `lever_unit[r]`, and use the row `stays[points[r]]`.
    With the majority's shortcut they use `levers` instead, which is laid out like `nu`.
    """

    groups: Sequence[Group]
    ids: np.ndarray
    rule: Rule
    noise: np.ndarray
    activation: Activation
    beta: np.ndarray
    nu: np.ndarray
    table_start: np.ndarray
    table_last: np.ndarray
    clock: Clock
    pairwise: bool  # the kind of draws (`model.stream`)
    lever_unit: np.ndarray
    points: np.ndarray
    levers: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint16))
    stays: np.ndarray = field(default_factory=lambda: np.zeros((0, 1), np.uint32))

    @cached_property
    def table_layout(self) -> TableLayout:
        """Which row of the rule's tables each site uses."""
        return lay_out_tables(self.rule, (group.graph for group in self.groups))

    @cached_property
    def chances(self) -> Chances:
        """Made when they are first asked for, since a hub's row is long and the shortcut does not read it."""
        return fill_tables(self.table_layout, self.noise)

    @property
    def shortcut(self) -> bool:
        return has_shortcut(self.rule, self.complete, self.groups[0].graph.agents is not None)

    @property
    def complete(self) -> bool:
        return self.groups[0].graph.complete

    @property
    def nodes(self) -> int:
        return self.groups[0].graph.nodes

    def with_noise(self, noise: np.ndarray) -> "Batch":
        """Return the same replicas, with the same stream ids, at other values of the noise.

        The batch must not measure the balance of flips, whose tables depend on the noise too.
        """
        changed = replace(self, noise=noise)
        if "table_layout" in vars(self):
            vars(changed)["table_layout"] = self.table_layout  # it is costly, and does not depend on the noise
        return changed

    def part(self, groups: Sequence[Group]) -> "Batch":
        """Return the batch that has only these of its groups."""
        rows, ends = np.r_[tuple(group.replicas for group in groups)], np.cumsum([group.count for group in groups])
        moved = [replace(group, replicas=slice(end - group.count, end)) for group, end in zip(groups, ends.tolist())]
        by_replica = ("ids", "noise", "beta", "table_start", "table_last", "lever_unit", "points")
        return replace(self, groups=moved, **{name: getattr(self, name)[rows] for name in by_replica})


@dataclass
class State:
    """All that changes in a batch, in a layout that belongs to no backend.

    `spins` and `ages` hold one group after another; `views` gives their shapes.
    """

    sweep: int
    spins: np.ndarray
    ages: np.ndarray
    sums: np.ndarray  # (replicas, bins, 3): |M|, M², M⁴ added up in float64, sweep by sweep
    oldest: np.ndarray  # (replicas,): the highest age at which any agent has been drawn
    # (replicas, length): M, the sum of the spins but for zealots', after sweep t, in the column t modulo the length.
    # So a length of 1 keeps the latest value only, and a length of 0 keeps nothing.
    trace: np.ndarray
    balance: np.ndarray  # (replicas, segments × SUMS): `model.balance.terms`, added up look by look
    notes: list[dict[str, np.ndarray]] = field(default_factory=list)  # for each group, what its observers keep
    pending_start: str = ""  # "random" or "ordered" while the spins of that start are left to the backend to make

    def views(self, batch: Batch) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each group's spins (nodes, bytes; a bit a replica, low bit first) and ages (nodes, count)."""
        nodes, views, first = batch.nodes, [], 0
        for group in batch.groups:
            last = first + nodes * spin_bytes(group.count)
            ages = self.ages[nodes * group.replicas.start : nodes * group.replicas.stop]
            views.append((self.spins[first:last].reshape(nodes, -1), ages.reshape(nodes, -1)))
            first = last
        return views

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("spins", "ages", "sums", "oldest", "trace", "balance")}

    def same_as(self, other: "State") -> bool:
        pairs = zip(self.arrays().values(), other.arrays().values())
        return self.sweep == other.sweep and all(np.array_equal(ours, theirs) for ours, theirs in pairs)


@dataclass(frozen=True)
class Appetite:
    """How much a backend likes to advance together."""

    groups: int
    filled_by: int = 1  # replicas, below which part of it stands idle
    batches: int = 1  # side by side, each from a thread of its own
    wants_filling: bool = False  # a GPU does, where a CPU is better half full than idle
    held: int = 1  # the batches side by side have no more than so many times `groups`


class Session(Protocol):
    """A batch loaded on a backend."""

    def advance(self, first: int, count: int) -> None:
        """Carry out `count` sweeps, the first of which has the number `first`."""

    def store(self) -> None:
        """Bring the arrays of the State that the session was loaded with up to date."""


class AdjustableSession(Session, Protocol):
    """A session whose noise and β can be changed between sweeps. Every backend's own session is one."""

    def set_parameters(self, batch: Batch) -> None:
        """Go on with the noise and β of `batch`, which is otherwise the batch that was loaded."""


@runtime_checkable
class DeviceSession(Session, Protocol):
    """A session whose spins and ages are not in the host's memory, so that `store` has much to copy."""

    def store_sums(self) -> None:
        """Do as `store` does, but leave the State's spins and ages out of date."""

    def with_agents(self, measure: Callable[[Agents], None]) -> None:
        """Call `measure` on the device for all groups, some at a time. Their arrays last only until it returns."""


class Backend(Protocol):
    name: str

    def describe(self) -> str:
        """The hardware that it uses, in a few words."""

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        """For groups of this size, if each realization has `groups_each`."""

    def load(self, batch: Batch, state: State) -> AdjustableSession:
        """Raises MemoryError, with `state` untouched, if the batch does not fit."""


def spin_bytes(count: int) -> int:
    return -(-count // 8)


def pack(spins: np.ndarray) -> np.ndarray:
    return np.asarray(HOST.pack(spins))


def unpack(packed: np.ndarray, count: int) -> np.ndarray:
    return np.asarray(HOST.unpack(packed, count))


def aligned_zeros(count: int, dtype: type) -> np.ndarray:
    """Zeros that start on a cache line or, if many, on a huge page, which NumPy asks Linux for from 4 MiB on."""
    size = count * np.dtype(dtype).itemsize
    line = HUGE_PAGE if size >= HUGE_PAGE // 8 else 64
    raw = np.zeros(size + 2 * line, np.uint8)
    start = -raw.ctypes.data % line
    return raw[start : start + size].view(dtype)


def initial_state(batch: Batch, ordered: bool, trace: bool) -> State:
    """Ages at 0, and spins all up or drawn from the stream."""
    make_start(batch, state := blank_state(batch, ordered, trace))
    return state


def blank_state(batch: Batch, ordered: bool, trace: bool) -> State:
    """Return an `initial_state` whose spins are yet to be made, which a device does far faster than the host."""
    nodes, replicas = batch.nodes, len(batch.ids)
    return State(
        sweep=0,
        spins=np.zeros(nodes * sum(spin_bytes(group.count) for group in batch.groups), np.uint8),
        ages=aligned_zeros(nodes * replicas, np.uint16),
        sums=np.zeros((replicas, batch.clock.bins, 3)),
        oldest=np.zeros(replicas, np.uint16),
        trace=np.zeros((replicas, batch.clock.end if trace else 0), np.int32),
        balance=np.zeros((replicas, batch.clock.segments * balance.MOMENT_COUNT)),
        pending_start="ordered" if ordered else "random",
    )


def make_start(batch: Batch, state: State) -> None:
    """Make the spins of a `blank_state` on the host. Any other state stays as it is."""
    if not state.pending_start:
        return
    nodes = batch.nodes
    for group, (spins, _) in zip(batch.groups, state.views(batch)):
        if state.pending_start == "ordered":
            spins[:] = pack(np.ones((1, group.count), np.uint8))
            continue
        for first in range(0, nodes, 2**14):
            some = range(first, min(first + 2**14, nodes))
            spins[first : some.stop] = pack(stream.initial_spins(group.key, some, batch.ids[group.replicas]))
    pin_zealots(batch, state)
    state.pending_start = ""


def pin_zealots(batch: Batch, state: State) -> None:
    """Give them their own spins, whatever the start."""
    for group, (spins, _) in zip(batch.groups, state.views(batch)):
        if agents := group.graph.agents:
            spins[agents.zealot_spins > 0], spins[agents.zealot_spins < 0] = (
                pack(np.ones((1, group.count), np.uint8)),
                0,
            )
