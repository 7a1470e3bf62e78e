"""A user's own family of graphs: a function of size and seed, or several given graphs."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.stream import address
from gpu_nmmv.networks.budget import need_time, time_for_checks
from gpu_nmmv.networks.cores import Core, cores_of, lasting_cores
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.network import Degrees, Fixed, Network

SEEDS = 2**31
"""Below this, any library takes a seed."""

FURTHEST = 4
"""A function's nearest size is off by less than this factor. Otherwise it takes `size` for something else."""

TELLING_EDGES, MOST_SEEDS = 10**4, 16
"""Two families that differ slightly may give the same small graph. So seeds are tried until so many edges are seen."""

MOST_BYTES_KEPT = 2**20
"""A graph of seed 0 that is smaller is kept in memory, since a search looks at its shape too."""

SIZES_MADE_TWICE = 3
"""The first so many sizes are made twice, to see that a seed always gives the same graph. Later ones cost more."""


@dataclass(eq=False)
class Generated(Network):
    """`probes` keeps, for each size, the fingerprint and the degrees of the graph of seed 0.

    `further` keeps, for small sizes, the fingerprints for the seeds from 1 on. With these a run is read without the
    function, and tells whether it is given the same one again.
    """

    random = True
    name: str
    make: Callable[[int, int], Graph] | None
    probes: dict[int, tuple[int, Degrees]] = field(default_factory=dict)
    gives: dict[int, int] = field(default_factory=dict)  # the nodes, by the size that was asked for
    further: dict[int, list[int]] = field(default_factory=dict)
    cores_by_size: dict[int, list[Core | None]] = field(default_factory=dict)  # of each size's graph of seed 0
    earlier_rounding: bool = False  # whether its run was begun with the rounding of `earlier_weights`
    _small_graphs: dict[int, Graph] = field(default_factory=dict, repr=False)  # those graphs, if small; not stored

    @property
    def label(self) -> str:
        return f"function {self.name}"

    @property
    def regular(self) -> bool:  # type: ignore[override]
        return bool(self.probes) and len(self.probes[min(self.probes)][1].k) == 1

    @property
    def plain(self) -> bool:
        return all(degrees.plain for _, degrees in self.probes.values())

    @property
    def cores(self) -> dict[float, Core]:
        return lasting_cores([self.cores_by_size[size] for size in sorted(self.cores_by_size)])

    def _made(self, asked: int, seed: int) -> Graph:
        if self.make is None:
            raise InputError(
                f"more graphs need your {self.label}(size, seed): run the script that began this run again, and it"
                " carries on. What is finished can be read without it"
            )
        need_time()
        return self.make(asked, seed % SEEDS)

    def nearest(self, size: int) -> int:
        if size not in self.probes and size not in self.gives:
            graph = self._made(size, 0)
            if not size / FURTHEST <= graph.nodes <= size * FURTHEST:
                raise InputError(f"your {self.label} gave {graph.nodes} nodes for the size {size}, which counts nodes")
            repeated = len(self.probes) < SIZES_MADE_TWICE and time_for_checks()
            if repeated and self._made(size, 0).fingerprint != graph.fingerprint:
                raise InputError(f"your {self.label} gives two graphs for one seed: draw from that seed alone")
            self.gives[size] = graph.nodes
            if graph.nodes not in self.probes:
                self.probes[graph.nodes] = graph.fingerprint, Degrees.of_graphs([graph])
                if graph.bytes < MOST_BYTES_KEPT:
                    self._small_graphs[graph.nodes] = graph
                self.cores_by_size[graph.nodes] = cores_of(graph)
                self.further[graph.nodes] = self._further_fingerprints(size, int(graph.degrees.sum()) // 2)
        return size if size in self.probes else self.gives[size]

    def _further_fingerprints(self, asked: int, edges: int) -> list[int]:
        found = []
        with suppress(InputError):  # it need not work for these seeds, which no realization is likely to have
            for seed in range(1, min(MOST_SEEDS, math.ceil(TELLING_EDGES / max(edges, 1)))):
                if not time_for_checks():
                    break
                found.append(self._made(asked, seed).fingerprint)
        return found

    def _fingerprints(self, size: int) -> list[int]:
        """For the seeds from 0 on. Runs of earlier releases have only the first."""
        return [self.probes[size][0], *self.further.get(size, [])]

    def asked_for(self, size: int) -> int:
        """What was first asked for when the function gave so many nodes."""
        return next((asked for asked, nodes in self.gives.items() if nodes == size), size)

    def graph(self, size: int, seed: int) -> Graph:
        if not seed and size in self._small_graphs:
            return self._small_graphs[size]
        if (graph := self._made(self.asked_for(size), seed)).nodes != size:
            raise InputError(
                f"your {self.label} gave {size} nodes with one seed and {graph.nodes} with another: the size that it"
                " makes must not depend on the seed"
            )
        return graph

    def degrees(self, size: int | None) -> Degrees:
        if size is None:
            raise InputError(f"the degrees of your {self.label} depend on its size: give one")
        return self.probes[self.nearest(size)][1]

    def adopt(self, stored: "Generated") -> None:
        """Take over a run's probes, if they are this function's."""
        shared: list[int] = []
        for size in sorted(stored.probes) if self.make else []:
            if not shared or time_for_checks():
                shared.append(self.nearest(stored.asked_for(size)))
        shared += self.probes.keys() & stored.probes.keys()
        for size in shared:
            known = size in stored.probes
            if not known or any(
                ours != theirs for ours, theirs in zip(self._fingerprints(size), stored._fingerprints(size))
            ):
                raise InputError(f"your {self.label} gives other graphs than the run has used: choose another --out")
        self.earlier_rounding |= stored.earlier_rounding
        self.probes |= stored.probes
        self.further |= stored.further
        self.cores_by_size |= stored.cores_by_size
        self.gives = {stored.asked_for(size): size for size in stored.probes} | self.gives

    def marks(self) -> dict[str, int]:
        """The fingerprints, by the size that was asked for, and after it the seed unless that is 0."""
        return {
            f"{self.asked_for(size)} {seed}" if seed else str(self.asked_for(size)): fingerprint
            for size in self.probes
            for seed, fingerprint in enumerate(self._fingerprints(size))
        }

    def to_json(self) -> dict[str, Any]:
        probes = [
            [size, mark, degrees.k.tolist(), degrees.p.tolist()]
            for size, (mark, degrees) in sorted(self.probes.items())
        ]
        return {
            "name": self.name,
            "probes": probes,
            "asked": [self.asked_for(size) for size in sorted(self.probes)],
            "further": sorted([size, found] for size, found in self.further.items()),
            "cores": [[size, self.cores_by_size[size]] for size in sorted(self.cores_by_size)],
            "earlier_rounding": self.earlier_rounding,
            "links": [
                [size, each.links_to_json()] for size, (_, each) in sorted(self.probes.items()) if not each.plain
            ],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Generated":
        probes = {size: (mark, Degrees(np.array(k), np.array(p))) for size, mark, k, p in stored["probes"]}
        for size, links in stored.get("links", []):
            probes[size] = probes[size][0], probes[size][1].with_links(links)
        gives = dict(zip(stored.get("asked", probes), probes))
        cores = {size: [core and Core(*core) for core in found] for size, found in stored.get("cores", [])}
        # Releases before 0.6.0 did not write this key. Their rounding matters only if the graphs are not plain.
        earlier_rounding = stored.get("earlier_rounding", bool(stored.get("links")))
        return cls(stored["name"], None, probes, gives, dict(stored.get("further", [])), cores, earlier_rounding)


@dataclass(eq=False)
class Collection(Network):
    """Given graphs of several sizes. Realizations take those of one size in turn."""

    members: list[Fixed]
    source: str

    def __post_init__(self) -> None:
        self.members = sorted(self.members, key=lambda member: (member.given.nodes, member.identity))
        self.random = len(self.sizes) < len(self.members)

    @property
    def label(self) -> str:
        return self.source

    @property
    def identity(self) -> str:
        return f"graphs {address([member.identity for member in self.members]):016x}"

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sorted({member.given.nodes for member in self.members}))

    @property
    def plain(self) -> bool:
        return all(member.plain for member in self.members)

    @cached_property
    def cores(self) -> dict[float, Core]:
        return lasting_cores([cores_of(self.of_size(size)[0]) for size in self.sizes[-3:]])

    def of_size(self, size: int | None) -> list[Graph]:
        return [member.given for member in self.members if member.given.nodes == (size or self.sizes[-1])]

    def distinct_graphs(self, size: int) -> float:
        return len(self.of_size(size))

    def check(self, size: int) -> None:
        if size not in self.sizes:
            raise InputError(f"{self.source} has graphs of {', '.join(map(str, self.sizes))} nodes, and none of {size}")

    def realization(self, size: int, seed: int, number: int) -> Graph:
        return (graphs := self.of_size(size))[number % len(graphs)]

    def degrees(self, size: int | None) -> Degrees:
        return Degrees.of_graphs(self.of_size(size))


def given_graphs(network: Network) -> list[Fixed]:
    return [network] if isinstance(network, Fixed) else network.members if isinstance(network, Collection) else []
