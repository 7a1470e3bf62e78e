"""`nmmv phase-diagram`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.rows import ESTIMATORS
from gpu_nmmv.analysis.scaling import EXPONENTS
from gpu_nmmv.analysis.slow_agents import relaxation_times
from gpu_nmmv.analysis.universality import AUTOMATIC, declaration
from gpu_nmmv.api.common.members import Work, do, without_folder
from gpu_nmmv.api.common.method import facts, sentence
from gpu_nmmv.api.common.options import make_control, prepare_rule, resolve_system
from gpu_nmmv.api.common.reading import Reading, check_declarable, table_of, tell_tricritical, warn_of_flags
from gpu_nmmv.errors import InputError, check_keywords, choice, place, positive
from gpu_nmmv.execute.control import GRACE, Control
from gpu_nmmv.execute.executors import Command
from gpu_nmmv.execute.orders import Run, elsewhere
from gpu_nmmv.log import log
from gpu_nmmv.model.integers import check_resolved
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.budget import BudgetSpent, calls_within
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.networks.resolve import check_fits
from gpu_nmmv.networks.varying import Vary, reusable, variants
from gpu_nmmv.plan.system import System
from gpu_nmmv.search.brackets import spread, whole_range
from gpu_nmmv.search.display import Display
from gpu_nmmv.search.interface import MOST_SWEEPS
from gpu_nmmv.search.judging import worth_processes
from gpu_nmmv.search.plane import MOST_POINTS, with_map
from gpu_nmmv.search.rounds import OUT_OF_TIME, run_search, with_search
from gpu_nmmv.search.rungs import TIMES_PLANNED
from gpu_nmmv.search.sizes import first_size
from gpu_nmmv.settings import Duration, Options, Values, with_help_on
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.store.opening import stored_or_new

MOST_HUNTS = 10**4

TRIED = 8
"""Values of the noise at which a rule is checked before a search."""


@with_help_on(Options)
def phase_diagram(
    network: Any = None,
    *,
    beta: Values | None = None,
    out: PathLike | None = None,
    tolerance: float = 0.002,
    map: Values | None = None,
    budget: Duration | None = None,
    estimator: str = "limit",
    exponents: float | None = None,
    universality: str | None = None,
    vary: Vary = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Find f_c for each β until its error is within `tolerance`, or the time `budget` is spent.

    With no size, it chooses sizes until the total error at infinite size meets the tolerance: by the equation of
    state where the class is mean field, and otherwise by a ladder of sizes. With sizes, the tolerance is for their
    plain crossing, and with one given graph for the peak of its susceptibility.
    With `map`, it also measures |m| at each β and these values of the noise. `results` lists those points, and `plot`
    draws them with the boundary. The map stays in the folder, and other values are added to it.
    With `exponents`, it also goes on until that is the most error of 1/ν, and the table has the three exponents.
    `universality` declares the class: mean-field, ising-2d, ising-3d, unknown or auto. Both stay as last given.
    A discontinuous transition gets the ends of its coexistence, `f_low` and `f_high`. A row is `ok` only if the
    evidence supports every claim behind it, and the search goes on for an open one.
    Returns the table of `critical`, with an `outcome`. Called again, it carries on, also to another tolerance.
    Other keywords are those of `scan`, but runs start ordered, and draw pairwise unless sizes are given.
    The budget holds for the whole call, apart from compiling and one call of a `network` function.
    The members of a study run side by side, and share the budget evenly.
    """
    check_keywords(options, Options)
    control = make_control(options, "budget", budget)
    estimator, declared = choice("estimator", estimator, ESTIMATORS), declaration(universality)
    aims: dict[str, Any] = {"tolerance": positive("tolerance", tolerance)}
    aims |= {} if exponents is None else {"exponents": positive("exponents", exponents)}
    aims |= {"universality": declared} if declared else {}
    sized = options.get("size") is not None or options.get("side") is not None
    members = variants({"network": network, "beta": beta, **options}, vary)
    map, unfinished_maps = reusable(map), []
    display = Display(control, len(members))

    def prepare_in_time(path: Path, **of_member: Any) -> Work:
        try:
            with calls_within(control.share_spent):
                return prepare(path, **of_member)
        except BudgetSpent:
            raise InputError("the budget is spent before your function has given its first graphs: raise it") from None

    def prepare(path: Path, network: Any, beta: Values | None, **of_member: Any) -> Work:
        draws = "independent" if sized else "pairwise"
        system, sizes, betas = resolve_system(network, beta, path, cast(Options, of_member), "ordered", draws=draws)
        if len(betas) > MOST_HUNTS:
            raise InputError(f"too big: {len(betas):,} values of beta, and a phase diagram takes {MOST_HUNTS:,}")
        if len(sizes) == 1 and not isinstance(system.network, Fixed):
            raise InputError("a Binder crossing needs two or more sizes: give more, or none to have them chosen")
        if exponents is not None and isinstance(system.network, Fixed):
            raise InputError("one fixed graph has no finite-size exponents: they need a family of sizes")
        check_declarable(system.network, declared or AUTOMATIC)
        system = _for_a_search(system)
        some = sizes or [first_size(system.network)]
        prepare_rule(system, some, spread(system.rule.axis, whole_range(system, some[0]), TRIED))
        _check_agents_settle(system, some[0], betas)
        map_noise = () if map is None else _map_noise(system, map, some, len(betas))
        if sizes and control.scheduler is None:
            check_fits(system.network, sizes[-1], 300 * sizes[-1])

        def plan() -> Manifest:
            return with_map(with_search(stored_or_new(path, system), path, sizes, betas, aims), map_noise)

        def carry_out(command: Command, own: Control) -> Run[pd.DataFrame]:
            folder = yield from run_search(path, plan, command, own, display)
            manifest = folder.manifest
            if manifest.mapping:
                unfinished_maps.append(path)
            find = partial(_found, path, estimator, own.final_deadline + GRACE)
            if not manifest.settled_blocks:
                table = table_of([], manifest, own.final_deadline + GRACE)
            elif len(members) > 1 and worth_processes(command.processes, system, len(betas)):
                table = (yield from elsewhere(command.processes, [find]))[0]
            else:
                table = find()
            own.reserved.pop(folder.path, None)
            return table

        plan()  # refuses a conflict before anything is written
        return Work(plan, carry_out)

    def run_in(path: Path) -> pd.DataFrame:
        with display:
            table = do(prepare_in_time, path, members, control)
        if (table["outcome"] == OUT_OF_TIME).any():
            log.warning("The budget is spent before every beta is done. The same command carries on.")
        elif unfinished_maps:
            log.warning("The budget is spent before the map is done. The same command carries on.")
        return tell_tricritical(table)

    return without_folder(run_in) if out is None else run_in(place("out", out))


def _map_noise(system: System, given: Values, sizes: Sequence[int], betas: int) -> tuple[float, ...]:
    noise = parse_values("map", given, 0, system.rule.noise.most, most=MOST_POINTS // betas)
    if len(noise) < 2:
        raise InputError("a map needs two or more values of the noise: write low:high:count, as in --map 0.2:0.49:30")
    check_resolved("map", np.minimum(noise, 1))
    prepare_rule(system, sizes, noise)
    return noise


def _for_a_search(system: System) -> System:
    society, network = system.society, system.network
    if society.named and not isinstance(network, Fixed):
        raise InputError("agents by name would be another share at each size: give shares, or one graph")
    if (society.traits["activity"] == 0).any():
        raise InputError("agents of the activity 0 would keep the search's own start, and act as a field: use zealots")
    if not society.feels_noise:
        raise InputError("every agent has a noise of its own, so there is no critical value of the run's to find")
    society.check(first_size(network) if not network.sizes else network.sizes[0])
    return replace(system, society=replace(society, exact_on_average=True))


def _check_agents_settle(system: System, size: int, betas: Sequence[float]) -> None:
    """Refuse agents that are too slow for any run of a search, at every noise that it might try."""
    noise = np.array(spread(system.rule.axis, whole_range(system, size), TRIED))
    for beta in {betas[0], betas[-1]}:
        sweeps = relaxation_times(system, size, np.full(len(noise), beta), noise, np.zeros(len(noise))).min()
        if TIMES_PLANNED * sweeps > MOST_SWEEPS:
            raise InputError(
                f"some agents take about {sweeps:.0e} sweeps to forget their start, and no run of a search is long"
                " enough for that: raise their activity or their lowest activation, or make them zealots"
            )


def _found(path: Path, estimator: str, deadline: float) -> pd.DataFrame:
    reading = Reading(path, known_partial=True, deadline=deadline)
    table = reading.critical(estimator)
    log.info("%s", sentence(facts(reading, table)))
    if reading.aim and reading.aim.exponents:
        _add_exponents(table, reading.exponents)
    return warn_of_flags(table, "values of f_c")


def _add_exponents(table: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """Beside f_c, with their flag where it has none."""
    fitted = table[["beta"]].merge(fitted, how="left")
    for column, name in enumerate([*(name + suffix for name in EXPONENTS for suffix in ("", "_err")), "length"]):
        table.insert(3 + column, name, fitted[name])
    sound = (table["flag"] == "ok") & (fitted["flag"].fillna("ok") != "ok")
    table.loc[sound, ["flag", "note"]] = fitted.loc[sound, ["flag", "note"]]
