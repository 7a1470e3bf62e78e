"""Search a table for signs that it is not the edge list that it is about to be read as.

A wrong reading gives a wrong graph, and nothing later would notice. So each check that finds such a sign raises
`AmbiguousInput` with the possible readings, the likeliest first. A check is skipped if the user's options or the file
itself already settle its question.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.edge_lists.end_columns import check_end_columns, check_not_layered, find_alternatives
from gpu_nmmv.networks.io.edge_lists.tentative import TentativeEdgeList
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import distinct_pairs
from gpu_nmmv.networks.io.text.fields import all_match, matches
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.text.values import INFINITE, TRUTHS, WHOLE_NUMBER, is_missing, is_number, means_no_tie

_SURVEY_ZEROS = 0.25
"""A table that lists every pair is taken for a survey of ties if more than this fraction of its values is 0."""

_SMALLEST_TIME = 10**6
"""A column with a larger number is taken for times, and not for weights."""

_FRAGMENT = (
    r"^[(\[{][^)\]}]*$"  # a bracket that is opened and not closed
    r"|^[^(\[{]*[)\]}],?$"  # a bracket that is closed and was not opened
    r"|[:;,=]$"  # punctuation at the end
    r"|^[-<>=]+$|->"  # an arrow
    r"|^\d+( \d+)+$"  # several numbers
)
"""A name that looks like a piece of a line that was cut at the wrong separator."""

_FRACTION = r"^-?\d*[.,]\d+(e[-+]?\d+)?$"

# What the title of a column suggests.
_TIME_TITLE = re.compile(r"time(stamp)?|date|day|year|t", re.I)
_TIE_TITLE = re.compile(r".*(weight|tie|value|edge|link|strength|count|friend|connect|adjacen|present).*|w", re.I)
_NON_TIE_TITLE = re.compile(
    r".*(time|date|year|day|layer|type|kind|class|group|wave|index|key|sign|label|rssi).*|t|id|", re.I
)
_TIE_EXISTS_TITLE = re.compile(r"(is|has)?_?(tie|edge|link|connect|adjacent|present|exist)(s|e?d)?", re.I)
_ITEM_TITLE = re.compile(r"item|movie|film|product|book|paper|event|group|club|song|page|tag|project|company", re.I)


def check_not_transposed(preview: Preview) -> None:
    """Raise an ambiguity if there are just two or three long rows of numbers, so that each column may be an edge."""
    rows = preview.table
    width = len(rows[0])
    has_few_long_rows = len(rows) in (2, 3) and width > 4 and all(len(row) == width for row in rows)
    if has_few_long_rows and all(is_number(cell) for row in rows[:2] for cell in row[1:]):
        cause = f"it has {len(rows)} rows of {width} numbers, so each column may be an edge"
        raise AmbiguousInput(cause, "edgelist:transposed=yes", "edgelist:columns=1+2", "adjlist")


def check_edge_list(table: TentativeEdgeList, options: ReadOptions) -> list[str]:
    """Run the checks that apply, and return notes on what is unusual but allows no other reading."""
    layout = table.layout
    # The files of the collection KONECT begin with a comment such as "% sym", and always have the same columns.
    is_from_konect = bool(re.match(r"%\s*(a?sym|bip)\b", table.preview.comments))
    ends_are_stated = bool(options.columns) or layout.header_names_ends
    has_further_columns = table.rows.widths.max() > 2

    if not options.columns:
        _check_row_widths(table, options)
    if not layout.header and options.header is None and options.names is None:
        _check_first_row_is_edge(table)
    if not ends_are_stated:
        if has_further_columns and not is_from_konect:
            check_not_layered(table)
            check_end_columns(table)
        elif layout.header and _TIME_TITLE.fullmatch(layout.header[0]):
            cause = f"its first column is called '{layout.header[0]}', and no node"
            raise AmbiguousInput(cause, "edgelist:columns=1+2")
    notes = _check_missing_ends(table) if options.missing is None else []
    if not options.names:
        _check_names(table, allow_missing=bool(options.missing))
    if options.ties is None and has_further_columns and len(table.edges) > 3 and not is_from_konect:
        _check_rows_are_ties(table)
    if options.bipartite is None and not (layout.header_names_ends or is_from_konect):
        _check_not_bipartite(table)
    return notes + _notes_on_names(table)


def _notes_on_names(table: TentativeEdgeList) -> list[str]:
    notes = []
    folded = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(table.names, "NFKC")), ".")
    if lookalikes := len(table.names) - len(folded.unique()):
        notes.append(f"names kept apart that differ only in case, width or a full stop: {lookalikes}")
    is_star = min(table.is_source.sum(), table.is_target.sum()) <= 1
    if not table.end_overlap and not is_star:
        notes.append("no node is in both columns, as in a two-mode network")
    return notes


def _check_row_widths(table: TentativeEdgeList, options: ReadOptions) -> None:
    """Raise an ambiguity if the rows differ in length, as in adjacency lists, or where a name holds the separator."""
    widths, header = table.rows.widths, table.layout.header
    can_have_blank_cells = table.preview.separator != " "
    is_irregular = widths != table.width
    if can_have_blank_cells and header:  # under a header, a short row just ends in blank cells
        is_irregular = widths > max(table.width, len(header))
    if table.width == 2 and (can_have_blank_cells or options.missing):
        is_irregular &= widths > 1  # a row without a target is left to `_check_missing_ends`
    if not is_irregular.any():
        return
    row = is_irregular.argmax()
    cause = (
        f"line {table.rows.line_numbers[row]} has {widths[row]} fields, and most have {table.width}: quote names that"
        " hold the separator, if that is why"
    )
    as_sif = ["sif"] if _looks_like_sif(table) else []
    if widths.min() < 2:  # a row with one field cannot be an edge
        raise AmbiguousInput(cause, *as_sif, table.as_adjacency_lists)

    alternatives, may_be_weights = find_alternatives(table)
    as_edges = ["edgelist:columns=1+2"] if may_be_weights else [*alternatives[:1], "edgelist:columns=1+2"]
    if table.is_unique(0):  # adjacency lists have one row for each node
        raise AmbiguousInput(cause, *as_sif, table.as_adjacency_lists, *as_edges)
    lacks_some_weights = (
        may_be_weights and widths.max() == table.width and all(map(is_number, table.distinct_values[2]))
    )
    raise AmbiguousInput(cause, *as_sif, *as_edges, table.as_adjacency_lists, plausible=lacks_some_weights)


def _looks_like_sif(table: TentativeEdgeList) -> bool:
    """Return whether the rows look like node, relation, node, as in Cytoscape's format SIF.

    They do if the first and the third column share values, and the second column shares none with either.
    """
    if len(table.distinct_values) < 3:
        return False
    first, second, third = table.distinct_values[:3]
    return bool(first & third) and not second & (first | third)


def _check_first_row_is_edge(table: TentativeEdgeList) -> None:
    """Raise an ambiguity if the first row holds words that never occur again, just as a header does."""
    line = table.rows.line_numbers[0]
    first_row = table.preview.fields_on_line(line)
    holds_words = len(first_row) > 1 and not any(map(is_number, first_row))
    is_too_small_to_tell = len(table.edges) + len(first_row) < 5
    first_edge, later_edges = table.edges[0], table.edges[1:]
    if not holds_words or is_too_small_to_tell or np.isin(later_edges, first_edge).any():
        return
    # The two ends do not recur as ends. In a wider table, a word may still recur in another column.
    if len(first_row) > 2 and any(
        pc.index(column[1:], word).as_py() >= 0 for column in table.sample for word in first_row
    ):
        return
    cause = f"line {line} may be a header, or the only edge of '{first_row[0]}' and '{first_row[1]}'"
    raise AmbiguousInput(cause, "edgelist:header=yes", "edgelist:header=no")


def _check_missing_ends(table: TentativeEdgeList) -> list[str]:
    """Raise an ambiguity if an end is blank, or a word such as NA that is unlikely to be a name. Note the others."""
    notes = []
    for node in np.flatnonzero(is_missing(table.names)).tolist():
        name = table.names[node].as_py()
        line = table.rows.line_numbers[(table.edges == node).any(axis=1).argmax()]
        if not name:
            cause = f"line {line} is malformed, as an edge needs two nodes, or it gives a node without any"
            raise AmbiguousInput(cause, "edgelist:missing=yes")
        if _behaves_like_node(table, node, name):
            notes.append(f"'{name}' read as a node's name")
            continue
        cause = f"'{name}' on line {line} may be a node, or stand for none"
        if name == "NA" and all_match(table.names, "^[A-Z]{2}$"):  # among the codes of countries, it is Namibia
            raise AmbiguousInput(cause, "edgelist:missing=no", "edgelist:missing=yes", plausible=True)
        raise AmbiguousInput(cause, "edgelist:missing=yes", "edgelist:missing=no")
    return notes


def _behaves_like_node(table: TentativeEdgeList, node: int, name: str) -> bool:
    """Return whether a word for a missing value is used as other names are.

    It must stand among words, have no self-loop, and occur at both ends. For "null", occurring as a source is enough.
    """
    names_are_numbers = 2 * pc.sum(pc.ascii_is_decimal(table.names)).as_py() >= len(table.names)
    has_self_loop = (table.edges == node).all(axis=1).any()
    occurs_at_both_ends = table.is_source[node] and (table.is_target[node] or name == "null")
    return bool(occurs_at_both_ends and not names_are_numbers and not has_self_loop)


def _check_names(table: TentativeEdgeList, allow_missing: bool) -> None:
    """Raise an ambiguity if names look like faults: pieces of lines, or anything else among whole numbers."""
    names, edges = table.names, table.edges
    is_whole = matches(names, f"^(?:{WHOLE_NUMBER})$")
    if allow_missing:
        is_whole = is_whole | is_missing(names)
    if is_whole.all():
        return

    is_fragment = matches(names, _FRAGMENT)
    rows_with_fragment = is_fragment[edges].any(axis=1).sum()
    if 2 * rows_with_fragment > len(edges):
        example = names[int(is_fragment.argmax())].as_py()
        cause = f"names such as {example[:40]!r} hold a bracket or a sign, as if the lines were cut wrongly"
        raise AmbiguousInput(cause, "adjlist", "edgelist:names=yes")

    has_whole_ends = is_whole[edges].all(axis=1)
    most_rows_are_whole = 2 * has_whole_ends.sum() >= len(edges) and not has_whole_ends.all()
    all_names_are_numbers = (is_whole | matches(names, _FRACTION)).all()
    if most_rows_are_whole or all_names_are_numbers:
        row = int(has_whole_ends.argmin())
        source, target = edges[row]
        example = names[int(target if is_whole[source] else source)].as_py()
        line = table.rows.line_numbers[row]
        cause = f"line {line} is malformed: {example[:40]!r} is no whole number, unlike other nodes"
        raise AmbiguousInput(cause, "edgelist:names=yes")


def _check_rows_are_ties(table: TentativeEdgeList) -> None:
    """Raise an ambiguity if a column's zeros may mark pairs without a tie, as they do in surveys.

    Unless every pair is listed, or the title says so, a 0 is more likely a weight. The row then stays, with a warning.
    """
    header = table.layout.header or []
    lists_every_pair = _lists_every_pair(table)
    for column, cells in enumerate(table.sample):
        title = header[column] if column < len(header) else None
        if not _may_say_if_tied(table, column, title, lists_every_pair):
            continue
        is_untied = means_no_tie(cells)
        if not is_untied.any() or is_untied.all():
            continue
        cause = f"column {column + 1} is 0 or missing in {is_untied.mean():.0%} of the rows: they may be no ties"
        drop_rows, keep_rows = f"edgelist:ties={column + 1}", "edgelist:ties=no"
        is_survey = lists_every_pair and is_untied.mean() > _SURVEY_ZEROS
        is_indicator = _TIE_EXISTS_TITLE.fullmatch(title or "") and len(table.distinct_values[column]) <= 2
        if is_survey or is_indicator:
            raise AmbiguousInput(cause, drop_rows, keep_rows)
        raise AmbiguousInput(cause, keep_rows, drop_rows, plausible=True)


def _lists_every_pair(table: TentativeEdgeList) -> bool:
    """Return whether there is a row for every pair of nodes, or for every pair of a source and a target."""
    nodes = len(table.names)
    sources, targets = int(table.is_source.sum()), int(table.is_target.sum())
    possible_pairs = nodes * (nodes - 1) // 2
    if min(sources, targets) > 1:  # a star would always have every pair of a source and a target
        possible_pairs = min(possible_pairs, sources * targets)
    return 3 < possible_pairs <= len(table.edges) and possible_pairs <= len(distinct_pairs(table.edges))


def _may_say_if_tied(table: TentativeEdgeList, column: int, title: str | None, lists_every_pair: bool) -> bool:
    """Return whether the position, the title and the values of a column allow it to state the strength of ties."""
    end_columns = table.layout.end_columns
    follows_ends = column == max(end_columns) + 1
    if title is None:
        is_candidate = follows_ends
    elif _TIE_TITLE.fullmatch(title):
        is_candidate = True
    else:
        is_candidate = (follows_ends or lists_every_pair) and not _NON_TIE_TITLE.fullmatch(title)
    if column in end_columns or not is_candidate:
        return False

    values = table.distinct_values[column]
    holds_strengths = all(is_number(value) or value.lower() in (*TRUTHS, *INFINITE) for value in values)
    numbers = table.numbers(column)
    if numbers is None or len(values) <= 2:
        return holds_strengths
    holds_times = table.is_sorted(column) or _SMALLEST_TIME < numbers.max() < np.inf
    return holds_strengths and not holds_times


def _check_not_bipartite(table: TentativeEdgeList) -> None:
    """Raise an ambiguity if one number may name two nodes, since users and items are often each numbered from 1."""
    if not (table.end_overlap and all_match(table.names, r"^\d{1,18}$")):
        return
    header = table.layout.header
    if header and len(header) > max(table.layout.end_columns):
        may_be_bipartite = _titles_suggest_two_kinds(table, [header[column] for column in table.layout.end_columns])
    else:
        may_be_bipartite = _ids_suggest_two_kinds(table)
    if may_be_bipartite:
        cause = "its two columns may number two kinds of node, such as users and items, each on its own"
        raise AmbiguousInput(cause, "edgelist:bipartite=yes", "edgelist:bipartite=no")


def _titles_suggest_two_kinds(table: TentativeEdgeList, titles: list[str]) -> bool:
    """Return whether the ends have titles such as user_id and movie_id, or just different titles and self-loops."""
    words = [re.sub(r"[\W_\d]", "", title.lower()) for title in titles]
    nouns = [word.removesuffix("id") for word in words]
    source_noun, target_noun = nouns
    nouns_differ = source_noun[:4] != target_noun[:4] and min(map(len, nouns)) > 2
    both_are_ids = all(word.endswith("id") for word in words)
    return nouns_differ and (both_are_ids or table.self_loops > 0 or any(map(_ITEM_TITLE.search, nouns)))


def _ids_suggest_two_kinds(table: TentativeEdgeList) -> bool:
    """Return whether the two columns count without gaps from the same number to clearly different ones.

    There must also be self-loops, which arise by accident when user 3 has item 3. A self-loop on every node is more
    likely the diagonal of a matrix, unless the table is dense enough for that to happen by accident too.
    """
    ids = table.names.cast(pa.int64()).to_numpy()
    fewer, more = sorted((ids[table.is_source], ids[table.is_target]), key=len)
    have_no_gaps = all(np.ptp(side) + 1 == len(side) for side in (fewer, more))
    differ_in_number = len(fewer) >= 2 and len(more) > 1.25 * len(fewer)
    is_dense = len(table.edges) >= 2 * len(more)
    max_accidental_self_loops = len(fewer) if is_dense else len(fewer) - 1
    has_accidental_self_loops = 0 < table.self_loops <= max_accidental_self_loops
    return bool(have_no_gaps and fewer.min() == more.min() and differ_in_number and has_accidental_self_loops)
