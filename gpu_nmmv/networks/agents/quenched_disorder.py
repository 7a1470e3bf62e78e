"""The quenched disorder that each realization adds to its graph: agents that differ, and a share of negative links.

Agents differ in their *traits*, such as being a zealot, and agents with the same traits form a *class*. Traits are
given either to named nodes, which keep them in all realizations, or to a share of the nodes, which each realization
draws anew. The classes are numbered in this order:

- class 0 is the ordinary agent;
- each share that is not empty has one class;
- the named agents have one class for each distinct combination of their traits.

The disorder is placed on the graph itself, so a backend sees nothing but graphs.
"""

import hashlib
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.agents import DEFAULT_TRAITS, ORDINARY_AGENTS, Placement, Traits
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.weighted import with_random_sign_flips

NAMED_AGENTS_PREFIX = "given "
"""In the stored setting `agents`, the entry for a table of named agents begins with this."""

VARIED_SHARE_PREFIX = "share="
"""In the stored setting `agents`, the entry for a share that a study varies begins with this."""

SHARE_TOLERANCE = 1e-9
"""Shares, and numbers of nodes computed from them, may be off by this, since 0.1 is not exact in binary."""

UNBALANCED_AGENTS_NOTE = (
    "more agents favour one opinion than the other, as unequal zealots do, and that acts as a field"
)
"""Messages explain with this note why a system whose agents favour one opinion has no transition."""

BIASING_TRAITS = ("zealot", "field")
"""The traits that favour one opinion. A value of the opposite sign favours the other."""


class Share(NamedTuple):
    """A share of the nodes, whose agents all have the same traits.

    Attributes
    ----------
    fraction
        The share of all nodes.
    traits
        The value of each trait that is set.
    text
        The traits as `--agents` takes them, such as "activity=0.5,contrarian=yes".
    is_varied
        True if a study varies the fraction.
    """

    fraction: float
    traits: dict[str, float]
    text: str
    is_varied: bool = False

    @property
    def label(self) -> str:
        """Return the share as `--agents` takes it."""
        return f"{self.fraction:.12g}:{self.text}"

    @property
    def is_biased(self) -> bool:
        """Return whether these agents favour one opinion."""
        return any(self.traits.get(key) for key in BIASING_TRAITS)


@dataclass(frozen=True, eq=False)
class NamedAgents:
    """The traits of the agents on particular nodes.

    Attributes
    ----------
    nodes
        The indices of the nodes whose agents are not ordinary.
    columns
        For each trait, its value at each of these nodes. NaN stands for a blank.
    listed_from_one
        N if the user's table lists exactly the nodes 1 to N of a generated network, and otherwise 0. On a network of N
        nodes, such a table is off by one, even if its last row is blank.
    """

    nodes: np.ndarray
    columns: dict[str, np.ndarray]
    listed_from_one: int = 0

    @cached_property
    def label(self) -> str:
        """Return the entry that stands for these agents in the stored setting `agents`. It contains their hash."""
        digest = hashlib.sha256(self.nodes.astype("<i8").tobytes())
        for key in sorted(self.columns):
            digest.update(key.encode() + np.nan_to_num(self.columns[key], nan=np.inf).astype("<f8").tobytes())
        return NAMED_AGENTS_PREFIX + digest.hexdigest()[:16]


class _Classes(NamedTuple):
    """The traits of all classes, and the class of each named node."""

    traits: Traits
    of_named_nodes: np.ndarray


@dataclass(frozen=True, eq=False)
class QuenchedDisorder:
    """Which agents differ from the ordinary one, and what share of the links is negative.

    Attributes
    ----------
    named
        The agents on particular nodes, if there are any.
    shares
        The shares of agents that each realization places at random, on nodes without a named agent.
    negative_links
        The share of the links whose sign each realization reverses.
    exact_on_average
        If true, a number of agents that is not an integer is rounded up or down at random, and otherwise to the nearest
        integer. A search needs the former, since fixed rounding would move f_c by another amount at each size.
    """

    named: NamedAgents | None = None
    shares: tuple[Share, ...] = ()
    negative_links: float = 0
    exact_on_average: bool = False

    def settings(self) -> dict[str, Any]:
        """Return the settings as a manifest stores them. Those that are empty are left out."""
        entries = [self.named.label] if self.named else []
        entries += [VARIED_SHARE_PREFIX + share.label if share.is_varied else share.label for share in self.shares]
        settings = {"agents": entries, "negative_links": self.negative_links}
        return {key: value for key, value in settings.items() if value}

    def identity(self) -> dict[str, Any]:
        """Return the settings that make a difference to the dynamics. They enter the keys of the random stream."""
        shares = tuple(share._replace(is_varied=False) for share in self.present_shares)
        return QuenchedDisorder(self.named, shares, self.negative_links).settings()

    @property
    def present_shares(self) -> list[Share]:
        """Return the shares whose fraction is not 0."""
        return [share for share in self.shares if share.fraction]

    @property
    def agents_differ(self) -> bool:
        return bool(self.named or self.present_shares)

    @property
    def random(self) -> bool:
        """Return whether the disorder differs between realizations."""
        return bool(self.present_shares or self.negative_links)

    @property
    def is_empty(self) -> bool:
        """Return whether there is no disorder: all agents are identical, and no link is made negative."""
        return not self.agents_differ and not self.negative_links

    # The classes

    @property
    def traits(self) -> Traits:
        """Return the table of the traits of each class."""
        return self._classes.traits

    @cached_property
    def _classes(self) -> _Classes:
        """Number the classes as the module's docstring describes, and fill in each blank with the usual value."""
        if not self.agents_differ:
            return _Classes(ORDINARY_AGENTS, np.zeros(0, np.int64))
        named = self.named or NamedAgents(np.zeros(0, np.int64), {})
        share_traits = [share.traits for share in self.present_shares]
        keys = list(dict.fromkeys([*named.columns, *(key for traits in share_traits for key in traits)]))

        # Build one row for each class and one column for each key. The first row is that of the ordinary agent.
        unnamed_rows = [[traits.get(key, math.nan) for key in keys] for traits in ({}, *share_traits)]
        blank = np.full(len(named.nodes), np.nan)
        rows_by_node = np.column_stack([named.columns.get(key, blank) for key in keys])
        # NaN differs from itself, so infinity stands for a blank while equal rows are merged.
        named_rows, row_indices = np.unique(np.nan_to_num(rows_by_node, nan=np.inf), axis=0, return_inverse=True)
        table = np.vstack([unnamed_rows, np.where(np.isinf(named_rows), np.nan, named_rows)])

        columns = {
            key: np.where(np.isnan(values), DEFAULT_TRAITS.get(key, np.nan), values)
            for key, values in zip(keys, table.T)
        }
        return _Classes(Traits(len(table), columns), len(unnamed_rows) + row_indices.ravel())

    def named_classes(self, nodes: int) -> np.ndarray:
        """Return the class of each node before the shares are placed, which is 0 unless its agent is named."""
        classes = np.zeros(nodes, np.uint32)
        if self.named:
            classes[self.named.nodes] = self._classes.of_named_nodes
        return classes

    # The sizes of the classes

    def class_sizes(self, size: int) -> np.ndarray:
        """Return the number of nodes in each class, with the shares rounded to the nearest node."""
        counts = np.bincount(self._classes.of_named_nodes, minlength=self.traits.class_count)
        counts[1 : 1 + len(self.present_shares)] = self._share_sizes(size, rounding_offset=1 / 2)
        counts[0] = size - counts.sum()
        return counts

    def class_fractions(self, size: int | None) -> np.ndarray:
        """Return the mean share of the nodes in each class. Without a size, it is that of a very large network."""
        if size and (self.named or not self.exact_on_average):
            return self.class_sizes(size) / size
        fractions = [share.fraction for share in self.present_shares]
        return np.array([max(1 - sum(fractions), 0), *fractions])

    def non_zealot_count(self, size: int) -> int:
        """Return the number of nodes that are not zealots."""
        return int(self.class_sizes(size)[self.traits["zealot"] == 0].sum())

    def _share_sizes(self, size: int, rounding_offset: float) -> np.ndarray:
        """Return the number of nodes in each share. Numbers are rounded down after `rounding_offset` is added.

        Each biased share is rounded by itself, so that equal shares of opposite zealots get equal numbers. For the
        other shares we round the running total, so that together they never take more nodes than are left.
        """
        # A share is called biased if its agents favour one opinion.
        exact = np.array([share.fraction * size for share in self.present_shares]) + SHARE_TOLERANCE
        is_biased = np.array([share.is_biased for share in self.present_shares], bool)
        available = size - len(self._named_nodes)
        counts = np.floor(exact + rounding_offset)
        if counts[is_biased].sum() > available:
            counts = np.floor(exact)
        running_totals = np.floor(np.cumsum(exact[~is_biased]) + rounding_offset)
        left_for_unbiased = available - counts[is_biased].sum()
        counts[~is_biased] = np.diff(np.minimum(running_totals, left_for_unbiased), prepend=0)
        return np.asarray(counts.astype(np.int64))

    @property
    def _named_nodes(self) -> np.ndarray:
        return self.named.nodes if self.named else np.zeros(0, np.int64)

    def check(self, size: int) -> None:
        """Raise an `InputError` if the agents do not fit on a graph of this size."""
        counts_from_one = self.named is not None and self.named.listed_from_one == size
        if self._named_nodes.max(initial=-1) >= size or counts_from_one:
            last = self._named_nodes.max(initial=size)
            raise InputError(f"the agents name the node {last}, and {size} nodes count only from 0 to {size - 1}")
        available = size - len(self._named_nodes)
        if sum(share.fraction for share in self.shares) * size > available + 1 / 2:
            raise InputError(f"the shares of the agents need more than the {available} nodes that have no name")
        if not self.non_zealot_count(size):
            raise InputError(f"all {size} agents would be zealots, so there is no magnetization to measure")

    # What the disorder means for a transition

    @property
    def is_affected_by_noise(self) -> bool:
        """Return whether the run's noise acts on any agent of a very large network.

        It does not act on zealots, or on agents that have a noise of their own.
        """
        if self.named:
            return True
        follows_run_noise = np.isnan(self.traits["noise"]) & (self.traits["zealot"] == 0)
        return bool(self.class_fractions(size=None)[follows_run_noise].sum() > SHARE_TOLERANCE)

    @property
    def has_biased_agents(self) -> bool:
        """Return whether some agents favour one opinion."""
        return any(np.nan_to_num(self.traits[key]).any() for key in BIASING_TRAITS)

    def is_balanced(self, size: int | None) -> bool:
        """Return whether the classes are symmetric under the exchange of the two opinions.

        They are if each kind of agent is as frequent as its mirror image, which has the opposite bias and the same
        other traits.
        """
        traits = self.traits
        biases = np.nan_to_num(np.column_stack([traits[key] for key in BIASING_TRAITS]))
        other_keys = [key for key in traits.columns if key not in BIASING_TRAITS]
        is_zealot = traits["zealot"] != 0
        # A zealot's other traits have no effect. The column "zealot" only keeps the list of keys from being empty.
        other_traits = np.where(is_zealot[:, None], 0, traits.comparable_rows(["zealot", *other_keys]))

        # For each kind of agent, the surplus is its fraction of the nodes minus the fraction of its mirror image.
        surplus = defaultdict[tuple[float, ...], float](float)
        for bias, others, fraction in zip(biases, other_traits, self.class_fractions(size)):
            surplus[(*bias, *others)] += fraction
            surplus[(*-bias, *others)] -= fraction
        return all(abs(difference) < SHARE_TOLERANCE for difference in surplus.values())

    # Placing the disorder on a graph

    def apply_to(self, graph: Graph, key: int) -> Graph:
        """Return the graph with its negative links and its agents, for the realization whose stream has this key."""
        if self.negative_links:
            generator = _generator_for("negative links", key)
            count = math.floor(self.negative_links * graph.edges + generator.random_sample())  # exact on average
            graph = with_random_sign_flips(graph, count, generator)
        if self.agents_differ:
            graph = graph.with_agents(self._place_agents(graph.nodes, _generator_for("agents", key)))
        return graph

    def _place_agents(self, nodes: int, generator: np.random.RandomState) -> Placement:
        """Give the named agents their nodes, and the shares a random choice of the other nodes."""
        classes = self.named_classes(nodes)
        random_offset = generator.random_sample()  # drawn in either case, so that the next draws are the same
        share_sizes = self._share_sizes(nodes, random_offset if self.exact_on_average else 1 / 2)
        chosen = generator.permutation(np.flatnonzero(classes == 0))[: share_sizes.sum()]
        classes[chosen] = np.repeat(1 + np.arange(len(share_sizes)), share_sizes)
        return Placement(self.traits, classes)


def _generator_for(purpose: str, key: int) -> np.random.RandomState:
    """Return a `RandomState` for a realization. It is the one generator whose stream NumPy promises never to change."""
    upper_bits, lower_bits = divmod(identity_hash(purpose, key), 2**32)
    return np.random.RandomState([upper_bits, lower_bits])


NO_QUENCHED_DISORDER = QuenchedDisorder()
"""Identical agents, and no negative links."""
