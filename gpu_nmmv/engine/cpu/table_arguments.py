"""Turn a batch's rule tables into the arguments of its kernels, and choose the fastest way for them to be read.

`table_step.py` is the code that reads them. A *team* is the replicas that one call of a kernel advances. The argument
`replicas` holds their numbers in the shape (vectors, lanes), as `lanes.py` assigns them.

A table has a row for each *kind* of site. `low_rank_layout.py` says which rows count as short, and which as long.
"""

import numpy as np

from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.cpu import complete_graph, flip_thresholds
from gpu_nmmv.engine.cpu.arguments import CompleteGraphArrays, FlipThresholds, TableArrays
from gpu_nmmv.engine.cpu.low_rank import COMPONENT_LENGTH, MAX_ROW_LENGTH
from gpu_nmmv.engine.cpu.low_rank_layout import LowRankLayout, TeamApproximation
from gpu_nmmv.engine.cpu.simd_type import HAS_REGISTER_LOOKUP
from gpu_nmmv.engine.state import aligned_zeros
from gpu_nmmv.networks.graphs.graph import Graph

MAX_APPROXIMATED_KINDS = 2**10
MAX_APPROXIMATED_ENTRIES = 2**17
"""The limits of a low-rank approximation. Fitting and fetching a larger one is slower than reading the tables."""

MIN_SHARE_OF_LONG_ROWS = 0.1
"""The share of the sites that must have long rows in the table before an approximation of those rows is tried."""

_NO_ENTRIES = np.zeros(0, np.uint32)

_NO_COMPLETE_GRAPH = CompleteGraphArrays(0, _NO_ENTRIES, _NO_ENTRIES, _NO_ENTRIES, np.zeros(0, np.uint16))
"""What a kernel gets on any other graph. It has the same types, so that one compiled kernel serves both cases."""


class TableArguments:
    """The source of the table arguments for all teams of a batch. Teams with the same noise values share their fits.

    Attributes
    ----------
    uses_flip_thresholds
        True if teams take the fast path of `flip_thresholds.py`.
    """

    def __init__(self, batch: Batch, earlier: "TableArguments | None" = None) -> None:
        """Prepare the tables. `earlier` is for the same batch at another noise, and may lend its layouts."""
        tables = batch.rule_tables
        self._batch = batch
        self._tables = tables
        self.uses_flip_thresholds = flip_thresholds.is_suitable(batch)

        self._table_shape: tuple[int, ...] = (
            tables.up_offset,
            tables.idle_offset,
            tables.idle_mask,
            self.uses_flip_thresholds,
        )
        if earlier and earlier._table_shape == self._table_shape:
            self._layouts: list[LowRankLayout] = [layout.for_tables(tables) for layout in earlier._layouts]
        else:
            self._layouts = _candidate_layouts(batch, self.uses_flip_thresholds)
        self._approximations: dict[bytes, TeamApproximation] = {}
        self._flip_thresholds: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        self._distinct_starts = np.unique(tables.table_starts)
        self._uses_windows = batch.on_complete_graph and len(tables.row_starts) == 1
        self._envelopes = _NO_ENTRIES
        if self._uses_windows:
            envelopes = [
                complete_graph.envelope(tables, start, batch.nodes) for start in self._distinct_starts.tolist()
            ]
            self._envelopes = np.concatenate(envelopes)

    def table_arrays(self, graph: Graph, replicas: np.ndarray) -> TableArrays:
        """Return the tables for a team on this graph."""
        batch = self._batch
        tables = self._tables
        return TableArrays(
            site_kinds=tables.site_kinds[graph],
            row_starts=tables.row_starts,
            entries=tables.entries,
            table_starts=tables.table_starts[replicas.ravel()],
            up_offset=tables.up_offset,
            idle_offset=tables.idle_offset,
            idle_mask=tables.idle_mask,
            residence_times=batch.residence_times,
            points=batch.points[replicas.ravel()],
            is_complete=batch.on_complete_graph,
            low_rank=self._approximation(replicas).arrays,
            complete_graph=self._complete_graph_arrays(replicas) if batch.on_complete_graph else _NO_COMPLETE_GRAPH,
        )

    def flip_thresholds(self, arrays: TableArrays) -> FlipThresholds:
        """Return the flip thresholds for the team that has these tables."""
        cache_key = arrays.table_starts.tobytes()
        if cache_key not in self._flip_thresholds:
            self._flip_thresholds[cache_key] = flip_thresholds.tabulate(self._batch, arrays.table_starts)
        return FlipThresholds(arrays, *self._flip_thresholds[cache_key])

    def misfits(self, replicas: np.ndarray) -> np.ndarray:
        """Return the largest error of the low-rank approximation in each lane of a team, in units of 2⁻¹⁶."""
        return self._approximation(replicas).misfits

    def _approximation(self, replicas: np.ndarray) -> TeamApproximation:
        table_starts = self._tables.table_starts[replicas]
        cache_key = table_starts.tobytes()
        if cache_key not in self._approximations:
            fastest = min(self._layouts, key=lambda layout: layout.cycles(table_starts))
            self._approximations[cache_key] = fastest.approximate(table_starts)
        return self._approximations[cache_key]

    def _complete_graph_arrays(self, replicas: np.ndarray) -> CompleteGraphArrays:
        """Return a team's arrays for the complete graph, which `complete_graph.initialize` has yet to fill."""
        table_numbers = np.searchsorted(self._distinct_starts, self._tables.table_starts[replicas.ravel()])
        envelope_length = len(self._envelopes) // len(self._distinct_starts)
        return CompleteGraphArrays(
            window_bits=complete_graph.window_bits(self._batch.nodes) if self._uses_windows else 0,
            up_counts=np.zeros(replicas.size, np.uint32),
            envelopes=self._envelopes,
            starts=(table_numbers * envelope_length).astype(np.uint32),
            window_bounds=aligned_zeros(len(replicas) * complete_graph.WINDOW_BOUNDS_LENGTH, np.uint16),
        )


def _candidate_layouts(batch: Batch, uses_flip_thresholds: bool) -> list[LowRankLayout]:
    """Return the choices that may be fastest: to approximate no rows, the short rows, or the long rows too."""
    tables = batch.rule_tables
    kind_count = len(tables.row_starts)
    sites_by_kind = np.sum([np.bincount(kinds, minlength=kind_count) for kinds in tables.site_kinds.values()], axis=0)
    shares = sites_by_kind / np.sum(sites_by_kind)

    def layout_for(is_chosen: np.ndarray) -> LowRankLayout:
        return LowRankLayout(tables, np.flatnonzero(is_chosen), shares[is_chosen].sum())

    layouts = [layout_for(np.zeros(kind_count, bool))]
    has_another_path = batch.on_complete_graph or uses_flip_thresholds
    if has_another_path or not HAS_REGISTER_LOOKUP or kind_count > MAX_APPROXIMATED_KINDS:
        return layouts

    depends_on_spin = tables.up_offset != 0
    is_short = tables.degrees < (COMPONENT_LENGTH // 2 if depends_on_spin else COMPONENT_LENGTH)
    layouts.append(layout_for(is_short))
    # A long row is approximated piecewise linearly. For that, it must serve both spins, and belong to only one kind.
    if depends_on_spin or tables.rows_overlap:
        return layouts

    is_long = ~is_short & (tables.degrees < MAX_ROW_LENGTH)
    if shares[is_long].sum() > MIN_SHARE_OF_LONG_ROWS and tables.degrees[is_long].sum() <= MAX_APPROXIMATED_ENTRIES:
        layouts.append(layout_for(is_short | is_long))
    return layouts
