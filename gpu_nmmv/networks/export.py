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
from gpu_nmmv.networks.real_weights import RealGraph
from gpu_nmmv.text import printable, spreadsheet_safe

_READ_ONLY = (".gml", ".gexf", ".gz", ".bz2", ".xz", ".zip")


def write_graph(path: Path, graph: Graph, names: np.ndarray) -> None:
    """In the format of the suffix. An existing file is never replaced."""
    suffix = path.suffix.lower()
    if suffix in _READ_ONLY:
        raise InputError(f"cannot write {suffix}: use .mtx, .graphml, .net, .csv, .npz or .txt")
    if names.dtype == object and suffix not in (".npz", ".mtx"):
        names = _printable_names(names)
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


def _printable_names(names: np.ndarray) -> np.ndarray:
    """Return the names with line breaks and control characters spelled out, since no format here reads them back."""
    spelled = np.array([printable(str(name)) for name in names], object)
    if len(set(spelled)) < len(set(names)):
        raise InputError("two nodes would have one name once their control characters are spelled out: rename one")
    if changed := np.count_nonzero(spelled != names):
        log.warning(
            "Control characters in %d names are spelled out, as in '%s'.", changed, spelled[spelled != names][0]
        )
    return spelled


def _spelled(weight: float, graph: Graph) -> str:
    """Return a real weight with all its digits, and a multiple of a decimal unit without the noise of that product."""
    return repr(weight) if isinstance(graph, RealGraph) else f"{weight:.12g}"


def _write(file: BinaryIO, suffix: str, graph: Graph, names: np.ndarray) -> None:
    """A directed edge goes from who is heard to who hears, as `--direction along` reads it."""
    weighted = graph.unit != 1 or graph.weighted or len(graph.codes) > 0
    if suffix in (".npz", ".mtx"):
        from scipy.io import mmwrite
        from scipy.sparse import save_npz

        matrix = graph.given_adjacency() if weighted else graph.adjacency()
        matrix = matrix.T.tocsr() if graph.directed else matrix
        if suffix == ".npz":
            save_npz(file, matrix.astype(float) if weighted else matrix)
        else:
            field, symmetry = "real" if weighted else "pattern", "general" if graph.directed else "symmetric"
            mmwrite(file, matrix.astype(float), field=field, symmetry=symmetry)
        return
    (edges, given), text = graph.given_links(), io.TextIOWrapper(file, "utf-8", newline="")
    weights = [_spelled(weight, graph) for weight in given.tolist()] if weighted else []
    if suffix == ".graphml":
        ids = [quoteattr(str(name)) for name in names]
        text.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        text.write('<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n' if weighted else "")
        text.write(f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n')
        text.writelines(f"<node id={name}/>\n" for name in ids)
        for place, (source, target) in enumerate(edges):
            rest = f'><data key="weight">{weights[place]}</data></edge>' if weighted else "/>"
            text.write(f"<edge source={ids[source]} target={ids[target]}{rest}\n")
        text.write("</graph>\n</graphml>\n")
    elif suffix == ".net":
        labels = (str(name).replace('"', "'") for name in names)  # Pajek has no escapes
        text.write(f"*Vertices {graph.nodes}\n")
        text.writelines(f'{number} "{label}"\n' for number, label in enumerate(labels, 1))
        text.write("*Arcs\n" if graph.directed else "*Edges\n")
        np.savetxt(text, np.column_stack([edges + 1, weights]) if weighted else edges + 1, "%s")
    else:
        isolated = np.flatnonzero(graph.undirected.degrees == 0)
        if len(isolated):
            log.warning(
                "An edge list cannot hold the %d isolated nodes, so each is written as a self-loop.",
                len(isolated),
            )
        named, table = names.dtype == object, suffix == ".csv"
        cells = np.array([spreadsheet_safe(name) for name in names], object) if named and table else names
        quoting = csv.QUOTE_ALL if named else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter="," if table else "\t", lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
        text.write("# Directed graph\n" if graph.directed and not table else "")
        rows = cells[np.vstack([edges, np.column_stack([isolated, isolated])])]
        further = {"weight": [*weights, *["1"] * len(isolated)]} if weighted else {}
        further |= {"type": ["Directed"] * len(rows)} if graph.directed and table else {}  # as Gephi writes it
        writer.writerows([["source", "target", *further]] if table or named else [])
        writer.writerows(np.column_stack([rows, *further.values()]))
    text.flush()
    text.detach()
