"""A rule as tables of integers, for every backend.

Sites that follow the rule alike are of one kind, and each kind has a row of chances: one for each number of opposed
neighbours. All replicas of a realization are at the same site, so they look its kind up once.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import HOST, Arrays
from gpu_nmmv.engine.kinds import Kinds, find_kinds, nested, one_kind
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.fixed_point import quantize
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.graphs.graph import Graph

MOST_ENTRIES = 2**31 - 1

ENTRIES_AT_ONCE = 2**14
"""Short tables are computed for several values of the noise together, up to this many entries."""


@dataclass(frozen=True)
class Chances:
    """An agent's place is `rows[kind] + opposed`, and `up` more if its spin is up.

    In replica r, its chance at nu = 1 is `entries[starts[r] + place]`, and that at nu = 0 is
    `entries[starts[r] + idle + (place & idle_mask)]`. So a table that would repeat another is left out.
    """

    kinds: dict[Graph, np.ndarray]  # of each site
    degrees: np.ndarray  # of each kind
    rows: np.ndarray  # of each kind
    entries: np.ndarray
    starts: np.ndarray
    up: int
    idle: int
    idle_mask: int
    by_sign: bool = False  # whether one row, of the degree 2, serves all: by the sign of what an agent hears
    overlapping: bool = False  # whether shorter rows lie within longer ones

    def ends(
        self, replicas: slice, kinds: np.ndarray, spins: Any, field: Any, arrays: Arrays = HOST
    ) -> tuple[Any, Any]:
        """At nu = 0 and 1, with a row for each agent. `field` is the sum of its neighbours' spins."""
        field = 2 * np.sign(field) if self.by_sign else field
        opposed = (arrays.put(self.degrees[kinds, None]) - spins * field) // 2
        places = arrays.put(self.rows[kinds, None]) + opposed + self.up * (spins > 0)
        entries, starts = arrays.put(self.entries), arrays.put(self.starts[replicas].astype(np.int64))
        idle = entries[starts + self.idle + (places & self.idle_mask)]
        active = entries[starts + places]
        return idle.astype(np.int64), active.astype(np.int64)

    def highest(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each replica's highest chance at nu = 0, and its highest chance at nu = 1."""
        width = 2 * self.idle if self.idle_mask else self.idle + 1
        tables, table_of_replica = self.entries.reshape(-1, width), self.starts // width
        idle, active = tables[:, self.idle :].max(axis=1), tables[:, : self.idle].max(axis=1)
        return idle[table_of_replica], active[table_of_replica]


def has_shortcut(rule: Rule, complete: bool, agents_differ: bool) -> bool:
    """Whether the compiled kernels do without the tables.

    Under the majority rule, a row holds only f, 1/2 and 1 - f. So a kernel need only compare a count with half of the
    degree, and a look at the balance has a closed form. The complete graph has no count to spare.
    """
    return rule.is_majority_vote and not (complete or agents_differ)


@dataclass(frozen=True)
class TableLayout:
    """The part of `Chances` that depends on the graphs and the rule, and not on the noise."""

    rule: Rule
    kinds: Kinds
    tabulated: Kinds  # the kinds whose rows are computed; the rows of all others lie within those
    rows: np.ndarray  # where the row of each of `kinds` begins
    by_sign: bool
    overlapping: bool


def lay_out_tables(rule: Rule, graphs: Iterable[Graph]) -> TableLayout:
    """Sort the sites of the graphs into kinds, and give each kind its row in the rule's tables."""
    graphs = list(dict.fromkeys(graphs))
    # Weights can be huge, and a row has an entry for each sum of them. The kernels' shortcut reads no row.
    by_sign = has_shortcut(rule, graphs[0].complete, bool(graphs[0].agents)) and any(each.weighted for each in graphs)
    kinds = one_kind(graphs, degree=2) if by_sign else find_kinds(rule, graphs)
    degrees = kinds.degrees
    tabulated, rows = kinds, np.cumsum(degrees + 1) - degrees - 1
    if overlapping := not by_sign and any(graph.shares_table_rows for graph in graphs):
        tabulated, rows = nested(kinds, rule)
    return TableLayout(rule, kinds, tabulated, rows.astype(np.uint32), by_sign, overlapping)


def make_chances(rule: Rule, graphs: Iterable[Graph], noise: np.ndarray) -> Chances:
    """Return the rule's tables for replicas on these graphs, which have these values of the noise."""
    return fill_tables(lay_out_tables(rule, graphs), noise)


def fill_tables(layout: TableLayout, noise: np.ndarray) -> Chances:
    """Compute the rule's tables for replicas that have these values of the noise."""
    tabulated = layout.tabulated
    values, which = np.unique(noise, return_inverse=True)
    width = int((tabulated.degrees + 1).sum())
    if 4 * len(values) * width > MOST_ENTRIES:
        raise InputError(
            f"too big: the rule's tables have {width:,} entries for each of {len(values)} values of the noise. Scan"
            " fewer at a time, or use smaller weights or fewer kinds of agents"
        )
    at_once = max(1, ENTRIES_AT_ONCE // width)
    parts = [
        _without_repeats(quantize(tabulated.ends_at_each(layout.rule, values[first : first + at_once])))
        for first in range(0, len(values), at_once)
    ]
    length = max(active.shape[1] for _, active in parts)
    idle_varies = any(idle.shape[1] > 1 for idle, _ in parts)
    table = np.empty((len(values), length + (length if idle_varies else 1)), np.uint32)
    for first, (idle, active) in zip(range(0, len(values), at_once), parts):
        rows = table[first : first + at_once]
        rows[:, :length] = np.tile(active, length // active.shape[1])
        rows[:, length:] = np.tile(idle, (table.shape[1] - length) // idle.shape[1])
    return Chances(
        kinds=layout.kinds.of_sites,
        degrees=layout.kinds.degrees,
        rows=layout.rows,
        entries=table.ravel(),
        starts=(which * table.shape[1]).astype(np.uint32),
        up=length - width,
        idle=length,
        idle_mask=0xFFFFFFFF if idle_varies else 0,
        by_sign=layout.by_sign,
        overlapping=layout.overlapping,
    )


def _without_repeats(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the entries at nu = 0 and at nu = 1, with a row for each noise, and with what only repeats left out.

    `tables` has the axes (noise, nu, spin, place). The entries for up spins are left out if they equal those for down
    spins, and the entries at nu = 0 become a single one if they are all equal.
    """
    spins = 1 if np.array_equal(tables[:, :, 0], tables[:, :, 1]) else 2
    idle, active = (tables[:, end, :spins].reshape(len(tables), -1) for end in (0, 1))
    idle_varies = (idle != idle[:, :1]).any()
    return (idle if idle_varies else idle[:, :1]).copy(), active.copy()
