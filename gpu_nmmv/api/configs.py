"""Scans described in TOML files."""

import codecs
import inspect
import os
import re
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from gpu_nmmv.api.options import Options
from gpu_nmmv.api.scans import scan
from gpu_nmmv.api.studies import members_of
from gpu_nmmv.errors import InputError, choice, place
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.networks.own import Generated
from gpu_nmmv.networks.resolve import names_a_file
from gpu_nmmv.store.belongings import START, given_graphs, graph_files
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.store.manifest import read_manifest

LARGEST_FILE = 2**24
_KEYS = [
    *(name for name in inspect.signature(scan).parameters if name != "options"),
    *Options.__annotations__,
]
_SWITCHES = ("keep_state", "dry_run", "progress", "largest_component")
_TEXTS = ("network", "out", "network_format", "activation", "scheduler")


def read_config(path: PathLike) -> dict[str, Any]:
    """The keywords for `scan` in a TOML file. A network file is looked for beside it, then here."""
    path = place("the configuration", path)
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

    settings = {choice(f"key in {path}", key.replace("-", "_"), _KEYS): value for key, value in stored.items()}
    if len(settings) < len(stored):
        raise InputError(f"{path} gives a key twice, with - and with _")
    for key, value in settings.items():
        if key in _SWITCHES and not isinstance(value, bool):
            raise InputError(f"{key} in {path} must be true or false, not {value!r}")
        if key in _TEXTS and not isinstance(value, str):
            raise InputError(f"{key} in {path} must be text in quotes, not {value!r}")
        if key in ("record", "observe") and not isinstance(value, str | list):
            raise InputError(f"{key} in {path} must be a list, not {value!r}")
        if key == "extend" and not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
            raise InputError(f"extend in {path} must be written as [[extend]] tables")
    if names_a_file(network := settings.get("network")) and (beside := Path(path).parent / str(network)).is_file():
        settings["network"] = str(beside)
    return settings


def config(run: PathLike) -> str:
    """The TOML file from which `nmmv scan --config` reproduces a scan, bit for bit."""
    with members_of(place("run", run)) as members:
        labels, path = members[0]
        vary = {name: list(dict.fromkeys(own[name] for own, _ in members)) for name in labels}
    manifest = read_manifest(path)
    system, derived = manifest.system, ("nu0", "nu_inf") * ("regime" in vary)
    settings = {name: value for name, value in system.settings().items() if name not in (*vary, *derived)}
    if settings.get("observe_at") == []:
        del settings["observe_at"]
    if manifest.search:
        options = settings | {key: manifest.search[key] for key in ("size", "beta", "tolerance")}
        flags = [f"--{key.replace('_', '-')} {_flag(value)}" for key, value in options.items() if value != []]
        flags += [f"--vary {name}={_flag(values)}" for name, values in vary.items()]
        raise InputError(f"{run} is no scan; it is reproduced by: nmmv phase-diagram {' '.join(flags)} --out NEW")
    if system.activation.name == CUSTOM or system.observing.marks or isinstance(system.network, Generated):
        raise InputError(f"{run} has an activation, network or observable from Python, which a file cannot hold")
    if not manifest.grids:
        raise InputError(f"{run} has no grid left: all of its work was withdrawn")
    first, *more = map(asdict, manifest.grids)
    settings |= first | manifest.blocks[0].clock.to_json() | ({"extend": more} if more else {})
    if graphs := given_graphs(system.network):
        if "network" in vary:
            del settings["size"]
        else:
            settings["network"] = ",".join(map(os.path.abspath, graph_files(path, len(graphs))))
    if system.given and "start" not in vary:
        settings["start"] = os.path.abspath(path / START)
    return tomli_w.dumps(settings | ({"vary": vary} if vary else {}))


def _flag(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
