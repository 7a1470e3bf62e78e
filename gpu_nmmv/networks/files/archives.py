"""Which file of an archive, or sheet of a workbook, is the network; and its table of nodes."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files.declared import with_nodes
from gpu_nmmv.networks.files.decoding import to_utf8
from gpu_nmmv.networks.files.fields import read_rows
from gpu_nmmv.networks.files.hints import Ambiguous, Hints
from gpu_nmmv.networks.files.layout import Head
from gpu_nmmv.networks.files.source import Members
from gpu_nmmv.networks.graph import from_edges
from gpu_nmmv.networks.simplify import Records

MOST_TRIED = 6
_NODE_TABLE = re.compile(r"(^|[-_. ])(nodes?|vertices|vertex)([-_ ]?(list|table))?(\.(csv|tsv|txt|dat))?$", re.I)
_COMPANION = re.compile(
    r"^(\.|read.?me|licen[cs]e|citation|meta\.|ent\.|rel\.|nodes\.|gprops\.)|\.(html?|md|pdf|png|bib|nodes|node_labels)$"
    r"|_(nodename|coord)\.\w+$",
    re.I,
)
_PLAIN = ("an edge list", "adjacency lists")

Inner = Callable[[bytes, str, Hints], Records]


def read(members: Members, hints: Hints, inner: Inner, workbook: bool) -> Records:
    what = "workbook" if workbook else "archive"
    if "META-INF/manifest.xml" in members:
        raise InputError("it is an OpenDocument file: save it as .xlsx or .csv")
    short = {name: PurePosixPath(name).name for name in members}
    tables = [
        name for name in members if _NODE_TABLE.search(short[name]) and short[name][0] != "." and len(members) > 1
    ]
    likely = [name for name in members if name not in tables and not _COMPANION.search(short[name])]
    if hints.member in members:
        likely = [hints.member]
    hints = replace(hints, separator=hints.separator or "\t") if workbook else hints

    def read_one(name: str) -> Records:
        return inner(members[name](), name, hints)

    found = {likely[0]: read_one(likely[0])} if len(likely) == 1 else _one_graph(likely, read_one, workbook)
    if not found:
        listed = ", ".join([*members][:10]) or "nothing"
        cause = f"the {what} must hold one network, or member=NAME say which, and holds {listed}"
        raise Ambiguous(cause, *(f"auto:member={name}" for name in (likely or [*members] or ["NAME"])[:MOST_TRIED]))
    [(name, records)] = found.items()
    records.notes.insert(0, f"took {name} from the {what}" + f", of {len(members)}" * (len(members) > 1))
    stem = short[name].partition(".")[0]
    tables = [table for table in tables if len(tables) == 1 or short[table].startswith(stem)]
    if len(tables) == 1 and tables != [name] and records.kind in _PLAIN and hints.counts is not False:
        return _with_table(records, tables[0], to_utf8(members[tables[0]](), hints.encoding, []))
    return records


def _one_graph(names: list[str], read_one: Callable[[str], Records], workbook: bool) -> dict[str, Records]:
    """The fullest of files in different formats that hold the same graph. A description beside them is passed over."""
    suffixes = [PurePosixPath(name).suffix for name in names]
    if len(names) > MOST_TRIED or (len(set(suffixes)) < len(names) and not workbook):
        return {}
    found, shapes = {}, set()
    for name, suffix in zip(names, suffixes):
        try:
            found[name] = records = read_one(name)
        except InputError as error:
            if suffix != ".txt" and not (workbook and not isinstance(error, Ambiguous)):
                return {}
        else:
            degrees = from_edges(len(records.names), records.edges).degrees
            shapes.add(np.sort(degrees[degrees > 0]).tobytes())
    if len(shapes) != 1:
        return {}
    best = max(found, key=lambda name: (len(found[name].names), found[name].kind not in _PLAIN))
    return {best: found[best]}


def _with_table(records: Records, name: str, text: bytes) -> Records:
    """Adds the nodes that only the table has, from its column that holds every node of the edges."""
    known = set(map(str, records.names.tolist()))
    with suppress(InputError):
        head = Head(text, Hints())
        width = max(len(fields) for _, fields in head.rows)
        for column in read_rows(text, head.separator, tuple(range(min(width, 8))), head.skip, head.marks).columns:
            listed = [cell for cell in column.to_pylist() if cell]
            if known <= set(listed):
                words = r"id|index|name|label|nodes?|vertex|vertices|node.?(id|name)"
                titled = listed[0] not in known and (records.names.dtype != object and not listed[0].isdecimal())
                titled |= listed[0] not in known and bool(re.fullmatch(words, listed[0], re.I))
                return with_nodes(records, [cell for cell in dict.fromkeys(listed[titled:]) if cell not in known], name)
    records.notes.append(f"{name} does not list these nodes, and is passed over")
    return records
