"""Writing a graph to a file."""

import csv
import io
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.text import spreadsheet_safe

_READ_ONLY = (".gml", ".gexf", ".gz", ".bz2", ".xz", ".zip")


def write_graph(path: Path, graph: Graph, names: np.ndarray) -> None:
    """In the format of the suffix. An existing file is never replaced."""
    suffix = path.suffix.lower()
    if suffix in _READ_ONLY:
        raise InputError(f"cannot write {suffix}: use .mtx, .graphml, .net, .csv, .npz or .txt")
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    try:
        with file:
            _write(file, suffix, graph, names)
    except BaseException:
        path.unlink()
        raise


def _write(file: BinaryIO, suffix: str, graph: Graph, names: np.ndarray) -> None:
    if suffix in (".npz", ".mtx"):
        from scipy.io import mmwrite
        from scipy.sparse import save_npz

        if suffix == ".npz":
            save_npz(file, graph.adjacency())
        else:
            mmwrite(file, graph.adjacency().astype(np.int32), field="pattern", symmetry="symmetric")
        return
    edges, text = graph.edge_list(), io.TextIOWrapper(file, "utf-8", newline="")
    if suffix == ".graphml":
        ids = [quoteattr(str(name)) for name in names]
        text.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        text.writelines(['<graph edgedefault="undirected">\n', *(f"<node id={name}/>\n" for name in ids)])
        text.writelines(f"<edge source={ids[source]} target={ids[target]}/>\n" for source, target in edges)
        text.write("</graph>\n</graphml>\n")
    elif suffix == ".net":
        labels = (" ".join(str(name).replace('"', "'").splitlines()) for name in names)  # Pajek has no escapes
        text.write(f"*Vertices {graph.nodes}\n")
        text.writelines([*(f'{number} "{label}"\n' for number, label in enumerate(labels, 1)), "*Edges\n"])
        np.savetxt(text, edges + 1, "%d")
    else:
        isolated = np.flatnonzero(graph.degrees == 0)
        if len(isolated):
            log.warning(
                "An edge list cannot hold the %d isolated nodes, so each is written as a self-loop.",
                len(isolated),
            )
        named, table = names.dtype == object, suffix == ".csv"
        cells = np.array([spreadsheet_safe(name) for name in names], object) if named and table else names
        quoting = csv.QUOTE_ALL if named else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter="," if table else "\t", lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
        writer.writerows([["source", "target"]] if table or named else [])
        writer.writerows(cells[np.vstack([edges, np.column_stack([isolated, isolated])])])
    text.flush()
    text.detach()
