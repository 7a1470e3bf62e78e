"""The notices that tell a user how a network was read, and which of its information was left out."""

import shlex
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.networks.graphs.graph import Graph

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import NetworkRecords

LAYERS_SHOWN = 6
"""A warning names at most this many layers."""


@dataclass
class ReadingNotices:
    """The notices that are collected while one network is read.

    Attributes
    ----------
    notes
        Short phrases, which are joined into one line of the log.
    warnings
        Clauses, each of which is logged as a warning.
    """

    notes: list[str]
    warnings: list[str] = field(default_factory=list)

    def note_count(self, description: str, count: int | np.integer) -> None:
        """Add a note such as "self-loops dropped: 3", unless the count is 0."""
        if count:
            self.notes.append(f"{description}: {count}")

    def note_omissions(
        self, records: "NetworkRecords", graph: Graph, keeps_directions: bool, keeps_weights: bool
    ) -> None:
        """Note the directions, layers, weights and signs that the records have and the graph lacks."""
        if records.directed and not keeps_directions:
            self.notes.append("directions ignored (--direction along keeps them)")
        self._warn_of_merged_layers(records)
        if not keeps_weights:
            self._note_ignored_weights(records)
        elif not graph.negative_strengths.any():
            self._note_ignored_signs(records)

    def _warn_of_merged_layers(self, records: "NetworkRecords") -> None:
        from gpu_nmmv.networks.io.layers import layer_names

        names = layer_names(records)
        if len(names) > 1:
            shown = ", ".join(names[:LAYERS_SHOWN]) + (" and others" if len(names) > LAYERS_SHOWN else "")
            example = shlex.quote(f"auto:member={names[0]}")
            self.warnings.append(
                f"{len(names)} layers are merged ({shown}): member= picks one, as in --network-format {example}"
            )

    def _note_ignored_weights(self, records: "NetworkRecords") -> None:
        from gpu_nmmv.networks.io.weights import likely_weight_keys

        if weight_keys := likely_weight_keys(records):
            self.notes.append(f"weights ignored (--weights {shlex.quote(weight_keys[0])} keeps them)")
        elif records.numbered_columns:
            self.notes.append("other columns ignored")

    def _note_ignored_signs(self, records: "NetworkRecords") -> None:
        from gpu_nmmv.networks.io.weights import count_negative_edges

        if negative_counts := count_negative_edges(records, signs_only=True):
            key, count = next(iter(negative_counts.items()))
            self.notes.append(f"signs ignored on {count} edges (--weights {shlex.quote(key)} keeps them)")
