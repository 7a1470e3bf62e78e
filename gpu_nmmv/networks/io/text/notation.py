"""Remove the notation that programs print around the two ends of an edge, so that only delimited fields remain.

These notations are recognized:

    a -> b                  arrows and dashes
    ('a', 'b'),             a Python tuple or list on each line
    (0, 1) (0, 2)           nodes that are tuples, as in networkx's lattices
    a b {'weight': 2}       networkx's attributes

Every line keeps its number, so directions and attributes can be looked up in the original text afterwards.
"""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.networks.io.text.fields import content_lines, matches

_SAMPLED_LINES = 50
"""A notation is recognized from this many lines at the start of a file."""

_SAMPLED_CHARACTERS = 2000
"""Only this many characters of each sampled line are examined, which bounds the time that the patterns take."""

_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*\)"  # a tuple may have tuples inside
_ARROW = r"[ \t]*(?:<-+>|-+>|<-+|--+|=>|→|↔|—|[ \t]-[ \t])[ \t]*"

# Patterns of whole lines.
_TUPLES_AS_NODES = rf"{_TUPLE}(?:[ \t,;|]+{_TUPLE}.*)?"
_EDGE_IN_BRACKETS = r"[(\[]+[^()\[\]]*,.*[)\]],?"
_TWO_PAIRS_OF_BRACKETS = r".*[)\]][ \t,;|]+[(\[].*"
_EDGE_WITH_ARROW = rf"[^,\t]+?{_ARROW}(?!.*(?:->|--)).+"
_DASH_INSIDE_NAME = r"\S+[ \t]+[^-<=→↔—\s].*[ \t]-[ \t].*|\S*(?:--|—)\S* \S+"
_EDGE_WITH_ATTRIBUTES = r".*[ \t,;|]\{.*\}"
_EDGE_WITH_EMPTY_ATTRIBUTES = r"[^\s,;|]+ [^\s,;|]+ \{\}"

_ATTRIBUTE = re.compile(
    r"""
    ['"]([^'"]+)['"]:\s*            # the key
    (?:np\.\w+\()?                  # NumPy prints a number as np.float64(2.0)
    (?:['"]([^'"]*)['"]|([^,})]*))  # the value, with or without quotes
    """,
    re.VERBOSE,
)


class Arrows(NamedTuple):
    """For each line, the way in which its arrow points. A dash and a double arrow point neither way."""

    forwards: np.ndarray
    backwards: np.ndarray


def strip_notation(text: bytes) -> bytes:
    """Return the text as delimited fields. If it has none of the notations, the same object is returned."""
    sample = [line.strip() for line in _sample_lines(text)]

    def all_lines_match(pattern: str) -> bool:
        return bool(sample) and all(re.fullmatch(pattern, line[:_SAMPLED_CHARACTERS]) for line in sample)

    if all_lines_match(_TUPLES_AS_NODES) and not all_lines_match(_TUPLE):
        text = _replace_in_lines(text, _TUPLE, r'"\0"')  # in quotes, each tuple is one field
    elif all_lines_match(_EDGE_IN_BRACKETS) and not all_lines_match(_TWO_PAIRS_OF_BRACKETS):
        text = _replace_in_lines(text, r"^[ \t]*[(\[]+|(?:, *\{.*\})?[)\]]+,?[ \t]*$", "")  # brackets and attributes
        text = _replace_in_lines(text, r"(^|, *)'([^'\n]*)'", r'\1"\2"')  # single quotes become double ones
    elif all_lines_match(_EDGE_WITH_ARROW) and not all_lines_match(_DASH_INSIDE_NAME):
        sources = [re.split(_ARROW, line)[0].strip() for line in sample]
        separator = "\t" if any(" " in source for source in sources) else " "
        text = _replace_in_lines(text, _ARROW, separator)
        text = _replace_in_lines(text, r";[ \t]*$", "")
    # Splitting at spaces drops a trailing {} anyway, so the commonest output of networkx is spared this pass.
    if all_lines_match(_EDGE_WITH_ATTRIBUTES) and not all_lines_match(_EDGE_WITH_EMPTY_ATTRIBUTES):
        text = _replace_in_lines(text, r"[ \t,;|]\{.*\}[ \t]*$", "")
    return text


def parse_braced_attributes(line: str) -> dict[str, str]:
    """Return the attributes that networkx has printed after an edge, with their values as text."""
    _, _, inside_braces = line.partition("{")
    return {key: quoted or unquoted.strip() for key, quoted, unquoted in _ATTRIBUTE.findall(inside_braces)}


def find_arrows(text: bytes, line_numbers: np.ndarray) -> Arrows | None:
    """Return which way the arrows on these lines point, or None if the edges are not written with arrows."""
    if not all(re.search(_ARROW, line[:_SAMPLED_CHARACTERS]) for line in _sample_lines(text)):
        return None
    lines = pc.split_pattern(_as_arrow_string(text), "\n").flatten().take(line_numbers - 1)
    has_right_tip = matches(lines, "->|=>|→")
    has_left_tip = matches(lines, "<-")
    return Arrows(forwards=has_right_tip & ~has_left_tip, backwards=has_left_tip & ~has_right_tip)


def _sample_lines(text: bytes) -> list[str]:
    """Return the first lines. The very first may be a header, and is left out if enough others remain."""
    lines = [line.text for line in islice(content_lines(text), _SAMPLED_LINES)]
    return lines[1:] if len(lines) > 2 else lines


def _as_arrow_string(text: bytes) -> pa.Array:
    """Return the whole text as an Arrow array of one string."""
    return pa.array([text], pa.large_binary()).cast(pa.large_string())


def _replace_in_lines(text: bytes, pattern: str, replacement: str) -> bytes:
    """Replace every match of a pattern, in which ^ and $ stand for the start and the end of a line."""
    (replaced,) = pc.replace_substring_regex(_as_arrow_string(text), f"(?m){pattern}", replacement)
    return bytes(replaced.as_buffer())
