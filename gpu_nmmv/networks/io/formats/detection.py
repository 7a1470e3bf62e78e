"""List all file formats, and recognize which one a file is in.

To add a format, write a parser that returns `NetworkRecords`, and enter it in `FORMATS`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from gpu_nmmv.networks.io.edge_lists.reader import read_edge_list
from gpu_nmmv.networks.io.formats import (
    adjacency_lists,
    arrays,
    dimacs,
    dot,
    gml,
    graphml_gexf,
    json_data,
    lgl,
    metis,
    multinet,
    pajek,
    ucinet,
)
from gpu_nmmv.networks.io.formats.in_memory import ROW_PARSERS
from gpu_nmmv.networks.io.matrices.delimited import read_matrix
from gpu_nmmv.networks.io.matrices.matrix_market import read_matrix_market
from gpu_nmmv.networks.io.matrices.recognition import is_matrix
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.preview import PREVIEW_BYTES
from gpu_nmmv.networks.io.unpacking import is_npz


@dataclass(frozen=True)
class FileFormat:
    """A format's parser, and up to three ways to recognize its files. Any one of them suffices."""

    parse: Callable[[bytes, ReadOptions], NetworkRecords]
    signature: bytes = b""  # a regular expression that matches the start of a file, in upper or lower case
    suffix: str = ""  # the end of a file's name
    test: Callable[[bytes, str, ReadOptions], bool] | None = None  # called with the content, the name and the options
    is_binary: bool = False  # True if the content must not be decoded as text

    def recognizes(self, content: bytes, name: str, options: ReadOptions) -> bool:
        """Return whether a file with this content and name is in this format."""
        if self.signature and re.match(self.signature, content[:PREVIEW_BYTES], re.I):
            return True
        if self.suffix and name.lower().endswith(self.suffix):
            return True
        return self.test is not None and self.test(content, name, options)


_COMMENTS = rb"(?:\s|(?:[#%]|//)[^\n]*+\n|/\*(?s:.*?)\*/)*+"
"""Any blank lines and comments before a signature."""

FORMATS = {
    "npz": FileFormat(arrays.read_npz, test=lambda content, *_: is_npz(content), is_binary=True),
    "npy": FileFormat(arrays.read_npy, rb"\x93NUMPY", is_binary=True),
    "mat": FileFormat(arrays.read_matlab, rb"MATLAB \d\.\d MAT-file", is_binary=True),
    "mtx": FileFormat(read_matrix_market, rb"\s*%+ ?MatrixMarket"),
    # One parser reads both kinds of XML. It also gets HTML, so that it can report a failed download.
    "graphml": FileFormat(graphml_gexf.read_xml, rb"\s*<(?:\?xml|!--|!DOCTYPE|graphml|html)"),
    "gexf": FileFormat(graphml_gexf.read_xml, rb"\s*<gexf"),
    "mpx": FileFormat(multinet.read_multinet, multinet.SIGNATURE, suffix=".mpx"),
    "pajek": FileFormat(pajek.read_pajek, _COMMENTS + pajek.SIGNATURE),
    "gml": FileFormat(gml.read_gml, _COMMENTS + gml.SIGNATURE),
    "dot": FileFormat(dot.read_dot, _COMMENTS + dot.SIGNATURE),
    "dl": FileFormat(ucinet.read_dl, _COMMENTS + ucinet.SIGNATURE),
    "dimacs": FileFormat(dimacs.read_dimacs, dimacs.SIGNATURE),
    "json": FileFormat(json_data.read_json, test=json_data.is_json),
    "multiline": FileFormat(adjacency_lists.read_multiline, test=adjacency_lists.is_multiline),
    "adjlist": FileFormat(adjacency_lists.read_adjacency_lists, adjacency_lists.NETWORKX_SIGNATURE, suffix=".adjlist"),
    "sif": FileFormat(adjacency_lists.read_sif, suffix=".sif"),
    "lgl": FileFormat(lgl.read_lgl, suffix=".lgl", test=lgl.is_lgl),
    "metis": FileFormat(metis.read_metis, test=metis.is_metis),
    "matrix": FileFormat(read_matrix, test=is_matrix),
    "edgelist": FileFormat(read_edge_list),
}
"""The formats by their names in `--network-format`, in the order in which they are tried.

Nothing identifies an edge list. It is assumed for any other text, and its parser checks that assumption.
"""

_CONTAINERS = ("npz", "npy", "mat", "json")
"""The formats that can hold bare rows. For these, `edgelist`, `matrix` and `adjlist` say how to read the rows."""


def detect_binary_format(content: bytes, name: str, options: ReadOptions) -> FileFormat | None:
    """Return the binary format of a file, or None if the file is to be decoded as text."""
    return _detect(content, name, options, is_binary=True)


def detect_text_format(text: bytes, name: str, options: ReadOptions) -> FileFormat:
    """Return the format of a text file."""
    return _detect(text, name, options, is_binary=False) or FORMATS["edgelist"]


def _detect(content: bytes, name: str, options: ReadOptions, is_binary: bool) -> FileFormat | None:
    """Return the format that the user has named or that recognizes the file, among the binary or the text formats."""
    if options.format is None:
        candidates = list(FORMATS.values())
    elif options.format in ROW_PARSERS:
        candidates = [FORMATS[container] for container in _CONTAINERS]
    else:
        candidates = []
    for candidate in candidates:
        if candidate.is_binary == is_binary and candidate.recognizes(content, name, options):
            return candidate
    if options.format is not None and FORMATS[options.format].is_binary == is_binary:
        return FORMATS[options.format]
    return None
