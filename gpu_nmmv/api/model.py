"""The class `Model`, from which scans, searches, simulations and theory all start."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any, Literal, NamedTuple, Unpack, overload

import pandas as pd

from gpu_nmmv.api.location import location_for
from gpu_nmmv.api.run import Run
from gpu_nmmv.api.running.scan import scan_into
from gpu_nmmv.api.simulation import Simulation
from gpu_nmmv.api.summaries import model_rows, summary
from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.docstrings import with_keywords
from gpu_nmmv.errors import InputError, check_keywords, checked_bool
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.agents.parsing import agent_entries, is_share
from gpu_nmmv.networks.agents.quenched_disorder import QuenchedDisorder
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.settings import SETTINGS, ModelOptions, ScanOptions, SearchOptions, SimulationOptions, Values

ANY_BETA = 1.0
"""A named activation is checked with this β, which has no effect on the check."""


class _CheckedParts(NamedTuple):
    """The parts of a model that can be checked without a size, a start or a value of β.

    Attributes
    ----------
    network
        The network as it was read. It is None if only a distribution of degrees was given.
    activation
        The activation. It is None for a custom one, which can be checked only once β is known.
    shares
        The shares of agents and of negative links. A table of agents can be checked only once the start is known.
    """

    network: Network | None
    activation: Activation | None
    shares: QuenchedDisorder


@with_keywords(ModelOptions)
class Model(ModelDefinition):
    """A network with its links, its agents, their rule and their aging. A model cannot be changed.

    The size, the noise and the rate of aging β are not part of a model, since they are what one varies. Every function
    that takes a network, including those of `gpu_nmmv.theory`, takes a model in its place.

    Parameters
    ----------
    network : str, path, graph, matrix, DataFrame, list or callable
        A specification such as ``"rr:k=20"``, a file, a networkx or igraph graph, an adjacency matrix, a table of
        edges, a list of graphs of several sizes, or a function ``network(size, seed)`` that returns a graph. For
        theory alone, it may be a dictionary from degree to probability. A file or a graph is read at once.
    **options
        The links, agents, rule and aging, as listed below. Each becomes an attribute. `activation` may also be a
        function ``nu(age)`` or ``nu(age, beta)``, and `rule` a function ``rule(spin, degree, opposed, noise)``.

    Examples
    --------
    >>> model = gpu_nmmv.Model("er:k=6", rule="voter", activation="rational")
    >>> model
    Model
      network   er:k=6
      rule      voter
      aging     rational, nu from 1 to 0.05
    """

    def __init__(self, network: Any, **options: Unpack[ModelOptions]) -> None:
        for name in options:
            if name in SETTINGS and name not in ModelOptions.__annotations__:
                raise InputError(f"{name} is not part of a model: give it to scan, phase_diagram or simulation")
        check_keywords(options, ModelOptions)
        # The caller may go on to change a graph or a table of agents, and the model must not change with it.
        network = network.copy() if hasattr(network, "copy") else network
        if "agents" in options and not isinstance(options["agents"], Iterator):
            options["agents"] = deepcopy(options["agents"])
        super().__init__(**vars(ModelDefinition.of(network, options)))
        _ = self._checked_parts  # so that a bad model is refused at once

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Model cannot be changed: Model(model, {name}=...) makes one that differs")

    @cached_property
    def _checked_parts(self) -> _CheckedParts:
        network = None if isinstance(self.network, Mapping) else self.read_network()
        activation = None
        if not callable(self.activation):
            activation, _ = self.make_activation(ANY_BETA)
        shares = [entry for entry in agent_entries(self.agents) if is_share(entry)]
        return _CheckedParts(network, activation, self.changed(agents=shares).place_agents(self.make_rule(), network))

    @property
    def _identity(self) -> str:
        """A hash of everything that decides the dynamics, whichever keywords were used to describe it.

        A function or a table of agents enters by the identity of its object, and a file of agents by its path.
        """
        network, activation, shares = self._checked_parts
        tables = [entry for entry in agent_entries(self.agents) if not is_share(entry)]
        parts = [
            str(self.network) if network is None or isinstance(network, CustomFamily) else network.identity,
            id(self.activation) if activation is None else activation.settings(),
            (id(self.rule), self.aging_on) if callable(self.rule) else self.make_rule().settings(),
            shares.identity(),
            [os.fspath(table) if isinstance(table, str | os.PathLike) else id(table) for table in tables],
        ]
        return f"{identity_hash(parts):016x}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        network, activation, shares = self._checked_parts
        rows = model_rows(
            network or "a distribution of degrees",
            self.make_rule(),
            activation or f"the function {getattr(self.activation, '__name__', self.activation)}",
            agent_entries(self.agents),
            shares.negative_links,
        )
        return summary("Model", rows)

    @overload
    def scan(
        self,
        *,
        beta: Values | None = None,
        noise: Values,
        out: PathLike | None = None,
        dry_run: Literal[False] = False,
        **options: Unpack[ScanOptions],
    ) -> Run: ...

    @overload
    def scan(
        self,
        *,
        beta: Values | None = None,
        noise: Values,
        out: PathLike | None = None,
        dry_run: Literal[True],
        **options: Unpack[ScanOptions],
    ) -> pd.DataFrame: ...

    @with_keywords(ScanOptions)
    def scan(
        self,
        *,
        beta: Values | None = None,
        noise: Values,
        out: PathLike | None = None,
        dry_run: bool = False,
        **options: Unpack[ScanOptions],
    ) -> Run | pd.DataFrame:
        """Simulate every combination of size, β, noise, realization and repeat.

        Called again with the same `out`, a scan resumes, or computes only what has been added.

        Parameters
        ----------
        beta : float, sequence or str
            The rates of aging, as numbers or as text such as ``"0.01:10:30:log"``. The standard model needs none.
        noise : float, sequence or str
            The values of the noise, likewise.
        out : str or path, optional
            The run folder. Without it, the run is kept in memory.
        dry_run : bool, default False
            Write nothing, and return what the scan would cost.
        **options
            The sizes, lengths, observables and hardware, as listed below. `observe` and `average` may list functions
            of ``(graph, spins, ages)``. `vary` maps settings to their values, and `scheduler` may be a Dask client.

        Returns
        -------
        Run
            The run. A dry run returns a DataFrame instead, with a row for each `size` and the columns `replicas`,
            `updates`, `memory_bytes`, `disk_bytes` and `seconds`.

        Examples
        --------
        >>> model = gpu_nmmv.Model("rr:k=6")
        >>> run = model.scan(size=200, beta=0.2, noise=[0.1, 0.45], start="ordered", progress=False)
        >>> run.results()["abs_m"].round(2).tolist()
        [0.98, 0.07]
        """
        _refuse_model_keywords(options)
        check_keywords(options, ScanOptions)
        location = location_for(out, self)
        dry_run = checked_bool("dry_run", dry_run)
        table = scan_into(location, self, dry_run, beta=beta, noise=noise, **options)
        return table if dry_run else Run(location)

    @with_keywords(SearchOptions)
    def phase_diagram(
        self, *, beta: Values | None = None, out: PathLike | None = None, **options: Unpack[SearchOptions]
    ) -> Run:
        """Find the critical noise f_c at each β, choosing the sizes, the noise values and the lengths of the runs.

        The search goes on until the total error of f_c at infinite size is within `tolerance`, or until the `budget`
        of time is spent. If sizes are given, the tolerance is for the crossing of their Binder cumulants. For one
        given graph, it is for the peak of the susceptibility. Called again with the same `out`, a search carries on,
        also towards another tolerance.

        Parameters
        ----------
        beta : float, sequence or str
            The rates of aging. The standard model needs none.
        out : str or path, optional
            The run folder. Without it, the run is kept in memory.
        **options
            The targets and the hardware, as listed below. Replicas start ordered, and their draws are pairwise unless
            sizes are given.

        Returns
        -------
        Run
            The run, whose method `critical` gives the table of f_c.

        Examples
        --------
        >>> run = gpu_nmmv.Model("rr:k=20").phase_diagram(beta=0.2, tolerance=0.005, progress=False)
        >>> run.critical()["f_c"].round(2).tolist()
        [0.44]
        """
        from gpu_nmmv.api.running.search import search_into

        _refuse_model_keywords(options)
        check_keywords(options, SearchOptions)
        location = location_for(out, self)
        search_into(location, self, beta=beta, **options)
        return Run(location)

    @with_keywords(SimulationOptions)
    def simulation(
        self, *, beta: Values | None = None, noise: Values, **options: Unpack[SimulationOptions]
    ) -> Simulation:
        """Return replicas of one size that you advance yourself, and whose state you can read and set.

        They are the replicas of the scan with the same keywords, and follow the same trajectories bit for bit.

        Parameters
        ----------
        beta : float, sequence or str
            The rates of aging. The standard model needs none.
        noise : float, sequence or str
            The values of the noise. There is a replica for each β, noise, realization and repeat.
        **options
            The size, the numbers of realizations and repeats, the start and the hardware, as listed below.

        Returns
        -------
        Simulation
            The replicas in their initial state.

        Examples
        --------
        >>> simulation = gpu_nmmv.Model("rr:k=6").simulation(size=300, beta=0.4, noise=[0.02, 0.1], realizations=2)
        >>> simulation.spins.shape
        (4, 300)
        """
        _refuse_model_keywords(options)
        return Simulation(self, beta=beta, noise=noise, **options)


def _refuse_model_keywords(options: Mapping[str, Any]) -> None:
    for name in options:
        if name in ModelOptions.__annotations__:
            raise InputError(f"{name} is part of the model: Model(model, {name}=...) makes one that differs in it")
