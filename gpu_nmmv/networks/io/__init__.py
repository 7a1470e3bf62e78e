"""Networks as they are downloaded: unpack, decode, tell the format, parse."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import archives, source
from gpu_nmmv.networks.io.attributes import in_layer, with_stated_directions
from gpu_nmmv.networks.io.decoding import to_utf8
from gpu_nmmv.networks.io.formats import FORMATS, tell
from gpu_nmmv.networks.io.hints import Hints, keys_in, parse_hints
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.settling import TRIED_BYTES, settled
from gpu_nmmv.networks.io.sheets import sheets
from gpu_nmmv.networks.io.tables import from_table


def read(given: object, network_format: str | None, weighted: bool = False) -> Records:
    """A path, a table that a program holds, or the records of its graph. If it is `weighted`, 0 is a weight."""
    asked = parse_hints(network_format, FORMATS)
    attempt: Callable[[Hints], Records]
    called, small = "the given table", True
    if isinstance(given, Records):
        if asked.format:
            raise InputError(f"{given.kind} is in no file, so it has no format: leave {asked.format} out")
        attempt, called = (lambda _: given), "the given graph"
    elif isinstance(given, Path):
        try:
            content = source.load(given)
        except InputError as error:
            raise InputError(f"{given}: {error}") from None
        attempt = partial(_unpacked, source.allowed_bytes(len(content)), 0, content, given.name)
        called, small = str(given), len(content) <= TRIED_BYTES
    else:
        attempt = partial(from_table, given)
    return settled(partial(_as_asked, attempt, keys_in(network_format), weighted), network_format, called, small)


def _as_asked(attempt: Callable[[Hints], Records], keys: list[str], weighted: bool, hints: Hints) -> Records:
    """A `member` that has picked no file, sheet or array picks a layer. Any other setting must have had its use."""
    records = attempt(replace(hints, ties=0) if weighted and hints.ties is None else hints)
    records = with_stated_directions(records)
    if hints.member is not None and "member" not in hints.used:
        records = in_layer(records, hints)
    if idle := [key for key in keys if key not in hints.used]:
        why = "without member=" if idle[0] == "layer" else f"for {records.kind}"
        raise InputError(f"the setting {idle[0]} of --network-format would do nothing {why}: leave it out")
    return records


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
        hints.use("encoding")
        content = to_utf8(content, hints.encoding, notes)
        kind = tell(content, name, hints, binary=False)
    assert kind
    records = kind.parse(content, hints)
    records.notes[:0] = notes
    return records
