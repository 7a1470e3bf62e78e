"""The network of a command whose folder may already hold a run."""

from pathlib import Path
from typing import Any

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.networks.conversion.ambiguities import AmbiguousNetworkError
from gpu_nmmv.networks.conversion.simplify import NO_WEIGHTS
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.runs.store.manifest import read_manifest, stored_content


def network_of_stored_run(model: ModelDefinition, out: Path, content: dict[str, Any]) -> Network:
    """Return the model's network as it is read for the run in `out`, whose manifest has this `content`.

    A run's own copy stands in for a file that is gone. It also answers any question about how to read the network,
    so that a command which began a run can always carry it on.
    """
    reading: dict[str, Any] = {}
    family = CustomFamily.from_json(content["family"]) if content["family"] else None
    if family and family.earlier_rounding:
        reading["earlier_rounding"] = True
        if model.weights not in (None, NO_WEIGHTS):
            log.warning(
                "The run in %s was begun before release 0.6.0, and keeps to its rounding of any weights that are not"
                " whole, which can break ties. For the weights as they are given, choose another --out.",
                out,
            )
    try:
        found = _as_asked(model, out, reading, family)
    except AmbiguousNetworkError as question:
        found = _as_before(model, out, reading, family, question)
    _refuse_other_rounding(found, out)
    return found


def _as_asked(
    model: ModelDefinition, out: Path, reading: dict[str, Any], stored_family: CustomFamily | None
) -> Network:
    network = model.network
    found: Network | InputError
    try:
        found = model.read_network(**reading)
    except InputError as error:
        found = error
    if isinstance(found, CustomFamily) and stored_family:
        for size in sorted(stored_family.probes)[:1] if found.generate else ():
            found.nearest_size(
                stored_family.requested_size_for(size)
            )  # a function's graphs raise their questions only when made
    rivals = getattr(found, "settings", ()) or getattr(found, "rivals", ())
    if is_network_path(network) and (rivals or isinstance(found, InputError)):
        stored = read_manifest(out).system.network
        if stored.label == str(network) and not checked_path("network", network).exists():
            log.info("%s is gone: using the run's own copy.", network)
            return stored
        for setting in rivals if getattr(found, "identity", None) != stored.identity else ():
            if model.read_network(**reading | {"network_format": setting}).identity == stored.identity:
                log.warning("The run has read %s with --network-format %s, and keeps to that.", network, setting)
                return stored
    if isinstance(found, InputError):
        raise found
    return found


def _as_before(
    model: ModelDefinition,
    out: Path,
    reading: dict[str, Any],
    stored_family: CustomFamily | None,
    question: AmbiguousNetworkError,
) -> Network:
    """Return the network without the directions or signs that are in question, if that is the one of the run."""
    answers = question.settings_to_ignore
    found, stored = _as_asked(model, out, reading | answers, stored_family), read_manifest(out).system.network
    if found.identity != stored.identity:
        _refuse_other_rounding(found, out)
        raise InputError(f"{out} holds another run, unless it was given a choice that is missing here. {question}")
    flags = " ".join(f"--{name} {answer}" for name, answer in answers.items())
    log.warning("The run in %s has read its network as with %s, and keeps to that. A new run must choose.", out, flags)
    return found


def _refuse_other_rounding(found: Network, out: Path) -> None:
    """Say why a file no longer gives the graph of its run, if the likely cause is that its weights were rounded."""
    if not any(isinstance(member.given, RealWeightedGraph) for member in given_graphs(found)):
        return
    content = stored_content(out)
    if content["graph"] in (None, found.identity) or content["system"]["network"] != found.label:
        return
    stored = given_graphs(read_manifest(out).system.network)
    if not any(isinstance(member.given, RealWeightedGraph) for member in stored):
        raise InputError(
            f"{out} holds a run whose weights differ from those of {found.label}. Releases before 0.6.0 rounded"
            f" them, which could change the dynamics. `nmmv resume {out}` finishes that run with the weights that it"
            " has stored. For the weights as they are given, choose another --out"
        )
