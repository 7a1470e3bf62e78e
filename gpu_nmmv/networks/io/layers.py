"""Find the layers of a multilayer network, and select one.

A layer is one kind of tie among the same nodes, such as kinship or loans. Usually one attribute holds each edge's
layer. Some formats have two, for the layers of its source and its target.
"""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.networks.io.ambiguity import MAX_READINGS, AmbiguousInput
from gpu_nmmv.networks.io.edge_attributes import encode_column, find_attribute
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.values import SIGNS, TRUTHS, is_number

MAX_LAYERS = 1000
"""A column with more distinct values is unlikely to hold layers."""

_SAMPLED_EDGES = 10 * MAX_LAYERS
"""A column without a title is judged by this many of its first cells."""

_LAYER_TITLE = re.compile(
    r".*layer.*|(edge|link|tie)?[_ ]?(relation(ship)?|type|kind)(_?(type|id))?|network|interaction", re.I
)


def layer_keys(records: NetworkRecords) -> list[str]:
    """Return the keys of the attributes that hold the layers: none, one, or one for each end of an edge."""
    if titled := [key for key in records.attributes if _LAYER_TITLE.fullmatch(key)]:
        called_layer = [key for key in titled if "layer" in key.lower()]
        return called_layer[:2] or titled[:1]
    columns = records.numbered_columns
    if 2 in columns and 4 in columns and 3 not in columns:  # the rows are node, layer, node, layer
        return [columns[2], columns[4]]
    for number, key in columns.items():
        is_untitled = key == str(number)
        if is_untitled and _looks_like_layers(records, key):
            return [key]
    return []


def _looks_like_layers(records: NetworkRecords, key: str) -> bool:
    """Return whether a column without a title has few values, and cannot hold weights or signs.

    It cannot if it holds words, or if it stands before or between the source and the target.
    """
    cells = encode_column(records.attributes[key][:_SAMPLED_EDGES]).cells
    has_few_values = len(cells) <= min(MAX_LAYERS, len(records.edges) / 2)
    holds_words = not any(is_number(cell) or cell.lower() in (*SIGNS, *TRUTHS) for cell in cells)
    return has_few_values and (holds_words or key not in records.trailing_columns)


def layer_names(records: NetworkRecords) -> list[str]:
    """Return the names of the layers."""
    return _names_in_columns(records, layer_keys(records))


def layer_indices(records: NetworkRecords) -> np.ndarray:
    """Return the index of each edge's layer. All are 0 if there are no layers, or more than `MAX_LAYERS`."""
    if keys := layer_keys(records):
        cells, indices = encode_column(records.attributes[keys[0]])
        if len(cells) <= MAX_LAYERS:
            return indices
    return np.zeros(len(records.edges), np.int32)


def select_layer(records: NetworkRecords, options: ReadOptions) -> NetworkRecords:
    """Return the records with the edges of the layer that `member=` names, and the nodes of all layers."""
    layer = options.member
    assert layer is not None
    options.mark_used("member", "layer")
    keys = [find_attribute(records, options.layer, "column")] if options.layer else layer_keys(records)
    if not keys:
        raise _no_layers_error(records, layer)
    names = _names_in_columns(records, keys)
    checked_choice("layer", layer, names)
    if lookalikes := sorted(name for name in names if name != layer and _folded(name) == _folded(layer)):
        raise InputError(f"it has a layer '{layer}' and a layer '{lookalikes[0]}': spell them alike, or further apart")

    is_inside = np.ones(len(records.edges), bool)
    for key in keys:
        cells, indices = encode_column(records.attributes[key])
        is_inside &= np.array([_layer_name(cell) == layer for cell in cells])[indices]
    selected = records.select_edges(is_inside)
    selected.notes = [*records.notes, f"took the layer {layer}, and the nodes of all layers"]
    return selected


def _no_layers_error(records: NetworkRecords, layer: str) -> InputError:
    """Return the error for a network without known layers. It offers the columns in which the layer's name occurs."""
    cause = f"member={layer} picks a layer, and nothing says that it has any"
    keys = [key for key, column in records.attributes.items() if layer in map(_layer_name, encode_column(column).cells)]
    if not keys:
        return InputError(cause)
    return AmbiguousInput(cause, *(f"auto:layer={key}" for key in keys[:MAX_READINGS]))


def _names_in_columns(records: NetworkRecords, keys: Iterable[str]) -> list[str]:
    """Return the distinct names of layers in these attributes."""
    cells = (cell for key in keys for cell in encode_column(records.attributes[key]).cells if cell)
    return list(dict.fromkeys(map(_layer_name, cells)))


def _layer_name(cell: str) -> str:
    """Return the name of the layer in a cell, where 1.0 is the layer 1."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", cell)


def _folded(name: str) -> str:
    """Return a name without what may be a slip in typing: its case, the width of its letters, and a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")
