"""What lets every public function take a study, or a run that has no folder."""

import io
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import pandas as pd

from gpu_nmmv.api.common.options import tabulated_at
from gpu_nmmv.errors import InputError, place
from gpu_nmmv.execute.control import Control
from gpu_nmmv.execute.executors import Start, side_by_side
from gpu_nmmv.log import each_once, log
from gpu_nmmv.networks.own import Generated
from gpu_nmmv.networks.varying import Labels, Variant, for_member, named, stacked
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.store.locking import check_ours
from gpu_nmmv.store.manifest import Manifest, holds_run
from gpu_nmmv.store.samples import NoMeasurements
from gpu_nmmv.store.sharing import ACTIVATION, FAMILY, Shared, scope
from gpu_nmmv.store.study import Applicant, admit, admitted, check_names, is_study, member_folder, read_study

Run: TypeAlias = PathLike | pd.DataFrame
"""A folder, or the table that a scan or a phase diagram without one returned."""

_held: dict[int, bytes] = {}
"""The zipped folder behind each such table, for as long as the table lives."""


@dataclass(frozen=True)
class Work:
    """A checked request for one run."""

    plan: Callable[[], Manifest]
    carry_out: Start[pd.DataFrame]


def do(
    prepare: Callable[..., Work], out: Path, members: list[Variant], control: Control, dry: bool = False
) -> pd.DataFrame:
    """One run, or a study whose members are all checked before any begins."""
    if not members[0].labels:
        return all_of([({}, prepare(out, **members[0].settings).carry_out)], control)
    check_ours(out, study=True)
    check_names(read_study(out), members[0].labels)
    works = [
        for_member(each.labels, partial(prepare, member_folder(out, each.labels), **each.settings)) for each in members
    ]
    (admitted if dry else admit)(
        out, [Applicant(each.labels, work.plan, partial(_proven, each)) for each, work in zip(members, works)]
    )
    return all_of([(each.labels, work.carry_out) for each, work in zip(members, works)], control)


def all_of(starts: list[tuple[Labels, Start[pd.DataFrame]]], control: Control) -> pd.DataFrame:
    """The table of one run, or those of a study's members below each other."""
    tables = side_by_side(starts, control)
    return stacked([(labels, table) for (labels, _), table in zip(starts, tables)]) if starts[0][0] else tables[0]


def _proven(member: Variant, manifest: Manifest, shared: Shared) -> Manifest:
    """With the user's functions called at the sizes and the β where the study knows what they gave."""
    system, labels = manifest.system, member.labels
    marks = shared.get(scope("network", labels), {}).get(FAMILY, {})
    if isinstance(system.network, Generated):
        sizes = sorted(int(size) for size in marks if size.isdigit())
        # A search judges a family by the largest graphs that it has seen, so it is not shown another member's.
        for size in sizes[:1] if manifest.search else sizes:
            system.network.degrees(size)
    betas = set(map(float, shared.get(scope("activation", labels), {}).get(ACTIVATION, {})))
    activation = tabulated_at(system.activation, betas, member.settings.get("activation"), member.settings["beta"])
    return replace(manifest, system=replace(system, activation=activation))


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
def on_disk(run: Run) -> Iterator[Path]:
    if id(run) in _held:
        with tempfile.TemporaryDirectory() as folder:
            zipfile.ZipFile(io.BytesIO(_held[id(run)])).extractall(folder)
            yield Path(folder)
    elif isinstance(run, pd.DataFrame):
        raise InputError("run must be a path, or the very table that a scan without `out` returned")
    else:
        yield place("run", run)


@contextmanager
def members_of(run: Run) -> Iterator[list[tuple[Labels, Path]]]:
    """A plain run is its own only member, without labels."""
    with on_disk(run) as path:
        study = read_study(path)
        members = [(labels, member_folder(path, labels)) for labels in study.members]
        for labels, member in members:
            if not holds_run(member):
                log.warning("The member %s is missing: the study's own command computes it.", named(labels))
        for stray in study.strays():
            log.warning("The member %s.", stray)
        if not (members := [(labels, member) for labels, member in members if holds_run(member)]) and is_study(path):
            raise InputError(f"the study in {path} has no members")
        yield members or [({}, path)]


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
        with members_of(run) as members, each_once():
            tables = each_member(members, lambda path: function(path, *arguments, **options))
        return stacked(tables) if tables[0][0] else tables[0][1]

    return cast(_Function, each)
