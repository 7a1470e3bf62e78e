"""Applying a command to each member of a study. A run that is no study counts as its own only member."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from gpu_nmmv.api.common.options import Ensemble, tabulated_at
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log, without_repeated_messages
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels, stack_member_tables
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import Command, Start, side_by_side
from gpu_nmmv.runs.execute.orders import Run
from gpu_nmmv.runs.store.locking import check_ours
from gpu_nmmv.runs.store.manifest import Manifest, holds_run
from gpu_nmmv.runs.store.samples import NoMeasurements
from gpu_nmmv.runs.store.sharing import ACTIVATION, FAMILY, Shared, scope
from gpu_nmmv.runs.store.study import Applicant, admit, admitted, check_names, is_study, member_folder, read_study


@dataclass(frozen=True)
class Work(ABC):
    """The checked work of one run: a scan or a search, which may be one member of a study."""

    path: Path
    ensemble: Ensemble

    @abstractmethod
    def plan(self) -> Manifest:
        """Return the manifest that the folder will have. It is read afresh, since other commands may change it."""

    @abstractmethod
    def carry_out(self, command: Command, control: Control) -> Run[pd.DataFrame]:
        """Do the work, side by side with the command's other runs, and return the table for the user."""


_Ensemble = TypeVar("_Ensemble", bound=Ensemble)


def carry_out_members(
    prepare: Callable[[Path, _Ensemble], Work],
    out: Path,
    members: list[tuple[Labels, _Ensemble]],
    control: Control,
    dry_run: bool = False,
) -> pd.DataFrame:
    """Carry out one run, or a study whose members are all checked before any begins, and return their table."""
    first_labels, first_ensemble = members[0]
    if not first_labels:
        return all_of([({}, prepare(out, first_ensemble).carry_out)], control)
    check_ours(out, study=True)
    check_names(read_study(out), first_labels)
    works = [
        (labels, call_for_member(labels, partial(prepare, member_folder(out, labels), ensemble)))
        for labels, ensemble in members
    ]
    applicants = [Applicant(labels, work.plan, partial(_proven, labels, work.ensemble)) for labels, work in works]
    (admitted if dry_run else admit)(out, applicants)
    return all_of([(labels, work.carry_out) for labels, work in works], control)


def all_of(starts: list[tuple[Labels, Start[pd.DataFrame]]], control: Control) -> pd.DataFrame:
    """The table of one run, or those of a study's members below each other."""
    tables = side_by_side(starts, control)
    return (
        stack_member_tables([(labels, table) for (labels, _), table in zip(starts, tables)])
        if starts[0][0]
        else tables[0]
    )


def _proven(labels: Labels, ensemble: Ensemble, manifest: Manifest, shared: Shared) -> Manifest:
    """With the user's functions called at the sizes and the β where the study knows what they gave."""
    system = manifest.system
    marks = shared.get(scope("network", labels), {}).get(FAMILY, {})
    if isinstance(system.network, CustomFamily):
        sizes = sorted(int(size) for size in marks if size.isdigit())
        # A search judges a family by the largest graphs that it has seen, so it is not shown another member's.
        for size in sizes[:1] if manifest.search else sizes:
            system.network.degrees(size)
    betas = set(map(float, shared.get(scope("activation", labels), {}).get(ACTIVATION, {})))
    activation = tabulated_at(system.activation, betas, ensemble.model.activation, ensemble.beta)
    return replace(manifest, system=replace(system, activation=activation))


def members_of(path: Path) -> list[tuple[Labels, Path]]:
    """Return the labels and the folder of each member. A plain run is its own only member, without labels."""
    study = read_study(path)
    present = []
    for labels in study.members:
        folder = member_folder(path, labels)
        if holds_run(folder):
            present.append((labels, folder))
        else:
            log.warning("The member %s is missing: the study's own command computes it.", format_labels(labels))
    for stray in study.strays():
        log.warning("The member %s.", stray)
    if not present and is_study(path):
        raise InputError(f"the study in {path} has no members")
    return present or [({}, path)]


def each_member(members: list[tuple[Labels, Path]], function: Callable[[Path], Any]) -> list[tuple[Labels, Any]]:
    """Without those that have no measurements yet, unless none has."""
    found = []
    for labels, path in members:
        try:
            found.append((labels, function(path)))
        except NoMeasurements:
            if not labels or (not found and path == members[-1][1]):
                raise
            log.warning("The member %s has no measurements yet, and is left out.", format_labels(labels))
    return found


_Function = TypeVar("_Function", bound=Callable[..., pd.DataFrame])


def over_members(function: _Function) -> _Function:
    """Lets a function of a run's folder take a study too."""

    @wraps(function)
    def each(run: Path, *arguments: Any, **options: Any) -> pd.DataFrame:
        members = members_of(run)
        with without_repeated_messages():
            tables = each_member(members, lambda path: function(path, *arguments, **options))
        return stack_member_tables(tables) if tables[0][0] else tables[0][1]

    return cast(_Function, each)
