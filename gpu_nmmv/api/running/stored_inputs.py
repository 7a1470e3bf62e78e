"""Reading the inputs of a command whose folder already holds a run.

The command that began a run must always be able to carry it on. Since then, the files of its network, start or agents
may have been deleted, and a newer release may refuse a file as ambiguous that an older one read without complaint. In
these cases, the copies that the run has stored in its folder decide.
"""

from functools import cached_property
from pathlib import Path
from typing import Any

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.model.start import is_built_in
from gpu_nmmv.networks.agents.by_name import FROM_ATTRIBUTES
from gpu_nmmv.networks.agents.parsing import agent_entries
from gpu_nmmv.networks.conversion.ambiguities import AmbiguousNetworkError
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.networks.nodes.node_tables import is_table_file, split_file_and_name
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.manifest import read_manifest
from gpu_nmmv.runs.store.migrations import earlier_weight_rounding, has_real_weights, refuse_earlier_rounding
from gpu_nmmv.runs.store.stored_inputs import AGENTS_FILE, START_FILE


class StoredInputs:
    """The inputs of the run in the folder `out`, for a new command that names the `model`.

    `content` is what `stored_content` returns for that folder.
    """

    def __init__(self, out: Path, content: dict[str, Any], model: ModelDefinition) -> None:
        self._out = out
        self._content = content
        self._model = model
        self._family = CustomFamily.from_json(content["family"]) if content["family"] else None

    @cached_property
    def _system(self) -> System:
        """The run's system. Reading it loads the stored graphs, which is avoided unless they are needed."""
        return read_manifest(self._out).system

    @property
    def draws(self) -> str:
        """The run's kind of random draws."""
        return str(self._content["system"]["draws"])

    @property
    def tabulated_betas(self) -> list[float]:
        """The values of β for which the run has stored a table of a custom activation."""
        return [beta for beta, _ in self._content["tables"]]

    def read_network(self) -> Network:
        """Return the model's network, read in the way in which the run has read it."""
        overrides: dict[str, Any] = {}
        if self._family and (rounding := earlier_weight_rounding(self._out, self._family, self._model.weights)):
            overrides["earlier_rounding"] = rounding
        try:
            network = self._read_or_use_copy(overrides)
        except AmbiguousNetworkError as question:
            network = self._read_ignoring(question, overrides)
        self._check_rounding(network)
        return network

    def _read_or_use_copy(self, overrides: dict[str, Any]) -> Network:
        """Read the network with these overrides of the model's settings, unless the run's copy must stand in."""
        try:
            network = self._model.read_network(**overrides)
        except InputError as error:
            from gpu_nmmv.networks.io.ambiguity import AmbiguousInput  # a built-in network need not load the readers

            formats = error.readings if isinstance(error, AmbiguousInput) else ()
            if self._has_copy_of_deleted_file() or self._was_read_in_one_of(formats, overrides):
                return self._system.network
            raise
        if isinstance(network, CustomFamily):
            self._make_smallest_graph(network)
        if isinstance(network, FixedNetwork) and network.rivals:  # the file can also be read in other formats
            is_other_graph = network.identity != self._content["graph"]
            if is_other_graph and self._was_read_in_one_of(network.rivals, overrides):
                return self._system.network
        return network

    def _make_smallest_graph(self, family: CustomFamily) -> None:
        """Call a custom network function at the run's smallest size, so that any ambiguity of its graphs shows here."""
        if family.generate and self._family and self._family.probes:
            family.nearest_size(self._family.requested_size_for(min(self._family.probes)))

    def _has_copy_of_deleted_file(self) -> bool:
        """Return whether the run has read the network from a file that is gone. If so, tell the user."""
        source = self._model.network
        if not _is_deleted_network_file(source) or self._system.network.label != str(source):
            return False
        _log_that_copy_is_used(source)
        return True

    def _was_read_in_one_of(self, network_formats: tuple[str, ...], overrides: dict[str, Any]) -> bool:
        """Return whether the network's file gives the run's graph in one of these formats. If so, warn the user."""
        if not is_network_path(self._model.network):
            return False
        for network_format in network_formats:
            network = self._model.read_network(**overrides, network_format=network_format)
            if network.identity == self._system.network.identity:
                log.warning(
                    "The run has read %s with --network-format %s, and keeps to that.",
                    self._model.network,
                    network_format,
                )
                return True
        return False

    def _read_ignoring(self, question: AmbiguousNetworkError, overrides: dict[str, Any]) -> Network:
        """Return the network without the directions or signs that made it ambiguous, if that is the run's network."""
        network = self._read_or_use_copy(overrides | question.settings_to_ignore)
        if network.identity != self._system.network.identity:
            self._check_rounding(network)
            raise InputError(
                f"{self._out} holds another run, unless it was given a choice that is missing here. {question}"
            )
        flags = " ".join(f"--{name} {value}" for name, value in question.settings_to_ignore.items())
        log.warning(
            "The run in %s has read its network as with %s, and keeps to that. A new run must choose.", self._out, flags
        )
        return network

    def _check_rounding(self, network: Network) -> None:
        """Explain why a file of real weights does not give the run's graph, if an earlier rounding is the cause."""
        if has_real_weights(network) and network.identity != self._content["graph"]:
            refuse_earlier_rounding(self._out, self._system.network, network)

    def copy_of_deleted_start(self, start: Any, network: Network) -> Path | None:
        """Return the file with the run's start if `start` names a table that is gone, and otherwise None."""
        if isinstance(start, str) and (is_built_in(start) or start.endswith(".npz")):
            return None
        if not (self._is_deleted_table(start, network) and self._system.given_start):
            return None
        _log_that_copy_is_used(start)
        return self._out / START_FILE

    def model_with_available_agents(self, network: Network) -> ModelDefinition:
        """Return the model, with the run's copy in the place of a table of agents that is gone."""
        entries = agent_entries(self._model.agents)
        deleted = [entry for entry in entries if _names_table(entry) and self._is_deleted_table(entry, network)]
        if not (deleted and self._system.quenched_disorder.named):
            return self._model
        _log_that_copy_is_used(deleted[0])
        return self._model.changed(
            agents=[self._out / AGENTS_FILE if entry is deleted[0] else entry for entry in entries]
        )

    def _is_deleted_table(self, source: Any, network: Network) -> bool:
        """Return whether a start or agents come from a table that is gone, or from a network's file that is gone."""
        file, _ = split_file_and_name(source)
        if is_table_file(file):
            return not checked_path("a table", file).exists()
        # Other text may name a node attribute. The run's copy of a graph does not keep the attributes.
        if not (isinstance(source, str) and _is_deleted_network_file(self._model.network)):
            return False
        has_attributes = any(graph.node_attributes for graph in given_graphs(network))
        return not has_attributes and not checked_path("a table", file).exists()


def _is_deleted_network_file(source: Any) -> bool:
    return is_network_path(source) and not checked_path("network", source).exists()


def _names_table(entry: Any) -> bool:
    """Return whether an entry of the setting `agents` names a file or the attributes of the network's nodes."""
    file, _ = split_file_and_name(entry)
    return is_table_file(file) or str(entry) == FROM_ATTRIBUTES


def _log_that_copy_is_used(source: Any) -> None:
    log.info("%s is gone: using the run's own copy.", source)
