"""All that the replicas of a run have in common."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_nmmv.engine.chances import has_shortcut
from gpu_nmmv.engine.observables.schedule import Observing
from gpu_nmmv.errors import InputError, choice, integer, listed
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.integers import activation_table, changes_past_cap, quantize
from gpu_nmmv.model.own_rule import TRIED_DEGREES
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.model.start import Given, magnetization, parse_start, seeding
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.society import PLAIN, Society

if TYPE_CHECKING:
    from gpu_nmmv.theory.model import Model

RECORDS = ("trace", "ages", "spins")

MOST_TYPICAL_DEGREE = 2**16

_PLAIN = ("start", "seed", "record", "draws")
"""The settings that belong to no part of a system."""

Point = tuple[float, float]
"""β and the noise."""


@dataclass(frozen=True)
class System:
    network: Network
    activation: Activation
    start: str
    seed: int
    record: tuple[str, ...]
    draws: str = "independent"
    observing: Observing = field(default_factory=Observing)
    given: Given | None = None  # the spins and ages, if the start is such
    rule: Rule = MAJORITY
    society: Society = PLAIN

    def settings(self) -> dict[str, Any]:
        """As a manifest stores them."""
        parts = {"network": self.network.label} | self.rule.stored() | self.activation.settings()
        plain = {name: getattr(self, name) for name in _PLAIN} | {"record": list(self.record)}
        return parts | self.society.settings() | plain | self.observing.settings()

    @classmethod
    def from_settings(cls, settings: dict[str, Any], **parts: Any) -> "System":
        """With the `parts` that have read theirs."""
        plain: dict[str, Any] = {name: settings[name] for name in _PLAIN} | {"record": tuple(settings["record"])}
        return cls(**plain, **parts)

    def identity(self) -> dict[str, Any]:
        """The settings, with a given graph named by its content instead of its path."""
        return self.settings() | {"network": self.network.identity}

    def seal(self, betas: Iterable[float]) -> str:
        """What a stored part of these β carries, to prove that it belongs to this system."""
        tables = self.activation.tables
        digests = [table_digest(tables[beta]) for beta in betas] if tables else []
        return f"{stream.address('seal', self.identity(), digests):016x}"

    def ages(self, beta: float) -> bool:
        """Return whether the activation depends on the age."""
        return len(activation_table(self.activation, beta)) > 1

    def feels_cap(self, beta: float) -> bool:
        """Whether an age that reaches its cap changes anything that the run gives."""
        observed = any(self.observing.observable(name).of_ages for name in self.observing.names)
        return observed or "ages" in self.record or changes_past_cap(self.activation, beta)

    @property
    def plain(self) -> bool:
        """Whether all agents are alike, and all links mutual and of the weight 1."""
        return self.network.plain and self.society.plain

    @property
    def established(self) -> bool:
        """As `Rule.established`, which holds for plain systems."""
        return self.rule.established and self.plain

    @property
    def one_sided(self) -> bool:
        """Whether the rule or some agents favour one opinion, so that the sign of m is more than chance."""
        try:
            return self.society.sided or not self.rule.symmetric(TRIED_DEGREES[-1:])
        except InputError:  # a user's rule need not hold where it is looked at
            return True

    @property
    def shortcut(self) -> bool:
        return has_shortcut(self.rule, self.network.complete, self.society.agents_differ)

    @property
    def realizations_differ(self) -> bool:
        """In more than their sequences of sites."""
        return self.network.random or (self.society.random and not self.network.complete)

    def peopled(self, graph: Graph, realization: int) -> Graph:
        """The network's graph for a realization, with its agents and negative links."""
        return graph if self.society.plain else self.society.on(graph, self.key(graph.nodes, realization))

    def graph(self, size: int, realization: int) -> Graph:
        return self.peopled(self.network.realization(size, self.seed, realization), realization)

    def theory(self, size: int, beta: float) -> "Model":
        from gpu_nmmv.theory.predict import model_of  # a scan has no need of SciPy and pandas

        degrees, start = self.network.degrees(size), self.starting_m(size)
        return model_of(degrees, self.rule, self.activation, beta, self.society, size, start)

    def typical_degree(self, size: int) -> int:
        """Return a degree at which to look at the rule. It is bounded, since sums of weights can be huge."""
        return min(self.network.degrees(size).typical, MOST_TYPICAL_DEGREE)

    def typical_chances(self, size: int, noise: float) -> np.ndarray:
        """Return `Rule.ends` for an ordinary agent of that degree."""
        return self.rule.ends([self.typical_degree(size)], noise, self.network.degrees(size).unit)

    def starting_m(self, size: int) -> float:
        if seeds := seeding(self.start):
            free = self.society.free_nodes(size)
            return 2 * seeds.count(free) / free - 1
        return float(2 * self.given.up.mean() - 1) if self.given else magnetization(self.start) or 0

    def key(self, size: int, realization: int) -> int:
        return self.network.key(size, self.seed, realization)

    def first_ids(self, points: Iterable[Point]) -> list[int]:
        """Return the stream id of each point's repeat 0. Later repeats count up from it."""
        dynamics = self.activation.settings() | self.rule.stored() | self.society.identity()
        return stream.addresses(("replica", dynamics, self.start), points)


def make_system(
    network: Network, rule: Rule, activation: Activation, start: Any, seed: int, record: Any, draws: str
) -> System:
    kept = tuple(sorted({choice("record", item, RECORDS) for item in listed("record", record)}))
    label, given = parse_start(start)
    return System(
        network,
        activation,
        label,
        integer("seed", seed),
        kept,
        choice("draws", draws, stream.STREAMS),
        given=given,
        rule=rule,
    )


def table_digest(table: np.ndarray) -> str:
    """Of a user's activation, as it is simulated."""
    return hashlib.sha256(quantize(table).astype("<u4").tobytes()).hexdigest()[:16]
