"""From a file on disk to the UTF-8 text inside it."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import free_memory, in_bytes
from gpu_nmmv.networks.files.hints import settle

MOST_BYTES = 8 * 10**9
MOST_LAYERS = 4
MOST_RATIO, ALWAYS_ALLOWED = 200, 2 * 10**8
"""An archive may grow by any ratio up to ALWAYS_ALLOWED bytes, and by MOST_RATIO beyond."""

MOST_NODES = 10**8
MOST_DEPTH = 100

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMPANION = re.compile(
    r"^(\.|readme|licen[cs]e|citation|meta\.|ent\.|rel\.|nodes\.|gprops\.)|\.(html?|md|pdf|png|bib|nodes|node_labels)$"
    r"|_(nodename|coord)\.\w+$",
    re.I,
)
DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def allowed_bytes(packed: int) -> int:
    return min(MOST_BYTES, max(ALWAYS_ALLOWED, MOST_RATIO * packed), free_memory() // 4)


def check_nodes(count: int) -> int:
    """Refuse a declared number of nodes before anything is allocated for them."""
    if not 0 <= count <= (limit := min(MOST_NODES, free_memory() // 200)):
        raise InputError(f"it declares {count:,} nodes, and the limit here is {limit:,}")
    return count


def is_npz(content: bytes) -> bool:
    return content.startswith(b"PK") and content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def unpack(path: Path, member: str | None) -> tuple[bytes, str, list[str]]:
    """The innermost content, its name, and notes on what was done. Layers are told by content, not by suffix."""
    try:
        size = path.stat().st_size
        if size > (limit := allowed_bytes(size)):
            raise InputError(f"it has {in_bytes(size)}, and the limit here is {in_bytes(limit)}")
        with path.open("rb") as file:
            content = _drain(file, limit)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    name, notes, limit = path.name, list[str](), allowed_bytes(len(content))
    try:
        for _ in range(MOST_LAYERS + 1):
            opener = next((opener for sign, opener in _STREAMS.items() if content.startswith(sign)), None)
            if opener:
                content, name = (
                    _drain(opener(io.BytesIO(content)), limit),
                    re.sub(r"\.(gz|bz2|xz)$", "", name),
                )
            elif content.startswith((b"PK\3\4", b"PK\5\6")) and not is_npz(content):
                archive = zipfile.ZipFile(io.BytesIO(content))
                name = _choose([item for item in archive.namelist() if not item.endswith("/")], member, notes)
                content = _drain(archive.open(name), limit)
            elif content[257:262] == b"ustar":
                with tarfile.open(fileobj=io.BytesIO(content)) as bundle:
                    name = _choose([item.name for item in bundle if item.isfile()], member, notes)
                    content = _drain(bundle.extractfile(name), limit)
            else:
                return content, name, notes
    except DAMAGED as error:
        raise InputError(f"the archive is damaged or cannot be opened ({error})") from None
    raise InputError(f"it is packed more than {MOST_LAYERS} layers deep")


def _drain(stream: Any, limit: int) -> bytes:
    collected = io.BytesIO()
    while chunk := stream.read(2**22):
        if collected.tell() + len(chunk) > limit:
            raise InputError(f"it unpacks to more than {in_bytes(limit)}, the limit for a file of its size")
        collected.write(chunk)
    return collected.getvalue()


def _choose(names: list[str], member: str | None, notes: list[str]) -> str:
    likely = [name for name in names if not _COMPANION.search(PurePosixPath(name).name)]
    if member is not None and member in names:
        likely = [member]
    if len(likely) != 1:
        listed = ", ".join(names[:10]) or "nothing"
        raise InputError(f"the archive must hold one network, and holds {listed}. {settle('auto:member=NAME')}")
    notes.append(f"took {likely[0]} from the archive" + f", not its {len(names) - 1} other files" * (len(names) > 1))
    return likely[0]


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 without a byte-order mark, with \\n for every line ending."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding or marked or not content.isascii() or b"\0" in content[:4096]:
        content = _decode(content, encoding or marked or _declared(content), notes).lstrip("\ufeff").encode()
    if b"\0" in content:
        raise InputError("it is not text, nor any binary format that is known here")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def _declared(content: bytes) -> str | None:
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(content[:4096]) / 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    found = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", content[:200], re.I)
    return found[1].decode() if found else None


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"it declares the unknown encoding {encoding}. {settle('auto:encoding=NAME')}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        lenient = content[: error.start + 2**16].decode(errors="replace")
        if encoding or len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):  # damaged UTF-8
            raise InputError(
                f"line {line} is not valid {encoding or 'UTF-8'}. {settle('auto:encoding=NAME')}"
            ) from None
    # Any one-byte code page keeps names distinct, so a wrong guess changes their spelling and not the graph.
    notes.append(
        f"line {line} is not UTF-8, so names are read as Windows-1252 (or give --network-format auto:encoding=NAME)"
    )
    return codecs.charmap_decode(content, "strict", _WINDOWS)[0]


_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
