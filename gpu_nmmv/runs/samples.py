"""Reading a run's measurements back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_nmmv.errors import InputError
from gpu_nmmv.runs.folder import Folder
from gpu_nmmv.runs.parts import IDENTITY, MOMENTS, TABLE, bin_lengths, read_table
from gpu_nmmv.runs.spec import Block

STRETCHES = 8
"""Analysis joins a replica's time bins into this many stretches."""


@dataclass(frozen=True)
class Samples:
    """A row for each replica, sorted by IDENTITY."""

    replicas: pd.DataFrame  # IDENTITY, burn_in, sweeps, MOMENTS, oldest, partial
    sums: np.ndarray  # (replicas, STRETCHES, 3): each moment summed over a stretch
    sweeps: np.ndarray  # (replicas, STRETCHES): the length of each stretch

    def __getitem__(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(self.replicas.iloc[rows].reset_index(drop=True), self.sums[rows], self.sweeps[rows])

    def longest(self, by: list[str]) -> "Samples":
        """Of replicas alike in `by`, those with the longest burn-in: a search's trials give way to its last."""
        keep = self.replicas["burn_in"] == self.replicas.groupby(by)["burn_in"].transform("max")
        return self if keep.all() else self[keep.to_numpy()]


def _tables(folder: Folder, blocks: list[Block], columns: list[str]) -> Iterator[tuple[Block, pa.Table]]:
    found = False
    for block in blocks:
        for part in folder.parts(block, TABLE):
            found = True
            yield block, read_table(part, [*IDENTITY, "burn_in", "sweeps", *columns])
    if not found:
        raise InputError(f"{folder.path} has no measurements yet: `nmmv resume {folder.path}` carries on")


def _best_rows(frame: pd.DataFrame) -> np.ndarray:
    """Each replica once, as far as it has got: an interrupted or merged run may hold it twice."""
    ordered = frame.sort_values([*IDENTITY, "sweeps"])
    return np.asarray(ordered.drop_duplicates(list(IDENTITY), keep="last").index)


def read_samples(folder: Folder, blocks: list[Block] | None = None) -> Samples:
    frames, sums, sweeps = [], [], []
    for block, table in _tables(folder, blocks or folder.manifest.settled_blocks, ["oldest", *MOMENTS]):
        frame = table.drop_columns(list(MOMENTS)).to_pandas()
        measured = int(frame["sweeps"].iloc[0])
        lengths = bin_lengths(measured, block.clock.bin_sweeps)
        means = np.stack([table[name].combine_chunks().flatten().to_numpy() for name in MOMENTS], axis=-1)
        totals = means.reshape(len(frame), -1, 3) * lengths[:, None]
        stretch = np.arange(len(lengths)) * STRETCHES // len(lengths)
        joined = np.zeros((len(frame), STRETCHES, 3))
        for time_bin, target in enumerate(stretch):
            joined[:, target] += totals[:, time_bin]
        frame[list(MOMENTS)] = joined.sum(axis=1) / measured
        frame["partial"] = measured < block.clock.sweeps
        frames.append(frame)
        sums.append(joined)
        sweeps.append(np.broadcast_to(np.bincount(stretch, lengths, STRETCHES), joined.shape[:2]))
    whole = Samples(pd.concat(frames, ignore_index=True), np.concatenate(sums), np.concatenate(sweeps))
    del frames, sums
    return whole[_best_rows(whole.replicas)]


def read_recorded(folder: Folder, what: str) -> pd.DataFrame:
    """IDENTITY, and a column `what` of arrays."""
    if what not in folder.manifest.system.record:
        raise InputError(f"{folder.path} did not record {what}: scan with --record {what}")
    tables = [table.to_pandas() for _, table in _tables(folder, folder.manifest.blocks, [what])]
    frame = pd.concat(tables, ignore_index=True)
    return frame.loc[_best_rows(frame), [*IDENTITY, what]].reset_index(drop=True)
