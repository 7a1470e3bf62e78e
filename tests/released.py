"""What a release offers its users, as JSON values. `tests/data/release-0.1.0.json` is this module's output there."""

import contextlib
import inspect
import json
import tempfile
import typing

import click

import gpu_nmmv
from gpu_nmmv import theory
from gpu_nmmv.cli.commands import nmmv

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
    found = {path: own}
    for name, below in getattr(command, "commands", {}).items():
        found |= flags(below, f"{path} {name}")
    return found


def columns(folder):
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
    return {name: list(table) for name, table in tables.items()} | {"figures": list(gpu_nmmv.plot(run))}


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
        offered = {"signatures": signatures(), "flags": flags(), "columns": columns("."), "numbers": numbers(".")}
    print(json.dumps(offered, indent=1))
