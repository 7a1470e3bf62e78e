"""From a file on disk to the files inside it, within limits."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import free_memory, in_bytes

MOST_BYTES = 8 * 10**9
MOST_LAYERS = 4
MOST_RATIO, ALWAYS_ALLOWED = 200, 2 * 10**8
"""An archive may grow by any ratio up to ALWAYS_ALLOWED bytes, and by MOST_RATIO beyond."""

MOST_NODES = 10**8
MOST_DEPTH = 100

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
Members = dict[str, Callable[[], bytes]]
"""The files of an archive or the sheets of a workbook, each unpacked on demand."""

DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def allowed_bytes(packed: int) -> int:
    return min(MOST_BYTES, max(ALWAYS_ALLOWED, MOST_RATIO * packed), free_memory() // 4)


def check_nodes(count: int) -> int:
    """Refuse a declared number of nodes before anything is allocated for them."""
    if not 0 <= count <= (limit := min(MOST_NODES, free_memory() // 200)):
        raise InputError(f"it declares {count:,} nodes, and the limit here is {limit:,}")
    return count


def too_large(limit: int) -> InputError:
    return InputError(f"it unpacks to more than {in_bytes(limit)}, the limit for a file of its size")


def checked_zip(content: bytes) -> zipfile.ZipFile:
    """For a format that is a zip file, and that a library will unpack whole."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(item.file_size for item in archive.infolist()) > (limit := allowed_bytes(len(content))):
        raise too_large(limit)
    return archive


def is_npz(content: bytes) -> bool:
    return content.startswith(b"PK") and content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def load(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size > (limit := allowed_bytes(size)):
            raise InputError(f"it has {in_bytes(size)}, and the limit here is {in_bytes(limit)}")
        return _drain(path.open, "rb", limit)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def decompressed(content: bytes, limit: int) -> bytes | None:
    """None if it is not compressed. Layers are told by content, not by suffix."""
    opener = next((opener for sign, opener in _STREAMS.items() if content.startswith(sign)), None)
    return opener and _drain(opener, io.BytesIO(content), limit)


def members(content: bytes, limit: int) -> Members | None:
    """None if it is no archive."""
    if content.startswith((b"PK\3\4", b"PK\5\6")) and not is_npz(content):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return {name: partial(_drain, archive.open, name, limit) for name in archive.namelist() if name[-1:] != "/"}
    if content[257:262] == b"ustar":
        bundle = tarfile.open(fileobj=io.BytesIO(content))  # noqa: SIM115
        return {item.name: partial(_drain, bundle.extractfile, item, limit) for item in bundle if item.isfile()}
    return None


def _drain(opener: Callable[[Any], Any], item: Any, limit: int) -> bytes:
    with opener(item) as stream, io.BytesIO() as collected:
        while chunk := stream.read(2**22):
            if collected.tell() + len(chunk) > limit:
                raise too_large(limit)
            collected.write(chunk)
        return collected.getvalue()
