"""The condition under which a few adopters can set off a cascade (Watts, PNAS 99, 5766).

It is exact for a vanishing share of adopters, on a large graph whose links are random given the degrees. Aging only
delays an adoption, so the condition is the same with it, unless nu falls to 0.
"""

import numpy as np

from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees, Network
from gpu_nmmv.theory.general import classes

_UNKNOWN = -1


def only_delays(activation: Activation, beta: float) -> bool:
    """Whether an agent of any age still acts."""
    return bool(activation.at_age(np.array([AGE_CAP]), beta)[0] > 0 and activation.nu_inf != 0)


def random_degrees(network: Network, size: int) -> Degrees | None:
    """If they say all about its links."""
    return classes(network.degrees(size)) if network.random_links and network.plain else None


class Branching:
    """Σ k (k - 1) P(k) v(k) / ⟨k⟩, where v(k) is 1 if one adopter suffices to win a node of the degree k over.

    It counts the adopters that one more brings about, so cascades are possible above 1. It is NaN if, without noise, an
    agent may adopt by itself or turn back. Each rule's v is kept, since a map asks for many pairs.
    """

    def __init__(self) -> None:
        self._won_by_one: dict[Rule, np.ndarray] = {}

    def __call__(self, degrees: Degrees, rule: Rule) -> float:
        k, known = degrees.k, self._won_by_one.get(rule, np.zeros(1))
        if len(known) <= k[-1]:
            known = np.pad(known, (0, k[-1] + 1 - len(known)), constant_values=_UNKNOWN)
        if len(lacking := k[known[k] == _UNKNOWN]):
            known[lacking] = _won_by_one(rule, lacking)
        self._won_by_one[rule] = known
        return float((k * (k - 1.0) * degrees.p) @ known[k] / degrees.mean) if k[-1] else 0


def _won_by_one(rule: Rule, k: np.ndarray) -> np.ndarray:
    adopting, turning_back = rule.ends(k, 0)[1]
    alone = np.cumsum(k + 1) - k - 1
    if turning_back.any() or adopting[alone].any():
        return np.full(len(k), np.nan)
    return np.asarray(adopting[alone + 1] > 0)
