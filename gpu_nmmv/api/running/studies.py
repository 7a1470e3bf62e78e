"""Carrying out one run, or all members of a study side by side.

A *study* varies some settings, and holds a run for each combination of their values. Each of these runs is a *member*,
and its *labels* are its values of the varied settings. A run outside a study counts as one member without labels. All
members are checked before any begins, so a mistake in one of them leaves the folder as it was.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd

from gpu_nmmv.api.running.ensemble import Ensemble
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.member_labels import Labels, call_for_member, stack_member_tables
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.coroutines import RunCoroutine
from gpu_nmmv.runs.execute.executors import CommandResources, CoroutineFactory, run_side_by_side
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.runs.store.shared_settings import ACTIVATION_FUNCTION, NETWORK_FUNCTION, SharedSettings, sharing_scope
from gpu_nmmv.runs.store.study import (
    MemberCandidate,
    add_members,
    check_varied_settings,
    member_folder,
    plan_study,
    read_study,
)
from gpu_nmmv.runs.store.writing.locking import check_may_write

_Request = TypeVar("_Request", bound=Ensemble)


@dataclass(frozen=True)
class CheckedRun(ABC):
    """A scan or a search that has been checked, and is ready to be carried out.

    Attributes
    ----------
    path
        The folder of this one run.
    request
        What the user has asked for.
    """

    path: Path
    request: Ensemble

    @abstractmethod
    def plan(self) -> Manifest:
        """Return the manifest that the folder will have. It is read afresh, since other commands may change it."""

    @abstractmethod
    def carry_out(self, command: CommandResources, control: Control) -> RunCoroutine[pd.DataFrame]:
        """Do the work, and return the table for the user.

        This is a generator that yields whenever it waits for simulations, so that the other members can go on.
        """


def carry_out_members(
    check: Callable[[Path, _Request], CheckedRun],
    out: Path,
    members: list[tuple[Labels, _Request]],
    control: Control,
    dry_run: bool = False,
) -> pd.DataFrame:
    """Call `check` with each member's folder and request, carry out all members, and return their joint table."""
    first_labels, first_request = members[0]
    if not first_labels:
        return carry_out_side_by_side([({}, check(out, first_request).carry_out)], control)

    check_may_write(out, study=True)
    check_varied_settings(read_study(out), first_labels)
    runs: list[tuple[Labels, CheckedRun]] = [
        (labels, call_for_member(labels, partial(check, member_folder(out, labels), request)))
        for labels, request in members
    ]
    candidates = [
        MemberCandidate(labels, run.plan, partial(_with_comparable_functions, labels, run.request))
        for labels, run in runs
    ]
    if dry_run:
        plan_study(out, candidates)  # makes the same checks, and writes nothing
    else:
        add_members(out, candidates)
    return carry_out_side_by_side([(labels, run.carry_out) for labels, run in runs], control)


def carry_out_side_by_side(
    members: list[tuple[Labels, CoroutineFactory[pd.DataFrame]]], control: Control
) -> pd.DataFrame:
    """Carry out each member's generator. Return the table of a single run, or the members' tables as one."""
    tables = run_side_by_side(members, control)
    all_labels = [labels for labels, _ in members]
    return stack_member_tables(list(zip(all_labels, tables))) if any(all_labels) else tables[0]


def _with_comparable_functions(
    labels: Labels, request: Ensemble, manifest: Manifest, shared: SharedSettings
) -> Manifest:
    """Return a new member's manifest, with the user's functions evaluated wherever the study knows their results.

    A study cannot store a custom network or activation. `shared` holds their results at certain sizes and β instead. A
    new member can be compared with the others only if its functions are called at the same sizes and β.
    """
    system = manifest.system
    if isinstance(system.network, CustomFamily):
        fingerprints = shared.get(sharing_scope("network", labels), {}).get(NETWORK_FUNCTION, {})
        known_sizes = sorted(int(key) for key in fingerprints if key.isdigit())
        # A search judges a family by the largest graphs that it has seen, so it must not see another member's.
        for size in known_sizes[:1] if manifest.search else known_sizes:
            system.network.degrees(size)  # the family remembers the graphs that this call makes
    known_betas = map(float, shared.get(sharing_scope("activation", labels), {}).get(ACTIVATION_FUNCTION, {}))
    activation = request.with_activation_tables(system.activation, known_betas)
    return replace(manifest, system=replace(system, activation=activation))
