"""`--vary`: from one description of a system to one for each combination of the varied settings."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from itertools import chain, islice, product
from math import inf, prod
from typing import TYPE_CHECKING, Any, TypeVar, cast

from gpu_nmmv.errors import InputError, choice, listed
from gpu_nmmv.model.rule import RULE_PARAMETERS
from gpu_nmmv.model.rules import RULES
from gpu_nmmv.model.start import ADOPTERS, HUBS, SEEDINGS
from gpu_nmmv.model.values import MOST_VALUES, parse_values
from gpu_nmmv.networks.agents import with_share
from gpu_nmmv.networks.names import FAMILIES, parameters
from gpu_nmmv.networks.resolve import names_a_file
from gpu_nmmv.settings import Varies, varied

if TYPE_CHECKING:
    import pandas as pd

Vary = Mapping[str, Any] | Iterable[str] | None
"""Values by name, or texts of the form NAME=VALUES."""

Labels = dict[str, Any]

NUMBERS, NAMES = varied(Varies.BY_NUMBER), varied(Varies.BY_NAME)
PARAMETERS = tuple(dict.fromkeys(name for family in FAMILIES.values() for name in parameters(family)))
MOST_MEMBERS = 10**4

SHARE = "share"
"""Of the agents."""


@dataclass(frozen=True)
class Variant:
    labels: Labels
    settings: dict[str, Any]  # the keywords, with `network`


def parse_vary(vary: Vary) -> dict[str, dict[Any, Any]]:
    """For each name, its values by their labels."""
    if not isinstance(vary, Mapping):
        texts = [vary] if isinstance(vary, str) else listed("vary", () if vary is None else vary)
        if wrong := [text for text in texts if not isinstance(text, str) or "=" not in text]:
            raise InputError(f"vary must be written NAME=VALUES, as in k=4,8, not {wrong[0]!r}")
    pairs = vary.items() if isinstance(vary, Mapping) else [text.split("=", 1) for text in texts]
    found = {}
    for given, values in pairs:
        if (name := str(given).strip().replace("-", "_")) in ("beta", "noise", "size", "side"):
            raise InputError(f"{name} needs no --vary: give --{name} several values")
        if name == HUBS:
            raise InputError(f"to vary the hubs that adopt, give --start {HUBS} and --vary {ADOPTERS}=VALUES")
        if choice("setting to vary", name, (*NAMES, *NUMBERS, *PARAMETERS, *RULE_PARAMETERS, SHARE, ADOPTERS)) in found:
            raise InputError(f"{name} is varied twice: give all its values at once")
        found[name] = _labelled(name, values)
    if prod(map(len, found.values())) > MOST_MEMBERS:
        raise InputError(f"too big: a study takes at most {MOST_MEMBERS:,} members")
    return found


def _labelled(name: str, values: Any) -> dict[Any, Any]:
    values = reusable(values)
    words = name in RULE_PARAMETERS and isinstance(values, str | list | tuple) and not re.search(r"\d", str(values))
    if name not in NAMES and not words:
        low = -inf if name in RULE_PARAMETERS else 0
        numbers = [int(value) if value.is_integer() else value for value in parse_values(name, values, low)]
        if name == ADOPTERS and numbers[0] < 1 <= numbers[-1]:
            raise InputError("adopters must be all shares, below 1, or all numbers of agents, so that they compare")
        return dict(zip(numbers, numbers))
    if isinstance(values, Mapping):
        labelled = {str(label): value for label, value in values.items()}
    else:
        items = (
            re.split(r",(?!\s*\w+=)", values)
            if isinstance(values, str) and name in ("network", "rule", "agents")
            else listed(name, values)
        )
        labelled = {}
        for place, item in enumerate(items, 1):
            plain = isinstance(item, str | float | int | os.PathLike)
            label = str(item).strip() if plain else getattr(item, "__name__", f"{name} {place}")
            if label in labelled and not plain:
                raise InputError(f"two values of {name} are called {label}: give them in a dictionary, by name")
            labelled[label] = item.strip() if isinstance(item, str) else item
    if not labelled:
        raise InputError(f"{name} is varied over no values")
    return labelled


def reusable(value: Any) -> Any:
    """A generator's items in a list, since every member reads them. One that may have no end is left to be refused."""
    if not isinstance(value, Iterator):
        return value
    items = list(islice(value, MOST_VALUES + 1))
    return items if len(items) <= MOST_VALUES else chain(items, value)


def variants(settings: Mapping[str, Any], vary: Vary) -> list[Variant]:
    values = parse_vary(vary)
    if values:
        settings = {name: reusable(value) for name, value in settings.items()}
    return [
        Variant(labels, changed(settings, {name: values[name][label] for name, label in labels.items()}))
        for labels in (dict(zip(values, combination)) for combination in product(*values.values()))
    ]


def picked(every: list[Variant], members: list[dict[str, Any]], per_member: Iterable[str]) -> list[Variant]:
    """Those that `members` name by their labels, each with its own size or settings of `per_member`."""
    names, found = list(every[0].labels), list[Variant]()
    if not (names and members):
        raise InputError("members must name one or more of the combinations in vary")
    for member in members:
        labels = {name: member.get(name) for name in names}
        if (variant := next((each for each in every if each.labels == labels), None)) is None:
            raise InputError(f"members has {named(labels)}, which is no combination in vary")
        if any(each.labels == labels for each in found):
            raise InputError(f"members has {named(labels)} twice")
        changes = {
            choice("key in members", key, [*per_member, "size"]): member[key] for key in member.keys() - set(names)
        }
        found.append(Variant(variant.labels, variant.settings | changes))
    return found


def changed(settings: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(settings) | {name: value for name, value in values.items() if name in (*NAMES, *NUMBERS)}
    for name in values.keys() & PARAMETERS:
        network = result.get("network")
        family, _, rest = network.strip().partition(":") if isinstance(network, str) else ("", "", "")
        if names_a_file(network) or family not in FAMILIES or name not in parameters(FAMILIES[family]):
            raise InputError(f"{name} cannot be varied: it is no parameter of the network {network if family else ''}")
        result["network"] = _with(family, rest, name, values[name])
    for name in values.keys() & RULE_PARAMETERS:
        rule = result.get("rule", "majority")
        kind, _, rest = rule.strip().partition(":") if isinstance(rule, str) else ("", "", "")
        if kind not in RULES or name not in RULES[kind].checks:
            raise InputError(
                f"{name} cannot be varied: it is no parameter of the rule {rule if kind else 'that you gave'}"
            )
        result["rule"] = _with(kind, rest, name, values[name])
    if SHARE in values:
        result["agents"] = with_share(result.get("agents"), values[SHARE])
    if ADOPTERS in values:
        start = result.get("start", ADOPTERS)
        if (kind := re.split("[=:]", start)[0].strip() if isinstance(start, str) else "") not in SEEDINGS:
            raise InputError("adopters cannot be varied from this start: leave it out, or give --start hubs")
        result["start"] = f"{kind}={values[ADOPTERS]}"
    return result


def _with(kind: str, parameters: str, name: str, value: Any) -> str:
    others = [item for item in listed(kind, parameters) if item.partition("=")[0].strip() != name]
    return f"{kind}:{','.join([*others, f'{name}={value}'])}"


def named(labels: Labels) -> str:
    return ", ".join(f"{name}={label}" for name, label in labels.items())


def for_member(labels: Labels, call: Callable[[], Any]) -> Any:
    """A refusal says which member it is about."""
    try:
        return call()
    except InputError as error:
        if not labels:
            raise
        raise InputError(f"for {named(labels)}: {error}") from None


def _beside(name: str) -> str:
    """The column of a varied setting, in a table that has one of its name. It says whose setting it is."""
    if name in PARAMETERS:
        return f"network_{name}"
    return f"rule_{name}" if name in RULE_PARAMETERS else f"varied_{name}"


def stacked(tables: list[tuple[Labels, "pd.DataFrame"]]) -> "pd.DataFrame":
    """One table, with a column for each varied setting."""
    import pandas as pd

    marked = []
    for labels, table in tables:
        front = {_beside(name) if name in table else name: label for name, label in labels.items()}
        marked.append(table.assign(**front)[[*front, *table]])
    whole = pd.concat(marked, ignore_index=True)
    whole.attrs = {"lattice": all(table.attrs.get("lattice") for _, table in tables), "varied": len(tables[0][0])}
    return whole


_Function = TypeVar("_Function", bound=Callable[..., "pd.DataFrame"])


def over_variants(function: _Function) -> _Function:
    """Gives a function of a network and keywords the keyword `vary`."""

    @wraps(function)
    def for_each(network: Any = None, *, vary: Vary = None, **options: Any) -> "pd.DataFrame":
        members = variants({"network": network} | options, vary)
        tables = [(each.labels, for_member(each.labels, partial(function, **each.settings))) for each in members]
        return stacked(tables) if tables[0][0] else tables[0][1]

    return cast(_Function, for_each)
