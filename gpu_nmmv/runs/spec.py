"""What a run is made of: one system, and blocks of its replicas."""

from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from gpu_nmmv.backends.base import GROUP, Clock, spin_bytes
from gpu_nmmv.errors import choice, integer
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.networks.graph import QUAD, index_type
from gpu_nmmv.networks.network import Network

STARTS = ("random", "ordered")
RECORDS = ("trace", "ages", "spins")
BINS = 32
"""Time bins of a replica, unless their length is given."""

Point = tuple[float, float]
"""β and the noise."""


@dataclass(frozen=True)
class System:
    """All that the replicas of a run have in common."""

    network: Network
    activation: Activation
    start: str
    seed: int
    record: tuple[str, ...]

    def settings(self) -> dict[str, Any]:
        own = {"start": self.start, "seed": self.seed, "record": list(self.record)}
        return {"network": self.network.label} | self.activation.settings() | own

    def key(self, size: int, realization: int) -> int:
        return stream.address("realization", self.seed, self.network.identity, size, realization)

    def first_id(self, point: Point) -> int:
        """The stream id of a point's repeat 0; later repeats count up from it."""
        return stream.address("replica", self.activation.settings(), self.start, *point)


def make_system(network: Network, activation: Activation, start: str, seed: int, record: Any = ()) -> System:
    wanted = [item.strip() for item in record.split(",") if item.strip()] if isinstance(record, str) else record
    kept = tuple(sorted({choice("record", item, RECORDS) for item in wanted}))
    return System(network, activation, choice("start", start, STARTS), integer("seed", seed), kept)


def make_clock(burn_in: int, sweeps: int, bin_sweeps: int | None = None) -> Clock:
    burn_in = integer("burn_in", burn_in, 0, stream.MOST_SWEEPS - 1)
    sweeps = integer("sweeps", sweeps, 1, stream.MOST_SWEEPS - burn_in)
    length = -(-sweeps // BINS) if bin_sweeps is None else integer("bin_sweeps", bin_sweeps, 1, stream.MOST_SWEEPS)
    return Clock(burn_in, sweeps, length)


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

    @cached_property
    def name(self) -> str:
        """Stays the same when the block is given more sweeps."""
        return f"{stream.address(self.to_json() | {'sweeps': None}):016x}"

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
        padded = 8 if count == 1 else 2 * GROUP * (self.width % GROUP > 0) // self.groups_each
        agents = self.size * (2.25 * count + padded)
        measured = count * (3 * 24 * self.clock.bins + 8 * self.clock.end * ("trace" in system.record))
        betas = len({beta for beta, _ in self.points})
        tables = 6 * AGE_CAP * count * betas / self.width * (betas > GROUP)
        graph = graph_bytes(system.network, self.size) * system.network.random / self.groups_each
        return int(agents + measured + tables + graph + 4096)

    def to_json(self) -> dict[str, Any]:
        points = [[beta, [noise for _, noise in same]] for beta, same in groupby(self.points, lambda p: p[0])]
        spans = {name: [span.start, span.stop] for name, span in vars(self).items() if isinstance(span, range)}
        return {"size": self.size, "points": points} | spans | asdict(self.clock)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Block":
        points = tuple((beta, noise) for beta, noises in stored["points"] for noise in noises)
        clock = Clock(stored["burn_in"], stored["sweeps"], stored["bin_sweeps"])
        return cls(stored["size"], points, range(*stored["realizations"]), range(*stored["repeats"]), clock)


def graph_bytes(network: Network, size: int) -> float:
    entries = 2 * network.expected_edges(size) + size * (QUAD - 1) / 2
    return entries * np.dtype(index_type(size)).itemsize + 8 * size


@dataclass(frozen=True)
class Grid:
    """What one `scan` asks for."""

    size: tuple[int, ...]
    beta: tuple[float, ...]
    noise: tuple[float, ...]
    realizations: int
    repeats: int

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Grid":
        size, beta, noise = (tuple(stored[axis]) for axis in ("size", "beta", "noise"))
        return cls(size, beta, noise, stored["realizations"], stored["repeats"])

    def covers(self, other: "Grid") -> bool:
        axes = all(set(getattr(self, axis)) >= set(getattr(other, axis)) for axis in ("size", "beta", "noise"))
        return axes and self.realizations >= other.realizations and self.repeats >= other.repeats

    def new_blocks(self, present: list[Block], clock: Clock) -> list[Block]:
        """Blocks that hold exactly the replicas of the grid that are in none of `present`."""
        blocks = []
        for size in self.size:
            whole = [(range(self.realizations), range(self.repeats))]
            missing = {(beta, noise): whole for beta in self.beta for noise in self.noise}
            for block in (block for block in present if block.size == size):
                for point in missing.keys() & block.points:
                    missing[point] = [rest for area in missing[point] for rest in _without(area, block)]
            alike: dict[tuple[range, range], list[Point]] = {}
            for point, areas in missing.items():
                for area in areas:
                    alike.setdefault(area, []).append(point)
            blocks += [Block(size, tuple(points), *area, clock) for area, points in alike.items()]
        return blocks


def _without(area: tuple[range, range], block: Block) -> list[tuple[range, range]]:
    """The rectangles of realizations × repeats that remain of `area` outside a block."""
    (before, shared, after), (left, inside, right) = map(_cut, area, (block.realizations, block.repeats))
    if not (shared and inside):
        return [area]
    rest = [(before, area[1]), (shared, left), (shared, right), (after, area[1])]
    return [(rows, columns) for rows, columns in rest if rows and columns]


def _cut(span: range, by: range) -> tuple[range, range, range]:
    low, high = max(span.start, by.start), min(span.stop, by.stop)
    return range(span.start, low), range(low, high), range(high, span.stop)
