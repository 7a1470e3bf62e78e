"""`nmmv network`."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError, check_keywords, integer, place
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import make_activation
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.networks.agents import make_society
from gpu_nmmv.networks.choices import Undecided
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.networks.real_weights import RealGraph
from gpu_nmmv.networks.resolve import check_fits, read_network, resolve_size
from gpu_nmmv.settings import Ruling, Sizing, Values, with_help_on
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.theory.predict import model_of
from gpu_nmmv.theory.tables import Options


@with_help_on(Options)
def network(
    network: Any,
    *,
    beta: Values | None = None,
    seed: int = 1,
    realization: int = 0,
    export: PathLike | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A graph's counts, its degrees, and its HMF critical noise: for the standard model unless β is given.

    `seed` and `realization` pick the graph that a scan would use. `export` writes it to a new file,
    whose suffix sets the format: .mtx, .graphml, .net, .csv, .npz, or else a plain edge list.
    A network that needs a choice of `direction` or `weights` is described without those, and without its HMF value.
    """
    check_keywords(options, Options)
    if "vary" in options:
        raise InputError("vary is for scan, phase_diagram and the theory")
    dynamics: dict[str, Any] = dict(options)
    size, side, file_format, largest, direction, weights, negative, agents = (
        dynamics.pop(name, None) for name in (*Sizing.__annotations__, "agents")
    )
    rule = make_rule(**{name: dynamics.pop(name) for name in Ruling.__annotations__ if name in dynamics})
    activation, betas = make_activation(beta, **dynamics or ({"regime": "standard"} if beta is None else {}))
    reading = {"network_format": file_format, "largest_component": largest, "direction": direction, "weights": weights}
    network, undecided = list(network) if isinstance(network, Iterator) else network, False
    try:
        source, size = _read(network, reading, size, side)
    except Undecided as question:
        if export is not None:
            raise
        log.warning("A simulation or a theory needs a choice first. %s.", question)
        (source, size), undecided = _read(network, reading | question.ignoring, size, side), True
    check_fits(source, size)
    society = make_society(agents, negative, rule, source, network, bool(largest))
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


def _read(network: Any, reading: dict[str, Any], size: Values | None, side: Values | None) -> tuple[Network, int]:
    source = read_network(network, **reading)
    if (nodes := resolve_size(source, size, side)) is None:
        raise InputError(f"the size of {source.label} is missing: give --size")
    return source, nodes
