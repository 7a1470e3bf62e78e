"""Saying which member of a study a message or a row of a table is about.

A *study* varies some settings, and each combination of their values is a *member*. A member is identified by its
*labels*: for each varied setting, a number or a text that stands for the member's value.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import RULE_PARAMETERS, Rule
from gpu_nmmv.networks.families.specification import NETWORK_PARAMETERS
from gpu_nmmv.symbols import joint_symbol

if TYPE_CHECKING:
    import pandas as pd

Labels = dict[str, Any]
"""A member's label for each varied setting, such as {"k": 4, "rule": "voter"}. It is empty outside a study."""


def format_labels(labels: Labels) -> str:
    """Return the labels as text, such as "k=4, rule=voter"."""
    return ", ".join(f"{name}={label}" for name, label in labels.items())


def call_for_member(labels: Labels, call: Callable[[], Any]) -> Any:
    """Return `call()`. If that raises an `InputError`, add to its message which member it is about."""
    try:
        return call()
    except InputError as error:
        if not labels:
            raise
        raise InputError(f"for {format_labels(labels)}: {error}") from None


def stack_member_tables(tables: list[tuple[Labels, "pd.DataFrame"]]) -> "pd.DataFrame":
    """Return the members' tables as one table, which begins with a column for each varied setting.

    Its `attrs` say how many such columns there are, whether all members are lattices, and the symbol of their noise.
    """
    import pandas as pd

    combined = pd.concat([_with_label_columns(table, labels) for labels, table in tables], ignore_index=True)
    first_labels, _ = tables[0]
    combined.attrs = {"lattice": all(table.attrs.get("lattice") for _, table in tables), "varied": len(first_labels)}
    combined.attrs["noise_symbol"] = joint_symbol(table.attrs.get("noise_symbol", "f") for _, table in tables)
    return combined


def with_noise_symbol(table: "pd.DataFrame", rule: Rule) -> "pd.DataFrame":
    """Record in a table's `attrs` by which letter its headings call the noise, such as T for a temperature."""
    table.attrs["noise_symbol"] = rule.noise.symbol
    return table


def _with_label_columns(table: "pd.DataFrame", labels: Labels) -> "pd.DataFrame":
    """Return the table with a leading column for each label."""
    label_columns = {_qualified_name(name) if name in table else name: label for name, label in labels.items()}
    return table.assign(**label_columns)[[*label_columns, *table.columns]]


def _qualified_name(setting: str) -> str:
    """Return the title for a varied setting in a table that already has a column of that name."""
    if setting in NETWORK_PARAMETERS:
        return f"network_{setting}"
    if setting in RULE_PARAMETERS:
        return f"rule_{setting}"
    return f"varied_{setting}"
