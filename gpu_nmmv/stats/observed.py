"""The tables of the observables, with flags where a value may be wrong beyond its error."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.engine.observables.schedule import waiting_times
from gpu_nmmv.engine.observables.view import Observable
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.fixed_point import changes_past_cap
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.runs.plan.age_cap import last_exact_sweep
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats import age_cap, quality, rare
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.stats.spreading import branching_finder
from gpu_nmmv.stats.sums import Sums, by_point

Problem = tuple[str, str, Any]
"""A flag, its remedy, and whether it applies: to all rows, or to each."""

SMALL_GRAPH, ORDERS_ON_SMALL_GRAPH = 64, 16
"""Among fewer nodes, a few early steps decide a run in time. If repeats average all else away, what remains is too
skewed for the scatter of fewer realizations: with eight, misses of over ten errors occur."""

DOMAINS_ACROSS = 8
"""A side must be so many domain lengths. Correlations reach about four times as far, and then meet around the box."""

FLAT = 1e-3
"""If nu changes by less than this share of itself past the burn-in, older ages matter to nothing but themselves."""

REMEDIES = {
    "unfinished": "the time is only of those replicas that got there: use more --sweeps, unless the others are stuck",
    "partial": "too few realizations have got this far: `nmmv resume` carries on",
    "old": "this node flips so seldom that it may remember its start: use more --burn-in, unless it can never flip",
    "eventless": "no look saw an event: use more --sweeps with a smaller --observe-every, or more nodes or replicas",
    "rare": "it rests on events too rare to have been seen often, so its error is that of one: use more --sweeps with a"
    " smaller --observe-every, or more nodes or replicas",
    "no-scatter": "your observable was the same in all realizations, so its error of 0 holds only if it cannot differ:"
    " else use more --realizations",
    "constant": "it was the same at every measurement, so nothing shows how much it can vary: unless it is constant,"
    " use more --sweeps with a smaller --observe-every",
    "few-events": "it was the same in all but a few realizations, so it rests on too few events for an error: use more"
    " --sweeps with a smaller --observe-every, or more replicas",
    "undefined": "it was not a finite number at some measurement, so it has no average",
    "finite-size": f"the domain length is over 1/{DOMAINS_ACROSS} of the side, so the box limits the domains: use"
    " a larger --side, or earlier times",
}


def _still_changes(activation: Activation, beta: float, age: int) -> bool:
    nu = activation.at_age(np.geomspace(age + 1, age + AGE_CAP), beta)
    return bool(np.ptp(nu) > FLAT * nu.max() or not nu[-1])


def with_verdict(problems: list[Problem], rows: int) -> dict[str, list[str]]:
    """For each row, the first flag that applies, and the remedies of all."""
    flags, remedies = ["ok"] * rows, [""] * rows
    for flag, remedy, applies in problems:
        for row in np.flatnonzero(np.broadcast_to(applies, rows)).tolist():
            flags[row] = flag if flags[row] == "ok" else flags[row]
            if remedy not in remedies[row]:
                remedies[row] += f"; {remedy}" if remedies[row] else remedy
    return {"flag": flags, "remedy": remedies}


def flags_in_time(point: dict[str, Any], system: System, found: list[Sums]) -> list[Problem]:
    """What can be wrong with a value at one time. Each problem applies or not at each of the run's times."""
    observing = system.observing
    always = np.ones(len(observing.times) or 1, bool)
    orders = found[0].realizations
    passed_off = 0 < found[0].agents < SMALL_GRAPH and point["replicas"] > orders
    enough = ORDERS_ON_SMALL_GRAPH if passed_off else ENOUGH_REALIZATIONS
    problems = [(quality.FEW_ORDERS, quality.MORE_ORDERS, always & (orders < enough))]
    for each in found:
        if each.observable.timed:  # in an interrupted run, only some realizations may have got to a time
            arrived = np.count_nonzero(each.sums[0, 1, :, :: len(each.places)], axis=0)
            problems.append((quality.FEW_ORDERS, REMEDIES["partial"], (arrived > 0) & (arrived < min(enough, orders))))
        if each.agents and each.observable.of_user and each.observable.single and each.observable.timed:
            problems.append(("no-scatter", REMEDIES["no-scatter"], each.still & (np.array(observing.times) > 0)))
        if each.observable.on_lattice and each.observable.derive and observing.box:
            reached = (
                np.array(observing.times) <= point["burn_in"] + point["sweeps"] if each.observable.timed else always
            )
            fits = each.estimate[0] <= observing.box.side(point["size"]) / DOMAINS_ACROSS
            problems.append(("finite-size", REMEDIES["finite-size"], reached & ~fits))
    return problems


def _last_consensus(point: dict[str, Any], consensus: Sums) -> float:
    """Return a sweep by which all replicas had agreed for good: the largest sum of one realization's times."""
    if consensus.estimate[0][-1] > 0:
        return np.inf
    mean_steps = consensus.sums[0, 0, :, 0]
    return float(mean_steps.max() / point["size"] * point["replicas"] / point["realizations"])


def capped(point: dict[str, Any], system: System, found: list[Sums], sweeps: Any = None) -> Any:
    """Return whether the cap on ages can have changed any of the observables: at each of some `sweeps`, or at all."""
    if point["oldest"] < AGE_CAP:
        return np.zeros(np.shape(sweeps), bool)
    changes_flips = changes_past_cap(system.activation, point["beta"])
    if any(sums.observable.outcomes and _last_consensus(point, sums) <= last_exact_sweep(system) for sums in found):
        changes_flips = False
    affected = [sums.observable for sums in found if changes_flips or sums.observable.of_ages]
    if sweeps is None or not all(observable.timed for observable in affected):
        return np.full(np.shape(sweeps), bool(affected))
    return bool(affected) & (np.asarray(sweeps) > last_exact_sweep(system))


def _stationary_flags(point: dict[str, Any], system: System, found: list[Sums]) -> list[Problem]:
    of_ages = any(each.observable.of_ages for each in found)
    problems = [(point["flag"], point["remedy"], point["flag"] != "ok")]
    if of_ages or _still_changes(system.activation, point["beta"], point["burn_in"]):
        problems += [("short", remedy, True) for remedy in quality.ages_unsettled(point)]
    drifting = any(each.drifts().any() for each in found if not each.observable.by_node)
    return [
        *problems,
        ("drifting", quality.after_drift(point["burn_in"], point["sweeps"]), drifting),
        ("short", REMEDIES["eventless"], any(each.eventless for each in found)),
        ("rare-events", REMEDIES["rare"], any(each.rests_on_rare_events and not each.eventless for each in found)),
        *_flags_of_averages([sums for sums in found if sums.observable.averaged]),
    ]


def _flags_of_averages(averages: list[Sums]) -> list[Problem]:
    """Return the ways in which the scatter between realizations can fail as the error of a time average."""
    with_scatter = [sums for sums in averages if sums.realizations > 1]
    is_undefined = any(not np.isfinite(sums.sums).all() for sums in averages)
    return [
        ("undefined", REMEDIES["undefined"], is_undefined),
        ("no-scatter", REMEDIES["constant"], any(sums.still.all() for sums in with_scatter)),
        ("rare-events", REMEDIES["few-events"], any(sums.varies_in_few for sums in with_scatter)),
    ]


def _verdict(
    point: dict[str, Any], system: System, found: list[Sums], sweeps: Any = None, risks: rare.Risks | None = None
) -> dict[str, Any]:
    """Whether the cap has cut the values, and the flag with its remedy: for each of some `sweeps`, or one for all."""
    stationary, columns = [each for each in found if each.observable.stationary], {}
    is_capped = capped(point, system, found, sweeps)
    if any(each.observable.of_ages for each in found):
        columns["age_capped"] = is_capped
    unfinished = any(each.estimate[0][-1] > 0 for each in found if each.observable.outcomes)
    problems = [(quality.CAPPED, age_cap.REMEDY, is_capped), ("unfinished", REMEDIES["unfinished"], unfinished)]
    problems += _stationary_flags(point, system, stationary) if stationary else []
    for flag, remedy, applies in flags_in_time(point, system, found):
        problems.append((flag, remedy, applies if sweeps is not None else applies.any()))
    if risks and any(map(risks.undetermined, found)):
        problems.append((rare.RARE_OUTCOMES, rare.REMEDY, True))
    if sweeps is None:
        return columns | {key: values[0] for key, values in with_verdict(problems, 1).items()}
    return columns | with_verdict(problems, len(sweeps))


def in_time(sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str]) -> pd.DataFrame:
    """A row for each point and sweep. A stationary number stands in each row of its point."""
    observing, tables = system.observing, []
    timed = any(observing.observable(name).timed for name in names)
    times, branching_of = observing.times if timed else [np.nan], branching_finder(system)
    for point, found in by_point(sums, points, system, names):
        risks = rare.Risks(system, point, branching_of(point))
        columns = {name: point[name] for name in POINT} | {"sweep": times}
        for name, each in found.items():
            begins = max(waiting_times((name,)), default=0)  # its value is certain then
            exact = each.observable.timed and np.equal(times, begins)
            values, errors = each.estimate[0], risks.errors(name, each, exact)
            titles = each.observable.outcomes or [observing.columns[name]]
            for title, value, error in zip(titles, np.split(values, len(titles)), np.split(errors, len(titles))):
                columns[title], columns[f"{title}_err"] = value, error
        columns |= _verdict(point, system, list(found.values()), times if timed else None, risks)
        tables.append({title: np.broadcast_to(values, len(times)) for title, values in columns.items()})
    return pd.DataFrame({title: np.concatenate([table[title] for table in tables]) for title in tables[0]})


def by_place(sums: pd.DataFrame, points: pd.DataFrame, system: System, name: str) -> pd.DataFrame:
    """Of an array: a row for each point and place, such as the distance, and for each sweep unless it is averaged."""
    observing, tables = system.observing, []
    observable, title = observing.observable(name), observing.columns[name]
    assert observable.along
    times, branching_of = observing.times if observable.timed else None, branching_finder(system)
    for point, found in by_point(sums, points, system, [name]):
        each, risks = found[name], rare.Risks(system, point, branching_of(point))
        axes = _axes(system, name, point["size"])
        columns = {key: point[key] for key in POINT} | axes
        exact = (axes.get("sweep", np.nan) == 0) | (axes[observable.along.name] == 0)
        columns |= {title: each.estimate[0], f"{title}_err": risks.errors(name, each, exact=exact)}
        for key, values in _verdict(point, system, [each], times, risks).items():
            columns[key] = np.repeat(np.broadcast_to(values, len(times or [0])), len(each.places))
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _axes(system: System, name: str, size: int) -> dict[str, np.ndarray]:
    """Return the columns that say where each of an observable's values belongs: its sweep, place, class or node."""
    observing, network = system.observing, system.network
    observable = observing.observable(name)
    if observable.by_node:
        return {"node": network.names if isinstance(network, FixedNetwork) else np.arange(size)}
    if observable.classes:
        edges, axis = observable.classes.edges(size), observable.classes.name
        ends = np.array([edges[:-1], edges[1:] - 1])
        if axis == "m":  # the classes count the up spins of those who are not zealots
            free = system.society.non_zealot_count(size)
            ends = np.where(ends[0] <= free, 2 * np.minimum(ends, free) / free - 1, np.nan)
        return {axis: ends[0], f"{axis}_to": ends[1]}
    if observable.single or not observable.along:
        return {"sweep": np.array(observing.times)} if observable.timed else {}
    places = observing.places(name, size)
    if not observable.timed:
        return {observable.along.name: places}
    return {
        "sweep": np.repeat(observing.times, len(places)),
        observable.along.name: np.tile(places, len(observing.times)),
    }


def _class_widths(observable: Observable, size: int) -> Any:
    """Return what divides an observable's values: for a density the width of each class, and otherwise 1."""
    return np.diff(observable.classes.edges(size)) if observable.classes and observable.density else 1


def by_realization(sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str]) -> pd.DataFrame:
    """Return each realization's own values, with the flag of their mean. There are no errors."""
    observing, tables = system.observing, []
    for point, found in by_point(sums, points, system, names):
        axes = {key: values for name in names for key, values in _axes(system, name, point["size"]).items()}
        numbers = found[names[0]].numbers
        shape = len(numbers), max(map(len, axes.values()), default=1)
        columns: dict[str, Any] = {"realization": numbers[:, None]} | axes
        for name, of_observable in found.items():
            observable = of_observable.observable
            values = of_observable.of_each_realization / _class_widths(observable, point["size"])
            titles = observable.outcomes or observable.by_node or [observing.columns[name]]
            columns |= dict(zip(titles, np.split(values, len(titles), axis=1)))
        flat = {title: np.broadcast_to(values, shape).ravel() for title, values in columns.items()}
        verdict = _verdict(point, system, list(found.values()))
        tables.append(pd.DataFrame({key: point[key] for key in POINT} | flat | verdict).dropna(subset=list(axes)))
    return pd.concat(tables, ignore_index=True)


def by_class(sums: pd.DataFrame, points: pd.DataFrame, system: System, name: str) -> pd.DataFrame:
    """A row for each point and class, with its first and last value. Empty classes at the ends are left out."""
    observable, tables = system.observing.observable(name), []
    assert observable.classes
    for point, found in by_point(sums, points, system, [name]):
        each, axis, scale = found[name], observable.classes.name, _class_widths(observable, point["size"])
        columns = {key: point[key] for key in POINT} | _axes(system, name, point["size"])
        columns |= {name: each.estimate[0] / scale, f"{name}_err": each.errors() / scale}
        table = pd.DataFrame(columns | _verdict(point, system, [each])).dropna(subset=[name, axis])
        tables.append(
            table.loc[: table.index[table[name] != 0].max()] if observable.density and table[name].any() else table
        )
    return pd.concat(tables, ignore_index=True)


def by_node(sums: pd.DataFrame, points: pd.DataFrame, system: System, name: str) -> pd.DataFrame:
    """A row for each point and node. A mean that never varied is uncertain by one look, unless the node is frozen."""
    tables = []
    graphs = {size: system.graph(size, 0) for size in points["size"].unique().tolist()}
    for point, found in by_point(sums, points, system, [name]):
        each, graph, titles = found[name], graphs[point["size"]], found[name].observable.by_node
        frozen = np.tile(
            graph.agents.is_frozen
            if graph.agents and not system.society.present_shares
            else np.zeros(graph.nodes, bool),
            len(titles),
        )
        errors = np.where(each.still & ~frozen, 1 / np.maximum(each.seen, 1), each.estimate[1])
        columns = {key: point[key] for key in POINT} | _axes(system, name, point["size"])
        for title, values, error in zip(titles, np.split(each.estimate[0], len(titles)), np.split(errors, len(titles))):
            columns |= {title: values, f"{title}_err": error}
        table = pd.DataFrame(columns | {"degree": graph.in_neighbour_counts} | _verdict(point, system, [each]))
        _flag_nodes(table, point, np.asarray(each.drifts().reshape(len(titles), -1).any(axis=0)))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _flag_nodes(table: pd.DataFrame, point: dict[str, Any], drifting: np.ndarray) -> None:
    """Where the point is sound, single nodes may still be slow. A node forgets its start in about its mean age."""
    waiting = quality.TIMES_PER_BURN_IN * table["mean_age"]
    problems = [
        (quality.CAPPED, waiting > AGE_CAP, age_cap.REMEDY),
        ("short", waiting > point["burn_in"], REMEDIES["old"]),
        ("drifting", drifting, quality.after_drift(point["burn_in"], point["sweeps"])),
    ]
    for flag, applies, remedy in problems:
        table.loc[applies & (table["flag"] == "ok"), ["flag", "remedy"]] = flag, remedy
