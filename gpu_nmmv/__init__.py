"""Exact ensemble simulation of the non-Markovian majority-vote model.

Start from `Model`. Its methods `scan` and `phase_diagram` return a `Run`, which gives tables and figures, and its
method `simulation` returns a `Simulation`, which you advance yourself. The functions mirror the commands of `nmmv`.

The names in `__all__` and in `gpu_nmmv.theory.__all__` are the public API, and every other name is private. The public
names are imported on first use, so that `nmmv --help` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.version import VERSION as __version__

if TYPE_CHECKING:
    from gpu_nmmv import theory
    from gpu_nmmv.api.bench import bench
    from gpu_nmmv.api.configuration.reading import read_config
    from gpu_nmmv.api.doctor import doctor
    from gpu_nmmv.api.format_table import format_table
    from gpu_nmmv.api.functions import (
        config,
        critical,
        merge,
        observed,
        phase_diagram,
        plot,
        recorded,
        results,
        resume,
        scaling,
        scan,
        status,
        validate,
        withdraw,
    )
    from gpu_nmmv.api.model import Model
    from gpu_nmmv.api.network import network
    from gpu_nmmv.api.run import Run
    from gpu_nmmv.api.simulation import Simulation

_MODULES = {
    "Model": "model",
    "Run": "run",
    "Simulation": "simulation",
    "bench": "bench",
    "doctor": "doctor",
    "format_table": "format_table",
    "network": "network",
    "read_config": "configuration.reading",
}
"""The module of `gpu_nmmv.api` that defines each name. All other functions are in `functions`."""

__all__ = [
    "InputError", "Model", "Run", "Simulation", "__version__", "bench", "config", "critical", "doctor",
    "format_table", "merge", "network", "observed", "phase_diagram", "plot", "read_config", "recorded", "results",
    "resume", "scaling", "scan", "status", "theory", "validate", "withdraw",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("gpu_nmmv.theory")
    if name in __all__:
        return getattr(import_module(f"gpu_nmmv.api.{_MODULES.get(name, 'functions')}"), name)
    raise AttributeError(f"module 'gpu_nmmv' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
