"""Reading a run's measurements back."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from gpu_nmmv.engine.observables.schedule import SNAPSHOTS
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import with_progress_bar
from gpu_nmmv.machine import usable_cores
from gpu_nmmv.model.noise_axis import MAJORITY_AXIS, NoiseAxis
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, LAST_M, MOMENTS, TABLE, Part, bin_lengths, read_table

STRETCHES = 8
"""Analysis joins a replica's time bins into this many stretches."""

STARTS = ("", "ordered", "random")
"""A replica's `start` is a place here: the run's own, or one of those of a test for coexistence."""

_ROWS_AT_ONCE, _READERS = 2048, 4
_COLUMNS = {
    "size": np.int32, "beta": float, "noise": float, "realization": np.int32, "repeat": np.int32,
    "burn_in": np.uint32, "sweeps": np.uint32, "oldest": np.uint16,
}  # fmt: skip


@dataclass(frozen=True)
class Samples:
    """`replicas` is sorted by IDENTITY. Its `row` and `timing` are places in the arrays, which selections share."""

    replicas: pd.DataFrame  # IDENTITY, burn_in, sweeps, oldest, last_m, partial, looked, start, row, timing
    sums: np.ndarray  # (rows, STRETCHES, 3): each moment summed over a stretch
    lengths: np.ndarray  # (timings, STRETCHES): the sweeps of each stretch
    one_graph: bool = False  # whether all realizations have the same graph
    searched: bool = False
    axis: NoiseAxis = MAJORITY_AXIS
    system: System | None = None

    def where(self, keep: np.ndarray) -> "Samples":
        return self if keep.all() else replace(self, replicas=self.replicas[keep].reset_index(drop=True))

    def longest(self, by: list[str]) -> "Samples":
        """Of replicas alike in `by`, those with the longest burn-in: a search's trials give way to its last."""
        burn_in = self.replicas["burn_in"]
        if burn_in.min() == burn_in.max():
            return self
        return self.where((burn_in == self.replicas.groupby(by)["burn_in"].transform("max")).to_numpy())

    def averages(self) -> pd.DataFrame:
        """Each replica's own moments."""
        table = self.replicas[[*IDENTITY, "burn_in", "sweeps", "partial"]]
        table = table.astype({name: np.int64 for name in table if table[name].dtype.kind in "iu"})
        means = self.sums.sum(axis=1)[self.replicas["row"]] / table["sweeps"].to_numpy()[:, None]
        for place, name in enumerate(MOMENTS):
            table.insert(len(IDENTITY) + place, name, means[:, place])
        starts = self.replicas.get("start", pd.Series(0))
        return table.assign(start=np.array(STARTS)[starts]) if starts.any() else table


class NoMeasurements(InputError):
    pass


def measured_parts(folder: Folder, blocks: list[Block]) -> list[tuple[Block, Part]]:
    if not (found := [(block, part) for block in blocks for part in folder.parts(block, TABLE)]):
        raise NoMeasurements(f"{folder.path} has no measurements yet: `nmmv resume {folder.path}` carries on")
    return found


def best_rows(frame: pd.DataFrame) -> np.ndarray:
    """Each replica once, as far as it has got: an interrupted or merged run may hold it twice."""
    order = np.lexsort([frame[name] for name in ("sweeps", *IDENTITY[::-1])])
    last = np.zeros(len(order), bool)
    last[-1] = True
    for name in IDENTITY:
        last[:-1] |= np.diff(frame[name].to_numpy()[order]) != 0
    return np.asarray(order[last])


def read_samples(folder: Folder, blocks: list[Block] | None = None) -> Samples:
    parts = measured_parts(folder, blocks or folder.manifest.settled_blocks)
    counts = [block.first_replica(part.groups.stop) - block.first_replica(part.groups.start) for block, part in parts]
    kinds = _COLUMNS | {"partial": bool, "looked": bool, "start": np.int8, "timing": np.int32}
    columns, firsts = {name: np.empty(sum(counts), kind) for name, kind in kinds.items()}, np.cumsum([0, *counts])
    columns[LAST_M] = np.full(sum(counts), np.nan, np.float32)
    sums, timings = np.zeros((sum(counts), STRETCHES, 3)), dict[tuple[float, ...], int]()

    def read(number: int) -> tuple[float, ...]:
        """Fills its own rows, and returns the sweeps of their stretches."""
        (block, part), first = parts[number], firsts[number]
        with pq.ParquetFile(part.path) as file:
            plain = [*_COLUMNS, *{LAST_M}.intersection(file.schema_arrow.names)]
            for piece in file.iter_batches(_ROWS_AT_ONCE, columns=[*plain, "bin_sweeps", *MOMENTS], use_threads=False):
                rows, first = slice(first, first + len(piece)), first + len(piece)
                for name in plain:
                    columns[name][rows] = piece[name].to_numpy()
                lengths = bin_lengths(piece["sweeps"][0].as_py(), piece["bin_sweeps"][0].as_py())
                stretch = np.arange(len(lengths)) * STRETCHES // len(lengths)
                for place, name in enumerate(MOMENTS):
                    means, joined = (
                        piece[name].flatten().to_numpy().reshape(len(piece), -1),
                        np.zeros((STRETCHES, len(piece))),
                    )
                    for time_bin, target in enumerate(stretch):
                        joined[target] += means[:, time_bin] * lengths[time_bin]
                    sums[rows, :, place] = joined.T
                columns["partial"][rows] = lengths.sum() < block.clock.sweeps
                columns["looked"][rows] = block.clock.look_sweeps > 0 and not block.clock.segment_bins
                columns["start"][rows] = STARTS.index(block.start)
        return tuple(np.bincount(stretch, lengths, STRETCHES))

    with ThreadPoolExecutor(min(_READERS, usable_cores())) as pool:
        for number, timing in zip(
            with_progress_bar(range(len(parts)), "Reading"), pool.map(read, range(len(parts))), strict=True
        ):
            columns["timing"][firsts[number] : firsts[number + 1]] = timings.setdefault(timing, len(timings))
    best = best_rows(pd.DataFrame(columns, copy=False))
    replicas = pd.DataFrame({name: columns.pop(name)[best] for name in list(columns)} | {"row": best}, copy=False)
    system, searched = folder.manifest.system, bool(folder.manifest.search)
    lengths, one_graph = np.array(list(timings)), not system.realizations_differ
    return Samples(replicas, sums, lengths, one_graph, searched, system.rule.axis, system)


def read_recorded(folder: Folder, what: str) -> pd.DataFrame:
    """IDENTITY, how far each replica is, and a column `what` of arrays."""
    if what == SNAPSHOTS and not folder.manifest.system.observing.snapshots:
        raise InputError(f"{folder.path} kept no snapshots: scan with --snapshots-at")
    if what not in (*folder.manifest.system.record, SNAPSHOTS):
        raise InputError(f"{folder.path} did not record {what}: scan with --record {what}")
    parts = measured_parts(folder, folder.manifest.blocks)
    frame = pd.concat(
        [read_table(part, [*IDENTITY, "burn_in", "sweeps", what]).to_pandas() for _, part in parts], ignore_index=True
    )
    return frame.loc[best_rows(frame), [*IDENTITY, "burn_in", "sweeps", what]].reset_index(drop=True)
