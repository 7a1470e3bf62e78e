"""The keywords that `scan`, `phase_diagram` and `resume` share, and their checks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from gpu_nmmv.api.common.given_network import network_of_stored_run
from gpu_nmmv.api.common.starts import in_order
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.engine import BACKENDS, GPU_KERNELS
from gpu_nmmv.errors import InputError, checked_bool, checked_choice, checked_integer, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.custom_activation import tabulate_activation
from gpu_nmmv.model.fixed_point import check_resolved
from gpu_nmmv.model.rule import SAMPLE_NOISE
from gpu_nmmv.model.rules import TIE_TOLERANCE
from gpu_nmmv.model.start import is_built_in, parse_seeding
from gpu_nmmv.networks.agents.by_name import FROM_ATTRIBUTES
from gpu_nmmv.networks.agents.parsing import agent_entries
from gpu_nmmv.networks.agents.quenched_disorder import QuenchedDisorder
from gpu_nmmv.networks.conversion.integer_weights import choose_integer_weights
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.nodes.node_tables import is_table_file, split_file_and_name
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.networks.sizes import resolve_sizes
from gpu_nmmv.networks.varying import Vary, make_variants, select_variants
from gpu_nmmv.runs.execute.control import Control, parse_duration
from gpu_nmmv.runs.plan.system import System, make_system
from gpu_nmmv.runs.store.belongings import AGENTS, START
from gpu_nmmv.runs.store.manifest import read_manifest, stored_content
from gpu_nmmv.settings import Duration, ModelOptions, Values, take_options

MOST_THREADS = 4096

SOME_DEGREE = 100
"""At which a built-in rule is tried."""

ROUNDED = 0.005
"""A share of agents that whole nodes change by more than this part of itself gets a warning."""

MOST_SUMS = 2**25
"""Entries in a rule's table for one noise. Making them takes about 3 GB."""

NEAR_DEGREES = 64
"""A random network may have degrees that its distribution does not list. A rule is kept for those below this."""


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """A model, and the user's choice of its sizes, rates of aging, start and random numbers. Nothing is checked yet.

    Scans, searches and simulations add their own settings in subclasses. The fields are the keywords of those names.
    """

    default_start: ClassVar[str] = "random"

    model: ModelDefinition
    beta: Values | None = None
    size: Values | None = None
    side: Values | None = None
    start: Any = None
    seed: int = 1
    draws: str | None = None

    @property
    def default_draws(self) -> str:
        """The kind of random draws for a new run, unless the user names one."""
        return "independent"

    def members(
        self, vary: Vary, listing: list[dict[str, Any]] | None = None, per_member: Iterable[str] = ()
    ) -> list[tuple[Labels, Self]]:
        """Return the members of a study with their labels, or without `vary` only this ensemble with no labels.

        `listing` picks some of the combinations in `vary`, and may give each its own values of `per_member`.
        """
        settings = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "model"}
        if self.start is None:  # varying the adopters then implies a start with adopters
            del settings["start"]
        combinations = make_variants(self.model.keywords() | settings, vary)
        if listing is not None:
            combinations = select_variants(combinations, listing, per_member)
        return [(member.labels, self._changed(dict(member.settings))) for member in combinations]

    def _changed(self, settings: dict[str, Any]) -> Self:
        model = self.model.changed(network=settings.pop("network"), **take_options(ModelOptions, settings))
        return replace(self, model=model, **settings)


def make_control(options: Mapping[str, Any], limit_name: str, limit: Duration | None) -> Control:
    threads, device = options.get("threads"), options.get("device")
    backend = checked_choice("backend", options.get("backend", "auto"), BACKENDS)
    if device is not None and backend in ("cpu", "numpy"):
        raise InputError(f"--device chooses a GPU, and the {backend} backend uses none")
    return Control.within(
        parse_duration(limit_name, limit),
        working=limit_name == "budget",  # a scan's --max-time stands for a queue's limit
        backend=backend,
        threads=None if threads is None else checked_integer("threads", threads, 1, MOST_THREADS),
        device=device if device is None or str(device) == "all" else checked_integer("device", device),
        gpu_kernel=checked_choice("gpu_kernel", options.get("gpu_kernel", "auto"), GPU_KERNELS),
        scheduler=options.get("scheduler"),
        checkpoint_seconds=parse_duration("checkpoint_every", options.get("checkpoint_every", 60)),
        progress=checked_bool("progress", options.get("progress", True)),
    )


def need_sizes(system: System, sizes: tuple[int, ...]) -> None:
    if not sizes:
        network = system.network
        flags = "--size or --side" if network.dimension else "--size"
        raise InputError(f"the size of {network.label} is missing: give {flags}")


def _is_gone(source: Any, graph: Any, network: Network) -> bool:
    """Return whether agents or a start came from a table, or from attributes in the network's file, that is gone."""
    file, _ = split_file_and_name(source)
    if is_table_file(file):
        return not checked_path("a table", file).exists()
    if not isinstance(source, str) or not is_network_path(graph) or checked_path("network", graph).exists():
        return False
    return (
        not any(member.node_attributes for member in given_graphs(network))
        and not checked_path("a table", file).exists()
    )


def _start(start: Any, model: ModelDefinition, out: Path | None, network: Network) -> Any:
    """Return the start with its nodes in the network's order. A run's own copy stands in for a table that is gone."""
    is_by_name = not (isinstance(start, str) and (is_built_in(start) or start.endswith(".npz")))
    is_gone = is_by_name and _is_gone(start, model.network, network)
    if is_gone and out and stored_content(out) and read_manifest(out).system.given:
        log.info("%s is gone: using the run's own copy.", start)
        return out / START
    return in_order(start, model.network, network, model.largest_component)


def _society(model: ModelDefinition, out: Path | None, system: System) -> QuenchedDisorder:
    """Return the model's agents and negative links. A run's own copy stands in for a table of agents that is gone."""
    entries = agent_entries(model.agents)
    tables = [
        entry for entry in entries if is_table_file(split_file_and_name(entry)[0]) or str(entry) == FROM_ATTRIBUTES
    ]
    gone = [table for table in tables if _is_gone(table, model.network, system.network)]
    if gone and out and stored_content(out) and read_manifest(out).system.society.named:
        log.info("%s is gone: using the run's own copy.", gone[0])
        model = model.changed(agents=[out / AGENTS if entry is gone[0] else entry for entry in entries])
    return model.place_agents(system.rule, system.network, system.given or system.start)


def _tell_of_rounding(system: System, sizes: tuple[int, ...]) -> None:
    for size in sizes:
        seeds, free = parse_seeding(system.start), system.society.non_zealot_count(size)
        if seeds and seeds.amount < 1 and not math.isclose(seeds.count(free), seeds.amount * free, rel_tol=ROUNDED):
            log.warning("The start %s has %d adopters among %d agents.", seeds.label, seeds.count(free), free)
        for share, count in zip(system.society.present_shares, system.society.class_sizes(size)[1:].tolist()):
            if not math.isclose(count, share.fraction * size, rel_tol=ROUNDED):
                log.warning(
                    "The agents %s are %d of %d nodes, a share of %.4g.", share.label, count, size, count / size
                )


def tabulated_at(activation: Activation, betas: Iterable[float], function: Any, beta: Values | None) -> Activation:
    """A user's own with tables for further β, which show whether it is the function that has been used there."""
    if not (activation.tables and (others := set(betas) - activation.tables.keys())):
        return activation
    return replace(
        activation,
        tables=activation.tables | tabulate_activation(function, sorted(others), beta is not None, AGE_CAP + 2),
    )


def resolve_system(
    ensemble: Ensemble, out: Path | None = None, record: Any = ()
) -> tuple[System, tuple[int, ...], tuple[float, ...]]:
    """Check an ensemble, and return its system, its sizes and its values of β.

    If the folder `out` holds a run, that run supplies the kind of draws and its copies of any files that are gone.
    """
    model, stored = ensemble.model, stored_content(out) if out else {}
    rule = model.make_rule()
    activation, betas = model.make_activation(ensemble.beta)
    stored_betas = [beta for beta, _ in stored.get("tables", [])]
    activation = tabulated_at(activation, stored_betas, model.activation, ensemble.beta)
    check_resolved(
        "nu", np.array([activation.nu0, activation.nu_inf, *(nu.max() for nu in activation.tables.values())])
    )

    network = network_of_stored_run(model, out, stored) if out and stored else model.read_network()
    draws = ensemble.draws
    if draws is None:
        draws = stored["system"]["draws"] if stored else ensemble.default_draws
    start = _start(ensemble.default_start if ensemble.start is None else ensemble.start, model, out, network)
    system = make_system(network, rule, activation, start, ensemble.seed, record, draws)
    society = _society(model, out, system)
    system = replace(system, network=choose_integer_weights(network, rule, society), society=society)
    sizes = resolve_sizes(system.network, ensemble.size, ensemble.side)
    check_sizes(system, sizes)
    _tell_of_rounding(system, sizes)
    if activation.is_constant and activation.nu0 == 1 and not system.society.traits["ages"].all():
        log.warning("Nobody ages in the standard model, so ages=no changes nothing.")
    return system, sizes, betas


def prepare_rule(system: System, sizes: Sequence[int], noise: Sequence[float]) -> None:
    """Refuse a chance outside [0, 1], and have a user's rule keep what a run needs to go on without it."""
    rule = system.rule
    if not system.network.is_unweighted_undirected:
        check_rounding(system, sizes, min(noise))
    if not rule.custom:  # only the noise can take a built-in rule out of range, and at any degree
        for value in noise[0], noise[-1]:
            rule.flip_probabilities([SOME_DEGREE], value)
        return
    every = [(system.network.degrees(size), size) for size in sizes]
    likely = np.unique(np.concatenate([degrees.likely_degrees(size) for degrees, size in every]))
    for value in noise:
        rule.flip_probabilities(likely, value)
    own_noise = sorted({each for each in system.society.traits["noise"].tolist() if not math.isnan(each)})
    possible = np.concatenate([degrees.k for degrees, _ in every])
    degrees_vary = system.network.random and not system.network.regular
    near = np.arange(min(2 * possible.max(), NEAR_DEGREES) if degrees_vary else 0)
    rule.custom.store_rows(
        [*likely.tolist(), *np.union1d(near, possible).tolist()], [*SAMPLE_NOISE, *noise, *own_noise]
    )


def check_rounding(system: System, sizes: Sequence[int], noise: float) -> None:
    """Refuse a noise, of the run or of some agents, that is low enough to feel how the weights are counted."""
    rule, noise = system.rule, float(np.nanmin([noise, *system.society.traits["noise"]]))
    for degrees in map(system.network.degrees, sizes):
        if rule.name != "glauber":
            if noise < degrees.lowest_noise:
                raise InputError(
                    f"some nodes hear the others only through links that are too weak for the tables of {rule}, and"
                    f" rounding them would change the dynamics below a noise of {degrees.lowest_noise:.2g}. Raise the"
                    " noise, or drop or strengthen those links"
                )
        elif noise < degrees.lowest_noise or (not noise and degrees.unit < 10 * TIE_TOLERANCE):
            raise InputError(
                "Glauber's rule counts all weights in one unit, and for these weights that would change the dynamics"
                f" below a temperature of {max(degrees.lowest_noise, TIE_TOLERANCE):.2g}. Raise the"
                " temperature, or round the weights yourself to whole numbers. Without a field, the temperature 0 is --rule majority --noise 0"
            )


def check_sizes(system: System, sizes: Sequence[int]) -> None:
    """That the start, the agents and the weights suit them."""
    traits = system.society.traits
    repeats = traits.parameter_by_class(system.rule, "repeat").tolist() if "repeat" in traits.columns else []
    for size in sizes:
        system.society.check(size)
        if seeds := parse_seeding(system.start):
            seeds.count(system.society.non_zealot_count(size))
        if not system.network.is_unweighted_undirected:
            degrees = system.network.degrees(size)
            system.rule.check_weights(degrees.weighted, degrees.unit, repeats)
            if not system.shortcut and (entries := int((degrees.k + 1).sum())) > MOST_SUMS:
                raise InputError(
                    f"too big: {system.rule} needs a table with an entry for each sum of weights, which makes"
                    f" {entries:,}. Divide all weights by the largest, so that they may be rounded"
                )
    if system.given and set(sizes) != {len(system.given.up)}:
        raise InputError(f"the start has {len(system.given.up)} spins, so that must be the only size")
