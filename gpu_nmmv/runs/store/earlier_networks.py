"""Carrying on runs from before release 0.6.0, which rounded the weights of links in another way.

A run stores the graphs that it was given, with their rounded weights. It does not store the graphs of a custom network
function. To carry such a run on to the same bits, its further graphs are rounded as its first ones were.
"""

from pathlib import Path

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.conversion.simplify import NO_WEIGHTS, WeightRounding
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.weights.common_units import MAX_DECIMAL_UNITS, decimal_units

EARLIER_UNIT_TOLERANCE = 1e-6
"""Before release 0.6.0, a weight counted as a multiple of the unit if it was within this relative distance of one."""


def earlier_weight_rounding(out: Path, family: CustomFamily, weights: str | int | None) -> WeightRounding | None:
    """Return the rounding to which the stored `family` of the run in `out` must keep, or None if there is none.

    `weights` is the user's setting of that name.
    """
    if not family.earlier_rounding:
        return None
    if weights not in (None, NO_WEIGHTS):
        log.warning(
            "The run in %s was begun before release 0.6.0, and keeps to its rounding of any weights that are not"
            " whole, which can break ties. For the weights as they are given, choose another --out.",
            out,
        )
    return _in_earlier_units


def _in_earlier_units(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights as whole multiples of a decimal unit, and that unit.

    The unit is the coarsest one that is exact, or else the finest. A weak link is rounded up to one unit, never to 0.
    """
    for unit in decimal_units(float(np.abs(weights).max(initial=0)) or 1.0):
        multiples = np.sign(weights) * np.maximum(np.rint(np.abs(weights) / unit), 1)
        tolerances = EARLIER_UNIT_TOLERANCE * np.minimum(np.abs(multiples), MAX_DECIMAL_UNITS)
        if (np.abs(weights / unit - multiples) <= tolerances).all():
            break
    return multiples, unit


def has_real_weights(network: Network) -> bool:
    """Return whether a given graph keeps its weights unrounded, which no release before 0.6.0 did."""
    return any(isinstance(graph.given, RealWeightedGraph) for graph in given_graphs(network))


def refuse_earlier_rounding(out: Path, stored: Network, network: Network) -> None:
    """Refuse a file of real weights if the `stored` network of the run in `out` came from it, but was rounded."""
    is_from_same_file = bool(given_graphs(stored)) and stored.label == network.label
    if is_from_same_file and stored.identity != network.identity and not has_real_weights(stored):
        raise InputError(
            f"{out} holds a run whose weights differ from those of {network.label}. Releases before 0.6.0 rounded"
            f" them, which could change the dynamics. `nmmv resume {out}` finishes that run with the weights that it"
            " has stored. For the weights as they are given, choose another --out"
        )
