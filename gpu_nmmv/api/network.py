"""`nmmv network`."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.docstrings import with_keywords
from gpu_nmmv.errors import InputError, check_keywords, integer, place
from gpu_nmmv.log import log
from gpu_nmmv.networks.choices import Undecided
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.networks.real_weights import RealGraph
from gpu_nmmv.networks.resolve import check_fits, resolve_size
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.settings import AgingOptions, ModelAndSizeOptions, ModelOptions, Values, take_options
from gpu_nmmv.theory.predict import model_of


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
    except Undecided as question:
        if export is not None:
            raise
        log.warning("A simulation or a theory needs a choice first. %s.", question)
        source, undecided = model.read_network(**question.ignoring), True
        size = _size_of(source, **keywords)
    check_fits(source, size)
    society = model.place_agents(rule, source)
    society.check(size)
    which = size, integer("seed", seed), integer("realization", realization)
    unsigned = source.realization(*which)
    graph = society.on(unsigned, source.key(*which))
    if export is not None:
        from gpu_nmmv.networks.export import write_graph

        write_graph(place("export", export), graph, source.names if isinstance(source, Fixed) else np.arange(size))
    degrees, sizes = graph.links_heard, np.bincount(graph.components)
    of_graph = Fixed(unsigned, np.arange(size), "").degrees(size)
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
            "hmf_f_c": [model_of(of_graph, rule, activation, each, society, size).hmf_critical() for each in betas],
        }
    )
    if undecided:
        table["hmf_f_c"] = np.nan
    if graph.plain:
        return table
    if isinstance(graph, RealGraph):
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
