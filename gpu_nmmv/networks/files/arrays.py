"""NumPy's and MATLAB's arrays. Nothing is unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files import edgelist
from gpu_nmmv.networks.files.declared import from_pairs
from gpu_nmmv.networks.files.hints import Ambiguous, Hints
from gpu_nmmv.networks.files.matrices import two_modes
from gpu_nmmv.networks.files.sheets import as_text
from gpu_nmmv.networks.files.source import allowed_bytes, check_nodes, checked_zip, too_large
from gpu_nmmv.networks.objects import from_matrix, stored_graph
from gpu_nmmv.networks.simplify import Records

_COMPRESSED, _HEADER = 15, 128


@contextmanager
def _sound(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zip, zlib, NumPy and SciPy each report damage in their own way
        raise InputError(f"it is no sound {what} ({error})") from None


def from_array(array: Any, hints: Hints, kind: str) -> Records:
    """A square matrix; a two-mode one; or edges, as rows or as two long rows."""
    from scipy.sparse import coo_array, issparse

    if len(array.shape) != 2:
        raise InputError(f"an adjacency matrix must be square, not of shape {array.shape}")
    rows, columns = map(check_nodes, array.shape)
    if hints.bipartite:
        table = coo_array(array)
        square = coo_array((table.data, (table.row, table.col)), shape=(max(rows, columns),) * 2)
        return two_modes(from_matrix(square, kind), range(rows), range(columns))
    if rows == columns and array.dtype.kind != "U" and (rows > 2 or issparse(array) or np.isin(array, (0, 1)).all()):
        return from_matrix(array, kind)
    cause = f"an adjacency matrix must be square, not of shape {array.shape}"
    if (
        issparse(array)
        or min(rows, columns) not in (2, 3)
        or (array.dtype.kind != "U" and np.isin(array, (0, 1)).all())
    ):
        raise Ambiguous(cause, "auto:bipartite=yes")
    table = array if columns <= rows else array.T
    if table.shape[1] > 2:
        return edgelist.read(as_text(table.tolist()), hints)
    if array.dtype.kind == "U":
        return from_pairs("pairs of nodes", table.tolist())
    if array.dtype.kind not in "iuf" or not (np.isfinite(table) & (table == np.floor(table))).all():
        raise InputError(f"{cause}, and pairs of nodes are whole numbers")
    names, edges = np.unique(table.astype(np.int64), return_inverse=True)
    return Records("pairs of nodes", names, edges.reshape(-1, 2))


def _the_one(arrays: dict[str, Any], hints: Hints, kind: str) -> Records:
    tables = {name: array for name, array in arrays.items() if len(array.shape) == 2 and min(array.shape) > 1}
    squares = [name for name, array in tables.items() if array.shape[0] == array.shape[1]]
    likely = [hints.member] if hints.member in arrays else squares or list(tables)
    if not likely:
        raise InputError(f"it holds no matrix, only {', '.join(arrays) or 'nothing'}")
    if len(likely) > 1:
        raise Ambiguous(
            f"it holds several matrices, {', '.join(likely[:10])}", *(f"auto:member={name}" for name in likely[:6])
        )
    records = from_array(arrays[likely[0]], hints, kind)
    records.notes[:0] = [f"took {likely[0]}, of {len(arrays)} arrays"] * (len(arrays) > 1)
    return records


def _load(content: bytes) -> np.ndarray:
    file, npy = io.BytesIO(content), np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > len(content):
        raise ValueError(f"it is too short for its shape {shape}")
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def read_npy(content: bytes, hints: Hints) -> Records:
    with _sound(".npy"):
        return from_array(_load(content), hints, "a NumPy array")


def read_npz(content: bytes, hints: Hints) -> Records:
    """Arrays, a SciPy sparse matrix, or the graph.npz of a run folder."""
    from scipy.sparse import load_npz

    with _sound(".npz"):
        archive = checked_zip(content)
        stored = {name.removesuffix(".npy"): _load(archive.read(name)) for name in archive.namelist()}
        if set(stored) == {"edges", "names"}:
            return stored_graph(stored)
        if not {"format", "shape"} <= set(stored):
            return _the_one(stored, hints, "a NumPy array")
        check_nodes(int(max(stored["shape"])))
        return from_array(_checked(load_npz(io.BytesIO(content))), hints, "a SciPy sparse matrix")


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_matlab(content: bytes, hints: Hints) -> Records:
    """Also a matrix inside a struct, as the SuiteSparse collection has it."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not read: save it with save(..., '-v7')")

    def matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from matrices(f"{name}.{key}".lstrip("."), inner)
        elif hasattr(value, "shape") and value.dtype.kind in "biuf":
            yield name, _checked(value)

    with _sound("MATLAB file"):
        _check_growth(content)
        return _the_one(dict(matrices("", loadmat(io.BytesIO(content), simplify_cells=True))), hints, "a MATLAB matrix")


def _check_growth(content: bytes) -> None:
    left = limit = allowed_bytes(len(content))
    place, order = _HEADER, "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while place + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        stream, rest = zlib.decompressobj(), content[place + 8 : place + 8 + size] * (kind == _COMPRESSED)
        while rest and not stream.eof:
            left, rest = left - len(stream.decompress(rest, 2**24)), stream.unconsumed_tail
            if left < 0:
                raise too_large(limit)
        place += 8 + size
