"""Which replicas form a team, and in which lanes."""

import numpy as np

from gpu_nmmv.engine.cpu.vector import lanes_at_once

WORD_BITS = (16, 32, 64, 256, 512)
"""Each is compiled on its own, when it is first needed."""

WIDEST = 512
LANES = 32

PADDING = 2
"""A gather costs about as much as all else in a vector's step, so lanes may grow this many times to avoid it."""


def word_items(lanes: int) -> int:
    return next(bits for bits in WORD_BITS if lanes <= bits) // 16


def vectors(beta: np.ndarray, one_beta_each: bool) -> np.ndarray:
    """Places in `beta`, of the shape (vectors, lanes), with -1 in spare lanes."""
    lanes, order = lanes_at_once(word_items(min(len(beta), WIDEST))), np.argsort(beta, kind="stable")

    def filled(runs: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.append(run, np.full(-len(run) % lanes, -1)) for run in runs]).reshape(-1, lanes)

    tight = filled([order])
    if one_beta_each and lanes == LANES:
        apart = filled(np.split(order, np.flatnonzero(np.diff(beta[order])) + 1))
        return apart if len(apart) <= PADDING * len(tight) else tight
    return tight


def teams(lineups: list[np.ndarray], threads: int) -> list[list[np.ndarray]]:
    """Each realization's vectors dealt out to as few teams as keep every thread busy."""
    counts = [-(-lineup.size // WIDEST) for lineup in lineups]
    while sum(counts) < threads:
        widest = max(range(len(counts)), key=lambda place: len(lineups[place]) / counts[place])
        if len(lineups[widest]) < 2 * (counts[widest] + 1):  # under 64 lanes, a team is hardly faster
            break
        counts[widest] += 1
    return [[lineup[first::count] for first in range(count)] for lineup, count in zip(lineups, counts)]
