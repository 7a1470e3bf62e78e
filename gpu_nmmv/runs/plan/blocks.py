"""Blocks of replicas, and their clock."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import GROUP, Clock, spin_bytes
from gpu_nmmv.engine.observables.schedule import COPIES, Observing
from gpu_nmmv.errors import checked_integer
from gpu_nmmv.model import balance, stream
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.graphs.graph import QUAD, index_type
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.system import Point, System

ENOUGH_REALIZATIONS = 4
"""Fewer give no error from their scatter. The jackknife of |m| then leaves out stretches of time instead."""

BINS = 32
"""Time bins of a replica, unless their length is given."""

MOST_BINS = 4 * BINS
"""More sweeps add bins up to this many; past that, bins are joined."""


def make_clock(burn_in: int, sweeps: int, bin_sweeps: int | None = None) -> Clock:
    burn_in = checked_integer("burn_in", burn_in, 0, stream.MAX_SWEEPS - 1)
    sweeps = checked_integer("sweeps", sweeps, 1, stream.MAX_SWEEPS - burn_in)
    length = (
        -(-sweeps // BINS) if bin_sweeps is None else checked_integer("bin_sweeps", bin_sweeps, 1, stream.MAX_SWEEPS)
    )
    return Clock(burn_in, sweeps, length)


def lengthened(clock: Clock, sweeps: int) -> Clock:
    """With more sweeps, and with whole bins joined if there would be too many."""
    longer, usual = replace(clock, sweeps=sweeps), -(-sweeps // BINS)
    if longer.bins <= MOST_BINS or clock.bins > MOST_BINS:
        return longer
    return replace(longer, bin_sweeps=-(-usual // clock.bin_sweeps) * clock.bin_sweeps)


@dataclass(frozen=True)
class Block:
    """Every combination of some points, realizations and repeats, at one size.

    Replicas are ordered by realization, point and repeat. Those of a realization are cut into groups
    of GROUP, and the groups are numbered through the block: files and jobs hold ranges of them.
    """

    size: int
    points: tuple[Point, ...]
    realizations: range
    repeats: range
    clock: Clock
    first_bin_sweeps: int | None = None  # if its bins have been joined since
    start: str = ""  # if it is a search's test for coexistence, which runs from either phase

    @cached_property
    def name(self) -> str:
        """It stays the same when the block is given more sweeps, and whether or not a scan sums the balance in it."""
        first = self.timed(replace(self.clock, bin_sweeps=self.first_bin_sweeps or self.clock.bin_sweeps))
        if self.clock.segment_bins:
            first = replace(first, clock=first.clock.without_balance)
        return f"{stream.identity_hash(first.to_json() | {'sweeps': None}):016x}"

    def timed(self, clock: Clock) -> "Block":
        """The same block, under the same name, with the lengths of another clock."""
        first = self.first_bin_sweeps or self.clock.bin_sweeps
        clock = replace(clock, look_sweeps=self.clock.look_sweeps, segment_bins=self.clock.segment_bins)
        return replace(self, clock=clock, first_bin_sweeps=None if first == clock.bin_sweeps else first)

    @cached_property
    def betas(self) -> list[float]:
        return sorted({beta for beta, _ in self.points})

    @property
    def width(self) -> int:
        """Replicas on each realization."""
        return len(self.points) * len(self.repeats)

    @property
    def groups_each(self) -> int:
        return -(-self.width // GROUP)

    @property
    def groups(self) -> int:
        return self.groups_each * len(self.realizations)

    @property
    def replicas(self) -> int:
        return self.width * len(self.realizations)

    @property
    def updates(self) -> int:
        return self.replicas * self.size * self.clock.end

    @property
    def sums_bytes(self) -> int:
        """The size of one replica's sums over time: the moments of each bin, and the balance of each segment."""
        return 8 * (3 * self.clock.bins + balance.MOMENT_COUNT * self.clock.segments)

    def first_replica(self, group: Any) -> Any:
        return group // self.groups_each * self.width + group % self.groups_each * GROUP

    def first_spin_byte(self, group: int) -> int:
        before = group // self.groups_each * spin_bytes(self.width) + group % self.groups_each * spin_bytes(GROUP)
        return before * self.size

    def realizations_of(self, groups: range) -> range:
        return self.realizations[groups.start // self.groups_each : (groups.stop - 1) // self.groups_each + 1]

    def members(self, groups: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The realization, the place in `points` and the repeat of each replica of some groups."""
        replicas = np.arange(self.first_replica(groups.start), self.first_replica(groups.stop))
        realization, within = np.divmod(replicas, self.width)
        point, repeat = np.divmod(within, len(self.repeats))
        return realization + self.realizations.start, point, repeat + self.repeats.start

    def group_bytes(self, system: System) -> int:
        """About how much memory one more group adds to a batch."""
        count = min(self.width, GROUP)
        padded = 8 if count == 1 else 2.25 * GROUP * (self.width != GROUP)  # a backend's own copy
        agents = self.size * (2.25 * count + padded + 3 * len(system.observing.snapshots) * spin_bytes(count))
        measured = count * (3 * self.sums_bytes + 8 * self.clock.end * ("trace" in system.record))
        betas = len(self.betas)
        tables = 6 * AGE_CAP * count * betas / self.width * (betas > GROUP)
        graph = graph_bytes(system.network, self.size) * system.realizations_differ / self.groups_each
        if not system.shortcut or (system.observing.names and system.network.is_unweighted_undirected):
            # The rule's tables, which all of a batch's realizations share.
            degrees = system.network.degrees(self.size)
            entries = degrees.table_entries or (degrees.likely_degrees(self.size) + 1).sum()
            tables += 16 * entries * min(len({noise for _, noise in self.points}) / self.groups_each, count)
        if "ages" in system.record:  # the count of each age, and its copy in the table
            measured += 16 * count * (AGE_CAP if system.given else min(self.clock.end, AGE_CAP))
        if system.observing.names:  # with two copies while they are saved
            measured += 3 * (self.observed_sums_bytes(system.observing) + self.observers_memory_bytes(system.observing))
        return int(agents + measured + tables + graph + 4096)

    def observers_memory_bytes(self, observing: Observing) -> int:
        """Return the size of the spins and counts of attempts that one group keeps between measurements."""
        copies = sum(observing.observable(name).keeps_spins for name in observing.names)
        return self.size * (copies * spin_bytes(min(self.width, GROUP)) + 8 * ("persistence" in observing.built_in))

    def observed_sums_bytes(self, observing: Observing) -> int:
        """Return the mean size of one group's sums of the observables, with their earlier copies."""
        firsts = np.arange(0, self.width, GROUP)
        lasts = np.minimum(firsts + GROUP, self.width) - 1
        points = np.mean(lasts // len(self.repeats) - firsts // len(self.repeats) + 1)
        slots = max((slot.stop for slot in observing.slots(self.size).values()), default=0)
        return int(2 * 8 * slots * points * (1 + COPIES * observing.stationary))

    def to_json(self) -> dict[str, Any]:
        points = [[beta, [noise for _, noise in same]] for beta, same in groupby(self.points, lambda p: p[0])]
        spans = {name: [span.start, span.stop] for name, span in vars(self).items() if isinstance(span, range)}
        joined = {"first_bin_sweeps": self.first_bin_sweeps} if self.first_bin_sweeps else {}
        return (
            {"size": self.size, "points": points}
            | spans
            | self.clock.to_json()
            | joined
            | ({"start": self.start} if self.start else {})
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Block":
        points = tuple((beta, noise) for beta, noises in stored["points"] for noise in noises)
        clock = Clock(**{name: stored[name] for name in Clock.__annotations__ if name in stored})
        spans = range(*stored["realizations"]), range(*stored["repeats"])
        return cls(stored["size"], points, *spans, clock, stored.get("first_bin_sweeps"), stored.get("start", ""))


def graph_bytes(network: Network, size: int) -> float:
    entries = 2 * network.expected_edges(size) + size * (QUAD - 1) / 2
    return entries * np.dtype(index_type(size)).itemsize + 8 * size
