"""What a release offers its users, as JSON values. `tests/data/release-*.json` is this module's output there."""

import contextlib
import importlib
import inspect
import itertools
import json
import tempfile
import typing

import click
import numpy as np

import gpu_nmmv
from gpu_nmmv import theory
from gpu_nmmv.cli.commands import nmmv

WORDY = ("flag", "state", "outcome", "estimator", "universality", "error_from", "verdict", "closest", "backend")
LENGTHS = {"realizations": 4, "burn_in": 10, "sweeps": 64, "backend": "cpu", "progress": False}
SCANS = {
    "regular": {"network": "rr:k=4", "size": "40,160", "beta": 0.1, "noise": "0.1,0.4", "record": "trace,ages,spins"},
    "lattice": {"network": "square", "side": 5, "regime": "antiaging", "beta": "0.01,1", "noise": 0.05, "seed": 7},
    "lone": {"network": "ws:k=4,p=0.2", "size": 50, "activation": "power-law", "beta": 0.5, "noise": 0.2},
    "ordered": {"network": "complete", "size": 9, "regime": "standard", "noise": 0.3, "start": "ordered", "repeats": 2},
}


def signatures():
    found = {}
    for module in (gpu_nmmv, theory):
        for name in module.__all__:
            function = getattr(module, name)
            parameters = inspect.signature(function).parameters.values() if inspect.isfunction(function) else []
            own = found[f"{module.__name__}.{name}"] = {}
            for place, parameter in enumerate(parameters):
                if parameter.kind == parameter.VAR_KEYWORD:
                    own |= dict.fromkeys(typing.get_args(parameter.annotation)[0].__annotations__, "optional keyword")
                else:
                    where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"place {place}"
                    default = "required" if parameter.default is parameter.empty else repr(parameter.default)
                    own[parameter.name] = f"{where}, {default}"
    return found


def flags(command=nmmv, path="nmmv"):
    own = {}
    for place, parameter in enumerate(command.params):
        for name in parameter.opts + parameter.secondary_opts:
            kind = "switch" if getattr(parameter, "is_flag", False) else "value"
            kind = f"argument {place}" if isinstance(parameter, click.Argument) else kind
            own[name] = kind + ", required" * parameter.required
        own |= {f"{parameter.name} {word}": "choice" for word in getattr(parameter.type, "choices", ())}
    found = {path: own}
    for name, below in getattr(command, "commands", {}).items():
        found |= flags(below, f"{path} {name}")
    return found


def scripts():
    names = ("benchmark", "reproduce_paper", "resources", "validate")
    return {name: flags(importlib.import_module(name).main, name)[name] for name in names}


def tables_of(folder):
    run, model = f"{folder}/columns", {"network": "rr:k=20", "beta": 0.1}
    search = {"size": "20,80", "regime": "standard", "tolerance": 0.02, "backend": "cpu", "progress": False}
    scan = SCANS["regular"] | LENGTHS | {"noise": "0.1:0.3:9", "sweeps": 2000, "burn_in": 200}
    tables = {
        "dry run": gpu_nmmv.scan(**scan, out=run, dry_run=True),
        "scan": gpu_nmmv.scan(**scan, out=run),
        "resume": gpu_nmmv.resume(run),
        "merge": gpu_nmmv.merge([run], out=f"{folder}/merged"),
        "phase_diagram": gpu_nmmv.phase_diagram("rr:k=6", **search, out=f"{folder}/search"),
        "replicas": gpu_nmmv.results(run, replicas=True),
        "pairs": gpu_nmmv.critical(run, pairs=True),
        "collapse": gpu_nmmv.scaling(run, collapse=True),
        "network": gpu_nmmv.network("square", side=4),
        "bench": gpu_nmmv.bench(size=40, seconds=0.01, backend="cpu"),
        "theory.relaxation": theory.relaxation(**model, noise=0.2, time=1),
    }
    tables |= {name: getattr(gpu_nmmv, name)(run) for name in ("status", "results", "critical", "scaling", "validate")}
    tables |= {what: gpu_nmmv.recorded(run, what) for what in ("trace", "ages", "spins")}
    tables |= {f"theory.{name}": getattr(theory, name)(**model) for name in ("critical", "optimum")}
    for name in ("magnetization", "by_degree", "ages"):
        tables[f"theory.{name}"] = getattr(theory, name)(**model, noise=0.2)
    return tables | {"figures": gpu_nmmv.plot(run)} | later_tables(folder)


def later_tables(folder):
    """What came with 0.2.0, and runs that bring out the rarer words."""
    study, quiet = f"{folder}/study", {"backend": "cpu", "progress": False}
    watched = {"observe": "abs_m,persistence,autocorrelation:2,flip_rate,m_by_degree,age_distribution", "start": 0.5}
    grid = {"size": 40, "beta": 0.1, "noise": "0.2,0.4", "draws": "pairwise", "vary": {"k": [4, 6]}}
    gpu_nmmv.scan("rr", **grid, **watched, **LENGTHS, out=study)
    still = {"side": 4, "regime": "standard", "noise": "0,0.3", "start": "ordered", "realizations": 1, "sweeps": 500}
    search = {"regime": "standard", "tolerance": 0.02, **quiet}
    return {
        "study": gpu_nmmv.results(study),
        "study figures": gpu_nmmv.plot(study),
        "withdraw": gpu_nmmv.withdraw(study),
        "still": gpu_nmmv.scan("square", **still, **quiet),
        "stopped": gpu_nmmv.scan("square", **still, **quiet, out=f"{folder}/stopped", max_time=1e-9),
        "ladder": gpu_nmmv.phase_diagram("square", **search),
        "limit": gpu_nmmv.phase_diagram("rr:k=10", **search),
        "peak": gpu_nmmv.phase_diagram(1 - np.eye(20), **search),
        "spent": gpu_nmmv.phase_diagram("square", **search, budget=1e-9),
    } | {f"observed {name}": gpu_nmmv.observed(study, name) for name in (None, "m_by_degree", "age_distribution")}


def columns(tables):
    return {name: list(table) for name, table in tables.items()}


def words(tables):
    found = {}
    for table, name in itertools.product(tables.values(), WORDY):
        found[name] = sorted({*found.get(name, ()), *(table[name].dropna() if name in table else ())})
    return found


def values(tables):
    """Of all but searches in the mean-field class, which have a better method now."""
    kept = {"study": ["abs_m", "binder_err"], "observed None": ["persistence", "autocorrelation_2", "flip_rate_err"]}
    kept |= {f"observed {name}": [name] for name in ("m_by_degree", "age_distribution")}
    kept |= {name: ["f_c", "f_c_err"] for name in ("phase_diagram", "critical", "ladder", "peak")}
    return {name: tables[name][own].fillna(-1).to_numpy().tolist() for name, own in kept.items()}


def numbers(folder):
    found = {}
    for name, scan in SCANS.items():
        gpu_nmmv.scan(**scan, **LENGTHS, out=f"{folder}/{name}")
        replicas, points = (gpu_nmmv.results(f"{folder}/{name}", replicas=each) for each in (True, False))
        found[name] = {
            "replicas": replicas[["abs_m", "m2", "m4"]].to_numpy().tolist(),
            "points": points[["abs_m", "abs_m_err", "chi", "chi_err", "binder", "binder_err"]].to_numpy().tolist(),
        }
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        offered = {each.__name__: each() for each in (signatures, flags, scripts)} | {"numbers": numbers(".")}
        made = tables_of(".")
        offered |= {each.__name__: each(made) for each in (columns, words, values)}
    print(json.dumps(offered, indent=1))
