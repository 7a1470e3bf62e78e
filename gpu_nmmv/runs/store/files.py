"""Write files atomically, so that a crash leaves either the whole file or none of it, and read arrays back."""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

UNFINISHED_SUFFIX = ".unfinished"
"""A file has this suffix while it is being written. The folder's next writer deletes any that a crash has left."""


def checksum(path: Path) -> int:
    """Return the CRC-32 of a file's content."""
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            crc = zlib.crc32(chunk, crc)
    return crc


def write_atomically(path: Path, write: Callable[[BinaryIO], Any], with_checksum: bool = False) -> Path:
    """Let `write` fill a temporary file, flush it to disk, rename it, and return its final path.

    That is `path` itself or, with `with_checksum`, `path` with the file's CRC-32 added to its stem.
    """
    temporary = path.with_name(path.name + UNFINISHED_SUFFIX)
    try:
        with temporary.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if with_checksum:
            path = path.with_stem(f"{path.stem}-{checksum(temporary):08x}")
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if os.name == "posix":  # the new name must be on disk before the caller removes an older file
        _flush_folder(path.parent)
    return path


def _flush_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_arrays(path: Path, arrays: dict[str, Any], with_checksum: bool = False) -> Path:
    """Write named arrays atomically to an uncompressed `.npz` file, and return its final path."""
    return write_atomically(path, lambda file: np.savez(file, **arrays), with_checksum)


def read_arrays(path: Path, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """Return the arrays of an `.npz` file. With `names`, return only those of them that the file has."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return {name: stored[name] for name in stored if names is None or name in names}
