"""What a user is told of how a network was read."""

import shlex
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.networks.graph import Graph

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import Records

SHOWN_LAYERS = 6


@dataclass
class Told:
    notes: list[str]
    warnings: list[str]

    def count(self, what: str, count: int | np.integer) -> None:
        if count:
            self.notes.append(f"{what}: {count}")


def tell_of_what_is_left_out(records: "Records", graph: Graph, directions: bool, weights: bool, told: Told) -> None:
    """Of the records in the graph, which was asked to keep their `directions` or `weights`, or not."""
    from gpu_nmmv.networks.io import attributes

    if records.directed and not directions:
        told.notes.append("directions ignored (--direction along keeps them)")
    if len(layers := attributes.layers(records)) > 1:
        some = ", ".join(layers[:SHOWN_LAYERS]) + (" and others" if len(layers) > SHOWN_LAYERS else "")
        setting = shlex.quote(f"auto:member={layers[0]}")
        told.warnings.append(
            f"{len(layers)} layers are merged ({some}): member= picks one, as in --network-format {setting}"
        )
    if weights:
        signs = {} if graph.negatives.any() else attributes.negative_ties(records, signs_only=True)
        for key, count in list(signs.items())[:1]:
            told.notes.append(f"signs ignored on {count} edges (--weights {shlex.quote(key)} keeps them)")
    elif lost := attributes.likely_weights(records):
        told.notes.append(f"weights ignored (--weights {shlex.quote(lost[0])} keeps them)")
    elif records.numbered_columns:
        told.notes.append("other columns ignored")
