"""Find the network among the members of an archive or a workbook: its files or its sheets.

Published archives also hold descriptions, the same graph in further formats, or a table of nodes. Such a table matters
because an edge list cannot show isolated nodes.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import MAX_READINGS, AmbiguousInput, choose_member, is_named_like_edges
from gpu_nmmv.networks.io.numbering import add_isolated_nodes
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.decoding import to_utf8
from gpu_nmmv.networks.io.text.fields import read_rows
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.unpacking import Members

_NODE_TABLE_NAME = re.compile(r"(^|[-_. ])(nodes?|vertices|vertex)([-_ ]?(list|table))?(\.(csv|tsv|txt|dat))?$", re.I)

_COMPANION_NAME = re.compile(
    r"""
      ^\.                                            # hidden files
    | ^(read.?me|licen[cs]e|citation)
    | ^(meta|ent|rel|nodes|gprops)\.                 # the metadata of KONECT and Netzschleuder
    | \.(html?|md|pdf|png|bib|nodes|node_labels)$
    | _(nodename|coord)\.\w+$                        # the names and positions of SuiteSparse
    """,
    re.I | re.VERBOSE,
)
"""The names of files that accompany a network and hold none."""

_ID_TITLE = re.compile(r"id|index|name|label|nodes?|vertex|vertices|node.?(id|name)", re.I)

_FORMATS_WITHOUT_NODE_LIST = ("an edge list", "adjacency lists")
"""The formats that have no separate list of nodes."""

_MAX_ID_COLUMNS = 8
"""The ids in a table of nodes are sought in this many columns from the left."""

ReadContent = Callable[[bytes, str, ReadOptions], NetworkRecords]
"""A function that reads a network from the content and the name of a file."""


def read_archive(
    members: Members, options: ReadOptions, read_content: ReadContent, is_workbook: bool
) -> NetworkRecords:
    """Return the network among the members, with any isolated nodes that a table of nodes beside it lists."""
    node_tables = [name for name in members if _is_node_table_name(name)] if len(members) > 1 else []
    if options.member in members:
        options.mark_used("member")
        candidates = [options.member]
        options = replace(options, member=None)
    else:
        candidates = [
            name for name in members if name not in node_tables and not _COMPANION_NAME.search(_base_name(name))
        ]
    if is_workbook:
        options = replace(options, separator=options.separator or "\t")

    def read_member(name: str) -> NetworkRecords:
        return read_content(members[name](), name, options)

    if copies := _read_copies_of_one_graph(candidates, read_member, is_workbook):
        name = max(copies, key=lambda name: _completeness(copies[name]))
        records = copies[name]
    else:
        likely = list(filter(is_named_like_edges, candidates)) or candidates
        name = candidates[0] if len(candidates) == 1 else choose_member(members, likely, options)
        records = read_member(name)
    records.notes.insert(0, f"took {name} from the {'workbook' if is_workbook else 'archive'} of {len(members)}")

    if len(node_tables) > 1:  # karate.edges goes with karate_nodes.csv
        stem = _base_name(name).partition(".")[0]
        node_tables = [table for table in node_tables if _base_name(table).startswith(stem)]
    if node_tables:
        options.mark_used("counts")
    has_one_table = len(node_tables) == 1 and node_tables != [name]
    if has_one_table and records.format_name in _FORMATS_WITHOUT_NODE_LIST and options.counts is not False:
        (table,) = node_tables
        return _add_nodes_of_table(records, table, to_utf8(members[table](), options.encoding, notes=[]))
    return records


def _base_name(name: str) -> str:
    return PurePosixPath(name).name


def _is_node_table_name(name: str) -> bool:
    return bool(_NODE_TABLE_NAME.search(_base_name(name))) and not _base_name(name).startswith(".")


def _completeness(records: NetworkRecords) -> tuple[int, bool]:
    """Return a rank for the copies of one graph: the most nodes win, and then a format that describes its nodes."""
    return len(records.names), records.format_name not in _FORMATS_WITHOUT_NODE_LIST


def _read_copies_of_one_graph(
    names: list[str], read_member: Callable[[str], NetworkRecords], is_workbook: bool
) -> dict[str, NetworkRecords]:
    """Return the graphs of these members if they are all the same one, and otherwise an empty dictionary.

    Formats name and order their nodes differently, so the graphs are compared by their sorted degrees.
    """
    suffixes = {PurePosixPath(name).suffix for name in names}
    have_different_formats = len(suffixes) == len(names)
    if not (1 < len(names) <= MAX_READINGS and (have_different_formats or is_workbook)):
        return {}
    copies = {}
    for name in names:
        try:
            copies[name] = read_member(name)
        except InputError as error:
            if not _may_be_description(name, error, is_workbook):
                return {}
    degree_sequences = {_sorted_degrees(records).tobytes() for records in copies.values()}
    return copies if len(degree_sequences) == 1 else {}


def _may_be_description(name: str, error: InputError, is_workbook: bool) -> bool:
    """Return whether a member that could not be read may be prose about the network, which can be ignored."""
    if is_named_like_edges(name):
        return False
    return PurePosixPath(name).suffix == ".txt" or (is_workbook and not isinstance(error, AmbiguousInput))


def _sorted_degrees(records: NetworkRecords) -> np.ndarray:
    """Return the degrees in ascending order, without those of isolated nodes, which some formats cannot hold."""
    lower_ends, higher_ends = np.divmod(records.distinct_pairs(), 2**32)  # each pair is packed into one number
    degrees = np.bincount(np.concatenate([lower_ends, higher_ends]))
    return np.sort(degrees[degrees > 0])


def _add_nodes_of_table(records: NetworkRecords, table_name: str, text: bytes) -> NetworkRecords:
    """Add the nodes that only the table lists. Its ids are in the first column that has every node of the edges."""
    known = set(map(str, records.names.tolist()))
    with suppress(InputError):
        preview = Preview(text, ReadOptions())
        columns = tuple(range(min(preview.max_width, _MAX_ID_COLUMNS)))
        for column in read_rows(text, preview.separator, columns, preview.skip, preview.comment_marks).columns:
            ids = [cell for cell in column.to_pylist() if cell]
            if known <= set(ids):
                if ids[0] not in known and _is_title(ids[0], records):
                    ids = ids[1:]
                isolated = [node for node in dict.fromkeys(ids) if node not in known]
                return add_isolated_nodes(records, isolated, table_name)
    records.notes.append(f"{table_name} does not list these nodes, and is passed over")
    return records


def _is_title(first_cell: str, records: NetworkRecords) -> bool:
    """Return whether the first cell of a column of ids is its title: a usual one, or any word above numbers."""
    is_word_above_numbers = not records.has_text_names and not first_cell.isdecimal()
    return is_word_above_numbers or bool(_ID_TITLE.fullmatch(first_cell))
