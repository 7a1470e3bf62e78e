"""`nmmv config`, and reading its files for `nmmv scan --config`."""

import codecs
import os
import re
import tomllib
from dataclasses import asdict
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gpu_nmmv.api.common.members import members_of
from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.engine.observables.schedule import default_interval
from gpu_nmmv.errors import InputError, checked_choice, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.networks.agents.parsing import agent_entries
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.networks.varying import NON_NUMERIC_SETTINGS
from gpu_nmmv.runs.plan.grids import Grid, named_groups
from gpu_nmmv.runs.store.belongings import AGENTS, START, graph_files
from gpu_nmmv.runs.store.folder import Folder, PathLike
from gpu_nmmv.runs.store.manifest import UNSAID, Manifest, read_manifest
from gpu_nmmv.runs.store.parts import TABLE
from gpu_nmmv.runs.store.sharing import USUAL, regime_of, unvaried
from gpu_nmmv.runs.store.study import read_study
from gpu_nmmv.settings import SETTINGS, Kind, ModelAndScanOptions

LARGEST_FILE = 2**24
_KEYS = ["network", "beta", "noise", "out", "dry_run", *ModelAndScanOptions.__annotations__]
_AIMS = ("tolerance", "exponents", "universality")
_PER_MEMBER = (*Grid.__annotations__, "extend", "sweeps", "bin_sweeps", "observe_at", "observe_every", "map", *_AIMS)
"""What the members of a study need not share."""


def read_config(path: PathLike) -> dict[str, Any]:
    """The keywords for `scan` in a TOML file. A file of a network or of agents is looked for beside it, then here."""
    path = checked_path("the configuration", path)
    try:
        with open(path, "rb") as file:
            raw = file.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise InputError("it is larger than 16 MB")
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        stored = tomllib.loads(re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig")))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8, as TOML must be: save it so") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read the configuration {path}: {error}") from None

    settings = {checked_choice(f"key in {path}", key.replace("-", "_"), _KEYS): value for key, value in stored.items()}
    if len(settings) < len(stored):
        raise InputError(f"{path} gives a key twice, with - and with _")
    for key, value in settings.items():
        if must := _misfit(key, value):
            raise InputError(f"{key} in {path} must be {must}")
    if is_network_path(network := settings.get("network")) and (beside := Path(path).parent / str(network)).is_file():
        settings["network"] = str(beside)
    if "agents" in settings:
        entries = agent_entries(settings["agents"])
        settings["agents"] = [str(at) if (at := Path(path).parent / str(each)).is_file() else each for each in entries]
    return settings


def _misfit(key: str, value: Any) -> str:
    """What the value would have to be; empty if it is of its setting's kind."""
    kind = SETTINGS[key].kind
    if kind in (Kind.SWITCH, Kind.EITHER_WAY) and not isinstance(value, bool):
        return f"true or false, not {value!r}"
    if kind is Kind.TEXT and not isinstance(value, str):
        return f"text in quotes, not {value!r}"
    if kind in (Kind.NAMES, Kind.SEVERAL) and not isinstance(value, str | list):
        return f"a list, not {value!r}"
    if kind is Kind.TABLES and not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
        return f"written as [[{key}]] tables"
    return ""


def config_text(path: Path) -> str:
    """Return the TOML file from which `nmmv scan --config` reproduces the scan in a folder, bit for bit."""
    if strays := read_study(path).strays():
        raise InputError(f"no one file describes {path}, since {strays[0]}")
    members = members_of(path)
    labels, manifests = [label for label, _ in members], [read_manifest(member) for _, member in members]
    each = [_keywords(manifest, member) for manifest, (_, member) in zip(manifests, members)]
    if read_so := [name for name in ("direction", "weights") if name in labels[0]]:
        raise InputError(f"no one file describes {path}, which varies {read_so[0]}: give the folder of one member")
    vary = {name: _varied(name, labels, each) for name in labels[0]}
    first = {name: value for name, value in unvaried(each[0], labels[0]).items() if value != USUAL}
    changes = [
        {name: member[name] for name in _PER_MEMBER if name in member and member[name] != first.get(name)}
        for member in each
    ]
    alike = not any(changes) and len(members) == prod(map(len, vary.values()))
    if manifests[0].search:
        singly = (
            _search_command(first | more, {n: [member[n]] for n in member}) for member, more in zip(labels, changes)
        )
        commands = _search_command(first, vary) if alike else "; ".join(singly)
        raise InputError(f"{path} is no scan; it is reproduced by: {commands}")
    for manifest, (_, member) in zip(manifests, members):
        _check_describable(manifest, member)
    listing = [member | more for member, more in zip(labels, changes)]
    usual = {"extend": [], "observe_at": [], "observe_every": default_interval(manifests[0].blocks[0].clock)}
    if any("observe_every" in member or "sweeps" in member for member in changes):
        del usual["observe_every"]
    settings = {name: value for name, value in first.items() if name not in usual or value != usual[name]}
    return tomli_w.dumps(settings | ({"vary": vary} if vary else {}) | ({} if alike else {"members": listing}))


def _keywords(manifest: Manifest, path: Path) -> dict[str, Any]:
    """Those of one run."""
    system, observing = manifest.system, manifest.system.observing
    settings = system.settings()
    if graphs := given_graphs(system.network):
        settings["network"] = ",".join(map(os.path.abspath, graph_files(path, len(graphs))))
        if not system.network.is_unweighted_undirected:
            settings["weights"] = "auto"
        if any(each.given.directed for each in graphs):
            settings["direction"] = "along"
    if system.society.named:
        settings["agents"] = [os.path.abspath(path / AGENTS), *settings["agents"][1:]]
    if system.given:
        settings["start"] = os.path.abspath(path / START)
    if manifest.search:
        given = {key: manifest.search.get(key) for key in ("size", "beta", *_AIMS)}
        given["map"] = list(manifest.map.noise) if manifest.map else None
        return settings | {key: value for key, value in given.items() if value not in (None, 0, AUTOMATIC)}
    if any(observing.observable(name).stationary for name in observing.names):
        settings["observe_every"] = observing.interval
    if manifest.grids:
        first, *more = map(asdict, manifest.grids)
        settings |= first | manifest.blocks[0].clock.without_balance.to_json() | {"extend": more}
    return settings


def _varied(name: str, labels: list[Labels], each: list[dict[str, Any]]) -> list[Any] | dict[str, Any]:
    """Its labels or, where those are names for something else, what each stands for."""
    if name not in NON_NUMERIC_SETTINGS:
        return list(dict.fromkeys(label[name] for label in labels))
    whole = [
        unvaried(UNSAID | its, {key: label[key] for key in label.keys() - {*NON_NUMERIC_SETTINGS}})
        for label, its in zip(labels, each)
    ]
    values = {
        label[name]: regime_of(its) if name == "regime" else kept[name] for label, its, kept in zip(labels, each, whole)
    }
    return list(values) if all(value in (label, [label]) for label, value in values.items()) else values


def _check_describable(manifest: Manifest, path: Path) -> None:
    system = manifest.system
    own = system.activation.name == CUSTOM or system.rule.custom or system.observing.marks
    if own or isinstance(system.network, CustomFamily):
        raise InputError(f"{path} has a rule, activation, network or observable from Python, which a file cannot hold")
    if not manifest.grids:
        raise InputError(f"{path} has no grid left: all of its work was withdrawn")
    folder = Folder(path, manifest, (TABLE,))
    for block in manifest.blocks:
        reach = folder.reach(block, TABLE)
        if (reach > np.where(named_groups(block, manifest.grids), block.clock.end, 0)).any():
            log.warning("%s also keeps replicas from work that was withdrawn, which this file does not repeat.", path)
            return


def _search_command(settings: dict[str, Any], vary: dict[str, Any]) -> str:
    flags = [f"--{key.replace('_', '-')} {_flag(value)}" for key, value in settings.items() if value != []]
    flags += [f"--vary {name}={_flag(list(values))}" for name, values in vary.items()]
    return f"nmmv phase-diagram {' '.join(flags)} --out NEW"


def _flag(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
