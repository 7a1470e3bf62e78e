"""Writing the TOML file from which `nmmv scan --config` reproduces a stored scan, bit for bit.

A *study* is a scan with `vary`, and each combination of the varied values is a *member*, which those values label.

A study needs three parts: the settings of its first member, the table `vary` with the values of the varied settings,
and the list `members`. That list is left out if the study has every combination of the varied values, and all members
have the same grids and lengths. A search has no such file, so we name the command that repeats it.
"""

import os
from dataclasses import asdict
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.engine.observables.plan import default_interval
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.varying import NON_NUMERIC_SETTINGS
from gpu_nmmv.runs.plan.grids import Grid, requested_groups
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.differences import IMPLICIT_SETTINGS
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest
from gpu_nmmv.runs.store.parts import TABLE
from gpu_nmmv.runs.store.shared_settings import REGIME_DEFAULT, regime_of, unvaried_settings
from gpu_nmmv.runs.store.stored_inputs import AGENTS_FILE, START_FILE, graph_files
from gpu_nmmv.runs.store.study import read_study
from gpu_nmmv.runs.store.study_members import list_members

SEARCH_TARGETS = ("tolerance", "exponents", "universality")
"""The keywords that say what a search is to reach."""

UNSHARED_SETTINGS = (
    *Grid.__annotations__,
    "extend",
    "sweeps",
    "bin_sweeps",
    "observe_at",
    "observe_every",
    "map",
    *SEARCH_TARGETS,
)
"""The settings in which the members of a study may differ, besides those that the study varies."""


class _StoredMember(NamedTuple):
    """One member of a study, or a run outside a study, with the keywords that would reproduce it alone."""

    labels: Labels
    path: Path
    manifest: Manifest
    keywords: dict[str, Any]


def config_text(path: Path) -> str:
    """Return the text of the TOML file for the scan, or the study of scans, in a folder."""
    members = _read_members(path)
    first = members[0]
    vary = {name: _varied_values(name, members) for name in first.labels}
    # REGIME_DEFAULT stands for the nu0 or nu_inf that each member's regime implies, so it needs no key.
    shared = {
        name: value
        for name, value in unvaried_settings(first.keywords, first.labels).items()
        if value != REGIME_DEFAULT
    }
    overrides = [_overrides_of(member, shared) for member in members]
    is_full_product = not any(overrides) and len(members) == prod(map(len, vary.values()))

    if first.manifest.search:
        commands = _search_command(shared, vary) if is_full_product else _search_commands(shared, members, overrides)
        raise InputError(f"{path} is no scan; it is reproduced by: {commands}")
    for member in members:
        _check_can_be_written(member)

    entries = _without_defaults(shared, first.manifest, overrides)
    if vary:
        entries["vary"] = vary
    if not is_full_product:
        entries["members"] = [member.labels | changes for member, changes in zip(members, overrides)]
    return tomli_w.dumps(entries)


def _read_members(path: Path) -> list[_StoredMember]:
    """Read the members of the run in a folder. Refuse a study that one file cannot describe."""
    if mismatches := read_study(path).differing_members():
        raise InputError(f"no one file describes {path}, since {mismatches[0]}")
    members = []
    for labels, folder in list_members(path):
        for name in ("direction", "weights"):  # each member has then stored another graph under the same label
            if name in labels:
                raise InputError(f"no one file describes {path}, which varies {name}: give the folder of one member")
        manifest = read_manifest(folder)
        keywords = _system_keywords(manifest.system, folder) | _work_keywords(manifest)
        members.append(_StoredMember(labels, folder, manifest, keywords))
    return members


def _system_keywords(system: System, path: Path) -> dict[str, Any]:
    """Return the keywords of a run's system. They name the copies of any input files that its folder holds."""
    keywords = system.settings()
    if graphs := given_graphs(system.network):
        keywords["network"] = ",".join(map(os.path.abspath, graph_files(path, len(graphs))))
        if not system.network.is_unweighted_undirected:
            keywords["weights"] = "auto"
        if any(graph.given.directed for graph in graphs):
            keywords["direction"] = "along"
    if system.quenched_disorder.named:
        _, *shares = keywords["agents"]  # the first entry stands for the table of agents
        keywords["agents"] = [os.path.abspath(path / AGENTS_FILE), *shares]
    if system.given_start:
        keywords["start"] = os.path.abspath(path / START_FILE)
    return keywords


def _work_keywords(manifest: Manifest) -> dict[str, Any]:
    """Return the keywords for a search's targets, or for a scan's grids and lengths."""
    if manifest.search:
        targets = {key: manifest.search.get(key) for key in ("size", "beta", *SEARCH_TARGETS)}
        targets["map"] = list(manifest.map.noise) if manifest.map else None
        return {key: value for key, value in targets.items() if value not in (None, 0, AUTOMATIC)}

    keywords: dict[str, Any] = {}
    observing = manifest.system.observing
    if observing.has_stationary:
        keywords["observe_every"] = observing.interval
    if manifest.grids:
        first_grid, *further_grids = map(asdict, manifest.grids)
        lengths = manifest.blocks[0].clock.without_balance.to_json()
        keywords |= first_grid | lengths | {"extend": further_grids}
    return keywords


def _overrides_of(member: _StoredMember, shared: dict[str, Any]) -> dict[str, Any]:
    """Return the member's grids, lengths and targets, as far as they differ from the `shared` ones."""
    return {
        name: member.keywords[name]
        for name in UNSHARED_SETTINGS
        if name in member.keywords and member.keywords[name] != shared.get(name)
    }


def _without_defaults(shared: dict[str, Any], manifest: Manifest, overrides: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the shared keywords without empty lists of grids or times, and without a default `observe_every`."""
    defaults: dict[str, Any] = {"extend": [], "observe_at": []}
    # The default interval follows from the number of sweeps, so it can be left out only if all members share both.
    if not any("observe_every" in changes or "sweeps" in changes for changes in overrides):
        defaults["observe_every"] = default_interval(manifest.blocks[0].clock)
    return {name: value for name, value in shared.items() if name not in defaults or value != defaults[name]}


def _varied_values(name: str, members: list[_StoredMember]) -> list[Any] | dict[str, Any]:
    """Return the entry of `vary` for one setting.

    It is the list of the members' labels. If a label is only a name for something else, such as a stored graph, it is
    a dictionary from each label to the value that the label stands for.
    """
    if name not in NON_NUMERIC_SETTINGS:
        return list(dict.fromkeys(member.labels[name] for member in members))
    value_by_label = {member.labels[name]: _value_behind_label(name, member) for member in members}
    labels_are_values = all(value in (label, [label]) for label, value in value_by_label.items())
    return list(value_by_label) if labels_are_values else value_by_label


def _value_behind_label(name: str, member: _StoredMember) -> Any:
    """Return a member's value of a setting such as its rule, without any parameters that the study varies too."""
    if name == "regime":
        return regime_of(member.keywords)
    numeric_labels = {key: label for key, label in member.labels.items() if key not in NON_NUMERIC_SETTINGS}
    return unvaried_settings(IMPLICIT_SETTINGS | member.keywords, numeric_labels)[name]


def _check_can_be_written(member: _StoredMember) -> None:
    """Refuse a scan that a file cannot describe, and warn if the file would leave out some of its replicas."""
    manifest, path = member.manifest, member.path
    if _uses_python_function(manifest.system):
        raise InputError(f"{path} has a rule, activation, network or observable from Python, which a file cannot hold")
    if not manifest.grids:
        raise InputError(f"{path} has no grid left: all of its work was withdrawn")
    folder = RunFolder(path, manifest, (TABLE,))
    for block in manifest.blocks:
        is_group_requested = requested_groups(block, manifest.grids)
        sweeps_in_file = np.where(is_group_requested, block.clock.end, 0)
        if (folder.sweeps_done(block, TABLE) > sweeps_in_file).any():
            log.warning("%s also keeps replicas from work that was withdrawn, which this file does not repeat.", path)
            return


def _uses_python_function(system: System) -> bool:
    has_custom_dynamics = system.activation.name == CUSTOM or system.rule.custom is not None
    has_custom_observable = len(system.observing.built_in_names) < len(system.observing.names)
    return has_custom_dynamics or has_custom_observable or isinstance(system.network, CustomFamily)


def _search_commands(shared: dict[str, Any], members: list[_StoredMember], overrides: list[dict[str, Any]]) -> str:
    """Return one command for each member of a study of searches."""
    return "; ".join(
        _search_command(shared | changes, {name: [label] for name, label in member.labels.items()})
        for member, changes in zip(members, overrides)
    )


def _search_command(keywords: dict[str, Any], vary: dict[str, Any]) -> str:
    flags = [f"--{key.replace('_', '-')} {_as_flag_value(value)}" for key, value in keywords.items() if value != []]
    flags += [f"--vary {name}={_as_flag_value(list(values))}" for name, values in vary.items()]
    return f"nmmv phase-diagram {' '.join(flags)} --out NEW"


def _as_flag_value(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
