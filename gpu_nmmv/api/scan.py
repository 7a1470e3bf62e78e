"""`nmmv scan`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import Work, do, without_folder
from gpu_nmmv.api.common.options import check_sizes, make_control, need_sizes, prepare_rule, resolve_system
from gpu_nmmv.api.common.scanning import advise, choices_of, chosen, costs, run_scan, terms, where_to_look
from gpu_nmmv.api.status import status_of
from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError, check_keywords, choice, integer, listed, place, switch
from gpu_nmmv.execute.control import Control
from gpu_nmmv.execute.executors import Command
from gpu_nmmv.execute.orders import Run
from gpu_nmmv.log import each_once, log, speaking_of, without_progress
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.integers import check_resolved
from gpu_nmmv.model.own import tabulate
from gpu_nmmv.model.stream import PAIR_IDS
from gpu_nmmv.model.values import MOST_VALUES, parse_values
from gpu_nmmv.networks.resolve import resolve_sizes
from gpu_nmmv.networks.varying import Vary, picked, reusable, variants
from gpu_nmmv.observe.choosing import make_observing
from gpu_nmmv.plan.age_cap import check_age_cap
from gpu_nmmv.plan.blocks import make_clock
from gpu_nmmv.plan.grids import Grid
from gpu_nmmv.plan.system import System
from gpu_nmmv.settings import Duration, Options, Values, with_help_on
from gpu_nmmv.store.folder import Folder, PathLike
from gpu_nmmv.store.manifest import Manifest, stored_observing
from gpu_nmmv.store.opening import stored_or_new, with_grids

MOST_AGES = 2**20
"""A user's activation is tried up to this age, to see whether it changes past the cap."""


@with_help_on(Options)
def scan(
    network: Any = None,
    *,
    beta: Values | None = None,
    noise: Values,
    out: PathLike | None = None,
    realizations: int = 8,
    repeats: int = 1,
    burn_in: int = 2000,
    sweeps: int = 10000,
    bin_sweeps: int | None = None,
    record: str | Iterable[str] = (),
    extend: Iterable[Mapping[str, Any]] = (),
    vary: Vary = None,
    members: Iterable[Mapping[str, Any]] | None = None,
    observe: Any = (),
    observe_at: Values | None = None,
    observe_every: int | None = None,
    snapshots_at: Values | None = None,
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Simulate every β × noise × size × realization × repeat into the folder `out`, and return its `status`.

    `network` is a specification such as "rr:k=20", a path, a graph, a matrix, a table of edges, a list of
    those, or a function network(size, seed) that returns one.
    Each keyword is the flag of `nmmv scan` with that name; `activation` may also be a function nu(age)
    or nu(age, beta), `rule` a function rule(spin, degree, opposed, noise), and
    `scheduler` a Dask Client. `extend` lists further grids, each by the size, beta,
    noise, realizations or repeats in which it differs. Called again, `scan` resumes or extends the run.
    `vary` maps settings to their values. `members` picks among their combinations, each by its labels and by the
    grid, length or times of observing in which it differs. `observe` may list functions of (graph, spins, ages),
    which return a number or an array. `start` may be "adopters=5" or "hubs=0.01", as for a cascade.
    Without `out`, it returns the table of `results`, which other functions take in place of a folder.
    With `dry_run`, it writes nothing and returns what the scan would cost.
    """
    check_keywords(options, Options)
    control, dry_run = make_control(options, "max_time", max_time), switch("dry_run", dry_run)
    choices = {"shard": [0, 1]} | choices_of(shard, keep_state)
    record, observe, snapshots_at = reusable(record), reusable(observe), reusable(snapshots_at)
    per_member: dict[str, Any] = {"beta": beta, "noise": noise, "realizations": realizations, "repeats": repeats}
    per_member |= {"sweeps": sweeps, "bin_sweeps": bin_sweeps, "extend": _tables("extend", extend)}
    per_member |= {"observe_at": observe_at, "observe_every": observe_every}

    def prepare(path: Path, network: Any, **given: Any) -> Work:
        asked = {name: given.pop(name) for name in per_member}
        clock = make_clock(burn_in, asked["sweeps"], asked["bin_sweeps"])
        system, sizes, betas = resolve_system(network, asked["beta"], path, cast(Options, given), "random", record)
        need_sizes(system, sizes)
        first = {name: asked[name] for name in ("noise", "realizations", "repeats")} | {"size": sizes, "beta": betas}
        first["noise"] = reusable(first["noise"])
        grids = [_grid(system, first | more) for more in [{}, *_tables("extend", asked["extend"])]]
        watched = observe, asked["observe_at"], asked["observe_every"], snapshots_at
        system = _observing(system, path, watched, clock, grids)
        # A run that already has this length may always be finished. Its rows are flagged instead.
        if clock.end > AGE_CAP and clock.end not in stored_or_new(path, system).ends:
            uncapped = _past_cap(system.activation, given.get("activation"), betas, asked["beta"] is not None, clock)
            for grid in grids:
                check_age_cap(system, uncapped, grid, clock.end)

        def plan() -> Manifest:
            stored = stored_or_new(path, system)
            return chosen(with_grids(stored, path, grids, clock, asked["bin_sweeps"] is not None), choices)

        def carry_out(command: Command, own: Control) -> Run[pd.DataFrame]:
            for grid in grids:
                log.info("Grid: %s.", grid.describe())
            with speaking_of(""):
                advise(planned := plan(), grids, dry_run)
            if dry_run:
                return costs(Folder(path, planned), own, grids, clock.sweeps, command.runs)
            folder = yield from run_scan(path, plan, command, own, grids, clock.sweeps)
            if planned.in_time and out is not None:
                with speaking_of(""):
                    log.info("This is a run in time: %s.", where_to_look(system))
            return status_of(folder)

        if vary is not None:
            terms(path, plan(), grids, clock.sweeps, here=control.scheduler is None)
        return Work(plan, carry_out)

    def run_in(path: Path) -> pd.DataFrame:
        every = variants({"network": network, **per_member, **options}, vary)
        wanted = every if members is None else picked(every, _tables("members", members), per_member)
        with each_once():
            table = do(prepare, path, wanted, control, dry_run)
        if out is not None or dry_run:
            return table
        from gpu_nmmv.api.results import results

        with without_progress(not control.progress):
            return results(path)

    if out is None:
        choices["keep_state"] = False
    return without_folder(run_in) if out is None else run_in(place("out", out))


def _tables(name: str, given: Any) -> list[dict[str, Any]]:
    tables = listed(name, given)
    if not all(isinstance(each, Mapping) for each in tables):
        raise InputError(f"{name} must be a list of dictionaries, not {given!r}")
    return [{key: reusable(value) for key, value in each.items()} for each in tables]


def _past_cap(
    activation: Activation, function: Any, betas: tuple[float, ...], beta_given: bool, clock: Clock
) -> Activation:
    """Return a user's activation with tables for the ages of the whole run, if it is defined there."""
    if callable(function):
        with suppress(InputError):
            return replace(activation, tables=tabulate(function, betas, beta_given, min(clock.end + 2, MOST_AGES)))
    return activation


def _observing(system: System, path: Path, asked: tuple[Any, Any, Any, Any], clock: Clock, grids: list[Grid]) -> System:
    graph_of = partial(system.graph, realization=0)
    sizes = [size for grid in grids for size in grid.size]
    observing = make_observing(*asked, clock, stored_observing(path), system.network, graph_of, sizes)
    if "m_fluctuations" in observing.built_in and not all(system.starting_m(size) for size in sizes):
        raise InputError("m_fluctuations are relative to the mean of m, so they need a start such as --start ordered")
    if "entropy_production" in observing.names:
        if not system.activation.constant:
            raise InputError("entropy_production is defined for the standard model only: no flip undoes an age")
        for grid in grids:
            _check_reversible(system, grid)
    if "by_node" in observing.built_in and system.network.random:
        raise InputError(
            f"by_node needs one graph, and {system.network.label} has another in each realization: export one"
        )
    if "consensus_time" in observing.names:
        if np.nan_to_num(system.society.traits["noise"]).any() or system.society.traits["contrarian"].any():
            raise InputError("consensus_time does not apply with contrarians or noisy agents: no consensus lasts")
        if any(any(grid.noise) for grid in grids):
            raise InputError("consensus_time needs --noise 0: with noise, no consensus lasts")
        degree = system.network.degrees(grids[0].size[0]).typical
        if system.rule.ends([degree], 0)[:, :, 0].any(axis=0).all():
            raise InputError(f"consensus_time does not apply to {system.rule}, under which no consensus lasts")
    return replace(system, observing=observing)


def _check_reversible(system: System, grid: Grid) -> None:
    degrees, traits = system.network.degrees(grid.size[0]), system.society.traits
    degree, classes = degrees.typical, np.flatnonzero(system.society.counts(grid.size[0]))
    for noise in grid.noise[0], grid.noise[-1]:
        ends = traits.ends(system.rule, classes, np.full(len(classes), degree), noise, degrees.unit)
        down, up = ends[1].reshape(2, len(classes), -1) > 0
        if (down != up[:, ::-1]).any():
            raise InputError(
                f"entropy_production is infinite at a noise of {noise:g}, where some flips cannot be undone"
            )


def _grid(system: System, axes: dict[str, Any]) -> Grid:
    for name in axes:
        choice("key in extend", name, Grid.__annotations__)
    sizes, betas = resolve_sizes(system.network, axes["size"], None), parse_values("beta", axes["beta"])
    noise = parse_values(
        "noise", axes["noise"], 0, system.rule.noise.most, most=MOST_VALUES // (len(sizes) * len(betas))
    )
    check_resolved("noise", np.minimum(noise, 1))
    prepare_rule(system, sizes, noise)
    for size in sizes:
        check_sizes(system, (size,))
    if system.activation.tables and set(betas) - system.activation.tables.keys():
        raise InputError("with your own activation, give every beta in the scan itself and not in extend")
    grid = Grid(sizes, betas, noise, *(integer(name, axes[name], 1, 2**31) for name in ("realizations", "repeats")))
    if system.draws == "pairwise" and grid.repeats > PAIR_IDS:
        raise InputError(f"pairwise draws tell {PAIR_IDS:,} repeats apart: use more realizations, or independent draws")
    return grid
