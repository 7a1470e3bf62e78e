"""The keywords that `scan`, `phase_diagram` and `resume` share, and their checks."""

import os
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import Dynamics, make_activation
from gpu_nmmv.model.rule import check_resolved
from gpu_nmmv.model.values import Values
from gpu_nmmv.networks.resolve import Sizing, names_a_file, resolve_network, resolve_sizes
from gpu_nmmv.runs.control import Control, Duration, parse_duration
from gpu_nmmv.runs.manifest import holds_run, read_manifest
from gpu_nmmv.runs.spec import System, make_system


class Execution(TypedDict, total=False):
    """Where and how the work is done. None of it changes a result."""

    backend: str
    threads: int | None
    device: int | str | None
    scheduler: Any
    checkpoint_every: Duration
    progress: bool


class Options(Execution, Sizing, Dynamics, total=False):
    """With what is simulated, besides the network and β."""

    start: str
    seed: int


def check_keywords(given: Any, known: Any) -> None:
    for name in given:
        choice("keyword", name, known.__annotations__)


def make_control(options: Execution, limit_name: str, limit: Duration | None) -> Control:
    return Control.within(
        parse_duration(limit_name, limit),
        backend=options.get("backend", "auto"),
        threads=options.get("threads"),
        device=options.get("device"),
        scheduler=options.get("scheduler"),
        checkpoint_seconds=parse_duration("checkpoint_every", options.get("checkpoint_every", 60)),
        progress=options.get("progress", True),
    )


def resolve_system(
    network: Any, beta: Values | None, out: Path, options: Options, start: str, record: Any = ()
) -> tuple[System, tuple[int, ...], tuple[float, ...]]:
    """The system, its sizes and its values of β."""
    check_keywords(options, Options)
    given: dict[str, Any] = dict(options)
    activation, betas = make_activation(
        beta, **{name: given[name] for name in Dynamics.__annotations__ if name in given}
    )
    check_resolved(
        "nu", np.array([activation.nu0, activation.nu_inf, *(nu.min() for nu in activation.tables.values())])
    )

    if names_a_file(network) and not os.path.exists(network) and holds_run(out):
        stored = read_manifest(out).system.network
        if stored.label == str(network):
            log.info("%s is gone: using the run's own copy.", network)
            network = stored
    resolved = resolve_network(network, options.get("network_format"), options.get("largest_component", False))
    sizes = resolve_sizes(resolved, options.get("size"), options.get("side"))
    if not sizes:
        raise InputError(f"the size of {resolved.label} is missing: give --size{' or --side' * bool(resolved.lattice)}")
    system = make_system(resolved, activation, options.get("start", start), options.get("seed", 1), record)
    return system, sizes, betas
