"""The one table of formats, and telling which a file is in."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from gpu_nmmv.networks.io import (
    arrays,
    dimacs,
    dot,
    gml,
    lists,
    market,
    markup,
    matrices,
    multinet,
    nodelink,
    pajek,
    ucinet,
)
from gpu_nmmv.networks.io.hints import Hints
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.source import is_npz
from gpu_nmmv.networks.io.tables import OF_ROWS


@dataclass(frozen=True)
class Format:
    """A file is in it if its start matches `sign`, its name ends in `suffix`, or `test` says so."""

    parse: Callable[[bytes, Hints], Records]
    sign: bytes = b""
    suffix: str = ""
    test: Callable[[bytes, str, Hints], bool] | None = None
    binary: bool = False

    def fits(self, content: bytes, name: str, hints: Hints) -> bool:
        signed = self.sign and re.match(self.sign, content[: 2**16], re.I)
        named = self.suffix and name.lower().endswith(self.suffix)
        return bool(signed or named or (self.test and self.test(content, name, hints)))


_HOLD_ROWS = ("npz", "npy", "mat", "json")
_COMMENTS = rb"(?:\s|(?:[#%]|//)[^\n]*+\n|/\*(?s:.*?)\*/)*+"

FORMATS = {
    "npz": Format(arrays.read_npz, test=lambda content, *_: is_npz(content), binary=True),
    "npy": Format(arrays.read_npy, rb"\x93NUMPY", binary=True),
    "mat": Format(arrays.read_matlab, rb"MATLAB \d\.\d MAT-file", binary=True),
    "mtx": Format(market.read, rb"\s*%+ ?MatrixMarket"),
    "graphml": Format(markup.read, rb"\s*<(?:\?xml|!--|!DOCTYPE|graphml|html)"),
    "gexf": Format(markup.read, rb"\s*<gexf"),
    "mpx": Format(multinet.read, multinet.SIGN, ".mpx"),
    "pajek": Format(pajek.read, _COMMENTS + rb"\*\s*(?:vertices|network|description)\b"),
    "gml": Format(gml.read, _COMMENTS + rb'(?:\w++\s++(?:"[^"]*+"|[^\s\[{]++)\s++){0,9}?graph\s*\['),
    "dot": Format(dot.read, _COMMENTS + rb'(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"|[^\s{]+)?\s*\{(?![}\'])'),
    "dl": Format(ucinet.read, _COMMENTS + rb"dl\b[\s,]*(?:n[rcm]?\s*[=\s]\s*\d|format\b|title\b)"),
    "dimacs": Format(dimacs.read, rb"(?:\s|c(?:[ \t][^\n]*+)?\n)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"),
    "json": Format(nodelink.read, test=nodelink.is_json),
    "multiline": Format(lists.read_multiline, test=lists.is_multiline),
    "adjlist": Format(lists.read, lists.BY_NETWORKX, ".adjlist"),
    "sif": Format(lists.read_sif, suffix=".sif"),
    "lgl": Format(lists.read_lgl, suffix=".lgl", test=lists.is_lgl),
    "metis": Format(lists.read_metis, test=lists.is_metis),
    "matrix": Format(matrices.read, test=matrices.is_table),
    "edgelist": Format(OF_ROWS["edgelist"], test=lambda *_: True),
}
"""In the order in which they are tried. An edge list has no sign, so its reader asks for evidence instead."""


def tell(content: bytes, name: str, hints: Hints, binary: bool) -> Format | None:
    """The format among the binary ones, or among those of text. How to read rows applies inside arrays and JSON too."""
    kinds = FORMATS if not hints.format else _HOLD_ROWS if hints.format in OF_ROWS else ()
    fitting = (FORMATS[kind] for kind in kinds if FORMATS[kind].binary == binary)
    asked = FORMATS[hints.format] if hints.format and FORMATS[hints.format].binary == binary else None
    return next((each for each in fitting if each.fits(content, name, hints)), asked)
