"""The user's choice of the values of β, the noise, the sizes and the members that figures show.

A choice only decides what is drawn. Every estimate, such as f_c, is still made from the whole run.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError
from gpu_nmmv.layout import cells
from gpu_nmmv.log import log
from gpu_nmmv.model.values import parse_counts, parse_values
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.varying import Vary, parse_vary
from gpu_nmmv.plots import layout
from gpu_nmmv.plots.notation import FIGURE_DIGITS
from gpu_nmmv.plots.selection.recipes import AnalyzedMember
from gpu_nmmv.settings import Values
from gpu_nmmv.text import distinguishing_digits

THEORIES = ("auto", "hmf", "ame", "none")
"""The values of the keyword `theory`."""

MAX_PANELS = 12
"""The most panels in one figure, unless the user has chosen their values."""

SAMPLED_PANELS = 6
"""If a setting, such as β, has more values than MAX_PANELS, only this many of them get a panel."""

MAX_LISTED_VALUES = 40
"""A message lists at most this many values."""


@dataclass(frozen=True)
class Choice:
    """The chosen values by setting. A setting that is not listed is shown with all its values.

    Attributes
    ----------
    points
        The values of "beta", "noise" and "size".
    members
        The labels of the settings that a study varies.
    theory
        The theory that is drawn beside the simulation, as one of THEORIES.
    """

    points: dict[str, list[Any]]
    members: dict[str, list[Any]]
    theory: str = "auto"

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with the chosen values of β, the noise and the size, as far as the table has such columns."""
        for setting, values in self.points.items():
            if setting in table:
                table = table[table[setting].isin(values)]
        return table

    def member_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the chosen members and points, from a table of a whole study."""
        for setting, values in self.members.items():
            table = table[table[setting].isin(values)]
        return self.rows(table)

    def has_member(self, labels: Labels) -> bool:
        return all(labels[setting] in values for setting, values in self.members.items())

    def among(self, setting: str, values: Iterable[Any]) -> list[Any]:
        """Return those of some values of β, the noise or the size that are chosen."""
        return [value for value in values if value in self.points.get(setting, [value])]

    def at_one_size(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the chosen rows of the largest chosen size."""
        table = self.rows(table)
        if table["size"].nunique() > 1:
            log.info("Figures of a single size show the largest, %d. Choose another with --size.", table["size"].max())
        return table[table["size"] == table["size"].max()]

    def at_chosen_sizes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the chosen rows. If no sizes are chosen, those are the rows of the largest size."""
        return self.rows(table) if "size" in self.points else self.at_one_size(table)

    def thin_out(self, table: pd.DataFrame, setting: str, max_count: int | None = None) -> pd.DataFrame:
        """Return the rows for an even selection of at most `max_count` of a setting's values, unless they are chosen.

        By default, the values are as many as suit a figure with a panel for each.
        """
        values = np.unique(table[setting])
        if setting in self.points or len(values) <= (max_count or MAX_PANELS):
            return table
        kept = evenly_chosen(values.tolist(), max_count or SAMPLED_PANELS)
        _report_thinning(setting, kept, len(values))
        return table[table[setting].isin(kept)]

    def with_few_panels(self, table: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
        """Return the rows of at most MAX_PANELS combinations of the settings, as far as their values are not chosen.

        Values are dropped one at a time, each from the setting that has the most values left.
        """
        free = {name: table[name].unique().tolist() for name in settings if name not in self.points | self.members}
        kept = dict(free)
        kept_rows = table
        while layout.count_combinations(kept_rows, settings) > MAX_PANELS and any(
            len(left) > 1 for left in kept.values()
        ):
            longest = max(kept, key=lambda name: len(kept[name]))
            kept[longest] = evenly_chosen(free[longest], len(kept[longest]) - 1)
            kept_rows = table[table[list(kept)].isin(kept).all(axis=1)]
        for name, values in kept.items():
            if len(values) < len(free[name]):
                _report_thinning(name, values, len(free[name]))
        return kept_rows


def evenly_chosen(items: list[Any], max_count: int) -> list[Any]:
    """Return all items or, if there are more than `max_count`, a selection that is spread from first to last."""
    count = min(max_count, len(items))
    return [items[index] for index in np.linspace(0, len(items) - 1, count).round().astype(int)]


def _report_thinning(setting: str, kept: list[Any], count: int) -> None:
    flag = f"--{setting}" if setting in layout.POINT_SETTINGS else "--members"
    message = "To stay legible, a figure shows %d of the %d values of %s: %s. Choose others with %s."
    log.warning(message, len(kept), count, setting, listed(kept), flag)


def listed(values: Iterable[Any]) -> str:
    """Return values as tables print them. Of very many, only the first and the last few are named."""
    values = list(values)
    digits = distinguishing_digits(values, cells.DEFAULT_DIGITS)
    texts = [f"{value:.{digits}g}" if isinstance(value, float) else str(value) for value in values]
    if len(texts) > MAX_LISTED_VALUES:
        texts[MAX_LISTED_VALUES // 2 : -MAX_LISTED_VALUES // 2] = ["..."]
    return ", ".join(texts)


def make_choice(
    all_members: list[AnalyzedMember],
    beta: Values | None,
    noise: Values | None,
    size: Values | None,
    side: Values | None,
    members: Vary,
    theory: str,
) -> Choice:
    """Return the choice that these keywords of `Run.plot` make, or refuse a value that the run lacks."""
    chosen_labels = _chosen_labels([member.labels for member in all_members], members)
    chosen_members = [member for member in all_members if Choice({}, chosen_labels).has_member(member.labels)]
    if not chosen_members:
        raise InputError("no member of this study has that combination of values: `nmmv status` lists the members")

    if beta is not None and values_in(chosen_members, "beta") == [0] and any(parse_values("beta", beta)):
        raise InputError("this run has no aging at a rate beta, so there is none to choose: leave out --beta")
    points = {}
    for setting, values in (("beta", beta), ("noise", noise)):
        if values is not None:
            points[setting] = _matched(setting, parse_values(setting, values), values_in(chosen_members, setting))
    if size is not None and side is not None:
        raise InputError("give --size or --side, not both")
    if size is not None:
        points["size"] = _matched("size", parse_counts("size", size), values_in(chosen_members, "size"))
    if side is not None:
        sides = [pair for member in chosen_members for pair in sides_by_size(member).items()]
        if not sides:
            raise InputError("--side is for lattices: choose the sizes of this run with --size")
        chosen_sides = _matched("side", parse_counts("side", side), sorted({length for _, length in sides}))
        points["size"] = sorted({nodes for nodes, length in sides if length in chosen_sides})
    return Choice(points, chosen_labels, theory)


def values_in(members: list[AnalyzedMember], setting: str) -> list[Any]:
    """Return the values of β, the noise or the size at which any of the members has measurements."""
    tables = [member.analysis.samples.replicas for member in members]
    tables += [member.analysis.map_samples.replicas for member in members if member.analysis.map_samples]
    return sorted({value for replicas in tables for value in replicas[setting].unique().tolist()})


def sides_by_size(member: AnalyzedMember) -> dict[int, int]:
    """Return the side L for each number of nodes of a run. Only a network with a dimension has sides."""
    network = member.analysis.system.network
    if not network.dimension:
        return {}
    nodes_per_cell = network.lattice.nodes_per_cell if network.lattice else 1
    sides = {size: round((size / nodes_per_cell) ** (1 / network.dimension)) for size in values_in([member], "size")}
    return {size: side for size, side in sides.items() if nodes_per_cell * side**network.dimension == size}


def _chosen_labels(all_labels: list[Labels], members: Vary) -> dict[str, list[Any]]:
    """Return the labels that the keyword `members` chooses, for each setting that it names."""
    if members is None:
        return {}
    varied = list(all_labels[0])
    if not varied:
        raise InputError("members chooses among the members of a study, and this run varies no setting")
    try:
        wanted = parse_vary(members)
    except InputError as error:
        raise InputError(f"members is written like vary, and this study varies {', '.join(varied)}: {error}") from None
    if unknown := [str(name) for name in wanted if name not in varied]:
        raise InputError(f"this study does not vary {', '.join(unknown)}: it varies {', '.join(varied)}")
    return {
        name: _matched(name, labels, list(dict.fromkeys(member[name] for member in all_labels)))
        for name, labels in wanted.items()
    }


def _matched(setting: str, wanted: Iterable[Any], available: list[Any]) -> list[Any]:
    """Return the run's own value for each wanted one, which may be rounded as in a table or a figure."""
    matches = []
    for value in wanted:
        candidates = [own for own in available if own == value] or [own for own in available if _prints_as(own, value)]
        if len(candidates) != 1:
            raise InputError(f"this run has no {setting} {listed([value])}: it has {listed(available)}")
        matches += candidates
    return matches


def _prints_as(own: Any, wanted: Any) -> bool:
    """Return whether a wanted number is one of the run's, rounded to no fewer digits than a figure shows."""
    if not isinstance(own, float) or isinstance(wanted, str):
        return False
    return any(math.isclose(float(f"{own:.{digits}g}"), wanted, rel_tol=1e-13) for digits in range(FIGURE_DIGITS, 13))
