"""Network files as they are downloaded: unpack, decode, recognise, parse."""

import re
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files import edgelist, gml, markup, matrices, pajek
from gpu_nmmv.networks.files.hints import Hints, parse_hints
from gpu_nmmv.networks.files.layout import Head
from gpu_nmmv.networks.files.source import is_npz, to_utf8, unpack
from gpu_nmmv.networks.simplify import Records

_READERS = {
    "mtx": matrices.read_market,
    "gml": gml.read,
    "graphml": markup.read,
    "gexf": markup.read,
    "pajek": pajek.read,
    "adjlist": edgelist.read_adjacency_lists,
}
_SKIPPED = rb"\A(?:\s|[#%][^\n]*+\n)*+"
_SIGNS = {
    "mtx": rb"\A\s*%+ ?MatrixMarket",
    "graphml": rb"\A\s*<(?:\?xml|!--|!DOCTYPE|graphml|gexf|html)",
    "pajek": _SKIPPED + rb"\*(?:vertices|network)\b",
    "gml": _SKIPPED + rb'(?:\w++\s++(?:"[^"]*+"|[^\s\[]++)\s++){0,9}?graph\s*\[',
}


def read(path: Path, network_format: str | None) -> Records:
    hints = parse_hints(network_format)
    try:
        content, name, notes = unpack(path, hints.member)
        if hints.format == "npz" or is_npz(content):
            records = matrices.read_npz(content)
        else:
            content = to_utf8(content, hints.encoding, notes)
            records = _parse(content, name, hints)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    records.notes[:0] = notes
    return records


def _parse(text: bytes, name: str, hints: Hints) -> Records:
    kind = hints.format or next((kind for kind, sign in _SIGNS.items() if re.match(sign, text[: 2**16], re.I)), None)
    if kind is None and name.lower().endswith(".adjlist"):
        kind = "adjlist"
    if kind in _READERS:
        return _READERS[kind](text)
    head = Head(text, hints)
    if kind == "matrix" or (kind is None and matrices.looks_like_table(head)):
        return matrices.read_table(text, head)
    return edgelist.read(text, head, hints)
