"""The condition under which a few adopters can set off a cascade (Watts, PNAS 99, 5766).

It is exact for a vanishing share of adopters, on a large graph whose links are random given the degrees. Aging only
delays an adoption, so the condition is the same with it, unless nu falls to 0.
"""

import numpy as np

from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees, Network
from gpu_nmmv.theory.general import classes


def only_delays(activation: Activation, beta: float) -> bool:
    """Whether an agent of any age still acts."""
    return bool(activation.at_age(np.array([AGE_CAP]), beta)[0] > 0 and activation.nu_inf != 0)


def random_degrees(network: Network, size: int) -> Degrees | None:
    """If they say all about its links."""
    return classes(network.degrees(size)) if network.random_links and network.plain else None


def branching(networks: list[Degrees | None], rules: list[Rule | None]) -> np.ndarray:
    """Σ k (k - 1) P(k) v(k) / ⟨k⟩, where v(k) is 1 if one adopter suffices to win a node of the degree k over.

    It counts the adopters that one more brings about, so cascades are possible above 1. There is a row for each network
    and a column for each rule. It is NaN for None, and if without noise an agent may adopt by itself or turn back.
    """
    k = np.unique(np.concatenate([[1], *(each.k[each.k > 0] for each in networks if each)]))
    weights, won = np.full((len(networks), len(k)), np.nan), np.full((len(rules), len(k)), np.nan)
    for row, degrees in zip(weights, networks):
        if degrees:
            row[:] = 0
            row[np.searchsorted(k, degrees.k)] += degrees.k * (degrees.k - 1.0) * degrees.p / (degrees.mean or 1)
    alone = np.cumsum(k + 1) - k - 1  # the entries without an adopter among the neighbours
    for row, rule in zip(won, rules):
        if rule:
            adopting, turning_back = rule.ends(k, 0)[1]
            row[:] = np.nan if turning_back.any() or adopting[alone].any() else adopting[alone + 1] > 0
    return weights @ won.T
