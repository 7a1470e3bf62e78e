"""From each realization's sums of the observables to means with jackknife errors, and whether those have settled."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import quality
from gpu_nmmv.analysis.points import POINT
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.observe.view import Observable
from gpu_nmmv.plan.system import System

NO_SCATTER = 1e-12
"""An error below this share of its value is rounding."""

NEAR_CAP = 0.95
"""Before this share of the cap in sweeps, no agent has made as many attempts."""

FLAT = 1e-3
"""If nu changes by less than this share of itself past the burn-in, older ages matter to nothing but themselves."""

REMEDIES = {
    "unfinished": "the time is only of those replicas that got there: use more --sweeps, unless the others are stuck",
    "capped": f"ages stop growing at {AGE_CAP}, so old ones count as too young",
    "old": "this node flips so seldom that it may remember its start: use more --burn-in, unless it can never flip",
    "eventless": "no look saw an event: use more --sweeps with a smaller --observe-every, or more nodes or replicas",
}


@dataclass(frozen=True)
class Sums:
    """Of one observable at one point. The axes are: all looks or the early ones, amount or share, realization, slot."""

    observable: Observable
    sums: np.ndarray  # over a realization's repeats, so that each weighs the same
    seen: np.ndarray  # for each slot, all that the amounts are shares of

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        mean, without = _ratios(*self.sums[0])
        return mean, _jackknife(without)

    @cached_property
    def still(self) -> np.ndarray:
        """Where every realization gave the same."""
        mean, error = self.estimate
        return np.asarray(error <= NO_SCATTER * np.abs(mean))

    @property
    def eventless(self) -> bool:
        """Whether it is a rate that rests on nothing having happened."""
        rate = self.observable.stationary and self.observable.single
        return bool(rate and self.still[0] and self.observable.counted == (self.estimate[0][0] == 0))

    def errors(self, exact: Any = False) -> np.ndarray:
        """Unless it is `exact`, a share of 0 is uncertain by one event, and so is a stationary one without scatter."""
        mean, error = self.estimate
        if not self.observable.counted:
            return error * np.nan if self.eventless else error
        unseen = self.still & ((not self.observable.timed) | (mean == 0))
        return np.where(unseen & ~np.asarray(exact), 1 / np.maximum(self.seen, 1), error)

    def drifts(self) -> np.ndarray:
        """For each slot, whether the early looks differ from the rest. A count's own noise is the least error."""
        whole, early = self.sums
        if (count := whole.shape[1]) < 2:
            return np.zeros(whole.shape[2], bool)
        (first, without_first), (last, without_last) = _ratios(*early), _ratios(*whole - early)
        with np.errstate(invalid="ignore", divide="ignore"):
            part, mean = early[1].sum(axis=0) / whole[1].sum(axis=0), np.abs(self.estimate[0])
            floor = np.sqrt(mean * (1 - mean) / (self.seen * part * (1 - part))) if self.observable.counted else 0
            tests = 1
            if self.observable.by_node:  # one node's few looks may all have been alike
                tests, floor = len(mean), np.sqrt(np.maximum(mean, 1) * 4 / (self.seen * part * (1 - part)))
            error = np.fmax(_jackknife(without_first - without_last) * quality.student(count, tests), floor)
            return np.asarray(np.abs(first - last) > quality.DRIFT_SIGMAS * error + NO_SCATTER * mean)


def _ratios(amount: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of all realizations, and without each."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return amount.sum(axis=0) / share.sum(axis=0), (amount.sum(axis=0) - amount) / (share.sum(axis=0) - share)


def _jackknife(without: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt((len(without) - 1) * without.var(axis=0)))


def _by_point(
    sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str]
) -> Iterator[tuple[dict[str, Any], dict[str, Sums]]]:
    """Each point's row of `points`, and its observables."""
    observing = system.observing
    rows_of = {tuple(row[name] for name in POINT): row for row in points.to_dict("records")}
    for point, rows in sums.groupby(POINT):
        _, which = np.unique(rows["realization"], return_inverse=True)
        each = np.stack([np.stack(rows[name]).reshape(len(rows), 2, -1) for name in ("observed", "early")], axis=1)
        summed = np.zeros((which.max() + 1, *each.shape[1:]))
        np.add.at(summed, which, each)
        seen, slots = summed[:, 0, 1].sum(axis=0), observing.slots(point[0])
        summed = (summed / np.bincount(which, rows["repeats"])[:, None, None, None]).transpose(1, 2, 0, 3)
        found = {name: Sums(observing.observable(name), summed[..., slots[name]], seen[slots[name]]) for name in names}
        yield rows_of[point], found


def _still_changes(activation: Activation, beta: float, age: int) -> bool:
    nu = activation.at_age(np.geomspace(age + 1, age + AGE_CAP), beta)
    return bool(np.ptp(nu) > FLAT * nu.max() or not nu[-1])


def _verdict(point: dict[str, Any], system: System, found: list[Sums], sweeps: Any = np.nan) -> dict[str, Any]:
    """Whether the cap has cut a row's values and, if any is stationary, the flag and its remedy."""
    stationary, reached = [each for each in found if each.observable.stationary], point["oldest"] == AGE_CAP
    of_ages, columns = any(each.observable.of_ages for each in stationary), {}
    if any(each.observable.of_ages for each in found):
        columns["age_capped"] = reached & (of_ages | bool(system.given) | (np.asarray(sweeps) > NEAR_CAP * AGE_CAP))
    unfinished = [each.estimate[0][-1] > 0 for each in found if each.observable.outcomes]
    problems = [("unfinished", REMEDIES["unfinished"])] if any(unfinished) else []
    if not stationary:
        return columns | (dict(zip(("flag", "remedy"), [*problems, ("ok", "")][0])) if unfinished else {})
    if reached and of_ages:
        problems.append(("capped", REMEDIES["capped"]))
    if point["flag"] != "ok":
        problems.append((point["flag"], point["remedy"]))
    if of_ages or _still_changes(system.activation, point["beta"], point["burn_in"]):
        problems += [("short", remedy) for remedy in quality.ages_unsettled(point)]
    if any(each.drifts().any() for each in stationary if not each.observable.by_node):
        problems.append(("drifting", quality.after_drift(point["burn_in"], point["sweeps"])))
    if any(each.eventless for each in stationary):
        problems.append(("short", REMEDIES["eventless"]))
    remedy = ""
    for _, more in problems:
        if more not in remedy:
            remedy += f"{'; ' if remedy else ''}{more}"
    return columns | {"flag": problems[0][0] if problems else "ok", "remedy": remedy}


def in_time(sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str]) -> pd.DataFrame:
    """A row for each point and sweep. A stationary number stands in each row of its point."""
    observing, tables = system.observing, []
    times = observing.times if any(observing.observable(name).timed for name in names) else [np.nan]
    for point, found in _by_point(sums, points, system, names):
        columns = {name: point[name] for name in POINT} | {"sweep": times}
        for name, each in found.items():
            both, outcomes = (
                (each.estimate[0], each.errors(each.observable.timed and np.equal(times, 0))),
                each.observable.outcomes,
            )
            for column, measured in zip(outcomes, zip(*both)) if outcomes else [(observing.columns[name], both)]:
                columns |= {
                    column + end: np.broadcast_to(values, len(times)) for end, values in zip(("", "_err"), measured)
                }
        tables.append(pd.DataFrame(columns | _verdict(point, system, list(found.values()), times)))
    return pd.concat(tables, ignore_index=True)


def by_class(sums: pd.DataFrame, points: pd.DataFrame, system: System, name: str) -> pd.DataFrame:
    """A row for each point and class, with its first and last value. Empty classes at the ends are left out."""
    observable, tables = system.observing.observable(name), []
    assert observable.classes
    for point, found in _by_point(sums, points, system, [name]):
        edges, each, axis = observable.classes.edges(point["size"]), found[name], observable.classes.name
        ends, scale = np.array([edges[:-1], edges[1:] - 1]), np.diff(edges) if observable.density else 1
        if axis == "m":  # the classes count the up spins of those who are not zealots
            free = system.society.free_nodes(point["size"])
            ends = np.where(ends[0] <= free, 2 * np.minimum(ends, free) / free - 1, np.nan)
        columns = {key: point[key] for key in POINT} | {axis: ends[0], f"{axis}_to": ends[1]}
        columns |= {name: each.estimate[0] / scale, f"{name}_err": each.errors() / scale}
        table = pd.DataFrame(columns | _verdict(point, system, [each])).dropna(subset=[name, axis])
        tables.append(
            table.loc[: table.index[table[name] != 0].max()] if observable.density and table[name].any() else table
        )
    return pd.concat(tables, ignore_index=True)


def by_node(sums: pd.DataFrame, points: pd.DataFrame, system: System, name: str) -> pd.DataFrame:
    """A row for each point and node. A mean that never varied is uncertain by one look, unless the node is frozen."""
    network, tables = system.network, []
    graphs = {size: system.graph(size, 0) for size in points["size"].unique().tolist()}
    for point, found in _by_point(sums, points, system, [name]):
        each, graph, titles = found[name], graphs[point["size"]], found[name].observable.by_node
        frozen = np.tile(
            graph.agents.frozen if graph.agents and not system.society.present_shares else np.zeros(graph.nodes, bool),
            len(titles),
        )
        errors = np.where(each.still & ~frozen, 1 / np.maximum(each.seen, 1), each.estimate[1])
        columns = {key: point[key] for key in POINT}
        columns["node"] = network.names if isinstance(network, Fixed) else np.arange(graph.nodes)
        for title, values, error in zip(titles, np.split(each.estimate[0], len(titles)), np.split(errors, len(titles))):
            columns |= {title: values, f"{title}_err": error}
        table = pd.DataFrame(columns | {"degree": graph.links_heard} | _verdict(point, system, [each]))
        _flag_nodes(table, point, np.asarray(each.drifts().reshape(len(titles), -1).any(axis=0)))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _flag_nodes(table: pd.DataFrame, point: dict[str, Any], drifting: np.ndarray) -> None:
    """Where the point is sound, single nodes may still be slow. A node forgets its start in about its mean age."""
    waiting = quality.TIMES_PER_BURN_IN * table["mean_age"]
    problems = [
        ("capped", waiting > AGE_CAP, REMEDIES["capped"]),
        ("short", waiting > point["burn_in"], REMEDIES["old"]),
        ("drifting", drifting, quality.after_drift(point["burn_in"], point["sweeps"])),
    ]
    for flag, applies, remedy in problems:
        table.loc[applies & (table["flag"] == "ok"), ["flag", "remedy"]] = flag, remedy
