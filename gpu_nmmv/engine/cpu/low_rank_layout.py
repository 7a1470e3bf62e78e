"""Choose which entries of a rule's table `low_rank.py` approximates, and arrange its fits for a team's kernel.

The table has a row for each *kind* of site, with an entry for each number of opposed neighbours. If the flip
probability at nu = 0 varies, a kind has a second row for that. One fit covers the rows of all chosen kinds, for the
replicas (or *lanes*) of one vector. The kernel wants each component cut into one small table for each row:

- A *short* row, of a degree below 64, is stored entry by entry. If the rule depends on the spin, the first 32 entries
  are for a down spin and the other 32 for an up spin.
- A *long* row is stored as the first values and the slopes of up to 32 straight pieces.

The argument `table_starts` has the shape (vectors, lanes), and says where each lane's table begins.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from gpu_nmmv.engine.cpu import low_rank
from gpu_nmmv.engine.cpu.activation_bounds import GATHER, METHOD_CYCLES
from gpu_nmmv.engine.cpu.arguments import NOT_APPROXIMATED, LowRankTables
from gpu_nmmv.engine.cpu.bounds import ROW, to_bounds
from gpu_nmmv.engine.cpu.low_rank import COMPONENT_LENGTH, PIECE_DIGITS, PIECES, LowRankFit
from gpu_nmmv.engine.cpu.simd_lookup import arrange_table, arrange_two_tables
from gpu_nmmv.engine.rule_tables import RuleTables
from gpu_nmmv.engine.state import aligned_zeros


class TeamApproximation(NamedTuple):
    """The fits for all vectors of a team."""

    arrays: LowRankTables  # what the kernel reads
    misfits: np.ndarray  # the largest error in each lane, in the shape (vectors, lanes)


class LowRankLayout:
    """A choice of `kinds` to approximate, to which a `share` of all sites belong. The others are read from memory."""

    def __init__(self, tables: RuleTables, kinds: np.ndarray, share: float) -> None:
        self._tables = tables
        self._kinds = kinds
        self._share = share
        self._fits: dict[bytes, LowRankFit] = {}

        row_offsets = np.array([0, tables.idle_offset] if tables.idle_mask else [0])
        self._rows_per_kind = len(row_offsets)
        row_starts = (tables.row_starts[kinds, None] + row_offsets).reshape(-1, 1)
        degrees = np.repeat(tables.degrees[kinds], self._rows_per_kind)[:, None]

        # Find the 64 entries of each row as a short row. Counts beyond the degree repeat the last entry.
        entries_per_spin = COMPONENT_LENGTH // 2 if tables.up_offset else COMPONENT_LENGTH
        is_up, opposed = np.divmod(np.arange(COMPONENT_LENGTH), entries_per_spin)
        short_entries = row_starts + np.minimum(opposed, degrees) + is_up * tables.up_offset

        # Cut each long row into pieces, whose length is a power of two.
        self._long_rows = np.flatnonzero(degrees >= COMPONENT_LENGTH)
        long_starts = row_starts[self._long_rows]
        long_degrees = degrees[self._long_rows]
        _, binary_digits = np.frexp(long_degrees)
        piece_lengths = 2 ** (binary_digits - PIECE_DIGITS)
        first_counts = np.minimum(piece_lengths * np.arange(PIECES), long_degrees)
        last_counts = np.minimum(first_counts + piece_lengths - 1, long_degrees)
        long_entries = [np.arange(start, start + degree + 1) for [start], [degree] in zip(long_starts, long_degrees)]

        # A fitted component has one value for each of `_entries`. The other three arrays are indices into those values.
        self._entries = np.unique(np.concatenate([short_entries.ravel(), *long_entries]))
        self._short_indices = np.searchsorted(self._entries, short_entries)
        self._piece_firsts = np.searchsorted(self._entries, long_starts + first_counts)
        self._piece_lasts = np.searchsorted(self._entries, long_starts + last_counts)

    def for_tables(self, tables: RuleTables) -> "LowRankLayout":
        """Return this layout for tables that have the same shape but other values, such as at another noise."""
        layout = copy(self)
        layout._tables = tables
        layout._fits = {}
        return layout

    def cycles(self, table_starts: np.ndarray) -> float:
        """Return the rough cost of finding the bounds of one vector at an average site, in processor cycles."""
        fits = self._fit_team(table_starts)
        approximating = np.mean([fit.cycles for fit in fits]) if fits else 0
        return float(self._share * approximating + (1 - self._share) * METHOD_CYCLES[GATHER])

    def approximate(self, table_starts: np.ndarray) -> TeamApproximation:
        """Return the fits for a team. All its vectors get the same number of terms, padded with zeros."""
        vectors, lanes = table_starts.shape
        fits = self._fit_team(table_starts)
        terms = max((fit.terms for fit in fits), default=0)
        weights = _aligned_block(vectors, 1 + terms, ROW)
        components = _aligned_block(len(self._short_indices), vectors, terms, COMPONENT_LENGTH)
        misfits = np.zeros(table_starts.shape, np.int64)
        for vector, fit in enumerate(fits):
            weights[vector, : 1 + fit.terms, :lanes] = np.vstack([fit.offsets, fit.weights])
            misfits[vector] = fit.misfits
            for term, component in enumerate(fit.components):
                components[:, vector, term] = self._cut_into_rows(component)

        row_size = vectors * terms * COMPONENT_LENGTH
        kind_starts = np.full(len(self._tables.row_starts), NOT_APPROXIMATED, np.uint32)
        kind_starts[self._kinds] = np.arange(len(self._kinds)) * self._rows_per_kind * row_size
        arrays = LowRankTables(terms, weights.ravel(), components.ravel(), kind_starts, idle_offset=row_size)
        return TeamApproximation(arrays, misfits)

    def _fit_team(self, table_starts: np.ndarray) -> list[LowRankFit]:
        """Return the fit of each vector, or no fits if no kind is approximated."""
        return [self._fit_vector(lane_starts) for lane_starts in table_starts] if len(self._kinds) else []

    def _fit_vector(self, lane_starts: np.ndarray) -> LowRankFit:
        cache_key = lane_starts.tobytes()
        if cache_key not in self._fits:
            bounds = to_bounds(self._tables.entries[lane_starts[:, None] + self._entries])
            self._fits[cache_key] = low_rank.fit(bounds, self._straighten)
        return self._fits[cache_key]

    def _cut_into_rows(self, component: np.ndarray) -> np.ndarray:
        """Return a component as one table for each row, arranged for a lookup in registers."""
        values = component.view(np.uint16)
        slopes = self._slopes(component).astype(np.uint16)
        rows = arrange_table(values[self._short_indices])
        rows[self._long_rows] = arrange_two_tables(values[self._piece_firsts], slopes)
        return rows

    def _slopes(self, component: np.ndarray) -> np.ndarray:
        """Return the slope of each piece. It is rounded towards 0, so that no piece leaves the range of 16 bits."""
        rises = component[self._piece_lasts].astype(np.int64) - component[self._piece_firsts]
        runs = np.maximum(self._piece_lasts - self._piece_firsts, 1)
        return np.asarray(np.fix(rises / runs).astype(np.int64))

    def _straighten(self, component: np.ndarray) -> np.ndarray:
        """Return a component with the values in its long rows replaced by those of their straight pieces."""
        firsts, distinct_pieces = np.unique(self._piece_firsts, return_index=True)  # spare pieces repeat a row's end
        lengths = (self._piece_lasts - self._piece_firsts + 1).ravel()[distinct_pieces]
        slopes = self._slopes(component).ravel()[distinct_pieces]

        # The next three arrays have a value for each entry of all the pieces.
        first_of_piece = np.repeat(firsts, lengths)
        slope_of_piece = np.repeat(slopes, lengths)
        position_in_piece = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        straight = component.copy()
        straight[first_of_piece + position_in_piece] = component[first_of_piece] + slope_of_piece * position_in_piece
        return straight


def _aligned_block(*shape: int) -> np.ndarray:
    """Return 16-bit zeros of this shape that begin on a cache line."""
    return aligned_zeros(math.prod(shape), np.uint16).reshape(shape)
