"""Exact ensemble simulation of the non-Markovian majority-vote model.

The names in `__all__` are the public API. Every module below is private, except for the names in
`gpu_nmmv.theory.__all__`. They are imported on first use, so that `nmmv --help` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.version import VERSION as __version__

if TYPE_CHECKING:
    from gpu_nmmv import theory
    from gpu_nmmv.api.checks import bench, doctor
    from gpu_nmmv.api.configs import config, read_config
    from gpu_nmmv.api.diagrams import phase_diagram
    from gpu_nmmv.api.figures import plot
    from gpu_nmmv.api.folders import merge, status, withdraw
    from gpu_nmmv.api.graphs import network
    from gpu_nmmv.api.observations import observed
    from gpu_nmmv.api.records import recorded
    from gpu_nmmv.api.scans import resume, scan
    from gpu_nmmv.api.tables import critical, results, scaling, validate

_HOMES = {
    "checks": ("bench", "doctor"),
    "configs": ("config", "read_config"),
    "diagrams": ("phase_diagram",),
    "figures": ("plot",),
    "folders": ("merge", "status", "withdraw"),
    "graphs": ("network",),
    "observations": ("observed",),
    "records": ("recorded",),
    "scans": ("resume", "scan"),
    "tables": ("critical", "results", "scaling", "validate"),
}

__all__ = [
    "InputError", "__version__", "bench", "config", "critical", "doctor", "merge", "network", "observed",
    "phase_diagram", "plot", "read_config", "recorded", "results", "resume", "scaling", "scan", "status", "theory",
    "validate", "withdraw",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("gpu_nmmv.theory")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpu_nmmv.api.{module}"), name)
    raise AttributeError(f"module 'gpu_nmmv' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
