"""Read the arrays that NumPy, SciPy and MATLAB save, and find the network among them.

Those libraries parse the files. Nothing is unpickled, and each size is checked before a library allocates it.
"""

import io
import json
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import choose_member, is_named_like_edges
from gpu_nmmv.networks.io.formats.in_memory import from_array
from gpu_nmmv.networks.io.limits import allowed_bytes, check_node_count, too_large_error
from gpu_nmmv.networks.io.numbering import pad_to_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.unpacking import open_checked_zip

Arrays = dict[str, Any]
"""Dense or sparse arrays by their names."""

_STORED_GRAPH_KEYS = (
    {"edges", "names"},  # undirected and unweighted
    {"edges", "names", "weights", "unit", "directed"},  # directed, or with whole weights
    {"edges", "names", "weights", "unit", "directed", "counted", "shares_rows", "lowest_noise"},  # with real weights
)
"""The sets of arrays by which the graph.npz of a run folder is recognized."""

# A MATLAB file has a header, and then elements that each begin with their type and their size as two 32-bit numbers.
_MATLAB_HEADER_BYTES = 128
_MATLAB_TAG_BYTES = 8
_MATLAB_COMPRESSED_TYPE = 15

_CHUNK_BYTES = 2**24


def read_npy(content: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a file with one NumPy array."""
    with _refusing_damage(".npy"):
        return _find_network({"": _load_npy(content)}, options, "a NumPy array")


def read_npz(content: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a file with several arrays, with sparse matrices, or with a run's stored graph."""
    from scipy.sparse import load_npz

    with _refusing_damage(".npz"):
        archive = open_checked_zip(content)
        arrays: Arrays = {name.removesuffix(".npy"): _load_npy(archive.read(name)) for name in archive.namelist()}
        if set(arrays) in _STORED_GRAPH_KEYS:
            return read_stored_graph(arrays)
        if "shape" in arrays and "format" in arrays:  # SciPy's save_npz wrote it
            _checked_shape(arrays["shape"])
            arrays = {"matrix": load_npz(io.BytesIO(content))}
        else:
            arrays |= _assemble_sparse_matrices(arrays)
        return _find_network(arrays, options, "a NumPy array")


def read_matlab(content: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a MATLAB file. Its matrix may be inside a struct, as in the SuiteSparse collection."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not read: save it with save(..., '-v7')")
    with _refusing_damage("MATLAB file"):
        _check_matlab_growth(content)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
        return _find_network(dict(_numeric_arrays("", variables)), options, "a MATLAB matrix")


def read_stored_graph(arrays: dict[str, np.ndarray]) -> NetworkRecords:
    """Return the graph that a run keeps in its folder. Raise a ValueError if the arrays do not fit together."""
    names, edges = arrays["names"], arrays["edges"]
    if names.dtype == np.uint8:  # names that are text are stored as the bytes of a JSON list
        names = np.array(json.loads(names.tobytes()), object)
    are_pairs_of_indices = edges.dtype.kind == "i" and edges.shape[1:] == (2,)
    if not (are_pairs_of_indices and ((edges >= 0) & (edges < len(names))).all()):
        raise ValueError("its edges name nodes that it lacks")
    weights = arrays.get("weights", np.ones(len(edges), int)).reshape(len(edges))
    directed = bool(arrays.get("directed", False))
    # Real weights are stored as they are, and whole ones as multiples of a unit.
    unit = None if "counted" in arrays else float(arrays.get("unit", 1))
    records = NetworkRecords("a run's stored graph", names, edges, directed, mutual=not directed)
    records.is_stored_graph = True
    records.unit = unit
    records.attributes = {"weight": (unit or 1) * weights}
    return records


@contextmanager
def _refusing_damage(kind_of_file: str) -> Iterator[None]:
    """Turn any error into an InputError, since zipfile, zlib, NumPy and SciPy each report damage in their own way."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is no sound {kind_of_file} ({error})") from None


def _load_npy(content: bytes) -> np.ndarray:
    """Return the array in an .npy file, unless its header declares more entries than the file can hold."""
    file = io.BytesIO(content)
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > len(content):
        raise ValueError(f"it is too short for its shape {shape}")
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _checked_shape(shape: np.ndarray) -> tuple[int, ...]:
    """Return the declared shape of a sparse matrix, unless it has too many nodes."""
    return tuple(map(check_node_count, shape.ravel().tolist()))


def _assemble_sparse_matrices(arrays: Arrays) -> Arrays:
    """Return the sparse matrices stored in parts, such as adj_data, adj_indices, adj_indptr and adj_shape."""
    from scipy.sparse import coo_array, csc_array, csr_array

    matrices = {}
    for prefix in [name.removesuffix("shape") for name in arrays if name.endswith("shape")]:
        parts = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        shape = _checked_shape(parts["shape"])
        name = prefix.strip("_.") or "matrix"
        if {"data", "indices", "indptr"} <= parts.keys():
            is_marked_by_columns = "format" in parts and parts["format"].astype(str).item() == "csc"
            is_stored_by_rows = len(parts["indptr"]) == shape[0] + 1 and not is_marked_by_columns
            compressed = (parts["data"], parts["indices"], parts["indptr"])
            matrices[name] = (csr_array if is_stored_by_rows else csc_array)(compressed, shape)
        elif {"data", "row", "col"} <= parts.keys():
            matrices[name] = coo_array((parts["data"], (parts["row"], parts["col"])), shape)
    return matrices


def _check_matlab_growth(content: bytes) -> None:
    """Refuse a MATLAB file whose compressed elements unpack beyond the limit. What they unpack to is not kept."""
    byte_limit = allowed_bytes(len(content))
    byte_order = "<" if content[_MATLAB_HEADER_BYTES - 2 : _MATLAB_HEADER_BYTES] == b"IM" else ">"
    unpacked_bytes = 0
    offset = _MATLAB_HEADER_BYTES
    while offset + _MATLAB_TAG_BYTES <= len(content):
        element_type, size = struct.unpack_from(f"{byte_order}II", content, offset)
        offset += _MATLAB_TAG_BYTES
        remaining = content[offset : offset + size] if element_type == _MATLAB_COMPRESSED_TYPE else b""
        stream = zlib.decompressobj()
        while remaining and not stream.eof:
            unpacked_bytes += len(stream.decompress(remaining, _CHUNK_BYTES))
            remaining = stream.unconsumed_tail
            if unpacked_bytes > byte_limit:
                raise too_large_error(byte_limit)
        offset += size


def _numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numeric arrays in a MATLAB value with their names, such as Problem.A for a field of a struct."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _numeric_arrays(f"{name}.{key}".lstrip("."), inner)
    elif hasattr(value, "shape") and value.dtype.kind in "biuf":
        yield name, value


def _find_network(arrays: Arrays, options: ReadOptions, format_name: str) -> NetworkRecords:
    """Return the network among the arrays: the one called `edges` or the like, or else a square one, or else any table.

    An array called num_nodes adds isolated nodes.
    """
    if options.member or not any(array.ndim == 2 for array in arrays.values()):
        arrays = arrays | _unstack(arrays)
    tables = {
        name: array for name, array in arrays.items() if array.ndim == 2 and (min(array.shape) > 1 or len(arrays) == 1)
    }
    if not tables:
        contents = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"it holds no matrix, only {contents}")
    for table in tables.values():
        if hasattr(table, "check_format"):  # SciPy does not check a sparse matrix's indices before it uses them
            table.check_format(full_check=True)

    squares = [name for name, array in tables.items() if array.shape[0] == array.shape[1]]
    name = choose_member(tables, list(filter(is_named_like_edges, tables)) or squares or tables, options)
    records = from_array(tables[name], options, format_name)
    if is_named_like_edges(name) and options.member is None:
        # A matrix of the same graph is better, because it also has the isolated nodes.
        for square in squares:
            with suppress(InputError):
                matrix = from_array(tables[square], options, format_name)
                has_as_many_edges = len(matrix.distinct_pairs()) == len(records.distinct_pairs())
                if has_as_many_edges and len(matrix.names) >= len(records.names):
                    name, records = square, matrix

    if not records.attributes:  # bare pairs of nodes, whose weights may be in another array
        records.attributes = _values_per_edge(arrays, len(records.edges))
    if len(arrays) > 1:
        records.notes.insert(0, f"took {name}, of {len(arrays)} arrays")
    return pad_to_node_count(records, int(arrays["num_nodes"].max()) if "num_nodes" in arrays else 0)


def _unstack(arrays: Arrays) -> Arrays:
    """Return the matrices in each three-dimensional array A, as A.1, A.2 and so on."""
    matrices = {}
    for name, stack in arrays.items():
        if stack.ndim == 3 and stack.size:
            is_stacked_on_last_axis = stack.shape[0] == stack.shape[1]  # as is usual in MATLAB
            for number, matrix in enumerate(np.moveaxis(stack, -1, 0) if is_stacked_on_last_axis else stack, 1):
                matrices[f"{name}.{number}".lstrip(".")] = matrix
    return matrices


def _values_per_edge(arrays: Arrays, edge_count: int) -> dict[str, np.ndarray]:
    """Return the arrays that hold exactly one number for each edge."""
    return {
        name: np.ravel(array)
        for name, array in arrays.items()
        if array.shape[:1] == (edge_count,) and array.size == edge_count and array.dtype.kind in "iuf"
    }
