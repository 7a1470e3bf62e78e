"""All that the replicas of a run have in common."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_nmmv.engine.chances import has_shortcut
from gpu_nmmv.engine.observables.schedule import Observing
from gpu_nmmv.errors import InputError, checked_choice, checked_integer, checked_list
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.custom_rule import PROBE_DEGREES
from gpu_nmmv.model.fixed_point import activation_table, changes_past_cap, quantize
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.model.start import GivenStart, parse_seeding, parse_start, requested_magnetization
from gpu_nmmv.networks.agents.quenched_disorder import NO_QUENCHED_DISORDER, QuenchedDisorder
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import Network

if TYPE_CHECKING:
    from gpu_nmmv.theory.mean_field.interface import MeanFieldTheory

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
    given: GivenStart | None = None  # the spins and ages, if the start is such
    rule: Rule = MAJORITY
    society: QuenchedDisorder = NO_QUENCHED_DISORDER

    def settings(self) -> dict[str, Any]:
        """As a manifest stores them."""
        parts = {"network": self.network.label} | self.rule.stored_settings() | self.activation.settings()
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
        return f"{stream.identity_hash('seal', self.identity(), digests):016x}"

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
        return self.network.is_unweighted_undirected and self.society.is_empty

    @property
    def established(self) -> bool:
        """As `Rule.established`, which holds for plain systems."""
        return self.rule.is_known_to_be_continuous and self.plain

    @property
    def one_sided(self) -> bool:
        """Whether the rule or some agents favour one opinion, so that the sign of m is more than chance."""
        try:
            return self.society.has_biased_agents or not self.rule.is_symmetric(PROBE_DEGREES[-1:])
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
        return graph if self.society.is_empty else self.society.apply_to(graph, self.key(graph.nodes, realization))

    def graph(self, size: int, realization: int) -> Graph:
        return self.peopled(self.network.realization(size, self.seed, realization), realization)

    def theory(self, size: int, beta: float) -> "MeanFieldTheory":
        from gpu_nmmv.theory.predict import make_theory  # a scan has no need of SciPy and pandas

        degrees, start = self.network.degrees(size), self.starting_m(size)
        return make_theory(degrees, self.rule, self.activation, beta, self.society, size, start)

    def typical_degree(self, size: int) -> int:
        """Return a degree at which to look at the rule. It is bounded, since sums of weights can be huge."""
        return min(self.network.degrees(size).typical_degree, MOST_TYPICAL_DEGREE)

    def typical_chances(self, size: int, noise: float) -> np.ndarray:
        """Return `Rule.ends` for an ordinary agent of that degree."""
        return self.rule.flip_probabilities([self.typical_degree(size)], noise, self.network.degrees(size).unit)

    def starting_m(self, size: int) -> float:
        if seeds := parse_seeding(self.start):
            free = self.society.non_zealot_count(size)
            return 2 * seeds.count(free) / free - 1
        return float(2 * self.given.up.mean() - 1) if self.given else requested_magnetization(self.start) or 0

    def key(self, size: int, realization: int) -> int:
        return self.network.realization_key(size, self.seed, realization)

    def first_ids(self, points: Iterable[Point]) -> list[int]:
        """Return the stream id of each point's repeat 0. Later repeats count up from it."""
        dynamics = self.activation.settings() | self.rule.stored_settings() | self.society.identity()
        return stream.identity_hashes(("replica", dynamics, self.start), points)


def make_system(
    network: Network, rule: Rule, activation: Activation, start: Any, seed: int, record: Any, draws: str
) -> System:
    kept = tuple(sorted({checked_choice("record", item, RECORDS) for item in checked_list("record", record)}))
    label, given = parse_start(start)
    return System(
        network,
        activation,
        label,
        checked_integer("seed", seed),
        kept,
        checked_choice("draws", draws, stream.STREAMS),
        given=given,
        rule=rule,
    )


def table_digest(table: np.ndarray) -> str:
    """Of a user's activation, as it is simulated."""
    return hashlib.sha256(quantize(table).astype("<u4").tobytes()).hexdigest()[:16]
