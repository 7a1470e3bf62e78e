"""A custom family of graphs, which a user's function `network(size, seed)` generates.

A run cannot store the function, and does not store its graphs. Instead it keeps a *probe* of each size: the fingerprint
and the degree distribution of the graph that the seed 0 gives. With the probes, a run can be read without the function,
and can tell whether it is later given the same function again.

The function need not make exactly the size that it is asked for: a lattice may round it to a square. So we distinguish
the *requested size*, which the function is called with, from the *size*, which is the number of nodes that it returns.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.networks.families.budget import has_time_for_checks, require_time_left
from gpu_nmmv.networks.graphs.cores import Core, cores_of, lasting_cores
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import Network

SEED_LIMIT = 2**31
"""The function gets seeds below this, which every library accepts."""

MAX_SIZE_RATIO = 4
"""If a graph's size is off by more than this factor, the function must be taking `size` for something else."""

EDGES_TO_IDENTIFY = 10**4
"""Two families that differ slightly may give the same small graph. So seeds are tried up to this many edges in all."""

MAX_SEEDS_TO_IDENTIFY = 16
"""We try no more seeds than this for one size, however small its graphs are."""

MAX_BYTES_KEPT = 2**20
"""The graph of the seed 0 is kept in memory if it is smaller than this, since a search also examines its shape."""

SIZES_MADE_TWICE = 3
"""The first few sizes are made twice, to check that a seed always gives the same graph. Later ones would cost more."""


class Probe(NamedTuple):
    """What is kept of the graph that the seed 0 gives at one size."""

    fingerprint: int
    degrees: DegreeDistribution


@dataclass(eq=False)
class CustomFamily(Network):
    """A network whose graphs come from a user's function.

    Attributes
    ----------
    name
        The name of the function.
    generate
        The function from a requested size and a seed to a graph. It is None for a run that is read without it.
    probes
        The probe of each size that has been made.
    sizes_by_request
        The size that each requested size has given.
    further_fingerprints
        For each size, the fingerprints of the graphs of the seeds 1, 2 and so on. Only small sizes have any.
    cores_by_size
        For each size, the result of `cores_of` for the graph of the seed 0.
    earlier_rounding
        True if the run was begun before release 0.6.0. Its further graphs must then round weights as that run did.
    """

    random = True
    name: str
    generate: Callable[[int, int], Graph] | None
    probes: dict[int, Probe] = field(default_factory=dict)
    sizes_by_request: dict[int, int] = field(default_factory=dict)
    further_fingerprints: dict[int, list[int]] = field(default_factory=dict)
    cores_by_size: dict[int, list[Core | None]] = field(default_factory=dict)
    earlier_rounding: bool = False
    _small_graphs: dict[int, Graph] = field(default_factory=dict, repr=False)  # the graphs of the seed 0; not stored

    @property
    def label(self) -> str:
        return f"function {self.name}"

    @property
    def regular(self) -> bool:  # type: ignore[override]
        """Return whether all nodes of the smallest probed graph have the same degree."""
        if not self.probes:
            return False
        smallest_probe = self.probes[min(self.probes)]
        return len(smallest_probe.degrees.k) == 1

    @property
    def is_unweighted_undirected(self) -> bool:
        return all(probe.degrees.is_unweighted_undirected for probe in self.probes.values())

    @property
    def cores(self) -> dict[float, Core]:
        return lasting_cores([self.cores_by_size[size] for size in sorted(self.cores_by_size)])

    def nearest_size(self, size: int) -> int:
        """Return the number of nodes that the function gives for this size. A new size is probed first."""
        if size not in self.probes and size not in self.sizes_by_request:
            self._probe(size)
        return size if size in self.probes else self.sizes_by_request[size]

    def requested_size_for(self, size: int) -> int:
        """Return the requested size for which the function first gave this number of nodes."""
        return next((requested for requested, nodes in self.sizes_by_request.items() if nodes == size), size)

    def graph(self, size: int, seed: int) -> Graph:
        if seed == 0 and size in self._small_graphs:
            return self._small_graphs[size]
        graph = self._call_function(self.requested_size_for(size), seed)
        if graph.nodes != size:
            raise InputError(
                f"your {self.label} gave {size} nodes with one seed and {graph.nodes} with another: the size that it"
                " makes must not depend on the seed"
            )
        return graph

    def degrees(self, size: int | None) -> DegreeDistribution:
        if size is None:
            raise InputError(f"the degrees of your {self.label} depend on its size: give one")
        return self.probes[self.nearest_size(size)].degrees

    def _call_function(self, requested_size: int, seed: int) -> Graph:
        if self.generate is None:
            raise InputError(
                f"more graphs need your {self.label}(size, seed): run the script that began this run again, and it"
                " carries on. What is finished can be read without it"
            )
        require_time_left()
        return self.generate(requested_size, seed % SEED_LIMIT)

    def _probe(self, requested_size: int) -> None:
        """Make the graph of the seed 0, check that the function behaves, and record what a run keeps of that graph."""
        graph = self._call_function(requested_size, 0)
        size = graph.nodes
        if not requested_size / MAX_SIZE_RATIO <= size <= requested_size * MAX_SIZE_RATIO:
            raise InputError(f"your {self.label} gave {size} nodes for the size {requested_size}, which counts nodes")
        is_made_twice = len(self.probes) < SIZES_MADE_TWICE and has_time_for_checks()
        if is_made_twice and self._call_function(requested_size, 0).fingerprint != graph.fingerprint:
            raise InputError(f"your {self.label} gives two graphs for one seed: draw from that seed alone")

        self.sizes_by_request[requested_size] = size
        if size in self.probes:
            return
        self.probes[size] = Probe(graph.fingerprint, DegreeDistribution.from_graphs([graph]))
        if graph.bytes < MAX_BYTES_KEPT:
            self._small_graphs[size] = graph
        self.cores_by_size[size] = cores_of(graph)
        self.further_fingerprints[size] = self._fingerprint_further_seeds(requested_size, int(graph.degrees.sum()) // 2)

    def _fingerprint_further_seeds(self, requested_size: int, edges_per_graph: int) -> list[int]:
        """Return the fingerprints for the seeds 1, 2 and so on, until `EDGES_TO_IDENTIFY` edges have been seen."""
        seed_count = min(MAX_SEEDS_TO_IDENTIFY, math.ceil(EDGES_TO_IDENTIFY / max(edges_per_graph, 1)))
        fingerprints = []
        with suppress(InputError):  # the function need not work for these seeds, which no realization is likely to have
            for seed in range(1, seed_count):
                if not has_time_for_checks():
                    break
                fingerprints.append(self._call_function(requested_size, seed).fingerprint)
        return fingerprints

    def _fingerprints(self, size: int) -> list[int]:
        """Return the known fingerprints for the seeds 0, 1 and so on. Runs of early releases have only the first."""
        return [self.probes[size].fingerprint, *self.further_fingerprints.get(size, [])]

    def known_fingerprints(self) -> dict[str, int]:
        """Return all known fingerprints. A key is the requested size, followed by the seed unless that is 0."""
        return {
            f"{self.requested_size_for(size)} {seed}" if seed else str(self.requested_size_for(size)): fingerprint
            for size in self.probes
            for seed, fingerprint in enumerate(self._fingerprints(size))
        }

    def adopt_probes(self, stored: "CustomFamily") -> None:
        """Take over the probes of a stored run, or raise an `InputError` if this function gives other graphs."""
        for size in self._sizes_to_compare(stored):
            if not self._agrees_with(stored, size):
                raise InputError(f"your {self.label} gives other graphs than the run has used: choose another --out")
        self.earlier_rounding |= stored.earlier_rounding
        self.probes |= stored.probes
        self.further_fingerprints |= stored.further_fingerprints
        self.cores_by_size |= stored.cores_by_size
        stored_sizes_by_request = {stored.requested_size_for(size): size for size in stored.probes}
        self.sizes_by_request = stored_sizes_by_request | self.sizes_by_request

    def _sizes_to_compare(self, stored: "CustomFamily") -> list[int]:
        """Return the sizes at which this family is compared with the stored run's.

        The stored run's smallest size is probed here, and so are its other sizes while there is time. Any size that
        both families have already probed is compared too.
        """
        sizes: list[int] = []
        if self.generate:
            for stored_size in sorted(stored.probes):
                if not sizes or has_time_for_checks():
                    sizes.append(self.nearest_size(stored.requested_size_for(stored_size)))
        return [*sizes, *(self.probes.keys() & stored.probes.keys())]

    def _agrees_with(self, stored: "CustomFamily", size: int) -> bool:
        """Return whether the stored run has this size, and the same graphs for all seeds that both have tried."""
        if size not in stored.probes:
            return False
        return all(ours == theirs for ours, theirs in zip(self._fingerprints(size), stored._fingerprints(size)))

    def to_json(self) -> dict[str, Any]:
        """Return what a manifest stores of the family."""
        probes = sorted(self.probes.items())
        return {
            "name": self.name,
            "probes": [
                [size, fingerprint, degrees.k.tolist(), degrees.p.tolist()] for size, (fingerprint, degrees) in probes
            ],
            "asked": [self.requested_size_for(size) for size, _ in probes],
            "further": sorted([size, fingerprints] for size, fingerprints in self.further_fingerprints.items()),
            "cores": [[size, self.cores_by_size[size]] for size in sorted(self.cores_by_size)],
            "earlier_rounding": self.earlier_rounding,
            "links": [
                [size, degrees.link_properties_to_json()]
                for size, (_, degrees) in probes
                if not degrees.is_unweighted_undirected
            ],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "CustomFamily":
        """Return the family that `to_json` has stored, without its function. Early releases wrote fewer keys."""
        link_properties = dict(stored.get("links", []))
        probes = {}
        for size, fingerprint, k, p in stored["probes"]:
            degrees = DegreeDistribution(np.array(k), np.array(p))
            if size in link_properties:
                degrees = degrees.with_link_properties(link_properties[size])
            probes[size] = Probe(fingerprint, degrees)
        sizes = list(probes)
        return cls(
            name=stored["name"],
            generate=None,
            probes=probes,
            sizes_by_request=dict(zip(stored.get("asked", sizes), sizes)),
            further_fingerprints=dict(stored.get("further", [])),
            cores_by_size={
                size: [Core(*core) if core else None for core in cores] for size, cores in stored.get("cores", [])
            },
            # Releases before 0.6.0 did not write this key. Their rounding matters only for weighted or directed graphs.
            earlier_rounding=stored.get("earlier_rounding", bool(link_properties)),
        )
