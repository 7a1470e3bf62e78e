"""Signs that a table is not the edge list that it is about to be read as. Each raises a question, with its answers."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.networks.io.fields import Rows, as_mask, read_rows
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import INFINITE, MISSING, TRUTHS, WHOLE, Head, Layout, is_date, is_number
from gpu_nmmv.networks.io.records import Records

PIECES, PIECE_BYTES, MOST_COLUMNS = 16, 2**17, 12
"""Further columns are judged from this much of a large file, taken evenly through it."""

CLEARLY, SOME = 1.5, 0.05
"""Another pair of columns is a rival if it shares this many times more of its values, and this much besides."""

RELATIONS, FEW = 11, 0.25
"""A second column with more values is no kind of tie; and a smaller share of zeros does not make a survey."""

MOSTLY = 0.8
"""Of the rows of a layered network. The others may join different nodes in different layers."""

_NONE = ("", *MISSING)
_STRAY = r"^[(\[{][^)\]}]*$|^[^(\[{]*[)\]}],?$|[:;,=]$|^[-<>=]+$|->|^\d+( \d+)+$"
_NO_NODE = re.compile(r"|id|index|row|no|edge.*|time.*|date.*|day|year|t|layer.*|wave|unnamed.*", re.I)
_TIME = re.compile(r"time(stamp)?|date|day|year|t", re.I)
_NO_TIE = re.compile(r".*(time|date|year|day|layer|type|kind|class|group|wave|index|key|sign|label|rssi).*|t|id|", re.I)
_TIE = re.compile(r".*(weight|tie|value|edge|link|strength|count|friend|connect|adjacen|present).*|w", re.I)
_IS_TIE = re.compile(r"(is|has)?_?(tie|edge|link|connect|adjacent|present|exist)(s|e?d)?", re.I)
_SECOND_MODE = re.compile(r"item|movie|film|product|book|paper|event|group|club|song|page|tag|project|company", re.I)


def is_missing(names: pa.Array) -> np.ndarray:
    return as_mask(pc.is_in(pc.utf8_lower(names), pa.array(_NONE)))


def untied(column: pa.ChunkedArray) -> np.ndarray:
    """Where a value is 0, false, missing or infinite."""
    words = pa.array([*_NONE, *INFINITE, *(word for word, value in TRUTHS.items() if not value)])
    zero = pc.match_substring_regex(column, r"^[-+]?(0+[.,]?0*|[.,]0+)([eE][-+]?\d+)?$")
    return as_mask(pc.or_(zero, pc.is_in(pc.utf8_lower(column), words)))


def shared(one: set[str], other: set[str]) -> float:
    """Of all values in two columns, the share that is in both. The ends of edges share many."""
    return len(one & other) / max(len(one | other), 1)


@dataclass
class Table:
    text: bytes
    head: Head
    layout: Layout
    rows: Rows
    names: pa.Array
    edges: np.ndarray

    @cached_property
    def width(self) -> int:
        return int(np.bincount(self.rows.widths).argmax())

    @cached_property
    def sides(self) -> np.ndarray:
        """For each end, which names occur there."""
        seen = np.zeros((2, len(self.names)), bool)
        seen[0, self.edges[:, 0]] = seen[1, self.edges[:, 1]] = True
        return seen

    @cached_property
    def loops(self) -> int:
        return int(np.count_nonzero(self.edges[:, 0] == self.edges[:, 1]))

    @cached_property
    def sample(self) -> list[pa.ChunkedArray]:
        text, step = self.text, len(self.text) // PIECES
        if step > PIECE_BYTES:
            starts = range(0, len(text) - PIECE_BYTES, step)
            cuts = [(at and text.find(b"\n", at) + 1, text.rfind(b"\n", 0, at + PIECE_BYTES) + 1) for at in starts]
            text = b"".join(text[start:stop] for start, stop in cuts) or text
        wanted = tuple(range(max(min(int(self.rows.widths.max()), MOST_COLUMNS), max(self.layout.columns) + 1)))
        return read_rows(text, self.head.separator, wanted, int(self.rows.lines[0]) - 1, self.head.marks).columns

    @cached_property
    def values(self) -> list[set[str]]:
        return [{cell for cell in column.unique().to_pylist() if cell.lower() not in _NONE} for column in self.sample]

    @property
    def as_lists(self) -> str:
        return "adjlist" + (":header=yes" if self.layout.header and self.layout.skip else "")

    def numbers(self, column: int) -> np.ndarray | None:
        try:
            return np.asarray(self.sample[column].cast(pa.float64()).to_numpy())
        except pa.ArrowInvalid:
            return None

    def grows(self, column: int) -> bool:
        return (numbers := self.numbers(column)) is not None and bool((numbers[1:] >= numbers[:-1]).all())


def check_upright(head: Head) -> None:
    rows = [fields for _, fields in head.rows]
    long = len(rows) in (2, 3) and len(rows[0]) > 4 and len(set(map(len, rows))) == 1
    if long and all(map(is_number, rows[0][1:] + rows[1][1:])):
        cause = f"it has {len(rows)} rows of {len(rows[0])} numbers, so each column may be an edge"
        raise Ambiguous(cause, "edgelist:transposed=yes", "edgelist:columns=1+2", "adjlist")


def check(table: Table, hints: Hints) -> list[str]:
    """Notes on what is unusual but has no rival reading."""
    declared = bool(re.match(r"%\s*(a?sym|bip)\b", table.head.comments))  # by KONECT
    if not hints.columns:
        _check_widths(table, hints)
    if not table.layout.header and hints.header is None and hints.names is None:
        _check_no_header(table)
    if not (hints.columns or table.layout.named or declared) and table.rows.widths.max() > 2:
        _check_layered(table)
        _check_ends(table)
    elif not (hints.columns or table.layout.named) and table.layout.header and _TIME.fullmatch(table.layout.header[0]):
        raise Ambiguous(f"its first column is called '{table.layout.header[0]}', and no node", "edgelist:columns=1+2")
    notes = _check_missing(table) if hints.missing is None else []
    if hints.names is not True:
        _check_names(table, bool(hints.missing))
    if hints.ties is None and not declared and len(table.edges) > 3 and table.rows.widths.max() > 2:
        _check_ties(table)
    if hints.bipartite is None and not (table.layout.named or declared):
        _check_one_mode(table)
    apart = not table.sides.all(axis=0).any() and table.sides.sum(axis=1).min() > 1
    spelled = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(table.names, "NFKC")), ".")
    if alike := len(table.names) - len(spelled.unique()):
        notes.append(f"names kept apart that differ only in case, width or a full stop: {alike}")
    return notes + (["no node is in both columns, as in a two-mode network"] if apart else [])


def _check_widths(table: Table, hints: Hints) -> None:
    rows, header = table.rows, table.layout.header
    odd = rows.widths != table.width
    if table.head.separator != " " and header:  # empty cells at the end of a row
        odd = rows.widths > max(table.width, len(header))
    if table.width == 2 and (table.head.separator != " " or hints.missing):
        odd &= rows.widths > 1
    if odd.any():
        place, values = odd.argmax(), table.values
        cause = f"line {rows.lines[place]} has {rows.widths[place]} fields, and most have {table.width}"
        related = len(values) > 2 and not values[1] & (values[0] | values[2]) and values[0] & values[2]
        rivals, weights = ([], False) if rows.widths.min() < 2 else _rivals(table)
        ends = [*rivals[: not weights], "edgelist:columns=1+2"] if rows.widths.min() > 1 else []
        listing = rows.widths.min() < 2 or len(values[0]) == len(table.sample[0])
        settings = (["sif"] if related else []) + ([table.as_lists, *ends] if listing else [*ends, table.as_lists])
        blank = weights and not listing and rows.widths.max() == table.width and all(map(is_number, values[2]))
        raise Ambiguous(f"{cause}: quote names that hold the separator, if that is why", *settings, plausible=blank)


def _check_no_header(table: Table) -> None:
    """A first row of words that never return looks just like a header."""
    edges, line = table.edges, table.rows.lines[0]
    first = next((fields for number, fields in table.head.rows if number == line), [])
    words = len(first) > 1 and not any(map(is_number, first))
    if not words or len(edges) + len(first) < 5 or np.isin(edges[1:], edges[0]).any():
        return
    if len(first) == 2 or all(pc.index(column[1:], word).as_py() < 0 for column in table.sample for word in first):
        cause = f"line {line} may be a header, or the only edge of '{first[0]}' and '{first[1]}'"
        raise Ambiguous(cause, "edgelist:header=yes", "edgelist:header=no")


def _rivals(table: Table) -> tuple[list[str], bool]:
    """Settings for columns that look more like the ends than the first two; and whether they may be just weights."""
    values, header, in_both = table.values, table.layout.header, table.sides.all(axis=0).mean()
    numbers = [table.numbers(column) for column in range(min(3, len(values)))]
    unfit = bool(header and _NO_NODE.fullmatch(header[0])) or all(map(is_date, values[0]))
    counting = table.grows(0) or len(values[0]) == len(table.sample[0])
    if not in_both and counting and len(numbers) == 3 and (times := numbers[0]) is not None:
        if numbers[1] is None:
            unfit |= numbers[2] is None and len(values[2]) > len(values[1]) / 10
        elif numbers[2] is not None and len(values[2]) > 1 and (numbers[2] % 1 == 0).all():
            unfit |= bool(times.min() > max(numbers[1].max(), numbers[2].max()))
    items = numbers[1] is not None and not table.grows(1) and len(values[1]) > (RELATIONS if in_both else 3)
    fewest, found = max(min(len(values[0]), len(values[1])) / 2 * (in_both > 0), 3), {}
    for first, second in list(combinations(range(len(values)), 2))[1:]:
        one, other = values[first], values[second]
        if len(one | other) < fewest or len(other) < 2 or (first and table.grows(second) and in_both > SOME):
            continue
        share, loops = shared(one, other), pc.any(pc.equal(table.sample[first], table.sample[second])).as_py()
        better = share > in_both or (table.loops and not loops and share > in_both / CLEARLY)
        if share > CLEARLY * in_both + SOME * (in_both > 0) or (first and counting and better):
            rank = bool(first) or not counting or numbers[0] is None, len(one & other) * (1 - loops / 2), -second
            few = len(other) < len(one) / CLEARLY or table.grows(second) or (items and not first)
            found[f"edgelist:columns={first + 1}+{second + 1}"] = rank, few and all(map(is_number, other))
    ranked = sorted(found, key=lambda setting: found[setting][0], reverse=True)[:1]
    unfit |= bool(ranked) and table.grows(0) and len(values[0]) == len(table.sample[0]) > 2 * len(values[1])
    weights = not unfit and all(few for _, few in found.values())
    return list(dict.fromkeys(ranked + (["edgelist:columns=2+3"] if ranked or unfit else []))), weights


def _check_layered(table: Table) -> None:
    """In rows of node, layer, node, layer, an edge stays in its layer, or joins one node's copies in two."""
    if table.width < 4 or len(table.edges) < 4:
        return
    same_node, same_layer = (as_mask(pc.equal(table.sample[end], table.sample[end + 2])) for end in (0, 1))
    within = same_layer & ~same_node
    if within.any() and (same_node | same_layer).mean() > MOSTLY and len(table.values[1]) < len(table.edges) / 2:
        cause = "its rows look like node, layer, node, layer"
        raise Ambiguous(cause, "edgelist:columns=1+3", "edgelist:columns=1+2", plausible=True)


def _check_ends(table: Table) -> None:
    values, (rivals, weights), header = table.values, _rivals(table), table.layout.header
    nodes, words = values[0] | values[1], not any(map(is_number, values[0]))
    once, fewest = len(values[0]) == len(table.sample[0]) > 2, 2 if words else max(3, len(nodes) / 3)
    listed = any(len(more & nodes) >= max(0.8 * len(more), fewest) for more in values[2:])
    if listed and (once or (words and not rivals)):
        lists, rivals = table.as_lists, rivals or ["edgelist:columns=2+3"]
        closed = shared(values[0], set().union(*values[1:])) > 0.8 and not table.loops
        cause = "its further columns name nodes too: a row may list a node's neighbours, or begin with its own number"
        raise Ambiguous(cause, *([lists, *rivals] if closed else [*rivals, lists]), "edgelist:columns=1+2")
    if rivals:
        cause = f"it has {table.width} {'words' if words else 'fields'} on a line, and does not say"
        cause += " which columns hold an edge's ends: the first two are not the only likely ones"
        readings = ["edgelist:columns=1+2", rivals[0]] if weights else [*rivals, "edgelist:columns=1+2"]
        raise Ambiguous(cause, *readings, plausible=weights)
    apart = not table.sides.all(axis=0).any()
    if table.head.separator == " " and not header and words and apart and not any(map(is_number, values[2])):
        cause = f"its lines have {table.width} words: which two are the ends?"
        raise Ambiguous(cause, "edgelist:columns=1+2", f"edgelist:columns=1+{table.width}")


def _check_missing(table: Table) -> list[str]:
    notes = []
    for place in np.flatnonzero(is_missing(table.names)):
        name, (source, target) = table.names[int(place)].as_py(), table.sides[:, place]
        line = table.rows.lines[(table.edges == place).any(axis=1).argmax()]
        if not name:
            cause = f"line {line} is malformed, as an edge needs two nodes, or it gives a node without any"
            raise Ambiguous(cause, "edgelist:missing=yes")
        numeric = 2 * pc.sum(pc.ascii_is_decimal(table.names)).as_py() >= len(table.names)
        if numeric or (table.edges == place).all(axis=1).any() or not (source and (target or name == "null")):
            codes = name == "NA" and pc.all(pc.match_substring_regex(table.names, "^[A-Z]{2}$")).as_py()  # Namibia
            readings = ["edgelist:missing=yes", "edgelist:missing=no"][:: -1 if codes else 1]
            raise Ambiguous(f"'{name}' on line {line} may be a node, or stand for none", *readings, plausible=codes)
        notes.append(f"'{name}' read as a node's name")
    return notes


def _check_names(table: Table, missing: bool) -> None:
    """Among whole numbers, anything else is far more likely a fault than a name; and so is a stray sign anywhere."""
    names, edges, lines = table.names, table.edges, table.rows.lines
    whole = as_mask(pc.match_substring_regex(names, f"^(?:{WHOLE})$"))
    if (whole := whole | is_missing(names) if missing else whole).all():
        return
    stray = as_mask(pc.match_substring_regex(names, _STRAY))
    fraction = as_mask(pc.match_substring_regex(names, r"^-?\d*[.,]\d+(e[-+]?\d+)?$"))
    sound, marred = whole[edges].all(axis=1), stray[edges].any(axis=1)
    if 2 * marred.sum() > len(edges):
        name = names[int(np.flatnonzero(stray)[0])].as_py()
        cause = f"names such as {name[:40]!r} hold a bracket or a sign, as if the lines were cut wrongly"
        raise Ambiguous(cause, "adjlist", "edgelist:names=yes")
    if (2 * sound.sum() >= len(sound) and not sound.all()) or (whole | fraction).all():
        place = int(sound.argmin())
        name = names[int(edges[place][~whole[edges[place]]][0])].as_py()
        cause = f"line {lines[place]} is malformed: {name[:40]!r} is no whole number, unlike other nodes"
        raise Ambiguous(cause, "edgelist:names=yes")


def _check_ties(table: Table) -> None:
    """Surveys list pairs that have no tie, with a 0. Unless all pairs are there, it is more likely a weight."""
    header, ends = table.layout.header or [], table.layout.columns
    nodes, (left, right) = len(table.names), table.sides.sum(axis=1).tolist()
    possible = min(nodes * (nodes - 1) // 2, left * right) if min(left, right) > 1 else nodes * (nodes - 1) // 2
    every_pair = 3 < possible <= len(table.edges) and possible <= len(Records("", table.names, table.edges).pairs())
    for column, cells in enumerate(table.sample):
        name = header[column] if column < len(header) else None
        if column in ends or (name is not None and _NO_TIE.fullmatch(name) and not _TIE.fullmatch(name)):
            continue
        if not (column == max(ends) + 1 or (name is not None and (_TIE.fullmatch(name) or every_pair))):
            continue
        values, absent = table.values[column], untied(cells)
        graded = all(is_number(value) or value.lower() in (*TRUTHS, *INFINITE) for value in values)
        numbers = table.numbers(column)
        times = numbers is not None and len(values) > 2 and (table.grows(column) or 10**6 < numbers.max() < np.inf)
        if graded and not times and absent.any() and not absent.all():
            cause = f"column {column + 1} is 0 or missing in {absent.mean():.0%} of the rows: they may be no ties"
            likely = (every_pair and absent.mean() > FEW) or (bool(_IS_TIE.fullmatch(name or "")) and len(values) < 3)
            readings = ["edgelist:ties=no", f"edgelist:ties={column + 1}"]
            raise Ambiguous(cause, *readings[:: -1 if likely else 1], plausible=not likely)


def _check_one_mode(table: Table) -> None:
    """Users and items are often each numbered from 1, so that one number names two nodes."""
    sides, header = table.sides, table.layout.header
    if not (sides.all(axis=0).any() and pc.all(pc.match_substring_regex(table.names, r"^\d{1,18}$")).as_py()):
        return
    if header and len(header) > max(table.layout.columns):
        words = [re.sub(r"[\W_\d]", "", header[column].lower()) for column in table.layout.columns]
        stems = [word.removesuffix("id") for word in words]
        kinds = all(word.endswith("id") for word in words) or table.loops or any(map(_SECOND_MODE.search, stems))
        two = kinds and len({stem[:4] for stem in stems}) > 1 and min(map(len, stems)) > 2
    else:
        ids = table.names.cast(pa.int64()).to_numpy()
        fewer, more = sorted((ids[side] for side in sides), key=len)
        whole = all(np.ptp(each) + 1 == len(each) for each in (fewer, more)) and fewer.min() == more.min()
        two = whole and len(more) > 1.25 * len(fewer) > 2
        two = two and 0 < table.loops < len(fewer) + (len(table.edges) >= 2 * len(more))
    if two:
        cause = "its two columns may number two kinds of node, such as users and items, each on its own"
        raise Ambiguous(cause, "edgelist:bipartite=yes", "edgelist:bipartite=no")
