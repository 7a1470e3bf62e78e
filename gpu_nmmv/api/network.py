"""`nmmv network`."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.docstrings import with_keywords
from gpu_nmmv.errors import InputError, check_keywords, checked_integer, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.networks.conversion.ambiguities import AmbiguousNetworkError
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.networks.sizes import check_fits_in_memory, resolve_size
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.settings import AgingOptions, ModelAndSizeOptions, ModelOptions, Values, take_options
from gpu_nmmv.theory.predict import make_theory


@with_keywords(ModelAndSizeOptions)
def network(
    network: Any,
    *,
    beta: Values | None = None,
    seed: int = 1,
    realization: int = 0,
    export: PathLike | None = None,
    **options: Unpack[ModelAndSizeOptions],
) -> pd.DataFrame:
    """A graph's counts, its degrees, and its HMF critical noise: for the standard model unless β is given.

    `seed` and `realization` pick the graph that a scan would use. `export` writes it to a new file,
    whose suffix sets the format: .mtx, .graphml, .net, .csv, .npz, or else a plain edge list.
    A network that needs a choice of `direction` or `weights` is described without those, and without its HMF value.
    """
    if "vary" in options:
        raise InputError("vary is for scan, phase_diagram and the theory")
    check_keywords(options, ModelAndSizeOptions)
    keywords: dict[str, Any] = dict(options)
    model = ModelDefinition.of(network, take_options(ModelOptions, keywords))
    if beta is None and not model.keywords().keys() & AgingOptions.__annotations__:
        model = model.changed(regime="standard")
    rule = model.make_rule()
    activation, betas = model.make_activation(beta)
    undecided = False
    try:
        source = model.read_network()
        size = _size_of(source, **keywords)
    except AmbiguousNetworkError as question:
        if export is not None:
            raise
        log.warning("A simulation or a theory needs a choice first. %s.", question)
        source, undecided = model.read_network(**question.settings_to_ignore), True
        size = _size_of(source, **keywords)
    check_fits_in_memory(source, size)
    society = model.place_agents(rule, source)
    society.check(size)
    which = size, checked_integer("seed", seed), checked_integer("realization", realization)
    unsigned = source.realization(*which)
    graph = society.apply_to(unsigned, source.realization_key(*which))
    if export is not None:
        from gpu_nmmv.networks.graphs.export import write_graph

        write_graph(
            checked_path("export", export), graph, source.names if isinstance(source, FixedNetwork) else np.arange(size)
        )
    degrees, sizes = graph.in_neighbour_counts, np.bincount(graph.components)
    of_graph = FixedNetwork(unsigned, np.arange(size), "").degrees(size)
    table = pd.DataFrame(
        {
            "nodes": graph.nodes,
            "edges": graph.edges,
            "min_degree": int(degrees.min()),
            "mean_degree": degrees.mean(),
            "max_degree": int(degrees.max()),
            "std_degree": degrees.std(),
            "isolated": int((graph.undirected.degrees == 0).sum()),
            "components": len(sizes),
            "largest_component": sizes.max(),
            "beta": betas,
            "hmf_f_c": [
                make_theory(of_graph, rule, activation, each, society, size).hmf_critical_noise() for each in betas
            ],
        }
    )
    if undecided:
        table["hmf_f_c"] = np.nan
    if graph.is_unweighted_undirected:
        return table
    if isinstance(graph, RealWeightedGraph):
        mean_strength, resolution = graph.mean_weight * float(degrees.mean()), np.nan
    else:
        mean_strength, resolution = graph.degrees.mean() * graph.unit, graph.unit
    return table.assign(
        directed=graph.directed,
        hear_nobody=int((degrees == 0).sum()),
        negative_edges=int((graph.links()[1] < 0).sum()),
        mean_strength=mean_strength,
        resolution=resolution,
    )


def _size_of(network: Network, size: Values | None = None, side: Values | None = None) -> int:
    nodes = resolve_size(network, size, side)
    if nodes is None:
        raise InputError(f"the size of {network.label} is missing: give --size")
    return nodes
