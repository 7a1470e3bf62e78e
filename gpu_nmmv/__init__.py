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
    from gpu_nmmv.api.bench import bench
    from gpu_nmmv.api.config import config, read_config
    from gpu_nmmv.api.critical import critical
    from gpu_nmmv.api.doctor import doctor
    from gpu_nmmv.api.merge import merge
    from gpu_nmmv.api.network import network
    from gpu_nmmv.api.observed import observed
    from gpu_nmmv.api.phase_diagram import phase_diagram
    from gpu_nmmv.api.plot.command import plot
    from gpu_nmmv.api.recorded import recorded
    from gpu_nmmv.api.results import results
    from gpu_nmmv.api.resume import resume
    from gpu_nmmv.api.scaling import scaling
    from gpu_nmmv.api.scan import scan
    from gpu_nmmv.api.status import status
    from gpu_nmmv.api.validate import validate
    from gpu_nmmv.api.withdraw import withdraw

_ELSEWHERE = {"read_config": "config", "plot": "plot.command"}
"""Every other function has a module of its name."""

__all__ = [
    "InputError", "__version__", "bench", "config", "critical", "doctor", "merge", "network", "observed",
    "phase_diagram", "plot", "read_config", "recorded", "results", "resume", "scaling", "scan", "status", "theory",
    "validate", "withdraw",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("gpu_nmmv.theory")
    if name in __all__:
        return getattr(import_module(f"gpu_nmmv.api.{_ELSEWHERE.get(name, name)}"), name)
    raise AttributeError(f"module 'gpu_nmmv' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
