"""What lets every public function take a study, or a run that has no folder."""

import io
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import pandas as pd

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.log import log
from gpu_nmmv.networks.families import parse_family
from gpu_nmmv.networks.varying import NAMES, Labels, Vary, changed, for_member, named, stacked, variants
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.store.manifest import Manifest, holds_run, read_manifest, refuse_differences
from gpu_nmmv.store.opening import opened
from gpu_nmmv.store.samples import NoMeasurements
from gpu_nmmv.store.study import add_members, check_study, member_folder, stored_members

Run: TypeAlias = PathLike | pd.DataFrame
"""A folder, or the table that a scan or a phase diagram without one returned."""

_held: dict[int, bytes] = {}
"""The zipped folder behind each such table, for as long as the table lives."""


@dataclass(frozen=True)
class Work:
    """A checked request for one run. `carry_out` is told how many runs still share the time, this one included."""

    plan: Callable[[], Manifest]
    carry_out: Callable[[int], pd.DataFrame]


def do(
    prepare: Callable[..., Work], out: Path, settings: dict[str, Any], vary: Vary, dry: bool = False
) -> pd.DataFrame:
    """One run, or a study whose members are all checked before any begins."""
    if not (members := variants(settings, vary))[0].labels:
        return prepare(out, **settings).carry_out(1)
    stored = check_study(out, members[0].labels)
    paths = [member_folder(out, each.labels) for each in members]
    works = [for_member(each.labels, partial(prepare, path, **each.settings)) for each, path in zip(members, paths)]
    if (begun := [labels for labels in stored if holds_run(member_folder(out, labels))]) and not any(
        map(holds_run, paths)
    ):
        _check_alike(out, begun[0], works[0].plan(), members[0].labels)
    if not dry:
        add_members(out, [each.labels for each in members])
        for path, work in zip(paths, works):
            if not holds_run(path):  # so that `resume` knows them all
                with opened(path, work.plan, "planned"):
                    pass
    tables = []
    for done, (each, work) in enumerate(zip(members, works)):
        log.info("Member %d of %d: %s.", done + 1, len(works), named(each.labels))
        tables.append((each.labels, for_member(each.labels, partial(work.carry_out, len(works) - done))))
    return stacked(tables)


def _check_alike(out: Path, labels: Labels, new: Manifest, new_labels: Labels) -> None:
    """New members must differ from those that are there in nothing but the varied settings."""
    old = read_manifest(member_folder(out, labels))
    ours, theirs = (
        {"observe": [], "search": bool(each.search)}
        | each.system.identity()
        | {"burn_in": each.blocks[0].clock.burn_in if each.grids else None}
        for each in (old, new)
    )
    free = {*labels, *("nu0", "nu_inf") * ("regime" in labels), "observe_at"}
    if "network" not in labels and set(labels) - {*NAMES, *ours}:
        parameters = {name: value for name, value in new_labels.items() if name not in ours}
        with suppress(InputError):
            ours["network"] = parse_family(changed(ours, parameters)["network"]).identity
    refuse_differences(out, {name: value for name, value in ours.items() if name not in free}, theirs)


def without_folder(run_in: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """The table, which then stands for the run."""
    with tempfile.TemporaryDirectory() as folder:
        table = run_in(Path(folder))
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for file in Path(folder).rglob("*"):
                archive.write(file, file.relative_to(folder))
    _held[id(table)] = packed.getvalue()
    weakref.finalize(table, _held.pop, id(table))
    return table


@contextmanager
def members_of(run: Run) -> Iterator[list[tuple[Labels, Path]]]:
    """A plain run is its own only member, without labels."""
    if id(run) in _held:
        with tempfile.TemporaryDirectory() as folder:
            zipfile.ZipFile(io.BytesIO(_held[id(run)])).extractall(folder)
            with members_of(folder) as members:
                yield members
    elif isinstance(run, pd.DataFrame):
        raise InputError("run must be a path, or the very table that a scan without `out` returned")
    else:
        path = place("run", run)
        members = [(labels, member_folder(path, labels)) for labels in stored_members(path)]
        for labels, member in members:
            if not holds_run(member):
                log.warning("The member %s is missing: the study's own command computes it.", named(labels))
        yield [(labels, member) for labels, member in members if holds_run(member)] or [({}, path)]


def each_member(members: list[tuple[Labels, Path]], function: Callable[[Path], Any]) -> list[tuple[Labels, Any]]:
    """Without those that have no measurements yet, unless none has."""
    found = []
    for labels, path in members:
        try:
            found.append((labels, function(path)))
        except NoMeasurements:
            if not labels or (not found and path == members[-1][1]):
                raise
            log.warning("The member %s has no measurements yet, and is left out.", named(labels))
    return found


_Function = TypeVar("_Function", bound=Callable[..., pd.DataFrame])


def over_members(function: _Function) -> _Function:
    """Lets a function of a run's folder take any Run."""

    @wraps(function)
    def each(run: Run, *arguments: Any, **options: Any) -> pd.DataFrame:
        with members_of(run) as members:
            tables = each_member(members, lambda path: function(path, *arguments, **options))
        return stacked(tables) if tables[0][0] else tables[0][1]

    return cast(_Function, each)
