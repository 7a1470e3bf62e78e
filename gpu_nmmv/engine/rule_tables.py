"""A rule as tables of integers, which is the form in which every backend reads it.

An agent with the activation nu flips with the probability nu × active + (1 - nu) × idle. The tables hold `active` and
`idle` as integers out of 2³¹. There is one table for each value of the noise.

Sites that follow the rule alike are of one *kind* (`kinds.py`). In a table, each kind has a *row*, with an entry for
each number of opposed neighbours. All replicas of a realization are at the same site, so its kind is looked up once.

A table has up to four parts, each with all the rows: `active` for a down spin and for an up spin, and then `idle` for
both. Whatever would only repeat is left out. A symmetric rule has no parts for up spins, and an `idle` that never
varies is a single entry.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.arrays import HOST, ArrayOperations
from gpu_nmmv.engine.kinds import Kinds, find_kinds, nest_rows, single_kind
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.fixed_point import quantize
from gpu_nmmv.model.rule import ACTIVE, DOWN, IDLE, UP, Rule, first_entries
from gpu_nmmv.networks.graphs.graph import Graph

MAX_ENTRIES = 2**31 - 1
"""The most entries in all tables of a batch, since kernels index them with signed 32-bit integers."""

ENTRIES_AT_ONCE = 2**14
"""Short tables are computed for several values of the noise together, up to this many entries."""


@dataclass(frozen=True)
class RuleTables:
    """The tables for all replicas of a batch. For an agent in the replica r, they are read as

    index  = row_starts[kind] + opposed + (up_offset if the spin is up, else 0)
    active = entries[table_starts[r] + index]
    idle   = entries[table_starts[r] + idle_offset + (index & idle_mask)]
    """

    site_kinds: dict[Graph, np.ndarray]  # for each graph, the kind of each site
    degrees: np.ndarray  # the degree of each kind
    row_starts: np.ndarray  # where each kind's row begins
    entries: np.ndarray  # all tables, one after the other
    table_starts: np.ndarray  # where each replica's table begins
    up_offset: int  # the distance from an entry for a down spin to that for an up spin; 0 for a symmetric rule
    idle_offset: int  # the distance from the beginning of a table to its entries for nu = 0
    idle_mask: int  # all 32 bits set if those entries vary, and 0 if there is a single one
    is_by_sign: bool = False  # True if all sites read one row of the degree 2, by the sign of their local field
    rows_overlap: bool = False  # True if shorter rows lie within longer ones

    def idle_and_active(
        self, replicas: slice, kinds: np.ndarray, spins: Any, field: Any, arrays: ArrayOperations = HOST
    ) -> tuple[Any, Any]:
        """Return the entries `idle` and `active` for some agents, in the shape (agents, replicas).

        `kinds` has an entry for each agent. `spins` are ±1, and `field` is the weighted sum of the neighbours' spins.
        """
        if self.is_by_sign:
            field = 2 * np.sign(field)
        opposed = (arrays.from_host(self.degrees[kinds, None]) - spins * field) // 2
        index = arrays.from_host(self.row_starts[kinds, None]) + opposed + self.up_offset * (spins > 0)
        entries = arrays.from_host(self.entries)
        first_entry = arrays.from_host(self.table_starts[replicas].astype(np.int64))
        idle = entries[first_entry + self.idle_offset + (index & self.idle_mask)]
        active = entries[first_entry + index]
        return idle.astype(np.int64), active.astype(np.int64)

    def highest(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each replica's highest `idle`, and its highest `active`."""
        table_length = 2 * self.idle_offset if self.idle_mask else self.idle_offset + 1
        tables = self.entries.reshape(-1, table_length)
        table_of_replica = self.table_starts // table_length
        highest_idle = tables[:, self.idle_offset :].max(axis=1)
        highest_active = tables[:, : self.idle_offset].max(axis=1)
        return highest_idle[table_of_replica], highest_active[table_of_replica]


def has_majority_shortcut(rule: Rule, complete: bool, agents_differ: bool) -> bool:
    """Return whether the compiled kernels take the *majority shortcut*, with which they read no tables.

    Under the majority rule, a row holds only f, 1/2 and 1 - f. So a kernel need only compare the number of up
    neighbours with half of the degree, and the flip balance has a closed form. On the complete graph no neighbours are
    counted, so the shortcut is not used there.
    """
    return rule.is_majority_vote and not (complete or agents_differ)


@dataclass(frozen=True)
class TableLayout:
    """The part of the rule's tables that depends on the graphs and the rule, and not on the noise."""

    rule: Rule
    kinds: Kinds
    computed_kinds: Kinds  # the kinds whose rows are computed; the rows of all others lie within those
    row_starts: np.ndarray  # where the row of each of `kinds` begins
    is_by_sign: bool  # True if all sites read one row, by the sign of their local field
    rows_overlap: bool  # True if shorter rows lie within longer ones


def make_rule_tables(rule: Rule, graphs: Iterable[Graph], noise: np.ndarray) -> RuleTables:
    """Return the rule's tables for replicas on these graphs, which have these values of the noise."""
    return fill_tables(lay_out_tables(rule, graphs), noise)


def lay_out_tables(rule: Rule, graphs: Iterable[Graph]) -> TableLayout:
    """Sort the sites of the graphs into kinds, and give each kind its row in the rule's tables."""
    graphs = list(dict.fromkeys(graphs))
    # A row has an entry for each possible sum of weights, and weights can be huge. Under the majority shortcut, only
    # the reference and the observables read the tables, and the sign of the local field is all that they need.
    takes_shortcut = has_majority_shortcut(rule, graphs[0].complete, agents_differ=bool(graphs[0].agents))
    is_by_sign = takes_shortcut and any(graph.weighted for graph in graphs)
    kinds = single_kind(graphs, degree=2) if is_by_sign else find_kinds(rule, graphs)
    rows_overlap = not is_by_sign and any(graph.shares_table_rows for graph in graphs)
    if rows_overlap:
        computed_kinds, row_starts = nest_rows(kinds, rule)
    else:
        computed_kinds = kinds
        row_starts = first_entries(kinds.degrees)
    return TableLayout(rule, kinds, computed_kinds, row_starts.astype(np.uint32), is_by_sign, rows_overlap)


def fill_tables(layout: TableLayout, noise: np.ndarray) -> RuleTables:
    """Compute the rule's tables for replicas that have these values of the noise."""
    distinct_noise, table_of_replica = np.unique(noise, return_inverse=True)
    part_length = int((layout.computed_kinds.degrees + 1).sum())
    if 4 * len(distinct_noise) * part_length > MAX_ENTRIES:
        raise InputError(
            f"too big: the rule's tables have {part_length:,} entries for each of {len(distinct_noise)} values of the"
            " noise. Scan fewer at a time, or use smaller weights or fewer kinds of agents"
        )
    at_once = max(1, ENTRIES_AT_ONCE // part_length)
    chunks = [
        _compute_entries(layout, distinct_noise[first : first + at_once])
        for first in range(0, len(distinct_noise), at_once)
    ]

    # All tables get the same shape. So a chunk repeats what it has left out, if another chunk needs that part.
    active_length = max(chunk.active.shape[1] for chunk in chunks)
    idle_varies = any(chunk.idle.shape[1] > 1 for chunk in chunks)
    idle_length = active_length if idle_varies else 1
    tables = np.empty((len(distinct_noise), active_length + idle_length), np.uint32)
    for number, (idle, active) in enumerate(chunks):
        chunk_tables = tables[number * at_once : (number + 1) * at_once]
        chunk_tables[:, :active_length] = np.tile(active, active_length // active.shape[1])
        chunk_tables[:, active_length:] = np.tile(idle, idle_length // idle.shape[1])
    return RuleTables(
        site_kinds=layout.kinds.site_kinds,
        degrees=layout.kinds.degrees,
        row_starts=layout.row_starts,
        entries=tables.ravel(),
        table_starts=(table_of_replica * (active_length + idle_length)).astype(np.uint32),
        up_offset=active_length - part_length,
        idle_offset=active_length,
        idle_mask=0xFFFFFFFF if idle_varies else 0,
        is_by_sign=layout.is_by_sign,
        rows_overlap=layout.rows_overlap,
    )


class _Entries(NamedTuple):
    """The entries of some tables, with a row of each array for each value of the noise."""

    idle: np.ndarray
    active: np.ndarray


def _compute_entries(layout: TableLayout, noise: np.ndarray) -> _Entries:
    """Return the entries for some values of the noise, without the parts that would only repeat."""
    tables = quantize(layout.computed_kinds.flip_probabilities(layout.rule, noise))
    is_symmetric = np.array_equal(tables[:, :, DOWN], tables[:, :, UP])
    spin_count = 1 if is_symmetric else 2
    idle = tables[:, IDLE, :spin_count].reshape(len(noise), -1)
    active = tables[:, ACTIVE, :spin_count].reshape(len(noise), -1)
    if (idle == idle[:, :1]).all():
        idle = idle[:, :1]
    return _Entries(idle.copy(), active.copy())  # copies, so that the memory of the full tables is freed
