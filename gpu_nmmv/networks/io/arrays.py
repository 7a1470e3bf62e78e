"""NumPy's and MATLAB's arrays. Nothing is unpickled."""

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
from gpu_nmmv.networks.io.hints import EDGES, Hints, pick
from gpu_nmmv.networks.io.records import Records, with_count
from gpu_nmmv.networks.io.source import allowed_bytes, check_nodes, checked_zip, too_large
from gpu_nmmv.networks.io.tables import from_array

_COMPRESSED, _HEADER = 15, 128

_PLAIN, _LINKED = {"edges", "names"}, {"weights", "unit", "directed"}
_STORED_GRAPHS = (_PLAIN, _PLAIN | _LINKED, _PLAIN | _LINKED | {"counted", "shares_rows", "lowest_noise"})


@contextmanager
def _sound(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zip, zlib, NumPy and SciPy each report damage in their own way
        raise InputError(f"it is no sound {what} ({error})") from None


def _the_one(arrays: dict[str, Any], hints: Hints, kind: str) -> Records:
    """One that is called edges, unless a matrix has those and isolated nodes too; else a square one; else any table."""
    stacked = hints.member or not any(array.ndim == 2 for array in arrays.values())
    for name, stack in [(name, array) for name, array in arrays.items() if array.ndim == 3 and array.size and stacked]:
        layers = np.moveaxis(stack, -1, 0) if stack.shape[0] == stack.shape[1] else stack
        arrays |= {f"{name}.{number}".lstrip("."): layer for number, layer in enumerate(layers, 1)}
    tables = {
        name: array for name, array in arrays.items() if array.ndim == 2 and (min(array.shape) > 1 or len(arrays) == 1)
    }
    for sparse in (array for array in tables.values() if hasattr(array, "check_format")):
        sparse.check_format(full_check=True)
    squares = [name for name, array in tables.items() if array.shape[0] == array.shape[1]]
    if not tables:
        raise InputError(
            f"it holds no matrix, only {', '.join(f'{name} {array.shape}' for name, array in arrays.items())}"
        )
    name = pick(tables, [*filter(EDGES.fullmatch, tables)] or squares or tables, hints)
    records = from_array(tables[name], hints, kind)
    for other in squares if EDGES.fullmatch(name) and hints.member is None else ():
        with suppress(InputError):
            whole = from_array(tables[other], hints, kind)
            if len(whole.names) >= len(records.names) and len(whole.pairs()) == len(records.pairs()):
                name, records = other, whole
    if not records.attributes:  # pairs of nodes, whose weights lie beside them
        beside = {
            key: array for key, array in arrays.items() if array.shape[:1] == (len(records.edges),) == (array.size,)
        }
        records.attributes = {key: np.ravel(array) for key, array in beside.items() if array.dtype.kind in "iuf"}
    records.notes[:0] = [f"took {name}, of {len(arrays)} arrays"] if len(arrays) > 1 else []
    return with_count(records, int(arrays.get("num_nodes", np.zeros(1)).max()))


def stored_graph(arrays: dict[str, np.ndarray]) -> Records:
    """As a run keeps it."""
    names, edges = arrays["names"], arrays["edges"]
    names = np.array(json.loads(names.tobytes()), object) if names.dtype == np.uint8 else names
    if edges.dtype.kind != "i" or edges.shape[1:] != (2,) or not ((edges >= 0) & (edges < len(names))).all():
        raise ValueError("its edges name nodes that it lacks")
    weights = arrays.get("weights", np.ones(len(edges), int)).reshape(len(edges))
    directed = bool(arrays.get("directed", False))
    records = Records("a run's stored graph", names, edges, directed, mutual=not directed, stored=True)
    records.unit = None if "counted" in arrays else float(arrays.get("unit", 1))
    records.attributes = {"weight": (records.unit or 1) * weights}
    return records


def _load(content: bytes) -> np.ndarray:
    file, npy = io.BytesIO(content), np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > len(content):
        raise ValueError(f"it is too short for its shape {shape}")
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def read_npy(content: bytes, hints: Hints) -> Records:
    with _sound(".npy"):
        return _the_one({"": _load(content)}, hints, "a NumPy array")


def read_npz(content: bytes, hints: Hints) -> Records:
    """Arrays, sparse matrices by their parts, which may have a prefix, or the graph.npz of a run folder."""
    from scipy.sparse import coo_array, csr_array, load_npz

    with _sound(".npz"):
        archive = checked_zip(content)
        stored: dict[str, Any] = {name.removesuffix(".npy"): _load(archive.read(name)) for name in archive.namelist()}
        if set(stored) in _STORED_GRAPHS:
            return stored_graph(stored)
        for prefix in [name.removesuffix("shape") for name in stored if name.endswith("shape")]:
            parts = {name.removeprefix(prefix): array for name, array in stored.items() if name.startswith(prefix)}
            shape, name = tuple(map(check_nodes, parts["shape"].ravel().tolist())), prefix.strip("_.") or "matrix"
            if "format" in parts and not prefix:
                stored = {name: load_npz(io.BytesIO(content))}
            elif {"data", "indices", "indptr"} <= parts.keys():
                by_rows = shape if len(parts["indptr"]) == shape[0] + 1 else shape[::-1]
                stored[name] = csr_array((parts["data"], parts["indices"], parts["indptr"]), by_rows)
            elif {"data", "row", "col"} <= parts.keys():
                stored[name] = coo_array((parts["data"], (parts["row"], parts["col"])), shape)
        return _the_one(stored, hints, "a NumPy array")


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
            yield name, value

    with _sound("MATLAB file"):
        _check_growth(content)
        return _the_one(dict(matrices("", loadmat(io.BytesIO(content), simplify_cells=True))), hints, "a MATLAB matrix")


def _check_growth(content: bytes) -> None:
    left = limit = allowed_bytes(len(content))
    place, order = _HEADER, "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while place + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        stream, rest = zlib.decompressobj(), content[place + 8 : place + 8 + size] if kind == _COMPRESSED else b""
        while rest and not stream.eof:
            left, rest = left - len(stream.decompress(rest, 2**24)), stream.unconsumed_tail
            if left < 0:
                raise too_large(limit)
        place += 8 + size
