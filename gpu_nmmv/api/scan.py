"""`nmmv scan`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import Work, carry_out_members
from gpu_nmmv.api.common.options import Ensemble, check_sizes, make_control, need_sizes, prepare_rule, resolve_system
from gpu_nmmv.api.common.scanning import advise, choices_of, chosen, costs, run_scan, terms, where_to_look
from gpu_nmmv.api.location import RunLocation, StoredRun, TemporaryRun
from gpu_nmmv.api.status import status_of
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.observables.choosing import ObservingRequest, make_observing
from gpu_nmmv.engine.observables.schedule import AVERAGE
from gpu_nmmv.errors import InputError, checked_choice, checked_integer, checked_list
from gpu_nmmv.log import log, message_prefix, without_repeated_messages
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.custom_activation import tabulate_activation
from gpu_nmmv.model.fixed_point import check_resolved
from gpu_nmmv.model.stream import PAIR_IDS
from gpu_nmmv.model.values import MAX_VALUES, parse_values
from gpu_nmmv.networks.sizes import resolve_sizes
from gpu_nmmv.networks.varying import make_reusable
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import Command
from gpu_nmmv.runs.execute.orders import Run
from gpu_nmmv.runs.plan.age_cap import check_age_cap
from gpu_nmmv.runs.plan.blocks import make_clock
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest, stored_observing
from gpu_nmmv.runs.store.opening import stored_or_new, with_grids
from gpu_nmmv.settings import ExecutionOptions, Values, take_options

MOST_AGES = 2**20
"""A user's activation is tried up to this age, to see whether it changes past the cap."""


PER_MEMBER = (
    "beta",
    "noise",
    "realizations",
    "repeats",
    "sweeps",
    "bin_sweeps",
    "extend",
    "observe_at",
    "observe_every",
)
"""The settings that a member of a study may have for itself, besides its size."""


@dataclass(frozen=True, kw_only=True)
class Scan(Ensemble):
    """What a user asks of one scan. The fields are the keywords of `Model.scan`, and these are their defaults."""

    noise: Values
    realizations: int = 8
    repeats: int = 1
    burn_in: int = 2000
    sweeps: int = 10000
    bin_sweeps: int | None = None
    extend: Iterable[Mapping[str, Any]] = ()
    record: str | Iterable[str] = ()
    observe: Any = ()
    average: Any = ()
    observe_at: Values | None = None
    observe_every: int | None = None
    snapshots_at: Values | None = None
    keep_state: bool | None = None
    shard: str | None = None


def scan_into(location: RunLocation, model: ModelDefinition, dry_run: bool, **keywords: Any) -> pd.DataFrame:
    """Carry out a scan, or a study of scans, and return its status. For a dry run, return its cost instead."""
    control = make_control(take_options(ExecutionOptions, keywords), "max_time", keywords.pop("max_time", None))
    vary, listing = keywords.pop("vary", None), keywords.pop("members", None)
    keywords["extend"] = _tables("extend", keywords.get("extend", ()))
    scan = Scan(model=model, **{name: make_reusable(value) for name, value in keywords.items()})
    choices = {"shard": [0, 1]} | choices_of(scan.shard, scan.keep_state)
    if isinstance(location, TemporaryRun):
        choices["keep_state"] = False  # only a scan into a folder can be given more sweeps
    shared = _Terms(control, choices, dry_run, is_study=vary is not None, is_stored=isinstance(location, StoredRun))
    members = scan.members(vary, None if listing is None else _tables("members", listing), PER_MEMBER)
    with location.folder(writing=True) as path, without_repeated_messages():
        return carry_out_members(partial(_prepare, shared), path, members, control, dry_run)


@dataclass(frozen=True)
class _Terms:
    """What all scans of one command have in common, and what changes none of their results."""

    control: Control
    choices: dict[str, Any]  # the shard, and whether to keep states, as a manifest remembers them
    dry_run: bool
    is_study: bool
    is_stored: bool


@dataclass(frozen=True)
class _ScanWork(Work):
    """One scan, checked."""

    system: System
    grids: list[Grid]
    clock: Clock
    has_given_bins: bool  # whether the user has named the length of a time bin
    terms: _Terms

    def plan(self) -> Manifest:
        stored = stored_or_new(self.path, self.system)
        return chosen(with_grids(stored, self.path, self.grids, self.clock, self.has_given_bins), self.terms.choices)

    def carry_out(self, command: Command, control: Control) -> Run[pd.DataFrame]:
        for grid in self.grids:
            log.info("Grid: %s.", grid.describe())
        with message_prefix(""):
            planned = self.plan()
            advise(planned, self.grids, self.terms.dry_run)
        if self.terms.dry_run:
            return costs(Folder(self.path, planned), control, self.grids, self.clock.sweeps, command.runs)
        folder = yield from run_scan(self.path, self.plan, command, control, self.grids, self.clock.sweeps)
        if planned.in_time and self.terms.is_stored:
            with message_prefix(""):
                log.info("This is a run in time: %s.", where_to_look(self.system))
        return status_of(folder)


def _prepare(command_terms: _Terms, path: Path, scan: Scan) -> _ScanWork:
    """Check a scan for the folder `path`, and write nothing."""
    clock = make_clock(scan.burn_in, scan.sweeps, scan.bin_sweeps)
    system, sizes, betas = resolve_system(scan, path, scan.record)
    need_sizes(system, sizes)
    axes = {
        "size": sizes,
        "beta": betas,
        "noise": scan.noise,
        "realizations": scan.realizations,
        "repeats": scan.repeats,
    }
    grids = [make_grid(system, axes | changes) for changes in [{}, *_tables("extend", scan.extend)]]
    system = _observing(system, path, scan, clock, grids)
    # A run that already has this length may always be finished. Its rows are flagged instead.
    if clock.end > AGE_CAP and clock.end not in stored_or_new(path, system).ends:
        uncapped = _past_cap(system.activation, scan.model.activation, betas, scan.beta is not None, clock)
        for grid in grids:
            check_age_cap(system, uncapped, grid, clock.end)
    work = _ScanWork(path, scan, system, grids, clock, scan.bin_sweeps is not None, command_terms)
    if command_terms.is_study:  # no member begins unless there is room for each
        terms(path, work.plan(), grids, clock.sweeps, here=command_terms.control.scheduler is None)
    return work


def _tables(name: str, given: Any) -> list[dict[str, Any]]:
    tables = checked_list(name, given)
    if not all(isinstance(each, Mapping) for each in tables):
        raise InputError(f"{name} must be a list of dictionaries, not {given!r}")
    return [{key: make_reusable(value) for key, value in each.items()} for each in tables]


def _past_cap(
    activation: Activation, function: Any, betas: tuple[float, ...], beta_given: bool, clock: Clock
) -> Activation:
    """Return a user's activation with tables for the ages of the whole run, if it is defined there."""
    if callable(function):
        with suppress(InputError):
            return replace(
                activation, tables=tabulate_activation(function, betas, beta_given, min(clock.end + 2, MOST_AGES))
            )
    return activation


def _observing(system: System, path: Path, scan: Scan, clock: Clock, grids: list[Grid]) -> System:
    graph_of = partial(system.graph, realization=0)
    sizes = [size for grid in grids for size in grid.size]
    request = ObservingRequest(scan.observe, scan.average, scan.observe_at, scan.observe_every, scan.snapshots_at)
    observing = make_observing(request, clock, stored_observing(path), system.network, graph_of, sizes)
    built_in = {name.removeprefix(AVERAGE) for name in observing.built_in}
    if "m_fluctuations" in built_in and not all(system.starting_m(size) for size in sizes):
        raise InputError("m_fluctuations are relative to the mean of m, so they need a start such as --start ordered")
    if "entropy_production" in built_in:
        if not system.activation.is_constant:
            raise InputError("entropy_production is defined for the standard model only: no flip undoes an age")
        for grid in grids:
            _check_reversible(system, grid)
    if "by_node" in built_in and system.network.random:
        raise InputError(
            f"by_node needs one graph, and {system.network.label} has another in each realization: export one"
        )
    if "consensus_time" in built_in:
        if np.nan_to_num(system.society.traits["noise"]).any() or system.society.traits["contrarian"].any():
            raise InputError("consensus_time does not apply with contrarians or noisy agents: no consensus lasts")
        if any(any(grid.noise) for grid in grids):
            raise InputError("consensus_time needs --noise 0: with noise, no consensus lasts")
        degree = system.network.degrees(grids[0].size[0]).typical_degree
        if system.rule.flip_probabilities([degree], 0)[:, :, 0].any(axis=0).all():
            raise InputError(f"consensus_time does not apply to {system.rule}, under which no consensus lasts")
    return replace(system, observing=observing)


def _check_reversible(system: System, grid: Grid) -> None:
    degrees, traits = system.network.degrees(grid.size[0]), system.society.traits
    degree, classes = degrees.typical_degree, np.flatnonzero(system.society.class_sizes(grid.size[0]))
    for noise in grid.noise[0], grid.noise[-1]:
        ends = traits.flip_probabilities(system.rule, classes, np.full(len(classes), degree), noise, degrees.unit)
        down, up = ends[1].reshape(2, len(classes), -1) > 0
        if (down != up[:, ::-1]).any():
            raise InputError(
                f"entropy_production is infinite at a noise of {noise:g}, where some flips cannot be undone"
            )


def make_grid(system: System, axes: dict[str, Any]) -> Grid:
    """Check the sizes, β, noise, realizations and repeats that a user has given, and return them as a grid."""
    for name in axes:
        checked_choice("key in extend", name, Grid.__annotations__)
    sizes, betas = resolve_sizes(system.network, axes["size"], None), parse_values("beta", axes["beta"])
    noise = parse_values(
        "noise", axes["noise"], 0, system.rule.noise.max_allowed, max_values=MAX_VALUES // (len(sizes) * len(betas))
    )
    check_resolved("noise", np.minimum(noise, 1))
    prepare_rule(system, sizes, noise)
    for size in sizes:
        check_sizes(system, (size,))
    if system.activation.tables and set(betas) - system.activation.tables.keys():
        raise InputError("with your own activation, give every beta in the scan itself and not in extend")
    grid = Grid(
        sizes, betas, noise, *(checked_integer(name, axes[name], 1, 2**31) for name in ("realizations", "repeats"))
    )
    if system.draws == "pairwise" and grid.repeats > PAIR_IDS:
        raise InputError(f"pairwise draws tell {PAIR_IDS:,} repeats apart: use more realizations, or independent draws")
    return grid
