"""Name, list and check the parts of a run, which are the files that hold its data.

A part holds a range of one block's groups after a certain number of sweeps. There are two kinds. A *table* has a row of
measurements for each replica. A *state* has the spins, ages and running sums from which the simulation can go on.

A part is named BLOCK-FIRST-END-SWEEP-CRC. BLOCK is `Block.name`, a hash of the block's entry in the manifest. The part
holds the groups from FIRST up to but not including END, which are numbered through the whole block. SWEEP counts the
sweeps done, with the burn-in, and CRC is the CRC-32 of the file. BLOCK and CRC are hexadecimal.

Each part also carries the *system hash*, which is a hash of the settings that fix the system. It is stored under the
key `seal`, in a table's metadata and among a state's arrays. A part with the wrong CRC or another system hash is left
out, and the next scan adds the suffix `.damaged` or `.foreign` to its name. So if both copies of the manifest are lost,
only a command with the same settings can use the parts again.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gpu_nmmv.runs.store.files import checksum, read_arrays

# The two kinds of parts, which are also the names of their subfolders:
TABLE = "tables"
STATE = "states"

HASH_KEY = "seal"
"""The key of the system hash, in a table's metadata and among a state's arrays."""

IDENTITY_COLUMNS = ("size", "beta", "noise", "realization", "repeat")
"""The columns of a table that together identify a replica."""

MOMENTS = ("abs_m", "m2", "m4")
"""The columns of a table with the means of |m|, m² and m⁴ in each time bin."""

LAST_M = "last_m"
"""The column of each replica's final m, with its sign. Only runs that favour one opinion have it."""

_SUFFIXES = {TABLE: ".parquet", STATE: ".npz"}
_STEM = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)-(\d+)-([0-9a-f]{8})")


@dataclass(frozen=True)
class Part:
    """A file named `<kind>/<block>-<first group>-<past the last group>-<sweeps done>-<CRC-32>.<suffix>`."""

    path: Path
    block_name: str
    groups: range
    sweep: int  # the number of sweeps done, with the burn-in
    crc: int  # the checksum that the file had when it was written

    @property
    def kind(self) -> str:
        """Return TABLE or STATE."""
        return self.path.parent.name

    @property
    def group_slice(self) -> slice:
        """Return the part's groups as a slice, for arrays that have an entry for each group of the block."""
        return slice(self.groups.start, self.groups.stop)

    @property
    def bytes(self) -> int:
        """Return the size of the file, or 0 if a running scan has replaced it since it was listed."""
        try:
            return self.path.stat().st_size
        except FileNotFoundError:
            return 0

    def is_intact(self) -> bool:
        """Return whether the file's content still has the checksum in its name."""
        return checksum(self.path) == self.crc

    def read_system_hash(self) -> str | None:
        """Return the `System.system_hash` of the system that the file was computed for, or None if it has none."""
        if self.kind == TABLE:
            metadata = pq.read_metadata(self.path).metadata or {}
            return metadata.get(HASH_KEY.encode(), b"").decode() or None
        arrays = read_arrays(self.path, [HASH_KEY])
        return str(arrays[HASH_KEY]) if arrays else None


def path_without_checksum(folder: Path, kind: str, block_name: str, groups: range, sweep: int) -> Path:
    """Return the path of a new part, except for the checksum, which is added once the file is written."""
    return folder / kind / f"{block_name}-{groups.start}-{groups.stop}-{sweep}{_SUFFIXES[kind]}"


def parse_part(path: Path) -> Part | None:
    """Return the part that a path names, or None if it is the path of some other file."""
    match = _STEM.fullmatch(path.stem)
    if not match or path.suffix != _SUFFIXES[path.parent.name]:
        return None
    block_name, first_group, end_group, sweep, crc = match.groups()
    return Part(path, block_name, range(int(first_group), int(end_group)), int(sweep), int(crc, 16))


def list_parts(folder: Path, kind: str) -> list[Part]:
    """Return a run folder's parts of one kind, without checking their content."""
    return [part for part in map(parse_part, sorted((folder / kind).glob("*"))) if part]


def read_table(part: Part, columns: list[str]) -> pa.Table:
    """Return those of the named columns that a table has."""
    with pq.ParquetFile(part.path) as file:
        return file.read(columns, use_threads=False)
