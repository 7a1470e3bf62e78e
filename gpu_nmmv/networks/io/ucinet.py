"""UCINET's DL. igraph's reader refuses the headers that UCINET itself writes."""

import re
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.adjacency import two_modes
from gpu_nmmv.networks.io.hints import Hints, pick
from gpu_nmmv.networks.io.matrices import entries
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.source import check_nodes

Lines = list[tuple[int, list[str]]]
_SHORT = {"fm": "fullmatrix", "el": "edgelist", "nl": "nodelist", "lh": "lowerhalf", "uh": "upperhalf"}
_KEYWORDS = r"(?:(?:row|col|column|level|matrix)\s+)?labels\b|format\s*=|diagonal\b|\Z"


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', text)]


def _filled(labels: list[str], count: int) -> list[str]:
    return [*labels, *map(str, range(len(labels) + 1, count + 1))][:count]


def read(text: bytes, hints: Hints) -> Records:
    header, *body = re.split(r"(?i)\bdata\s*:", text.decode(), maxsplit=1)
    sizes = {key: int(size) for key, size in re.findall(r"\b(n[rcm]?)\s*[=\s]\s*(\d{1,18})\b", header.lower())[::-1]}
    if not body or not ("n" in sizes or {"nr", "nc"} <= set(sizes)):
        raise InputError("a DL file needs n= and data:")
    shape = [check_nodes(sizes.get(key, sizes.get("n", 0))) for key in ("nr", "nc")]
    form = (re.findall(r"(?i)\bformat\s*[=\s]\s*(\w+)", header) or ["fullmatrix"])[0].lower()
    form, embedded = _SHORT.get(form[:2], form[:2]) + form[2:], bool(re.search(r"(?i)\bembedded\b", header))
    lists = re.findall(rf"(?is)\b((?:\w+[ \t]+)?)labels\s*:(.*?)(?={_KEYWORDS})", header)
    given = {which.strip().lower()[:3]: _words(listed) for which, listed in lists}
    plain = next((listed for which, listed in given.items() if which not in ("row", "col", "lev", "mat")), [])
    two = form.endswith("2") or shape[0] != shape[1] or ("n" not in sizes and given.get("row") != given.get("col"))
    labels = [given.get("row", plain), given.get("col", [])]
    labels[1] = labels[1] if two else labels[0]
    rows = [(n, words) for n, line in enumerate(body[0].split("\n"), header.count("\n") + 1) if (words := _words(line))]
    if (count := min(sizes.get("nm", 1), len(rows))) > 1:  # lists end at a line of "!", and matrices are of one length
        levels = _filled(given.get("lev", given.get("mat", [])), count)
        at = levels.index(pick(levels, levels, hints))
        ends = [place for place, (_, words) in enumerate(rows) if words == ["!"]]
        cuts = [0, *ends, *[len(rows)] * count] if ends else [len(rows) * part // count for part in range(count + 1)]
        rows = [row for row in rows[cuts[at] : cuts[at + 1]] if row[1] != ["!"]]
    if form[:-1] in ("edgelist", "nodelist"):
        edges, weights = _listed(rows, form.startswith("edge"), labels, shape, embedded)
    else:
        edges, weights = _matrix(
            rows, form, labels, shape, embedded, bool(re.search(r"(?i)\bdiagonal\W+absent", header))
        )
    names = list(map(_filled, labels, shape))
    named = labels[0] and len(set(names[0])) == shape[0]
    nodes = np.array(names[0], object) if named else np.arange(1, shape[0] + 1)
    records = Records("UCINET DL", nodes, edges.reshape(-1, 2), attributes={"weight": weights}, mutual="half" in form)
    records.is_matrix = form == "fullmatrix"
    return two_modes(records, *names) if two else records


def _listed(rows: Lines, edge_list: bool, labels: list[list[str]], shape: list[int], embedded: bool) -> Any:
    places = [{label.lower(): place for place, label in enumerate(names)} for names in labels]
    places[1] = places[0] if labels[1] is labels[0] else places[1]

    def place(word: str, side: int, number: int) -> int:
        if embedded and word.lower() not in places[side]:
            places[side][word.lower()] = len(labels[side])
            labels[side].append(word)
        numbered = word.isdecimal() and len(word) < 19 and not embedded
        found = int(word) - 1 if numbered else places[side].get(word.lower(), -1)
        if not 0 <= found < shape[side]:
            raise InputError(f"line {number} names '{word[:40]}', which is none of the {shape[side]} declared nodes")
        return found

    edges, weights = [], []
    for number, (node, *others) in rows:
        source = place(node, 0, number)
        weight = np.nan_to_num(entries(number, others[1:2]))[0] if edge_list and others[1:] else 1
        for other in others[: 1 if edge_list else None] if weight else ():
            edges.append((source, place(other, 1, number)))
            weights.append(weight)
    return np.array(edges, np.int32), np.array(weights, float)


def _matrix(rows: Lines, form: str, labels: list[list[str]], shape: list[int], embedded: bool, hollow: bool) -> Any:
    if form not in ("fullmatrix", "lowerhalf", "upperhalf"):
        raise InputError(f"the DL format '{form}' is not read: export it as fullmatrix or edgelist1")
    if embedded and rows:
        labels[1][:], rows = rows[0][1], rows[1:]
        labels[0][:], rows = [words[0] for _, words in rows], [(number, words[1:]) for number, words in rows]
    values = np.concatenate([np.zeros(0), *(entries(number, words) for number, words in rows)])
    count = shape[0] * shape[1] if form == "fullmatrix" else shape[0] * (shape[0] + 1) // 2
    if len(values) != count - hollow * shape[0]:
        raise InputError(f"it has {len(values)} entries, which do not fill a {shape[0]} × {shape[1]} matrix")
    row, column = np.indices(shape).reshape(2, -1)
    kept = {"lowerhalf": row >= column, "upperhalf": row <= column}.get(form, True) & ~(hollow & (row == column))
    tied = np.nan_to_num(values) != 0
    return np.column_stack([row[kept], column[kept]])[tied], values[tied]
