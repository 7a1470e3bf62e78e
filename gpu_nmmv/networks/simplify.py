"""From nodes and edges as someone recorded them to a simple undirected graph, saying what changed."""

from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graph import distinct, from_edges
from gpu_nmmv.networks.network import Fixed

if TYPE_CHECKING:
    from gpu_nmmv.readers.records import Records


def simplify(records: "Records", source: str, largest_component: bool, quiet: bool = False) -> Fixed:
    names, edges = records.names, records.edges
    if not len(names):
        raise InputError(f"{source} has no nodes (read as {records.kind})")
    graph = from_edges(len(names), edges)
    if quiet and not largest_component:
        return Fixed(graph, names, source)
    proper = edges[:, 0] != edges[:, 1]
    arcs = len(distinct((edges[:, 0].astype(np.int64) << 32 | edges[:, 1])[proper]))
    counts = {
        "self-loops dropped": len(edges) - int(proper.sum()),
        "repeated edges dropped": int(proper.sum()) - arcs,
        "pairs of opposite directions merged": arcs - graph.edges,
        "isolated nodes kept": 0 if largest_component else int((graph.degrees == 0).sum()),
    }
    notes = records.notes + (["directions ignored"] if records.directed else [])
    notes += [f"{what}: {count}" for what, count in counts.items() if count]

    labels = graph.components
    sizes = np.bincount(labels)
    notes.append("connected" if len(sizes) == 1 else f"{len(sizes)} components, the largest of {sizes.max()} nodes")
    if largest_component and len(sizes) > 1:
        kept = labels == labels[np.argmax(sizes[labels])]
        edges = graph.edge_list()
        names, graph = (
            names[kept],
            from_edges(int(kept.sum()), (np.cumsum(kept) - 1)[edges[kept[edges[:, 0]]]]),
        )
        notes.append("only that one kept")
    (log.debug if quiet else log.info)(
        "Read %s as %s: %d nodes, %d edges; %s.",
        source,
        records.kind,
        graph.nodes,
        graph.edges,
        "; ".join(notes),
    )
    return Fixed(graph, names, source, records.rivals)
