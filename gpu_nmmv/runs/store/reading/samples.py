"""Read a run's measurements of the magnetization back from its tables, for analysis."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_nmmv.engine.observables.plan import SNAPSHOTS
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import with_progress_bar
from gpu_nmmv.machine import usable_cores
from gpu_nmmv.model.noise_axis import MAJORITY_AXIS, NoiseAxis
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.measurement_table import bin_lengths
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, LAST_M, MOMENTS, TABLE, Part, read_table

STRETCHES = 8
"""For analysis, the time bins of each replica are joined into this many consecutive stretches of time."""

STARTS = ("", "ordered", "random")
"""The column `start` is an index into this. The first entry stands for the system's own start, and the others for the
two starts of a search's test for coexistence."""

ROWS_AT_ONCE = 2048
"""A table is read in pieces of this many rows, so that all of its time bins are never in memory together."""

MAX_READING_THREADS = 4

FOR_EQUATION_OF_STATE = "for_equation_of_state"
"""The column that marks the replicas which a search has run for the equation of state."""

_STORED_COLUMNS = {
    "size": np.int32,
    "beta": float,
    "noise": float,
    "realization": np.int32,
    "repeat": np.int32,
    "burn_in": np.uint32,
    "sweeps": np.uint32,
    "oldest": np.uint16,
}
_DERIVED_COLUMNS = {"partial": bool, FOR_EQUATION_OF_STATE: bool, "start": np.int8, "timing": np.int32}


@dataclass(frozen=True)
class Samples:
    """The measurements of some replicas.

    `replicas` has a row for each replica, and is sorted by IDENTITY_COLUMNS. Besides those, it has these columns:

        burn_in, sweeps          the numbers of sweeps that were discarded and measured
        oldest                   the highest age at which an agent was drawn
        last_m                   the final m with its sign, or NaN unless the system favours one opinion
        partial                  whether the replica has fewer sweeps than were asked for
        for_equation_of_state    whether a search has run it for the equation of state
        start                    an index into STARTS
        row                      the replica's index into `sums`
        timing                   the replica's index into `stretch_sweeps`

    A selection of replicas shares both arrays with the whole.
    """

    replicas: pd.DataFrame
    sums: np.ndarray  # the sums of |m|, m² and m⁴ over sweeps, with the axes (row, stretch, moment)
    stretch_sweeps: np.ndarray  # the number of sweeps in each stretch, with the axes (timing, stretch)
    one_graph: bool = False  # whether all realizations have the same graph
    is_from_search: bool = False  # whether a search chose the points
    axis: NoiseAxis = MAJORITY_AXIS
    system: System | None = None

    def where(self, keep: np.ndarray) -> "Samples":
        """Return the samples of the replicas for which `keep` is true."""
        if keep.all():
            return self
        return replace(self, replicas=self.replicas[keep].reset_index(drop=True))

    def with_longest_burn_in(self, by: list[str]) -> "Samples":
        """Keep, among replicas that agree in the columns `by`, those with the longest burn-in.

        A search tries short runs first, and they are superseded by its later ones.
        """
        burn_in = self.replicas["burn_in"]
        if burn_in.min() == burn_in.max():
            return self
        longest_burn_in = self.replicas.groupby(by)["burn_in"].transform("max")
        return self.where((burn_in == longest_burn_in).to_numpy())

    def averages(self) -> pd.DataFrame:
        """Return a table with each replica's time averages of |m|, m² and m⁴."""
        table = self.replicas[[*IDENTITY_COLUMNS, "burn_in", "sweeps", "partial"]]
        table = table.astype({name: np.int64 for name in table if pd.api.types.is_integer_dtype(table[name])})
        means = self.sums.sum(axis=1)[self.replicas["row"]] / table["sweeps"].to_numpy()[:, None]
        for index, name in enumerate(MOMENTS):
            table.insert(len(IDENTITY_COLUMNS) + index, name, means[:, index])
        if "start" in self.replicas and self.replicas["start"].any():
            return table.assign(start=np.array(STARTS)[self.replicas["start"]])
        return table


class NoMeasurements(InputError):
    """Raised if no replica of a run has got past its burn-in yet."""


def tables_of_blocks(folder: RunFolder, blocks: list[Block]) -> list[tuple[Block, Part]]:
    """Return each table of these blocks together with its block, and refuse if there is none."""
    tables = [(block, part) for block in blocks for part in folder.parts(block, TABLE)]
    if not tables:
        raise NoMeasurements(f"{folder.path} has no measurements yet: `nmmv resume {folder.path}` carries on")
    return tables


def most_advanced_rows(frame: pd.DataFrame) -> np.ndarray:
    """Return the position of each replica's row with the most sweeps, sorted by IDENTITY_COLUMNS.

    An interrupted or merged run may hold a replica twice.
    """
    # `lexsort` sorts by its last key first, so the rows of one replica end up together, in the order of their sweeps.
    order = np.lexsort([frame[name] for name in ("sweeps", *reversed(IDENTITY_COLUMNS))])
    is_last_of_replica = np.zeros(len(order), bool)
    is_last_of_replica[-1] = True
    for name in IDENTITY_COLUMNS:
        is_last_of_replica[:-1] |= np.diff(frame[name].to_numpy()[order]) != 0
    return np.asarray(order[is_last_of_replica])


def read_samples(folder: RunFolder, blocks: list[Block] | None = None) -> Samples:
    """Return the measurements of these blocks. By default, these are all but those of a search's unfinished round."""
    reader = _SampleReader(tables_of_blocks(folder, blocks or folder.manifest.blocks_to_analyse))
    stretch_sweeps = reader.read_all()
    columns = reader.columns
    rows = most_advanced_rows(pd.DataFrame(columns, copy=False))
    # Each full column is released as soon as its rows are selected, which limits the peak of the memory.
    replicas = pd.DataFrame({name: columns.pop(name)[rows] for name in list(columns)} | {"row": rows}, copy=False)
    system = folder.manifest.system
    return Samples(
        replicas,
        reader.sums,
        stretch_sweeps,
        one_graph=not system.realizations_differ,
        is_from_search=bool(folder.manifest.search),
        axis=system.rule.axis,
        system=system,
    )


class _SampleReader:
    """Fills the columns and sums of `Samples` from many tables. Each fills its own rows, so threads need no lock."""

    def __init__(self, tables: list[tuple[Block, Part]]) -> None:
        self._tables = tables
        row_counts = [len(block.replicas_of(part.groups)) for block, part in tables]
        self._first_rows = np.cumsum([0, *row_counts])
        total_rows = sum(row_counts)
        self.columns = {
            name: np.empty(total_rows, dtype) for name, dtype in (_STORED_COLUMNS | _DERIVED_COLUMNS).items()
        }
        self.columns[LAST_M] = np.full(total_rows, np.nan, np.float32)
        self.sums = np.zeros((total_rows, STRETCHES, len(MOMENTS)))

    def read_all(self) -> np.ndarray:
        """Read all tables, and return the distinct lengths of their stretches, to which the column `timing` refers."""
        timing_indices: dict[tuple[float, ...], int] = {}
        table_indices = range(len(self._tables))
        with ThreadPoolExecutor(min(MAX_READING_THREADS, usable_cores())) as pool:
            counted_indices = with_progress_bar(table_indices, "Reading")
            for index, timing in zip(counted_indices, pool.map(self._read_table, table_indices), strict=True):
                rows = slice(self._first_rows[index], self._first_rows[index + 1])
                self.columns["timing"][rows] = timing_indices.setdefault(timing, len(timing_indices))
        return np.array(list(timing_indices))

    def _read_table(self, index: int) -> tuple[float, ...]:
        """Fill the rows of one table, and return the sweeps in each stretch, which are the same for all its rows."""
        block, part = self._tables[index]
        clock = block.clock
        next_row = self._first_rows[index]
        with pq.ParquetFile(part.path) as file:
            copied_columns = [*_STORED_COLUMNS, *{LAST_M}.intersection(file.schema_arrow.names)]
            read_columns = [*copied_columns, "bin_sweeps", *MOMENTS]
            for piece in file.iter_batches(ROWS_AT_ONCE, columns=read_columns, use_threads=False):
                rows = slice(next_row, next_row + len(piece))
                next_row = rows.stop
                for name in copied_columns:
                    self.columns[name][rows] = piece[name].to_numpy()
                sweeps_by_bin = bin_lengths(piece["sweeps"][0].as_py(), piece["bin_sweeps"][0].as_py())
                stretch_of_bin = np.arange(len(sweeps_by_bin)) * STRETCHES // len(sweeps_by_bin)
                for moment, name in enumerate(MOMENTS):
                    self.sums[rows, :, moment] = _sums_by_stretch(piece[name], sweeps_by_bin, stretch_of_bin)
                self.columns["partial"][rows] = sweeps_by_bin.sum() < clock.sweeps
                # A scan measures the flip balance too, but always in segments.
                self.columns[FOR_EQUATION_OF_STATE][rows] = clock.balance_interval > 0 and not clock.segment_bins
                self.columns["start"][rows] = STARTS.index(block.start)
        return tuple(np.bincount(stretch_of_bin, sweeps_by_bin, STRETCHES))


def _sums_by_stretch(column: pa.Array, sweeps_by_bin: np.ndarray, stretch_of_bin: np.ndarray) -> np.ndarray:
    """Turn a column of means in time bins into sums over stretches, with the axes (replica, stretch)."""
    means = column.flatten().to_numpy().reshape(len(column), -1)
    sums = np.zeros((STRETCHES, len(column)))
    for time_bin, stretch in enumerate(stretch_of_bin):
        sums[stretch] += means[:, time_bin] * sweeps_by_bin[time_bin]
    return sums.T


def read_recorded(folder: RunFolder, name: str) -> pd.DataFrame:
    """Return each replica's identity, burn-in and sweeps, and its array in the recorded column `name`."""
    system = folder.manifest.system
    if name == SNAPSHOTS and not system.observing.snapshots:
        raise InputError(f"{folder.path} kept no snapshots: that takes a new scan with --snapshots-at")
    if name not in (*system.record, SNAPSHOTS):
        raise InputError(f"{folder.path} did not record {name}: that takes a new scan with --record {name}")
    columns = [*IDENTITY_COLUMNS, "burn_in", "sweeps", name]
    frames = [read_table(part, columns).to_pandas() for _, part in tables_of_blocks(folder, folder.manifest.blocks)]
    frame = pd.concat(frames, ignore_index=True)
    return frame.loc[most_advanced_rows(frame), columns].reset_index(drop=True)
