"""What the edges carry besides their ends: weights, signs and layers."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.networks.io.fields import as_mask
from gpu_nmmv.networks.io.hints import MOST_TRIED, Ambiguous, Hints
from gpu_nmmv.networks.io.layout import MISSING, TRUTHS, is_number
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.spelling import doubt_about_numbers

AUTO = "auto"

_WEIGHT = re.compile(r"(edge[_ ]?)?weights?", re.I)
_LIKE_A_WEIGHT = re.compile(r".*(weight|value|sign$|signs$|strength|rating|polarity|valence).*|w", re.I)
_NO_WEIGHT = re.compile(r".*(time|date|year|day|layer|type|kind|rssi).*|t|id|key|label|index", re.I)
_LAYER = re.compile(
    r".*layer.*|(edge|link|tie)?[_ ]?(relation(ship)?|type|kind)(_?(type|id))?|network|interaction", re.I
)
_SIGNS = {"+": 1.0, "-": -1.0, "positive": 1.0, "negative": -1.0, "pos": 1.0, "neg": -1.0}
_ONE_WAY, _BOTH_WAYS = ("directed", "forward", "back"), ("undirected", "mutual", "both", "none")
_DIRECTED = {"true": "directed", "1": "directed", "yes": "directed"} | dict.fromkeys(("false", "0", "no"), "undirected")
_SIGNED_WEIGHT = re.compile(r".*(trust|coupling|corr|score|sentiment|influence|affinity).*|j|j_?ij|r|rho", re.I)
_NEGATIVE = r"(?i)^[-−][0.,]*[1-9][\d.,]*(e[-+]?\d+)?$|^neg(ative)?$"
_SIGN = r"(?i)^([-−+]?([01](\.0*)?)?|pos|neg|positive|negative|neutral)$"

MOST_LAYERS = 1000
"""A column without a telling name that has more values is not taken for layers."""


def _coded(column: object) -> tuple[list[str], np.ndarray]:
    """Its distinct cells, and each edge's place among them."""
    if isinstance(column, np.ndarray):
        values, places = np.unique(column, return_inverse=True)
        return [f"{value:.15g}" for value in values.tolist()], places
    coded = pc.dictionary_encode(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _named(records: Records, name: str, what: str) -> str:
    """The key of a column that is given by its name, in any case, or by its number."""
    known = {key.lower(): key for key in records.attributes} | {key: key for key in records.attributes}
    known |= {str(number): key for number, key in records.numbered_columns.items()}
    if name in known or name.lower() in known:
        return known.get(name) or known[name.lower()]
    has = f"its edges have {', '.join(records.attributes)}" if records.attributes else "its edges have only their ends"
    raise InputError(f"it has no {what} called '{name}': {has}")


def usual_weights(records: Records) -> str | None:
    """The key that `auto` stands for: `weight`, or else the third column, or else one that is called like a weight."""
    named = [key for key in records.attributes if _WEIGHT.fullmatch(key)]
    layers = layer_keys(records)
    further = [key for key in records.later_columns if key not in layers and not _NO_WEIGHT.fullmatch(key)]
    return next(iter([*named, *further[:1], *filter(_LIKE_A_WEIGHT.fullmatch, records.attributes)]), None)


def weights_of(records: Records, name: str) -> tuple[str, np.ndarray]:
    """Their key, and a number for each edge; NaN where it has none."""
    key = usual_weights(records) if name == AUTO else _named(records, name, "column or attribute")
    if key is None:
        has = f": name one of {', '.join(records.attributes)}" if records.attributes else ""
        raise InputError(f"--weights auto finds no weights in it{has}")
    values = _numbers(key, records.attributes[key])
    cells = [] if isinstance(records.attributes[key], np.ndarray) else _coded(records.attributes[key])[0]
    if doubt := records.misspelled or doubt_about_numbers(cells, records.separator):
        raise InputError(doubt)
    if np.isinf(values).any():
        raise InputError(f"its weights in '{key}' must be finite")
    if name == AUTO and key.isdecimal() and _look_like_times(values):
        raise InputError(f"its column {key} looks like Unix times: if it does hold weights, give --weights {key}")
    if np.isnan(values).any():
        _check_blanks(records, key, values, cells)
    return key, values


def _look_like_times(values: np.ndarray) -> bool:
    """Return whether all values could be dates from 1985 to 2065, in seconds or milliseconds."""
    return len(values) > 0 and any(((values > 5e8 * scale) & (values < 3e9 * scale)).all() for scale in (1, 1000))


def _check_blanks(records: Records, key: str, values: np.ndarray, cells: list[str]) -> None:
    """Refuse weights that are unknown. Most formats leave a weight of 1 out, but a table with a header does not."""
    columns = {name: number for number, name in records.numbered_columns.items()}
    titled = key in columns and not key.isdecimal()
    unknown = np.isnan(values) & (records.edges[:, 0] != records.edges[:, 1])
    only_blank = "" in cells and not any(cell.lower() in MISSING for cell in cells if cell != "-")
    if unknown.any() and (titled or not only_blank):
        source, target = (repr(str(name)) for name in records.names[records.edges[unknown.argmax()]])
        leave_out = (
            f", or leave those edges out with --network-format auto:ties={columns[key]}" if key in columns else ""
        )
        raise InputError(
            f"{np.count_nonzero(unknown)} of its edges have no weight in '{key}', such as that from {source} to"
            f" {target}: fill them in{leave_out}"
        )


def _numbers(key: str, column: object) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return column.astype(float)
    cells, places = _coded(column)
    words = (
        dict.fromkeys(("", *MISSING), np.nan)
        | TRUTHS
        | (_SIGNS if {*map(str.lower, cells)} & {*_SIGNS} - {"-"} else {})
    )
    values = []
    for cell in cells:
        spelled = cell.lower().replace("−", "-")
        if not (is_number(spelled) or spelled in words):
            raise InputError(f"its weights in '{key}' must be numbers, and one is {cell[:40]!r}")
        values.append(float(spelled.replace(",", ".")) if is_number(spelled) else words[spelled])
    return np.array(values, float)[places]


def _weight_keys(records: Records) -> list[str]:
    """Return the columns whose name or place suggests weights, the likeliest first."""
    keys = filter(None, [usual_weights(records), *filter(_LIKE_A_WEIGHT.fullmatch, records.attributes)])
    return [key for key in dict.fromkeys(keys) if not _NO_WEIGHT.fullmatch(key)]


def likely_weights(records: Records) -> list[str]:
    """Return the columns that would be lost as weights or signs, the likeliest first."""
    found = []
    for key in _weight_keys(records):
        with suppress(InputError):
            if (np.nan_to_num(_numbers(key, records.attributes[key]), nan=1) != 1).any():
                found.append(key)
    return found


def negative_ties(records: Records, signs_only: bool) -> dict[str, int]:
    """Count the negative edges in each column that has some and holds signs or, unless `signs_only`, weights.

    A column holds signs if its name says so, or if it has nothing else. It need not be fit to be used as weights.
    """
    found, weights, proper = {}, _weight_keys(records), records.edges[:, 0] != records.edges[:, 1]
    for key in dict.fromkeys([*weights, *records.attributes]):
        column = records.attributes[key]
        if isinstance(column, np.ndarray):
            negative, only_signs = column < 0, bool(np.isin(column, (-1, 0, 1)).all())
        else:
            worded = pc.any(pc.match_substring_regex(column, r"(?i)^(\+|pos|positive)$")).as_py()
            pattern = _NEGATIVE + ("|^-$" if worded else "")
            if not (negative := as_mask(pc.match_substring_regex(column, pattern))).any():
                continue
            only_signs = pc.all(pc.match_substring_regex(column, _SIGN)).as_py()
        of_signs = only_signs or "sign" in key.lower()
        of_weights = key in weights or bool(_SIGNED_WEIGHT.fullmatch(key))
        if (of_signs or (of_weights and not signs_only)) and (count := np.count_nonzero(negative & proper)):
            found[key] = int(count)
    return found


def layer_keys(records: Records) -> list[str]:
    """The columns that say in which layer an edge lies; two, if each of its ends has one.

    Without a telling name, that is a column before or between the ends, or a later one of words.
    """
    if named := [key for key in records.attributes if _LAYER.fullmatch(key)]:
        alike = [key for key in named if "layer" in key.lower()]
        return alike[:2] or named[:1]
    unnamed = {number: key for number, key in records.numbered_columns.items() if key == str(number)}
    if set(records.numbered_columns) >= {2, 4} and 3 not in records.numbered_columns:
        return [records.numbered_columns[2], records.numbered_columns[4]]
    for key in unnamed.values():
        cells = _coded(records.attributes[key][: 10 * MOST_LAYERS])[0]
        words = not any(is_number(cell) or cell.lower() in (*_SIGNS, *TRUTHS) for cell in cells)
        if len(cells) <= min(MOST_LAYERS, len(records.edges) / 2) and (words or key not in records.later_columns):
            return [key]
    return []


def layers(records: Records) -> list[str]:
    keys = layer_keys(records)
    return _spelled(cell for key in keys for cell in _coded(records.attributes[key])[0] if cell)


def layer_numbers(records: Records) -> np.ndarray:
    """Of each edge."""
    keys = layer_keys(records)
    if not keys or len((coded := _coded(records.attributes[keys[0]]))[0]) > MOST_LAYERS:
        return np.zeros(len(records.edges), np.int32)
    return coded[1]


def with_stated_directions(records: Records) -> Records:
    """An attribute may say which edges are mutual, as Gephi's Type, DOT's dir and `directed` do. It is no layer."""
    for key in [key for key in records.attributes if key.lower() in ("type", "dir", "directed")]:
        cells, places = _coded(records.attributes[key])
        cells = [_DIRECTED.get(cell.lower(), cell) for cell in cells] if key.lower() == "directed" else cells
        if {cell.lower() for cell in cells} <= {"", *_ONE_WAY, *_BOTH_WAYS}:
            said = np.array([cell.lower() for cell in cells], str)[places]
            records = replace(
                records,
                edges=np.where((said == "back")[:, None], records.edges[:, ::-1], records.edges),
                directed=records.directed or bool(np.isin(said, _ONE_WAY).any()),
                mutual=np.where(said == "", records.mutual, np.isin(said, _BOTH_WAYS)),
                attributes={name: column for name, column in records.attributes.items() if name != key},
                numbered_columns={number: name for number, name in records.numbered_columns.items() if name != key},
                later_columns=tuple(name for name in records.later_columns if name != key),
            )
    return records


def _spelled(cells: Iterable[str]) -> list[str]:
    """Without repeats, and with 1.0 as 1."""
    return list(dict.fromkeys(re.sub(r"^(-?\d+)\.0*$", r"\1", cell) for cell in cells))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def in_layer(records: Records, hints: Hints) -> Records:
    """With the edges of the layer `member` alone, and the nodes of all."""
    assert hints.member is not None
    hints.use("member", "layer")
    keys = [_named(records, hints.layer, "column")] if hints.layer else layer_keys(records)
    if not keys:
        holding = [key for key, column in records.attributes.items() if hints.member in _spelled(_coded(column)[0])]
        cause = f"member={hints.member} picks a layer, and nothing says that it has any"
        if not holding:
            raise InputError(cause)
        raise Ambiguous(cause, *(f"auto:layer={key}" for key in holding[:MOST_TRIED]))
    coded = [_coded(records.attributes[key]) for key in keys]
    choice("layer", hints.member, _spelled(cell for cells, _ in coded for cell in cells if cell))
    near = [each for cells, _ in coded for each in _spelled(cells) if _folded(each) == _folded(hints.member)]
    if others := sorted(set(near) - {hints.member}):
        raise InputError(
            f"it has a layer '{hints.member}' and a layer '{others[0]}': spell them alike, or further apart"
        )
    inside = [np.array([_spelled([cell]) == [hints.member] for cell in cells])[places] for cells, places in coded]
    picked = records.only(np.all(inside, axis=0))
    picked.notes = [*records.notes, f"took the layer {hints.member}, and the nodes of all layers"]
    return picked
