"""Give each node its index.

The index decides which random numbers a node meets, so it must not depend on how a file was saved. If all ids are whole
numbers, the nodes are in ascending order, and then not even the order of the rows matters. Other names keep the order
in which they appear. They are not sorted, because a wrong guess of the code page would change that order.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.records import NetworkRecords

_INTEGER = r"-?(?:0|[1-9]\d{0,17})(?:\.0*)?"
"""An id such as 7 or 7.0 that fits in 64 bits. An id with a leading zero is text, since 007 and 7 may be two nodes."""

_SCIENTIFIC = r"\d(?:\.\d+)?[eE]\+(?:0\d|1[0-4])"
"""An id such as 1e+05, as R and NumPy write it, that is small enough for floating point to hold it exactly."""


def order_nodes(records: NetworkRecords, ids_are_text: bool = False) -> NetworkRecords:
    """Return the records with their nodes in the final order.

    The `names` come in as an Arrow array of text in order of appearance, and leave as a NumPy array. If all are whole
    numbers, they become integers, unless `ids_are_text`.
    """
    names: Any = records.names
    numbers = None if ids_are_text else _as_whole_numbers(names)
    if numbers is None:
        return replace(records, names=np.array(names.to_pylist(), object))
    ascending, new_indices = np.unique(numbers, return_inverse=True)
    return replace(records, names=ascending, edges=new_indices.astype(np.int32)[records.edges])


def _as_whole_numbers(names: pa.Array) -> np.ndarray | None:
    """Return the names as integers, or None unless every one is a whole number."""
    if not len(names) or not pc.all(pc.match_substring_regex(names, f"^(?:{_INTEGER}|{_SCIENTIFIC})$")).as_py():
        return None
    is_scientific = pc.match_substring(names, "+")
    try:
        written_out = names.filter(is_scientific).cast(pa.float64()).cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:  # one has a fraction, such as 1.5e+00
        return None
    digits = pc.replace_substring_regex(pc.replace_with_mask(names, is_scientific, written_out), r"\.0*$", "")
    return np.asarray(digits.cast(pa.int64()))


def add_isolated_nodes(records: NetworkRecords, isolated: list[str], source: str) -> NetworkRecords:
    """Return the records with further nodes that have no edges. A note says that they come from `source`."""
    names = pa.array([*map(str, records.names.tolist()), *isolated])
    notes = list(records.notes)
    if isolated:
        notes.append(f"nodes that only {source} has: {len(isolated)}")
    return order_nodes(replace(records, names=names, notes=notes), ids_are_text=records.has_text_names)


def pad_to_node_count(records: NetworkRecords, declared_count: int) -> NetworkRecords:
    """Return the records with as many isolated nodes added as it takes to reach the declared number of nodes.

    If the ids can be numbers counted from 0 or from 1, the new nodes fill the gaps. Otherwise they come last.
    """
    names = records.names
    lacking = check_node_count(declared_count) - len(names)
    if lacking <= 0:
        return records
    if records.has_text_names:
        unnamed = [f"unnamed {number}" for number in range(1, lacking + 1)]
        return replace(records, names=np.array([*names, *unnamed], object))
    lowest, highest = names[0], names[-1]
    first_id = int(lowest > 0)
    if lowest < 0 or highest >= first_id + declared_count:
        return replace(records, names=np.append(names, highest + 1 + np.arange(lacking)))
    return replace(records, names=np.arange(declared_count) + first_id, edges=(names - first_id)[records.edges])


def from_name_pairs(format_name: str, pairs: list[tuple[str, str]]) -> NetworkRecords:
    """Return the records of edges between named nodes. As in an edge list, all sources appear before the targets."""
    sources = [source for source, _ in pairs]
    targets = [target for _, target in pairs]
    encoded = pa.array(sources + targets, pa.string()).dictionary_encode()
    return order_nodes(NetworkRecords(format_name, encoded.dictionary, encoded.indices.to_numpy().reshape(2, -1).T))


def parse_node_numbers(
    ends: list[pa.ChunkedArray], line_numbers: np.ndarray, declared_counts: list[int]
) -> tuple[np.ndarray, int]:
    """Return the edges of a format that refers to its nodes by number, and the number of the first node.

    `ends` holds the sources and the targets as text, and `declared_counts` the number of nodes that each may refer to.
    The numbers count from 1, unless one of them is 0.
    """
    for column in ends:
        first_malformed = pc.index(pc.match_substring_regex(column, r"^\d{1,18}$"), False).as_py()
        if first_malformed >= 0:
            raise InputError(f"line {line_numbers[first_malformed]} is malformed: an edge needs two node numbers")
    numbers = np.column_stack([column.cast(pa.int64()).to_numpy() for column in ends])
    first_number = int(numbers.min(initial=1) > 0)
    edges = numbers - first_number
    is_undeclared = (edges >= declared_counts).any(axis=1)
    if is_undeclared.any():
        raise InputError(f"line {line_numbers[is_undeclared.argmax()]} names a node beyond those that are declared")
    return edges.astype(np.int32), first_number
