"""Check that the first two columns of a table are the ends of its edges, if no header says so.

Many files begin each row with a time, a layer or a row number, or put a relation between the two nodes. The true ends
can be recognized since they name the same nodes. So for two columns with the sets of values A and B, we compare

    overlap(A, B) = |A ∩ B| / |A ∪ B|

with the overlap of the first two columns. A pair with a clearly larger overlap is an alternative, and the user is
asked. But weights and ratings are small numbers, which overlap with the ids by accident. If every alternative can be
explained in that way, the first two columns are taken with a warning.
"""

import re
from itertools import combinations
from typing import NamedTuple

import pyarrow.compute as pc

from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.edge_lists.tentative import TentativeEdgeList
from gpu_nmmv.networks.io.text.fields import as_mask
from gpu_nmmv.networks.io.text.values import is_date, is_number

# An overlap is clearly larger than another if it exceeds _CLEAR_FACTOR times the other, plus _CLEAR_MARGIN.
_CLEAR_FACTOR = 1.5
_CLEAR_MARGIN = 0.05

_MAX_RELATIONS = 11
"""A second column with more distinct numbers is taken to hold nodes, and not kinds of tie."""

_MIN_FITTING_FRACTION = 0.8
"""The fraction of the rows or values that must fit a pattern for the table to be suspected of it."""

_NON_NODE_TITLE = re.compile(r"|id|index|row|no|edge.*|time.*|date.*|day|year|t|layer.*|wave|unnamed.*", re.I)

_FIRST_TWO = "edgelist:columns=1+2"
_SECOND_AND_THIRD = "edgelist:columns=2+3"


class Alternatives(NamedTuple):
    """The other columns that may be the ends."""

    readings: list[str]  # the values of `--network-format` that choose them, the likeliest first
    may_be_weights: bool  # True if nothing speaks against the first two columns but numbers that may be weights


def overlap(first: set[str], second: set[str]) -> float:
    """Return the fraction of all values in two columns that are in both."""
    return len(first & second) / max(len(first | second), 1)


def check_not_layered(table: TentativeEdgeList) -> None:
    """Raise an ambiguity if the rows look like node, layer, node, layer.

    In that format most edges stay in their layer, or join the copies of one node in two layers. The others may join
    different nodes in different layers.
    """
    if table.width < 4 or len(table.edges) < 4:
        return
    source, source_layer, target, target_layer = table.sample[:4]
    same_node = as_mask(pc.equal(source, target))
    same_layer = as_mask(pc.equal(source_layer, target_layer))
    has_edges_within_layers = (same_layer & ~same_node).any()
    has_few_layers = len(table.distinct_values[1]) < len(table.edges) / 2
    if has_edges_within_layers and has_few_layers and (same_node | same_layer).mean() > _MIN_FITTING_FRACTION:
        cause = "its rows look like node, layer, node, layer"
        raise AmbiguousInput(cause, "edgelist:columns=1+3", _FIRST_TWO, plausible=True)


def check_end_columns(table: TentativeEdgeList) -> None:
    """Raise an ambiguity if a table with three or more columns may have its ends elsewhere than in the first two."""
    values = table.distinct_values
    alternatives, may_be_weights = find_alternatives(table)
    nodes_are_words = not any(map(is_number, values[0]))

    has_one_row_per_node = table.is_unique(0) and len(values[0]) > 2
    may_list_neighbours = has_one_row_per_node or (nodes_are_words and not alternatives)
    if _further_column_names_nodes(values, nodes_are_words) and may_list_neighbours:
        raise _lists_or_row_numbers(table, alternatives or [_SECOND_AND_THIRD])

    if alternatives:
        cause = (
            f"it has {table.width} {'words' if nodes_are_words else 'fields'} on a line, and does not say which columns"
            " hold an edge's ends: the first two are not the only likely ones"
        )
        if may_be_weights:
            raise AmbiguousInput(cause, _FIRST_TWO, alternatives[0], plausible=True)
        raise AmbiguousInput(cause, *alternatives, _FIRST_TWO)

    # Lines such as "Ann knows Bob", in which no two columns overlap.
    has_only_words = nodes_are_words and not any(map(is_number, values[2]))
    if has_only_words and table.preview.separator == " " and not table.layout.header and not table.end_overlap:
        cause = f"its lines have {table.width} words: which two are the ends?"
        raise AmbiguousInput(cause, _FIRST_TWO, f"edgelist:columns=1+{table.width}")


def _further_column_names_nodes(values: list[set[str]], nodes_are_words: bool) -> bool:
    """Return whether most values of some further column also occur in the first two.

    Numbers can coincide by accident, so more shared values are required of numbers than of words.
    """
    nodes = values[0] | values[1]
    fewest = 2 if nodes_are_words else max(3, len(nodes) / 3)
    return any(len(further & nodes) >= max(_MIN_FITTING_FRACTION * len(further), fewest) for further in values[2:])


def _lists_or_row_numbers(table: TentativeEdgeList, other_columns: list[str]) -> AmbiguousInput:
    """Return the ambiguity between adjacency lists, and edges that follow a row number."""
    first_column, *further_columns = table.distinct_values
    neighbours_have_rows = overlap(first_column, set().union(*further_columns)) > _MIN_FITTING_FRACTION
    if neighbours_have_rows and not table.self_loops:
        readings = [table.as_adjacency_lists, *other_columns]
    else:
        readings = [*other_columns, table.as_adjacency_lists]
    cause = "its further columns name nodes too: a row may list a node's neighbours, or begin with its own number"
    return AmbiguousInput(cause, *readings, _FIRST_TWO)


def find_alternatives(table: TentativeEdgeList) -> Alternatives:
    """Return the columns that look more like the ends than the first two do.

    The best pair is offered. So are the second and third columns, because one leading column is the commonest case.
    """
    values = table.distinct_values
    _, *other_pairs = combinations(range(len(values)), 2)
    pairs = [pair for pair in other_pairs if _has_enough_nodes(table, *pair) and _overlaps_better(table, *pair)]

    is_row_number = table.is_sorted(0) and table.is_unique(0) and len(values[0]) > 2 * len(values[1])
    first_column_is_no_node = _begins_with_time_or_label(table) or (bool(pairs) and is_row_number)
    readings = []
    if pairs:
        left, right = max(pairs, key=lambda pair: _rank(table, *pair))
        readings.append(f"edgelist:columns={left + 1}+{right + 1}")
    if (pairs or first_column_is_no_node) and _SECOND_AND_THIRD not in readings:
        readings.append(_SECOND_AND_THIRD)
    may_be_weights = not first_column_is_no_node and all(_may_be_weight(table, *pair) for pair in pairs)
    return Alternatives(readings, may_be_weights)


def _first_column_may_count(table: TentativeEdgeList) -> bool:
    """Return whether the first column may be a time or a row number: it never decreases, or it never repeats."""
    return table.is_sorted(0) or table.is_unique(0)


def _begins_with_time_or_label(table: TentativeEdgeList) -> bool:
    """Return whether the title or the values of the first column show that it holds no nodes."""
    header, values = table.layout.header, table.distinct_values
    if (header and _NON_NODE_TITLE.fullmatch(header[0])) or all(map(is_date, values[0])):
        return True
    if len(values) < 3 or table.end_overlap or not _first_column_may_count(table):
        return False

    first, second, third = (table.numbers(column) for column in range(3))
    if first is None:
        return False
    if second is None:  # a number and then two columns of words, of which the last is too varied for a category
        return third is None and len(values[2]) > len(values[1]) / 10
    third_may_be_ids = third is not None and len(values[2]) > 1 and (third % 1 == 0).all()
    if third is None or not third_may_be_ids:
        return False
    return bool(first.min() > max(second.max(), third.max()))  # times are larger than all ids


def _has_enough_nodes(table: TentativeEdgeList, left: int, right: int) -> bool:
    """Return whether two columns have enough distinct values to be the ends, and the right one is no time."""
    values = table.distinct_values
    fewest = max(min(len(values[0]), len(values[1])) / 2, 3) if table.end_overlap else 3
    right_is_time = left > 0 and table.is_sorted(right) and table.end_overlap > _CLEAR_MARGIN
    return len(values[left] | values[right]) >= fewest and len(values[right]) >= 2 and not right_is_time


def _overlaps_better(table: TentativeEdgeList, left: int, right: int) -> bool:
    """Return whether the overlap of two columns makes them an alternative to the first two.

    It must be clearly larger. If the first column may be a time or a row number, later columns need less: any larger
    overlap, or a slightly smaller one if they avoid the self-loops that the first two columns give.
    """
    pair_overlap = overlap(table.distinct_values[left], table.distinct_values[right])
    margin = _CLEAR_MARGIN if table.end_overlap else 0
    if pair_overlap > _CLEAR_FACTOR * table.end_overlap + margin:
        return True
    if left == 0 or not _first_column_may_count(table):
        return False
    avoids_self_loops = table.self_loops > 0 and not _gives_self_loops(table, left, right)
    return pair_overlap > table.end_overlap or (avoids_self_loops and pair_overlap > table.end_overlap / _CLEAR_FACTOR)


def _gives_self_loops(table: TentativeEdgeList, left: int, right: int) -> bool:
    return bool(pc.any(pc.equal(table.sample[left], table.sample[right])).as_py())


def _rank(table: TentativeEdgeList, left: int, right: int) -> tuple[bool, float, int]:
    """Return the key by which the best pair of columns is chosen.

    A pair that uses a possible time or row number comes last. Next counts the number of shared values, which is halved
    if the pair gives self-loops. Of equal pairs, the one that ends further left wins.
    """
    uses_counter = left == 0 and _first_column_may_count(table) and table.numbers(0) is not None
    shared_values = len(table.distinct_values[left] & table.distinct_values[right])
    score = shared_values / 2 if _gives_self_loops(table, left, right) else shared_values
    return not uses_counter, score, -right


def _may_be_weight(table: TentativeEdgeList, left: int, right: int) -> bool:
    """Return whether the right column of a pair may just be an attribute whose numbers coincide with ids."""
    values = table.distinct_values
    if not all(map(is_number, values[right])):
        return False
    has_few_values = len(values[right]) < len(values[left]) / _CLEAR_FACTOR
    # In rows of user, item, rating, the ratings overlap with the users. Many items tell them from user, relation, user.
    most_relations = _MAX_RELATIONS if table.end_overlap else 3
    second_holds_items = table.numbers(1) is not None and not table.is_sorted(1) and len(values[1]) > most_relations
    return has_few_values or table.is_sorted(right) or (left == 0 and second_holds_items)
