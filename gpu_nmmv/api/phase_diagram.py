"""`nmmv phase-diagram`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import Work, carry_out_members
from gpu_nmmv.api.common.method import facts, sentence
from gpu_nmmv.api.common.options import Ensemble, make_control, prepare_rule, resolve_system
from gpu_nmmv.api.common.reading import Reading, check_declarable, table_of, tell_tricritical, warn_of_flags
from gpu_nmmv.api.location import RunLocation
from gpu_nmmv.criticality.search.judging import should_use_other_processes
from gpu_nmmv.criticality.search.magnetization_map import MAX_MAP_POINTS, with_map
from gpu_nmmv.criticality.search.manifest_entry import BUDGET_SPENT, with_search
from gpu_nmmv.criticality.search.planning.brackets import full_noise_bracket, noise_grid
from gpu_nmmv.criticality.search.planning.size_runs import PLANNED_LENGTH_IN_TAU
from gpu_nmmv.criticality.search.planning.sizes import first_size
from gpu_nmmv.criticality.search.rounds import run_search
from gpu_nmmv.criticality.search.stages.interface import MAX_SWEEPS
from gpu_nmmv.criticality.search.status_line import StatusLine
from gpu_nmmv.criticality.tables.critical_rows import ESTIMATORS
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS
from gpu_nmmv.criticality.universality import AUTOMATIC, checked_class_name
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError, checked_choice, checked_positive
from gpu_nmmv.log import log
from gpu_nmmv.model.fixed_point import check_resolved
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.families.budget import BudgetSpentError, limit_function_calls
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.networks.sizes import check_fits_in_memory
from gpu_nmmv.networks.varying import make_reusable
from gpu_nmmv.runs.execute.control import GRACE, Control
from gpu_nmmv.runs.execute.executors import Command
from gpu_nmmv.runs.execute.orders import Run, elsewhere
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.runs.store.opening import stored_or_new
from gpu_nmmv.settings import ExecutionOptions, Values, take_options
from gpu_nmmv.stats.slow_agents import relaxation_times

MOST_HUNTS = 10**4

TRIED = 8
"""Values of the noise at which a rule is checked before a search."""


@dataclass(frozen=True, kw_only=True)
class Search(Ensemble):
    """What a user asks of one search. The fields are the keywords of `Model.phase_diagram`, with their defaults."""

    default_start: ClassVar[str] = "ordered"

    tolerance: float = 0.002
    map: Values | None = None
    estimator: str = "limit"
    exponents: float | None = None
    universality: str | None = None

    @property
    def default_draws(self) -> str:
        """Pairwise draws are faster. On given sizes, the draws are those of a scan."""
        return "pairwise" if self.size is None and self.side is None else "independent"

    def targets(self) -> dict[str, Any]:
        """Return what the search is to reach, checked, as a manifest stores it."""
        targets: dict[str, Any] = {"tolerance": checked_positive("tolerance", self.tolerance)}
        if self.exponents is not None:
            targets["exponents"] = checked_positive("exponents", self.exponents)
        if declared := checked_class_name(self.universality):
            targets["universality"] = declared
        return targets


def search_into(location: RunLocation, model: ModelDefinition, **keywords: Any) -> pd.DataFrame:
    """Carry out a search for f_c, or a study of such searches, and return the table of f_c."""
    control = make_control(take_options(ExecutionOptions, keywords), "budget", keywords.pop("budget", None))
    vary = keywords.pop("vary", None)
    search = Search(model=model, **{name: make_reusable(value) for name, value in keywords.items()})
    checked_choice("estimator", search.estimator, ESTIMATORS)
    targets, members = search.targets(), search.members(vary)
    shared = _Shared(control, targets, StatusLine(control, len(members)))
    with location.folder(writing=True) as path, shared.display:
        table = carry_out_members(partial(_prepare_within_budget, shared), path, members, control)
    if (table["outcome"] == BUDGET_SPENT).any():
        log.warning("The budget is spent before every beta is done. The same command carries on.")
    elif shared.unfinished_maps:
        log.warning("The budget is spent before the map is done. The same command carries on.")
    return tell_tricritical(table)


@dataclass(frozen=True)
class _Shared:
    """What all searches of one command have in common."""

    control: Control
    targets: dict[str, Any]
    display: StatusLine
    unfinished_maps: list[Path] = field(default_factory=list)  # the folders whose maps ran out of time


@dataclass(frozen=True)
class _SearchWork(Work):
    """One search, checked."""

    system: System
    sizes: tuple[int, ...]  # empty if the search is to choose them
    betas: tuple[float, ...]
    map_noise: tuple[float, ...]
    estimator: str
    shared: _Shared

    def plan(self) -> Manifest:
        stored = stored_or_new(self.path, self.system)
        return with_map(with_search(stored, self.path, self.sizes, self.betas, self.shared.targets), self.map_noise)

    def carry_out(self, command: Command, control: Control) -> Run[pd.DataFrame]:
        folder = yield from run_search(self.path, self.plan, command, control, self.shared.display)
        manifest, deadline = folder.manifest, control.final_deadline + GRACE
        if manifest.mapping:
            self.shared.unfinished_maps.append(self.path)
        fit = partial(_found, self.path, self.estimator, deadline)
        if not manifest.settled_blocks:
            table = table_of([], manifest, deadline)
        elif command.runs > 1 and should_use_other_processes(command.processes, self.system, len(self.betas)):
            [table] = yield from elsewhere(command.processes, [fit])
        else:
            table = fit()
        control.reserved.pop(folder.path, None)
        return table


def _prepare_within_budget(shared: _Shared, path: Path, search: Search) -> _SearchWork:
    try:
        with limit_function_calls(shared.control.share_spent):
            return _prepare(shared, path, search)
    except BudgetSpentError:
        raise InputError("the budget is spent before your function has given its first graphs: raise it") from None


def _prepare(shared: _Shared, path: Path, search: Search) -> _SearchWork:
    """Check a search for the folder `path`, and write nothing."""
    system, sizes, betas = resolve_system(search, path)
    if len(betas) > MOST_HUNTS:
        raise InputError(f"too big: {len(betas):,} values of beta, and a phase diagram takes {MOST_HUNTS:,}")
    if len(sizes) == 1 and not isinstance(system.network, FixedNetwork):
        raise InputError("a Binder crossing needs two or more sizes: give more, or none to have them chosen")
    if search.exponents is not None and isinstance(system.network, FixedNetwork):
        raise InputError("one fixed graph has no finite-size exponents: they need a family of sizes")
    check_declarable(system.network, shared.targets.get("universality", AUTOMATIC))
    system = _for_a_search(system)
    known_sizes = sizes or [first_size(system.network)]
    prepare_rule(system, known_sizes, noise_grid(system.rule.axis, full_noise_bracket(system, known_sizes[0]), TRIED))
    _check_agents_settle(system, known_sizes[0], betas)
    map_noise = () if search.map is None else _map_noise(system, search.map, known_sizes, len(betas))
    if sizes and shared.control.scheduler is None:
        check_fits_in_memory(system.network, sizes[-1], 300 * sizes[-1])
    work = _SearchWork(path, search, system, sizes, betas, map_noise, search.estimator, shared)
    work.plan()  # refuses a conflict with the stored run before anything is written
    return work


def _map_noise(system: System, given: Values, sizes: Sequence[int], betas: int) -> tuple[float, ...]:
    noise = parse_values("map", given, 0, system.rule.noise.max_allowed, max_values=MAX_MAP_POINTS // betas)
    if len(noise) < 2:
        raise InputError("a map needs two or more values of the noise: write low:high:count, as in --map 0.2:0.49:30")
    check_resolved("map", np.minimum(noise, 1))
    prepare_rule(system, sizes, noise)
    return noise


def _for_a_search(system: System) -> System:
    society, network = system.society, system.network
    if society.named and not isinstance(network, FixedNetwork):
        raise InputError("agents by name would be another share at each size: give shares, or one graph")
    if (society.traits["activity"] == 0).any():
        raise InputError("agents of the activity 0 would keep the search's own start, and act as a field: use zealots")
    if not society.is_affected_by_noise:
        raise InputError("every agent has a noise of its own, so there is no critical value of the run's to find")
    society.check(first_size(network) if not network.sizes else network.sizes[0])
    return replace(system, society=replace(society, exact_on_average=True))


def _check_agents_settle(system: System, size: int, betas: Sequence[float]) -> None:
    """Refuse agents that are too slow for any run of a search, at every noise that it might try."""
    noise = np.array(noise_grid(system.rule.axis, full_noise_bracket(system, size), TRIED))
    for beta in {betas[0], betas[-1]}:
        sweeps = relaxation_times(system, size, np.full(len(noise), beta), noise, np.zeros(len(noise))).min()
        if PLANNED_LENGTH_IN_TAU * sweeps > MAX_SWEEPS:
            raise InputError(
                f"some agents take about {sweeps:.0e} sweeps to forget their start, and no run of a search is long"
                " enough for that: raise their activity or their lowest activation, or make them zealots"
            )


def _found(path: Path, estimator: str, deadline: float) -> pd.DataFrame:
    reading = Reading(path, known_partial=True, deadline=deadline)
    table = reading.critical(estimator)
    log.info("%s", sentence(facts(reading, table)))
    if reading.aim and reading.aim.exponent_tolerance:
        _add_exponents(table, reading.exponents)
    return warn_of_flags(table, "values of f_c")


def _add_exponents(table: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """Beside f_c, with their flag where it has none."""
    fitted = table[["beta"]].merge(fitted, how="left")
    for column, name in enumerate([*(name + suffix for name in EXPONENT_COLUMNS for suffix in ("", "_err")), "length"]):
        table.insert(3 + column, name, fitted[name])
    sound = (table["flag"] == "ok") & (fitted["flag"].fillna("ok") != "ok")
    table.loc[sound, ["flag", "note"]] = fitted.loc[sound, ["flag", "note"]]
