"""Look up the attributes of edges, and apply those that state an edge's direction.

`weights.py` and `layers.py` interpret the other attributes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.records import NetworkRecords

_DIRECTION_KEYS = ("type", "dir", "directed")
"""The attributes that may state a direction: Gephi's Type, DOT's dir, and a column of true and false."""

_ONE_WAY = ("directed", "forward", "back")
_BOTH_WAYS = ("undirected", "mutual", "both", "none")
_VALUES_OF_DIRECTED = {
    **dict.fromkeys(("true", "1", "yes"), "directed"),
    **dict.fromkeys(("false", "0", "no"), "undirected"),
}
"""What each value of an attribute called "directed" says about its edge."""


class EncodedColumn(NamedTuple):
    """An attribute in which each value is held once, so that it is interpreted once and not for millions of edges."""

    cells: list[str]  # the distinct values, as text
    indices: np.ndarray  # for each edge, the index of its value in `cells`


def encode_column(column: object) -> EncodedColumn:
    """Return the distinct values of an attribute, and the index of each edge's value among them."""
    if isinstance(column, np.ndarray):
        values, indices = np.unique(column, return_inverse=True)
        return EncodedColumn([f"{value:.15g}" for value in values.tolist()], indices)
    encoded = pc.dictionary_encode(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    return EncodedColumn(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


def find_attribute(records: NetworkRecords, name: str, what: str) -> str:
    """Return the key of the attribute that a user has named, in upper or lower case or by its column's number.

    `what` is the word for the attribute in the message if there is none of that name.
    """
    keys_by_name = {key.lower(): key for key in records.attributes}
    keys_by_name |= {key: key for key in records.attributes}
    keys_by_name |= {str(number): key for number, key in records.numbered_columns.items()}
    for spelling in (name, name.lower()):
        if spelling in keys_by_name:
            return keys_by_name[spelling]
    available = ", ".join(records.attributes) if records.attributes else "only their ends"
    raise InputError(f"it has no {what} called '{name}': its edges have {available}")


def apply_direction_attributes(records: NetworkRecords) -> NetworkRecords:
    """Return the records with any attribute that states directions applied to the edges.

    The attribute is then removed, so that a column called Type is not taken for layers.
    """
    for key in [key for key in records.attributes if key.lower() in _DIRECTION_KEYS]:
        cells, indices = encode_column(records.attributes[key])
        words = [cell.lower() for cell in cells]
        if key.lower() == "directed":
            words = [_VALUES_OF_DIRECTED.get(word, word) for word in words]
        if not set(words) <= {"", *_ONE_WAY, *_BOTH_WAYS}:
            continue
        directions = np.array(words, str)[indices]
        points_back = directions == "back"
        records = replace(
            records,
            edges=np.where(points_back[:, None], records.edges[:, ::-1], records.edges),
            directed=records.directed or bool(np.isin(directions, _ONE_WAY).any()),
            mutual=np.where(directions == "", records.mutual, np.isin(directions, _BOTH_WAYS)),
            attributes={name: column for name, column in records.attributes.items() if name != key},
            numbered_columns={number: name for number, name in records.numbered_columns.items() if name != key},
            trailing_columns=tuple(name for name in records.trailing_columns if name != key),
        )
    return records
