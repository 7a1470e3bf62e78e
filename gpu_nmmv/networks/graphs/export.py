"""Writing a graph to a file, for `nmmv network --export`.

A directed edge is written from the node that exerts the influence to the node that receives it. So the file reads back
as the same graph with `--direction along`.
"""

import csv
import io
from pathlib import Path
from typing import BinaryIO, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.text import printable, spreadsheet_safe

_READ_ONLY_SUFFIXES = (".gml", ".gexf", ".gz", ".bz2", ".xz", ".zip")
"""Files with these suffixes can be read but not written. They are refused, so that no edge list gets such a name."""

_MATRIX_SUFFIXES = (".npz", ".mtx")
"""These formats hold a sparse matrix, without the names of the nodes."""


def write_graph(path: Path, graph: Graph, names: np.ndarray) -> None:
    """Write a graph in the format that the path's suffix names, or else as an edge list. Never replace a file."""
    suffix = path.suffix.lower()
    if suffix in _READ_ONLY_SUFFIXES:
        raise InputError(f"cannot write {suffix}: use .mtx, .graphml, .net, .csv, .npz or .txt")
    if names.dtype == object and suffix not in _MATRIX_SUFFIXES:
        names = _printable_names(names)
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    try:
        with file:
            if suffix in _MATRIX_SUFFIXES:
                _write_matrix(file, suffix, graph)
            else:
                _write_text(file, suffix, graph, names)
    except BaseException:
        path.unlink()  # leaves no half-written file behind
        raise


def _printable_names(names: np.ndarray) -> np.ndarray:
    """Return the names with line breaks and control characters spelled out, since no format here reads them back."""
    spelled_out = np.array([printable(str(name)) for name in names], object)
    if len(set(spelled_out)) < len(set(names)):
        raise InputError("two nodes would have one name once their control characters are spelled out: rename one")
    changed = spelled_out[spelled_out != names]
    if len(changed):
        log.warning("Control characters in %d names are spelled out, as in '%s'.", len(changed), changed[0])
    return spelled_out


def _has_weights(graph: Graph) -> bool:
    """Return whether any link has a weight other than +1."""
    return graph.unit != 1 or graph.weighted or bool(graph.negative_strengths.any())


def _write_matrix(file: BinaryIO, suffix: str, graph: Graph) -> None:
    """Write the adjacency matrix in SciPy's sparse format or in Matrix Market's."""
    from scipy.io import mmwrite
    from scipy.sparse import save_npz

    has_weights = _has_weights(graph)
    matrix = graph.given_adjacency() if has_weights else graph.adjacency()
    if graph.directed:
        matrix = matrix.T.tocsr()  # in a file, an edge goes from the row to the column
    if suffix == ".npz":
        save_npz(file, matrix.astype(float) if has_weights else matrix)
    else:
        mmwrite(
            file,
            matrix.astype(float),
            field="real" if has_weights else "pattern",
            symmetry="general" if graph.directed else "symmetric",
        )


def _write_text(file: BinaryIO, suffix: str, graph: Graph, names: np.ndarray) -> None:
    edges, weights = graph.given_links()
    weight_texts = [_format_weight(weight, graph) for weight in weights.tolist()] if _has_weights(graph) else None
    with io.TextIOWrapper(file, "utf-8", newline="") as text:
        if suffix == ".graphml":
            _write_graphml(text, graph, names, edges, weight_texts)
        elif suffix == ".net":
            _write_pajek(text, graph, names, edges, weight_texts)
        else:
            _write_edge_list(text, graph, names, edges, weight_texts, is_csv=suffix == ".csv")


def _format_weight(weight: float, graph: Graph) -> str:
    """Return a real weight with all its digits, and a multiple of a decimal unit without that product's rounding."""
    return repr(weight) if isinstance(graph, RealWeightedGraph) else f"{weight:.12g}"


def _write_graphml(text: TextIO, graph: Graph, names: np.ndarray, edges: np.ndarray, weights: list[str] | None) -> None:
    ids = [quoteattr(str(name)) for name in names]
    text.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    if weights is not None:
        text.write('<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n')
    text.write(f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n')
    text.writelines(f"<node id={node_id}/>\n" for node_id in ids)
    for index, (source, target) in enumerate(edges):
        ending = "/>" if weights is None else f'><data key="weight">{weights[index]}</data></edge>'
        text.write(f"<edge source={ids[source]} target={ids[target]}{ending}\n")
    text.write("</graph>\n</graphml>\n")


def _write_pajek(text: TextIO, graph: Graph, names: np.ndarray, edges: np.ndarray, weights: list[str] | None) -> None:
    labels = (str(name).replace('"', "'") for name in names)  # Pajek cannot escape a quotation mark
    text.write(f"*Vertices {graph.nodes}\n")
    text.writelines(f'{number} "{label}"\n' for number, label in enumerate(labels, 1))
    text.write("*Arcs\n" if graph.directed else "*Edges\n")
    ends = edges + 1  # Pajek counts from 1
    np.savetxt(text, ends if weights is None else np.column_stack([ends, weights]), "%s")


def _write_edge_list(
    text: TextIO, graph: Graph, names: np.ndarray, edges: np.ndarray, weights: list[str] | None, is_csv: bool
) -> None:
    """Write one edge in each line, with commas or tabs between the fields."""
    isolated = np.flatnonzero(graph.undirected.degrees == 0)
    if len(isolated):
        log.warning("An edge list cannot hold the %d isolated nodes, so each is written as a self-loop.", len(isolated))
    has_text_names = names.dtype == object
    if has_text_names and is_csv:
        names = np.array([spreadsheet_safe(name) for name in names], object)
    ends = names[np.vstack([edges, np.column_stack([isolated, isolated])])]

    further_columns = {}
    if weights is not None:
        further_columns["weight"] = weights + ["1"] * len(isolated)
    if graph.directed and is_csv:
        further_columns["type"] = ["Directed"] * len(ends)  # as Gephi writes it
    elif graph.directed:
        text.write("# Directed graph\n")

    writer = csv.writer(
        text,
        delimiter="," if is_csv else "\t",
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if has_text_names else csv.QUOTE_MINIMAL,
    )
    if is_csv or has_text_names:
        writer.writerow(["source", "target", *further_columns])
    writer.writerows(np.column_stack([ends, *further_columns.values()]))
