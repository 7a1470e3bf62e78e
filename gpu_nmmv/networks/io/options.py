"""Parse `--network-format NAME[:key=value,...]`, with which a user says how to read a network."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from gpu_nmmv.errors import InputError, checked_choice, checked_integer

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
"""The separators by their names, from the least to the most likely to occur inside a node's name.

The space stands for any run of spaces and tabs.
"""

NO_TIE_COLUMN = 0
"""The value of `ReadOptions.ties` for `ties=no`."""

_MAX_COLUMN_NUMBER = 10**4

_BETWEEN_SETTINGS = re.compile(r",(?=\s*\w+\s*=|$)")
"""A comma before the next key or at the end. Any other comma belongs to a value, such as the name of a sheet."""


@dataclass(frozen=True)
class ReadOptions:
    """The format and the settings of `--network-format`. None leaves a decision to the parser."""

    format: str | None = None  # a key of `FORMATS` in formats/detection.py
    encoding: str | None = None
    member: str | None = None  # the file, sheet, array, key, matrix or layer to take, of several
    layer: str | None = None  # the column in which `member` names a layer
    separator: str | None = None
    skip: int = 0  # the number of lines to ignore at the start
    columns: tuple[int, ...] | None = None  # the columns of the source and the target, counted from 0
    header: bool | None = None  # whether the first row holds the titles of the columns
    counts: bool | None = None  # whether the file declares its numbers of nodes and edges
    comments: bool | None = None  # whether a line that begins with #word is a comment
    names: bool | None = None  # whether ids are text, even if they look like numbers
    bipartite: bool | None = None  # whether sources and targets, or rows and columns, are different nodes
    labels: bool | None = None  # whether a matrix's columns are identified by their labels, and not by their positions
    missing: bool | None = None  # whether NA and the like stand for no edge
    ties: int | None = None  # the column, counted from 1, in which 0 means that the row is no edge
    transposed: bool = False  # whether each edge is a column
    used: set[str] = field(default_factory=set, compare=False)  # the keys that applied; all copies share this set

    def mark_used(self, *keys: str) -> None:
        """Record that these settings apply to the input. A setting that is given but never marked is refused."""
        self.used.update(keys)


_KEYS = [option.name for option in fields(ReadOptions) if option.name not in ("format", "used")]


def split_network_format(network_format: str | None) -> tuple[str, dict[str, str]]:
    """Return the name of the format, and the value of each setting as text."""
    name, _, settings = (network_format or "auto").partition(":")
    assignments = (setting.partition("=") for setting in _BETWEEN_SETTINGS.split(settings) if setting)
    return name, {key.strip(): value.strip() for key, _, value in assignments}


def merge_network_formats(original: str | None, addition: str) -> str:
    """Return one value of `--network-format` with the settings of both. Where they conflict, the `addition` wins."""
    original_name, original_settings = split_network_format(original)
    added_name, added_settings = split_network_format(addition)
    name = original_name if added_name == "auto" else added_name
    settings = ",".join(f"{key}={value}" for key, value in (original_settings | added_settings).items())
    return f"{name}:{settings}".rstrip(":")


def parse_options(network_format: str | None, format_names: Iterable[str]) -> ReadOptions:
    """Return the options that a value of `--network-format` stands for, or refuse that value."""
    name, settings = split_network_format(network_format)
    checked_choice("network format", name, ["auto", *format_names])
    values = {}
    for key, text in settings.items():
        checked_choice("setting of --network-format", key, _KEYS)
        values[key] = _parse_value(key, text)
    return ReadOptions(format=None if name == "auto" else name, **values)


def _parse_value(key: str, text: str) -> Any:
    match key:
        case "member" | "layer":
            return text
        case "encoding":
            return _parse_encoding(text)
        case "separator":
            return SEPARATORS[checked_choice(key, text, SEPARATORS)]
        case "columns":
            return _parse_columns(text)
        case "ties":
            return NO_TIE_COLUMN if text == "no" else checked_integer("the column of ties", text, 1, _MAX_COLUMN_NUMBER)
        case "skip":
            return checked_integer(key, text)
        case _:
            return checked_choice(f"value of {key}", text, ("yes", "no")) == "yes"


def _parse_encoding(name: str) -> str:
    """Return Python's name for a text encoding."""
    try:
        b"\0".decode(name, "ignore")  # unlike a lookup, this also refuses codecs that are not for text, such as zlib
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding '{name}'") from None
    return codecs.lookup(name).name


def _parse_columns(text: str) -> tuple[int, ...]:
    """Return the two columns of a text such as 2+3, counted from 0."""
    columns = tuple(checked_integer("a column", number, 1, _MAX_COLUMN_NUMBER) - 1 for number in text.split("+"))
    if len(columns) != 2 or columns[0] == columns[1]:
        raise InputError(f"columns must name two different ones, as in columns=1+2, not '{text}'")
    return columns
