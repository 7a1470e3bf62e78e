"""What `--network-format NAME[:key=value,...]` says about a file."""

import codecs
import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from gpu_nmmv.errors import InputError, choice, integer

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
MOST_TRIED = 6
EDGES = re.compile(r"(.*[./])?(edges|links|edge[-_ ]?(index|list))(\.(csv|tsv|txt|dat|json|npy))?", re.I)
"""A sheet, file, array or key of such a name is the network, whatever lies beside it."""


@dataclass(frozen=True)
class Hints:
    """None leaves a matter to the reader."""

    format: str | None = None
    encoding: str | None = None
    member: str | None = None
    layer: str | None = None  # the column in which `member` names a layer
    separator: str | None = None
    skip: int = 0
    columns: tuple[int, ...] | None = None
    header: bool | None = None
    counts: bool | None = None
    comments: bool | None = None
    names: bool | None = None
    bipartite: bool | None = None
    labels: bool | None = None
    missing: bool | None = None
    ties: int | None = None  # a column, counted from 1, or 0 for none
    transposed: bool = False
    used: set[str] = field(default_factory=set, compare=False)  # copies share it

    def use(self, *keys: str) -> None:
        """A reader says which settings apply to it. One that is given, and applies to none, is refused."""
        self.used.update(keys)


class Ambiguous(InputError):
    """A file with rival readings, and the setting for each, the likeliest first; that is taken if it is `plausible`."""

    def __init__(self, cause: str, *settings: str, results: Iterable[str] = (), plausible: bool = False) -> None:
        self.cause, self.settings, self.plausible = cause, settings, plausible
        told = [f"--network-format {shlex.quote(setting)}" for setting in settings]
        told = [f"{flag} ({result})" for flag, result in zip(told, results)] or told
        super().__init__(f"{cause}. Settle it with {' or '.join(told)}")


def pick(names: Collection[str], likely: Collection[str], hints: Hints) -> str:
    """The member that is asked for, or else the only likely one."""
    if hints.member is not None:
        hints.use("member")
        return choice("member", hints.member, names)
    if len(likely) != 1:
        cause = f"it must hold one network, or member=NAME say which, and holds {', '.join([*names][:10]) or 'nothing'}"
        raise Ambiguous(cause, *(f"auto:member={name}" for name in [*(likely or names or ["NAME"])][:MOST_TRIED]))
    return next(iter(likely))


def _parts(text: str | None) -> tuple[str, dict[str, str]]:
    name, _, rest = (text or "auto").partition(":")
    items = (item.partition("=") for item in re.split(r",(?=\s*\w+\s*=|$)", rest) if item)  # a name may hold a comma
    return name, {key.strip(): value.strip() for key, _, value in items}


def keys_in(text: str | None) -> list[str]:
    return list(_parts(text)[1])


def joined(given: str | None, more: str) -> str:
    """Both settings in one."""
    (name, keys), (other, others) = _parts(given), _parts(more)
    listed = ",".join(f"{key}={value}" for key, value in (keys | others).items())
    return f"{name if other == 'auto' else other}:{listed}".rstrip(":")


def parse_hints(text: str | None, formats: Iterable[str]) -> Hints:
    name, keys = _parts(text)
    given: dict[str, Any] = {"format": None if choice("network format", name, ["auto", *formats]) == "auto" else name}
    for key, value in keys.items():
        choice("setting of --network-format", key, [each.name for each in fields(Hints)][1:-1])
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
    if key == "ties":
        return 0 if value == "no" else integer("the column of ties", value, 1, 10**4)
    if key == "skip":
        return integer(key, value)
    return value if key in ("member", "layer") else choice(f"value of {key}", value, ("yes", "no")) == "yes"
