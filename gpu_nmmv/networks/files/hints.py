"""What `--network-format NAME[:key=value,...]` says about a file."""

import codecs
from dataclasses import dataclass, fields
from typing import Any

from gpu_nmmv.errors import InputError, choice, integer

FORMATS = ("auto", "edgelist", "adjlist", "matrix", "mtx", "gml", "graphml", "gexf", "pajek", "npz")
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class Hints:
    """None leaves a matter to the reader."""

    format: str | None = None
    encoding: str | None = None
    member: str | None = None
    separator: str | None = None
    skip: int = 0
    columns: tuple[int, ...] | None = None
    header: bool | None = None
    counts: bool | None = None
    comments: bool | None = None
    names: bool | None = None
    bipartite: bool | None = None


def settle(*settings: str) -> str:
    """The end of a message about an ambiguous file."""
    return "Settle it with " + " or ".join(f"--network-format {setting}" for setting in settings)


def parse_hints(text: str | None) -> Hints:
    name, _, rest = (text or "auto").partition(":")
    given: dict[str, Any] = {"format": None if choice("network format", name, FORMATS) == "auto" else name}
    for item in filter(None, rest.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        choice("setting of --network-format", key, [field.name for field in fields(Hints)][1:])
        given[key] = _value(key, value)
    return Hints(**given)


def _value(key: str, value: str) -> Any:
    if key == "encoding":
        try:
            b"\0".decode(value, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(f"unknown encoding '{value}'") from None
        return codecs.lookup(value).name
    if key == "separator":
        return SEPARATORS[choice(key, value, SEPARATORS)]
    if key == "columns":
        columns = tuple(integer("a column", part, 1, 10**4) - 1 for part in value.split("+"))
        if len(set(columns)) != 2 or len(columns) != 2:
            raise InputError(f"columns must name two different ones, as in columns=1+2, not '{value}'")
        return columns
    if key == "skip":
        return integer(key, value)
    return value if key == "member" else choice(f"value of {key}", value, ("yes", "no")) == "yes"
