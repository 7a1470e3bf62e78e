"""Which file of an archive, or sheet of a workbook, is the network; and its table of nodes."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.decoding import to_utf8
from gpu_nmmv.networks.io.fields import read_rows
from gpu_nmmv.networks.io.hints import EDGES, MOST_TRIED, Ambiguous, Hints, pick
from gpu_nmmv.networks.io.layout import Head
from gpu_nmmv.networks.io.records import Records, with_nodes
from gpu_nmmv.networks.io.source import Members

_NODE_TABLE = re.compile(r"(^|[-_. ])(nodes?|vertices|vertex)([-_ ]?(list|table))?(\.(csv|tsv|txt|dat))?$", re.I)
_ABOUT = r"\.|read.?me|licen[cs]e|citation|(meta|ent|rel|nodes|gprops)\."
_COMPANION = re.compile(rf"^({_ABOUT})|\.(html?|md|pdf|png|bib|nodes|node_labels)$|_(nodename|coord)\.\w+$", re.I)
_PLAIN = ("an edge list", "adjacency lists")

Inner = Callable[[bytes, str, Hints], Records]


def read(members: Members, hints: Hints, inner: Inner, workbook: bool) -> Records:
    if "META-INF/manifest.xml" in members:
        raise InputError("it is an OpenDocument file: save it as .xlsx or .csv")
    short = {name: PurePosixPath(name).name for name in members}
    tables = [
        name
        for name, base_name in short.items()
        if _NODE_TABLE.search(base_name) and base_name[0] != "." and len(members) > 1
    ]
    likely = [name for name in members if name not in tables and not _COMPANION.search(short[name])]
    if hints.member in members:
        hints.use("member")
        likely, hints = [hints.member], replace(hints, member=None)
    hints = replace(hints, separator=hints.separator or "\t") if workbook else hints

    def read_one(name: str) -> Records:
        return inner(members[name](), name, hints)

    if not (found := _one_graph(likely, read_one, workbook)):
        name = likely[0] if len(likely) == 1 else pick(members, [*filter(EDGES.fullmatch, likely)] or likely, hints)
        found = {name: read_one(name)}
    name, records = max(found.items(), key=lambda each: (len(each[1].names), each[1].kind not in _PLAIN))
    records.notes.insert(0, f"took {name} from the {'workbook' if workbook else 'archive'} of {len(members)}")
    stem = short[name].partition(".")[0]
    tables = [table for table in tables if len(tables) == 1 or short[table].startswith(stem)]
    hints.use(*(["counts"] if tables else []))
    if len(tables) == 1 and tables != [name] and records.kind in _PLAIN and hints.counts is not False:
        return _with_table(records, tables[0], to_utf8(members[tables[0]](), hints.encoding, []))
    return records


def _one_graph(names: list[str], read_one: Callable[[str], Records], workbook: bool) -> dict[str, Records]:
    """Files in different formats, if they hold the same graph. A description beside them is passed over."""
    suffixes = [PurePosixPath(name).suffix for name in names]
    if not 1 < len(names) <= MOST_TRIED or (len(set(suffixes)) < len(names) and not workbook):
        return {}
    found, shapes = {}, set()
    for name, suffix in zip(names, suffixes):
        try:
            found[name] = records = read_one(name)
        except InputError as error:
            if EDGES.fullmatch(name) or (suffix != ".txt" and (not workbook or isinstance(error, Ambiguous))):
                return {}
        else:
            degrees = np.bincount(np.concatenate(np.divmod(records.pairs(), 2**32)))
            shapes.add(np.sort(degrees[degrees > 0]).tobytes())
    return found if len(shapes) == 1 else {}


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
