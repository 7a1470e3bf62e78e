"""Load a file, and open its compression or its archive within the limits of `limits.py`.

Packing is recognized by the first bytes and not by the suffix, which downloads often lack or have wrong.
"""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import format_bytes
from gpu_nmmv.networks.io.limits import allowed_bytes, too_large_error

Members = dict[str, Callable[[], bytes]]
"""The files of an archive or the sheets of a workbook: for each name, a function that unpacks the content."""

ZIP_SIGNATURE = b"PK\3\4"
_EMPTY_ZIP_SIGNATURE = b"PK\5\6"
_TAR_SIGNATURE = b"ustar"
_TAR_SIGNATURE_OFFSET = 257

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
"""The function that opens each kind of compression, by the signature with which its files begin."""

_DAMAGE_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

_CHUNK_BYTES = 2**22


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn the errors with which the standard library reports a damaged or encrypted archive into an InputError."""
    try:
        yield
    except _DAMAGE_ERRORS as error:
        raise InputError(f"the archive is damaged or cannot be opened ({error})") from None


def load_file(path: Path) -> bytes:
    """Return the bytes of a file, unless it is too large."""
    try:
        size = path.stat().st_size
        byte_limit = allowed_bytes(size)
        if size > byte_limit:
            raise InputError(f"it has {format_bytes(size)}, and the limit here is {format_bytes(byte_limit)}")
        return _read_limited(path.open, "rb", byte_limit)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def decompress(content: bytes, byte_limit: int) -> bytes | None:
    """Return what gzip, bzip2 or xz has compressed, or None if the content is not compressed."""
    for signature, open_stream in _DECOMPRESSORS.items():
        if content.startswith(signature):
            return _read_limited(open_stream, io.BytesIO(content), byte_limit)
    return None


def archive_members(content: bytes, byte_limit: int) -> Members | None:
    """Return the files in a zip or tar archive, or None if the content is neither."""
    members: Members
    if content.startswith((ZIP_SIGNATURE, _EMPTY_ZIP_SIGNATURE)) and not is_npz(content):
        zipped = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in zipped.namelist() if not name.endswith("/")]
        members = {name: partial(_read_limited, zipped.open, name, byte_limit) for name in names}
    elif content.startswith(_TAR_SIGNATURE, _TAR_SIGNATURE_OFFSET):
        tarred = tarfile.open(fileobj=io.BytesIO(content))  # noqa: SIM115 (its members are read later)
        files = [item for item in tarred if item.isfile()]
        members = {item.name: partial(_read_limited, tarred.extractfile, item, byte_limit) for item in files}
    else:
        return None
    if "META-INF/manifest.xml" in members:
        raise InputError("it is an OpenDocument file: save it as .xlsx or .csv")
    return members


def open_checked_zip(content: bytes) -> zipfile.ZipFile:
    """Open a zip file that a library will unpack whole, such as an .npz or .xlsx, unless it would grow too large."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    byte_limit = allowed_bytes(len(content))
    if sum(item.file_size for item in archive.infolist()) > byte_limit:
        raise too_large_error(byte_limit)
    return archive


def is_npz(content: bytes) -> bool:
    """Return whether the content is a zip file whose first member is a NumPy array."""
    # The header of a zip member holds the length of its name in bytes 26 and 27, and the name from byte 30 on.
    name_length = int.from_bytes(content[26:28], "little")
    return content.startswith(b"PK") and content[30 : 30 + name_length].endswith(b".npy")


def _read_limited(open_stream: Callable[[Any], Any], argument: Any, byte_limit: int) -> bytes:
    """Read the stream `open_stream(argument)` in chunks, and refuse it as soon as it exceeds the limit."""
    with open_stream(argument) as stream, io.BytesIO() as collected:
        while chunk := stream.read(_CHUNK_BYTES):
            if collected.tell() + len(chunk) > byte_limit:
                raise too_large_error(byte_limit)
            collected.write(chunk)
        return collected.getvalue()
