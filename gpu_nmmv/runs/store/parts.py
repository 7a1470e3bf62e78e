"""The files that hold a range of a block's groups: a table of measurements, and a state to go on from."""

import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_nmmv.engine.base import Batch, State, pack, unpack
from gpu_nmmv.model import balance
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.files import checksum, read_arrays, write_arrays, write_whole

TABLE, STATE = "tables", "states"
MOMENTS = ("abs_m", "m2", "m4")
LAST_M = "last_m"
"""The column of each replica's final m, with its sign. Only runs that favour one opinion have it."""

IDENTITY = ("size", "beta", "noise", "realization", "repeat")
_SUFFIX = {TABLE: ".parquet", STATE: ".npz"}
_NAME = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)-(\d+)-([0-9a-f]{8})")


@dataclass(frozen=True)
class Part:
    """`<kind>/<block>-<first group>-<past the last group>-<sweeps done>-<CRC-32>.<suffix>`."""

    path: Path
    block: str
    groups: range
    sweep: int
    crc: int

    @property
    def kind(self) -> str:
        return self.path.parent.name

    @property
    def span(self) -> slice:
        return slice(self.groups.start, self.groups.stop)

    @property
    def bytes(self) -> int:
        try:
            return self.path.stat().st_size
        except FileNotFoundError:  # a running scan has replaced it
            return 0

    def sound(self) -> bool:
        return checksum(self.path) == self.crc

    def seal(self) -> str | None:
        """`System.seal` of the system that it was computed for; format 1 has none."""
        if self.kind == TABLE:
            return (pq.read_metadata(self.path).metadata or {}).get(b"seal", b"").decode() or None
        found = read_arrays(self.path, ["seal"])
        return str(found["seal"]) if found else None

    def bin_sweeps(self) -> int | None:
        """Of a state. Format 1 does not say, and never joined bins."""
        found = read_arrays(self.path, ["bin_sweeps"])
        return int(found["bin_sweeps"]) if found else None


def parse_part(path: Path) -> Part | None:
    found = _NAME.fullmatch(path.stem)
    if not found or path.suffix != _SUFFIX[path.parent.name]:
        return None
    return Part(path, found[1], range(int(found[2]), int(found[3])), int(found[4]), int(found[5], 16))


def list_parts(folder: Path, kind: str) -> list[Part]:
    return [part for part in map(parse_part, sorted((folder / kind).glob("*"))) if part]


@dataclass
class Outcome:
    """Where some groups stand: their measurements, if any yet, and their state, if it is to be kept."""

    sweep: int
    graphs: np.ndarray  # the fingerprint of each realization's graph
    table: pa.Table | None
    state: State | None


def write_outcome(folder: Path, block: Block, groups: range, outcome: Outcome, seal: str) -> list[Part]:
    """The state goes first, so that a table never promises more than a checkpoint can continue."""
    stem, paths = f"{block.name}-{groups.start}-{groups.stop}-{outcome.sweep}", []
    if outcome.state is not None:
        arrays = (
            outcome.state.arrays()
            | _packed(outcome.state.notes)
            | {"graphs": outcome.graphs, "seal": seal, "bin_sweeps": block.clock.bin_sweeps}
        )
        paths.append(write_arrays(folder / STATE / (stem + _SUFFIX[STATE]), arrays, with_checksum=True))
    if outcome.table is not None:
        table = outcome.table.replace_schema_metadata({"seal": seal})
        paths.append(
            write_whole(
                folder / TABLE / (stem + _SUFFIX[TABLE]),
                lambda file: pq.write_table(table, file, compression="zstd", use_dictionary=False),
                with_checksum=True,
            )
        )
    return [part for part in map(parse_part, paths) if part]


def _packed(notes: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """For each key, the arrays of all groups in one, and where each group's begins."""
    arrays = {}
    for key in notes[0] if notes else ():
        arrays[f"note {key}"] = np.concatenate([note[key] for note in notes])
        arrays[f"cuts {key}"] = np.cumsum([0, *(len(note[key]) for note in notes)])
    return arrays


def _unpacked(stored: dict[str, np.ndarray], places: range) -> list[dict[str, np.ndarray]]:
    keys = [name.removeprefix("note ") for name in stored if name.startswith("note ")]
    return [
        {key: stored[f"note {key}"][slice(*stored[f"cuts {key}"][at : at + 2])] for key in keys}
        for at in places
        if keys
    ]


def read_table(part: Part, columns: list[str]) -> pa.Table:
    """Those of the columns that it has."""
    with pq.ParquetFile(part.path) as file:
        return file.read(columns, use_threads=False)


def read_state(part: Part, block: Block, groups: range) -> tuple[State, np.ndarray]:
    """The state of some of a part's groups, with room for the block's sweeps, and their graphs' fingerprints."""
    stored = read_arrays(part.path)
    ends = (groups.start, groups.stop)
    rows = slice(*(block.first_replica(end) - block.first_replica(part.groups.start) for end in ends))
    spins = slice(*(block.first_spin_byte(end) - block.first_spin_byte(part.groups.start) for end in ends))
    sums, trace = stored["sums"][rows], np.ascontiguousarray(stored["trace"][rows, : block.clock.end])
    joined = block.clock.bin_sweeps // int(stored.get("bin_sweeps", block.first_bin_sweeps or block.clock.bin_sweeps))
    of_balance = stored["balance"][rows] if "balance" in stored else np.zeros((len(sums), 0))
    by_segment = of_balance.reshape(len(sums), of_balance.shape[1] // balance.MOMENT_COUNT, balance.MOMENT_COUNT)
    state = State(
        sweep=part.sweep,
        spins=stored["spins"][spins],
        ages=stored["ages"][rows.start * block.size : rows.stop * block.size],
        sums=_rebinned(sums, joined, block.clock.bins),
        oldest=stored["oldest"][rows],
        trace=np.pad(trace, [(0, 0), (0, block.clock.end - trace.shape[1])]) if trace.shape[1] else trace,
        balance=_rebinned(by_segment, joined, block.clock.segments).reshape(len(sums), -1),
        notes=_unpacked(stored, range(*(end - part.groups.start for end in ends))),
    )
    wanted, held = block.realizations_of(groups), block.realizations_of(part.groups)
    return state, stored["graphs"][wanted.start - held.start : wanted.stop - held.start]


def _rebinned(sums: np.ndarray, joined: int, count: int) -> np.ndarray:
    """Add up each `joined` neighbours along the axis of time, and cut or pad that axis to `count`."""
    if joined > 1 and sums.size:
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[1], joined), axis=1)
    return np.pad(sums[:, :count], [(0, 0), (0, max(count - sums.shape[1], 0)), (0, 0)])


def bin_lengths(sweeps: int, bin_sweeps: int) -> np.ndarray:
    return np.diff(np.minimum(np.arange(0, sweeps + bin_sweeps, bin_sweeps), sweeps))


def make_table(
    system: System, block: Block, groups: range, batch: Batch, state: State, observed: dict[str, list[np.ndarray]]
) -> pa.Table | None:
    """A row for each replica; None during the burn-in."""
    clock = block.clock
    sweeps, count = state.sweep - clock.burn_in, len(batch.ids)
    if sweeps <= 0:
        return None
    realization, point, repeat = block.members(groups)
    beta, noise = np.array(block.points)[point].T
    counts = [group.count for group in batch.groups]
    prints = np.repeat([group.graph.fingerprint for group in batch.groups], counts)
    columns = dict(zip(IDENTITY, (np.full(count, block.size), beta, noise, realization, repeat)))
    for name, value in (("burn_in", clock.burn_in), ("sweeps", sweeps), ("bin_sweeps", clock.bin_sweeps)):
        columns[name] = np.full(count, value)
    table = {
        name: _array(values) for name, values in (columns | {"graph": prints, "oldest": _oldest(batch, state)}).items()
    }

    lengths = bin_lengths(sweeps, clock.bin_sweeps)
    for index, (name, power) in enumerate(zip(MOMENTS, (1, 2, 4))):
        full = np.repeat([float(group.graph.non_zealot_count**power) for group in batch.groups], counts)
        table[name] = _lists(state.sums[:, : len(lengths), index] / (lengths * full[:, None]))
    if "trace" in system.record:
        table["trace"] = _lists(state.trace[:, : state.sweep])
    table |= {name: _lists(rows) for name, rows in observed.items()}
    if clock.look_sweeps:
        table |= _looked(batch, state, sweeps // clock.look_sweeps)
    views = state.views(batch)
    if system.one_sided:
        ups = [
            unpack(spins[group.graph.non_zealots], group.count).mean(axis=0)
            for group, (spins, _) in zip(batch.groups, views)
        ]
        table[LAST_M] = _array(2 * np.concatenate(ups) - 1)
    if "ages" in system.record:
        table["ages"] = _lists(
            [
                np.bincount(column)
                for group, (_, ages) in zip(batch.groups, views)
                for column in ages[group.graph.non_zealots].T
            ]
        )
    if "spins" in system.record:
        table["spins"] = _lists(np.vstack([pack(unpack(spins, ages.shape[1]).T) for spins, ages in views]))
    return pa.table(table)


def _oldest(batch: Batch, state: State) -> np.ndarray:
    """Agents that cannot flip always hold the record. Beside them, the present ages of the others have to do."""
    oldest = state.oldest.copy()
    for group, (_, ages) in zip(batch.groups, state.views(batch)):
        if (agents := group.graph.agents) and agents.is_frozen.any():
            oldest[group.replicas] = ages[~agents.is_frozen].max(axis=0, initial=0)
    return oldest


def _looked(batch: Batch, state: State, looks: int) -> dict[str, pa.Array]:
    """Each segment's part in a replica's means of the balance, and in a group's first row the counts of degrees."""
    sums = state.balance.reshape(len(batch.ids), -1, balance.MOMENT_COUNT)
    means, degrees = np.zeros_like(sums), [np.zeros(0, np.int64)] * len(batch.ids)
    for graph, alike in groupby(batch.groups, lambda group: group.graph):
        groups = list(alike)
        replicas = slice(groups[0].replicas.start, groups[-1].replicas.stop)
        means[replicas] = balance.mean_moments(sums[replicas], looks, groups[0].weights, batch.lever_unit[replicas])
        counts = np.zeros(0, np.int64) if graph.complete else np.bincount(graph.in_neighbour_counts)
        for group in groups:
            degrees[group.replicas.start] = counts
    means[batch.noise == 0] = 0  # replicas that are absorbed stop being measured, at a time that depends on their batch
    return {"balance": _lists(means.reshape(len(means), -1)), "degrees": _lists(degrees)}


def _array(values: np.ndarray) -> pa.Array:
    """As `pa.array`, which would import pandas and so double the time of a small scan."""
    flat = np.ascontiguousarray(values).ravel()
    return pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), len(flat), [None, pa.py_buffer(flat)])


def _lists(rows: np.ndarray | list[np.ndarray]) -> pa.Array:
    if isinstance(rows, np.ndarray):
        return pa.LargeListArray.from_arrays(_array(np.arange(len(rows) + 1) * rows.shape[1]), _array(rows))
    offsets = np.cumsum([0, *map(len, rows)])
    return pa.LargeListArray.from_arrays(_array(offsets), _array(np.concatenate(rows)))
