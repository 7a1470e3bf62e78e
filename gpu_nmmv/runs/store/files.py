"""Writing a file so that a crash leaves either all of it or none."""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

UNFINISHED = ".unfinished"


def checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            value = zlib.crc32(chunk, value)
    return value


def write_whole(path: Path, write: Callable[[BinaryIO], Any], with_checksum: bool = False) -> Path:
    """Write aside, flush to disk, then rename; `with_checksum` adds the CRC-32 to the name."""
    aside = path.with_name(path.name + UNFINISHED)
    try:
        with aside.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if with_checksum:
            path = path.with_stem(f"{path.stem}-{checksum(aside):08x}")
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
    if os.name == "posix":  # the new name must be on disk before an older file is removed
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return path


def write_arrays(path: Path, arrays: dict[str, Any], with_checksum: bool = False) -> Path:
    return write_whole(path, lambda file: np.savez(file, **arrays), with_checksum)


def read_arrays(path: Path, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """All arrays, or those of `names` that are there."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return {name: stored[name] for name in stored if names is None or name in names}
