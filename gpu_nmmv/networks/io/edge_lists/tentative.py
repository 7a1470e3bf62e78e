"""Hold a table that has been read as an edge list, with the statistics by which that reading is checked.

The *ends* of an edge are its source and its target. In the table, they are given by the names of their nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from gpu_nmmv.networks.io.edge_lists.header import EdgeListLayout
from gpu_nmmv.networks.io.text.fields import Rows, read_rows
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.text.values import MISSING

_SAMPLE_PIECES = 16
"""The columns of a large file are judged from this many pieces, which are spread evenly through the file."""

_PIECE_BYTES = 2**17
"""The size of each piece, which makes the whole sample 2 MB."""

_MAX_SAMPLED_COLUMNS = 12
"""The sample has at most this many columns, unless a source or a target stands further right."""


@dataclass
class TentativeEdgeList:
    """A table under its most obvious reading as an edge list. Columns are counted from 0."""

    text: bytes  # the whole file
    preview: Preview
    layout: EdgeListLayout
    rows: Rows  # the rows that are taken for edges
    names: pa.Array  # the distinct names of nodes among the sources and the targets
    edges: np.ndarray  # for each row, its source and its target as indices into `names`

    @cached_property
    def width(self) -> int:
        """Return the commonest number of fields in a row."""
        return int(np.bincount(self.rows.widths).argmax())

    @cached_property
    def is_source(self) -> np.ndarray:
        """Return a mask of the names that occur as a source."""
        return self._occurs_in(self.edges[:, 0])

    @cached_property
    def is_target(self) -> np.ndarray:
        """Return a mask of the names that occur as a target."""
        return self._occurs_in(self.edges[:, 1])

    def _occurs_in(self, ends: np.ndarray) -> np.ndarray:
        occurs = np.zeros(len(self.names), bool)
        occurs[ends] = True
        return occurs

    @cached_property
    def end_overlap(self) -> float:
        """Return the fraction of the names that occur both as a source and as a target."""
        return float((self.is_source & self.is_target).mean())

    @cached_property
    def self_loops(self) -> int:
        """Return the number of rows whose two ends are the same."""
        return int(np.count_nonzero(self.edges[:, 0] == self.edges[:, 1]))

    @cached_property
    def sample(self) -> list[pa.ChunkedArray]:
        """Return the leftmost columns, with all rows of a small file or with a sample of the rows of a large file."""
        usual_width = min(int(self.rows.widths.max()), _MAX_SAMPLED_COLUMNS)
        width_with_both_ends = max(self.layout.end_columns) + 1
        width = max(usual_width, width_with_both_ends)
        return read_rows(
            _sample_text(self.text),
            self.preview.separator,
            columns=tuple(range(width)),
            skip=int(self.rows.line_numbers[0]) - 1,
            comment_marks=self.preview.comment_marks,
        ).columns

    @cached_property
    def distinct_values(self) -> list[set[str]]:
        """Return the distinct values in each column of the `sample`, without blank and missing ones."""
        return [
            {cell for cell in column.unique().to_pylist() if cell and cell.lower() not in MISSING}
            for column in self.sample
        ]

    @property
    def as_adjacency_lists(self) -> str:
        """Return the value of `--network-format` that reads the same file as adjacency lists."""
        # If no line is skipped, the header came from a comment, and takes up no row of the table.
        has_header_row = self.layout.header and self.layout.skip
        return "adjlist:header=yes" if has_header_row else "adjlist"

    def numbers(self, column: int) -> np.ndarray | None:
        """Return a column of the `sample` as numbers, or None if any of its cells is no number."""
        try:
            return np.asarray(self.sample[column].cast(pa.float64()).to_numpy())
        except pa.ArrowInvalid:
            return None

    def is_sorted(self, column: int) -> bool:
        """Return whether a column holds numbers that never decrease, as times and row numbers do."""
        numbers = self.numbers(column)
        return numbers is not None and bool((numbers[1:] >= numbers[:-1]).all())

    def is_unique(self, column: int) -> bool:
        """Return whether every row has a different value in a column."""
        return len(self.distinct_values[column]) == len(self.sample[column])


def _sample_text(text: bytes) -> bytes:
    """Return a small text whole, and of a large one the complete lines in evenly spaced pieces."""
    spacing = len(text) // _SAMPLE_PIECES
    if spacing <= _PIECE_BYTES:
        return text
    pieces = []
    for offset in range(0, len(text) - _PIECE_BYTES, spacing):
        # Trim the piece to the lines that lie wholly inside it. The first piece already begins with a whole line.
        start = text.find(b"\n", offset) + 1 if offset else 0
        stop = text.rfind(b"\n", 0, offset + _PIECE_BYTES) + 1
        pieces.append(text[start:stop])
    return b"".join(pieces) or text
