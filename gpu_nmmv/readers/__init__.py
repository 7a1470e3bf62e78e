"""Networks as they are downloaded: unpack, decode, tell the format, parse."""

import re
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.readers import archives, source
from gpu_nmmv.readers.decoding import to_utf8
from gpu_nmmv.readers.formats import FORMATS, tell
from gpu_nmmv.readers.hints import Hints, parse_hints
from gpu_nmmv.readers.records import Records
from gpu_nmmv.readers.settling import TRIED_BYTES, settled
from gpu_nmmv.readers.sheets import sheets
from gpu_nmmv.readers.tables import from_table


def read(given: object, network_format: str | None) -> Records:
    """A path, or a table that a program holds."""
    parse_hints(network_format, FORMATS)
    if not isinstance(given, Path):
        return settled(partial(from_table, given), network_format, "the given table")
    try:
        content = source.load(given)
    except InputError as error:
        raise InputError(f"{given}: {error}") from None
    attempt = partial(_unpacked, source.allowed_bytes(len(content)), 0, content, given.name)
    return settled(attempt, network_format, str(given), small=len(content) <= TRIED_BYTES)


def _unpacked(limit: int, depth: int, content: bytes, name: str, hints: Hints) -> Records:
    if depth > source.MOST_LAYERS:
        raise InputError(f"it is packed more than {source.MOST_LAYERS} layers deep")
    inner = partial(_unpacked, limit, depth + 1)
    try:
        if (plain := source.decompressed(content, limit)) is not None:
            return inner(plain, re.sub(r"\.(gz|bz2|xz)$", "", name), hints)
        for find in (sheets, source.members):
            if (members := find(content, limit)) is not None:
                return archives.read(members, hints, inner, workbook=find is sheets)
    except source.DAMAGED as error:
        raise InputError(f"the archive is damaged or cannot be opened ({error})") from None
    notes: list[str] = []
    if not (kind := tell(content, name, hints, binary=True)):
        content = to_utf8(content, hints.encoding, notes)
        kind = tell(content, name, hints, binary=False)
    assert kind
    records = kind.parse(content, hints)
    records.notes[:0] = notes
    return records
