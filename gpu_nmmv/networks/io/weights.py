"""Find the weights and the signs among the attributes of the edges, and turn them into numbers.

A weight whose value is in doubt is refused. That is checked only if the weights are used, so a file with a faulty
column can still be read without them.
"""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.edge_attributes import encode_column, find_attribute
from gpu_nmmv.networks.io.layers import layer_keys
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import all_match, matches
from gpu_nmmv.networks.io.text.values import MISSING, SIGNS, TRUTHS, find_spelling_problem, is_number, parse_number

AUTO_WEIGHTS = "auto"
"""The value of `--weights` that leaves the choice of the attribute to `default_weight_key`."""

# What the title of a column suggests.
_WEIGHT_TITLE = re.compile(r"(edge[_ ]?)?weights?", re.I)
_WEIGHT_LIKE_TITLE = re.compile(r".*(weight|value|sign$|signs$|strength|rating|polarity|valence).*|w", re.I)
_SIGNED_WEIGHT_TITLE = re.compile(r".*(trust|coupling|corr|score|sentiment|influence|affinity).*|j|j_?ij|r|rho", re.I)
_NON_WEIGHT_TITLE = re.compile(r".*(time|date|year|day|layer|type|kind|rssi).*|t|id|key|label|index", re.I)

# What a cell of text holds.
_NEGATIVE_CELL = r"(?i)^[-−][0.,]*[1-9][\d.,]*(e[-+]?\d+)?$|^neg(ative)?$"
_POSITIVE_SIGN_CELL = r"(?i)^(\+|pos|positive)$"
_SIGN_CELL = r"(?i)^([-−+]?([01](\.0*)?)?|pos|neg|positive|negative|neutral)$"

_UNIX_TIME_1985 = 5e8
_UNIX_TIME_2065 = 3e9


def default_weight_key(records: NetworkRecords) -> str | None:
    """Return the attribute that `--weights auto` stands for, or None if there is none.

    That is the one called weight, or else the first suitable column after the source and the target, or else one whose
    title resembles weight.
    """
    layer_columns = layer_keys(records)
    candidates = [
        *filter(_WEIGHT_TITLE.fullmatch, records.attributes),
        *(key for key in records.trailing_columns if key not in layer_columns and not _NON_WEIGHT_TITLE.fullmatch(key)),
        *filter(_WEIGHT_LIKE_TITLE.fullmatch, records.attributes),
    ]
    return candidates[0] if candidates else None


def read_weights(records: NetworkRecords, name: str) -> tuple[str, np.ndarray]:
    """Return the key of the attribute that `--weights NAME` asks for, and each edge's weight, or NaN if it has none."""
    key = default_weight_key(records) if name == AUTO_WEIGHTS else find_attribute(records, name, "column or attribute")
    if key is None:
        advice = f": name one of {', '.join(records.attributes)}" if records.attributes else ""
        raise InputError(f"--weights auto finds no weights in it{advice}")
    column = records.attributes[key]
    weights = _parse_weights(key, column)
    cells = [] if isinstance(column, np.ndarray) else encode_column(column).cells
    if problem := records.weight_problem or find_spelling_problem(cells, records.separator):
        raise InputError(problem)
    if np.isinf(weights).any():
        raise InputError(f"its weights in '{key}' must be finite")
    if name == AUTO_WEIGHTS and key.isdecimal() and _look_like_unix_times(weights):
        raise InputError(f"its column {key} looks like Unix times: if it does hold weights, give --weights {key}")
    if np.isnan(weights).any():
        _refuse_unknown_weights(records, key, weights, cells)
    return key, weights


def _parse_weights(key: str, column: object) -> np.ndarray:
    """Return an attribute as numbers. Text may also hold truth values and signs, and a missing value becomes NaN."""
    if isinstance(column, np.ndarray):
        return column.astype(float)
    cells, indices = encode_column(column)
    words = dict.fromkeys(("", *MISSING), np.nan) | TRUTHS
    # A lone minus is a missing value, unless other signs stand in the same column.
    if any(cell.lower() in SIGNS for cell in cells if cell != "-"):
        words |= SIGNS
    values = []
    for cell in cells:
        text = cell.lower().replace("−", "-")  # the typographic minus
        if is_number(text):
            values.append(parse_number(text))
        elif text in words:
            values.append(words[text])
        else:
            raise InputError(f"its weights in '{key}' must be numbers, and one is {cell[:40]!r}")
    return np.array(values, float)[indices]


def _look_like_unix_times(values: np.ndarray) -> bool:
    """Return whether all values could be dates from 1985 to 2065, in seconds or in milliseconds."""
    return len(values) > 0 and any(
        ((values > _UNIX_TIME_1985 * per_second) & (values < _UNIX_TIME_2065 * per_second)).all()
        for per_second in (1, 1000)
    )


def _refuse_unknown_weights(records: NetworkRecords, key: str, weights: np.ndarray, cells: list[str]) -> None:
    """Refuse edges without a weight, unless the format may have left out a weight of 1.

    Most formats do that. But a word such as NA, or a blank in a table with a header, means that the weight is unknown.
    """
    column_number = {name: number for number, name in records.numbered_columns.items()}.get(key)
    has_header = column_number is not None and not key.isdecimal()
    has_only_blanks = "" in cells and not any(cell.lower() in MISSING for cell in cells if cell != "-")
    is_unknown = np.isnan(weights) & ~_is_self_loop(records)
    if not is_unknown.any() or (has_only_blanks and not has_header):
        return
    source, target = (repr(str(name)) for name in records.names[records.edges[is_unknown.argmax()]])
    advice = "fill them in"
    if column_number is not None:
        advice += f", or leave those edges out with --network-format auto:ties={column_number}"
    raise InputError(
        f"{np.count_nonzero(is_unknown)} of its edges have no weight in '{key}', such as that from {source} to"
        f" {target}: {advice}"
    )


def _is_self_loop(records: NetworkRecords) -> np.ndarray:
    sources, targets = records.edges.T
    return np.asarray(sources == targets)


def _possible_weight_keys(records: NetworkRecords) -> list[str]:
    """Return the attributes whose title or position suggests weights, the likeliest first."""
    keys = [default_weight_key(records), *filter(_WEIGHT_LIKE_TITLE.fullmatch, records.attributes)]
    return [key for key in dict.fromkeys(keys) if key and not _NON_WEIGHT_TITLE.fullmatch(key)]


def likely_weight_keys(records: NetworkRecords) -> list[str]:
    """Return the attributes that seem to hold weights or signs other than 1, the likeliest first.

    The user is told about them if the network is read without weights.
    """
    keys = []
    for key in _possible_weight_keys(records):
        with suppress(InputError):
            weights = _parse_weights(key, records.attributes[key])
            if (np.nan_to_num(weights, nan=1) != 1).any():
                keys.append(key)
    return keys


def count_negative_edges(records: NetworkRecords, signs_only: bool) -> dict[str, int]:
    """Count the negative edges in each attribute that holds signs or, unless `signs_only`, weights.

    An attribute holds signs if its title says so, or if it has nothing else. It need not be fit for use as weights.
    Attributes without a negative edge are left out.
    """
    weight_keys = _possible_weight_keys(records)
    joins_two_nodes = ~_is_self_loop(records)
    counts = {}
    for key in dict.fromkeys([*weight_keys, *records.attributes]):
        column = records.attributes[key]
        count = int(np.count_nonzero(_is_negative(column) & joins_two_nodes))
        if not count:
            continue
        holds_signs = "sign" in key.lower() or _has_only_signs(column)
        holds_weights = key in weight_keys or bool(_SIGNED_WEIGHT_TITLE.fullmatch(key))
        if holds_signs or (holds_weights and not signs_only):
            counts[key] = count
    return counts


def _is_negative(column: np.ndarray | pa.Array) -> np.ndarray:
    """Return a mask of the negative cells. A lone minus counts only in a column that also has a positive sign."""
    if isinstance(column, np.ndarray):
        return column < 0
    has_positive_sign = pc.any(pc.match_substring_regex(column, _POSITIVE_SIGN_CELL)).as_py()
    return matches(column, f"{_NEGATIVE_CELL}|^-$" if has_positive_sign else _NEGATIVE_CELL)


def _has_only_signs(column: np.ndarray | pa.Array) -> bool:
    if isinstance(column, np.ndarray):
        return bool(np.isin(column, (-1, 0, 1)).all())
    return all_match(column, _SIGN_CELL)
