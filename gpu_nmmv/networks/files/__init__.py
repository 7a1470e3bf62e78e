"""Network files as they are downloaded: unpack, decode, tell the format, parse."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files import archives, source
from gpu_nmmv.networks.files.decoding import to_utf8
from gpu_nmmv.networks.files.formats import FORMATS, tell
from gpu_nmmv.networks.files.hints import Ambiguous, Hints, joined, parse_hints
from gpu_nmmv.networks.files.sheets import sheets
from gpu_nmmv.networks.graph import from_edges
from gpu_nmmv.networks.simplify import Records

TRIED_BYTES = 2 * 10**7
"""Up to this size, the settings that a refusal offers are tried first, and what each gives is said."""

MOST_QUESTIONS = 4


def read(path: Path, network_format: str | None) -> Records:
    parse_hints(network_format, FORMATS)
    try:
        content = source.load(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_content(content, path.name, str(path), network_format)


def read_content(content: bytes, name: str, called: str, network_format: str | None) -> Records:
    def attempt(setting: str | None) -> Records:
        try:
            return _unpacked(source.allowed_bytes(len(content)), 0, content, name, parse_hints(setting, FORMATS))
        except source.DAMAGED as error:
            raise InputError(f"the archive is damaged or cannot be opened ({error})") from None

    try:
        return attempt(network_format)
    except Ambiguous as question:
        settings = [joined(network_format, setting) for setting in question.settings]
        if len(content) > TRIED_BYTES:
            raise Ambiguous(f"{called}: {question.cause}", *settings) from None
        if answers := dict(filter(None, (_answered(attempt, setting) for setting in settings))):
            raise Ambiguous(f"{called}: {question.cause}", *answers, results=answers.values()) from None
        raise InputError(f"{called}: {question.cause}") from None
    except InputError as error:
        raise InputError(f"{called}: {error}") from None


def _answered(attempt: Callable[[str], Records], setting: str) -> tuple[str, str] | None:
    """The setting, with the likeliest answer to any further question, and what it reads; None if it reads nothing."""
    with suppress(InputError):
        for _ in range(MOST_QUESTIONS):
            try:
                records = attempt(setting)
            except Ambiguous as question:
                setting = joined(setting, question.settings[0])
            else:
                return (
                    setting,
                    f"{len(records.names)} nodes, {from_edges(len(records.names), records.edges).edges} edges",
                )
    return None


def _unpacked(limit: int, depth: int, content: bytes, name: str, hints: Hints) -> Records:
    if depth > source.MOST_LAYERS:
        raise InputError(f"it is packed more than {source.MOST_LAYERS} layers deep")
    inner = partial(_unpacked, limit, depth + 1)
    if (plain := source.decompressed(content, limit)) is not None:
        return inner(plain, re.sub(r"\.(gz|bz2|xz)$", "", name), hints)
    for find in (sheets, source.members):
        if (members := find(content, limit)) is not None:
            return archives.read(members, hints, inner, workbook=find is sheets)
    notes: list[str] = []
    if not (kind := tell(content, name, hints, binary=True)):
        content = to_utf8(content, hints.encoding, notes)
        kind = tell(content, name, hints, binary=False)
    assert kind
    records = kind.parse(content, hints)
    records.notes[:0] = notes
    return records
