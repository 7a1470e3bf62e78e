"""Read networks from files, as they are downloaded or saved, and from the tables that a program holds.

A file goes through four steps:

1. `unpacking.py` and `workbooks.py` open compressed files, archives and Excel workbooks. `archives.py` chooses the
   network among the files or sheets inside.
2. `text/decoding.py` turns text into UTF-8.
3. `formats/detection.py` recognizes the format.
4. That format's parser returns `NetworkRecords`: the nodes and the edges with all their attributes, as they are
written.

A parser does not guess silently. If a file can be read in several ways, it raises `AmbiguousInput`, and `ambiguity.py`
decides whether to take the usual reading with a warning, or to ask the user.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import limits, unpacking
from gpu_nmmv.networks.io.ambiguity import MAX_TRIAL_BYTES, read_or_ask
from gpu_nmmv.networks.io.archives import read_archive
from gpu_nmmv.networks.io.edge_attributes import apply_direction_attributes
from gpu_nmmv.networks.io.formats.detection import FORMATS, detect_binary_format, detect_text_format
from gpu_nmmv.networks.io.formats.in_memory import from_table
from gpu_nmmv.networks.io.layers import select_layer
from gpu_nmmv.networks.io.options import NO_TIE_COLUMN, ReadOptions, parse_options, split_network_format
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.decoding import to_utf8
from gpu_nmmv.networks.io.workbooks import workbook_sheets


def read_records(network: object, network_format: str | None, weighted: bool = False) -> NetworkRecords:
    """Return the nodes and edges of a network.

    The `network` is a path, a table that a program holds, or the records of a networkx or igraph graph.
    `network_format` is the value of `--network-format`. If the weights are going to be used (`weighted`), a value of 0
    in an edge list is a weight, and raises no doubt about whether its row is an edge.
    """
    requested_format = parse_options(network_format, FORMATS).format
    parse: Callable[[ReadOptions], NetworkRecords]
    is_small = True
    if isinstance(network, NetworkRecords):
        if requested_format:
            raise InputError(f"{network.format_name} is in no file, so it has no format: leave {requested_format} out")
        source = "the given graph"
        parse = partial(_already_parsed, network)
    elif isinstance(network, Path):
        source = str(network)
        try:
            content = unpacking.load_file(network)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        parse = partial(_read_content, content, network.name, byte_limit=limits.allowed_bytes(len(content)), depth=0)
        is_small = len(content) <= MAX_TRIAL_BYTES
    else:
        source = "the given table"
        parse = partial(from_table, network)

    def read_as(reading: str | None) -> NetworkRecords:
        """Read the network under one value of `--network-format`: the user's, or one that settles an ambiguity."""
        options = parse_options(reading, FORMATS)
        records = parse(replace(options, ties=NO_TIE_COLUMN) if weighted and options.ties is None else options)
        records = apply_direction_attributes(records)
        if options.member is not None and "member" not in options.used:  # no file, sheet or array was picked
            records = select_layer(records, options)
        _refuse_unused_settings(network_format, options, records)
        return records

    return read_or_ask(read_as, network_format, source, try_readings=is_small)


def _already_parsed(records: NetworkRecords, _options: ReadOptions) -> NetworkRecords:
    return records


def _refuse_unused_settings(network_format: str | None, options: ReadOptions, records: NetworkRecords) -> None:
    """Refuse a setting that the user gave, and that applied to none of the steps of reading."""
    _, settings = split_network_format(network_format)
    for key in settings:
        if key not in options.used:
            reason = "without member=" if key == "layer" else f"for {records.format_name}"
            raise InputError(f"the setting {key} of --network-format would do nothing {reason}: leave it out")


def _read_content(content: bytes, name: str, options: ReadOptions, byte_limit: int, depth: int) -> NetworkRecords:
    """Unpack and parse the content of a file, which lies inside `depth` layers of packing."""
    limits.check_packing_depth(depth)
    read_inner = partial(_read_content, byte_limit=byte_limit, depth=depth + 1)
    with unpacking.refusing_damage():
        if (decompressed := unpacking.decompress(content, byte_limit)) is not None:
            return read_inner(decompressed, re.sub(r"\.(gz|bz2|xz)$", "", name), options)
        if (sheets := workbook_sheets(content, byte_limit)) is not None:
            return read_archive(sheets, options, read_inner, is_workbook=True)
        if (members := unpacking.archive_members(content, byte_limit)) is not None:
            return read_archive(members, options, read_inner, is_workbook=False)

    if binary_format := detect_binary_format(content, name, options):
        return binary_format.parse(content, options)
    options.mark_used("encoding")
    decoding_notes: list[str] = []
    text = to_utf8(content, options.encoding, decoding_notes)
    records = detect_text_format(text, name, options).parse(text, options)
    records.notes = decoding_notes + records.notes
    return records
