"""Assign the replicas of each realization to teams, and to lanes within those.

A team is the up to 512 replicas that a kernel takes through each step together. It consists of vectors of 16 or 32
lanes, and each lane holds one replica. The assignment changes the speed, but no result.

An assignment is an array of the shape (vectors, lanes) with the number of each lane's replica, or -1 in a spare lane.
"""

import numpy as np

from gpu_nmmv.engine.cpu.simd_bits import ITEM_LANES, VECTOR_LANES, lanes_per_vector

WORD_BITS = (16, 32, 64, 256, 512)
"""The sizes of a word, which has one bit for each lane of a team. Each is compiled when it is first needed."""

MAX_TEAM_WIDTH = 512
"""The most lanes in a team. A word of that size fills an AVX-512 register."""

MAX_PADDING_FACTOR = 2
"""The factor by which spare lanes may widen a team, so that each of its vectors has a single β.

A vector with several β may have to read each lane's activation from memory, which about doubles the cost of its step.
"""

MIN_VECTORS_AFTER_SPLIT = 2
"""A team is not split into teams with fewer vectors than this. Under 64 lanes, a step is hardly any faster."""


def word_items(lanes: int) -> int:
    """Return the number of 16-bit items in the smallest word that has a bit for this many lanes."""
    return next(bits for bits in WORD_BITS if lanes <= bits) // ITEM_LANES


def fill_vectors(beta: np.ndarray, prefer_single_beta: bool) -> np.ndarray:
    """Return an assignment of one realization's replicas, sorted by β. Replicas are numbered as in the array `beta`.

    With `prefer_single_beta`, each β begins a new vector, unless that takes too many spare lanes.
    """
    lanes = lanes_per_vector(word_items(min(len(beta), MAX_TEAM_WIDTH)))
    by_beta = np.argsort(beta, kind="stable")

    def in_whole_vectors(replicas: np.ndarray) -> np.ndarray:
        spare_lanes = np.full(-len(replicas) % lanes, -1)
        return np.append(replicas, spare_lanes).reshape(-1, lanes)

    compact = in_whole_vectors(by_beta)
    if not prefer_single_beta or lanes < VECTOR_LANES:
        return compact
    replicas_by_beta = np.split(by_beta, np.flatnonzero(np.diff(beta[by_beta])) + 1)
    separated = np.concatenate([in_whole_vectors(replicas) for replicas in replicas_by_beta])
    return separated if len(separated) <= MAX_PADDING_FACTOR * len(compact) else compact


def form_teams(assignments: list[np.ndarray], threads: int) -> list[list[np.ndarray]]:
    """Divide each realization's vectors among as few teams as keep all threads busy, and return its list of teams."""
    team_counts = [-(-vectors.size // MAX_TEAM_WIDTH) for vectors in assignments]  # the quotients are rounded up
    while sum(team_counts) < threads:
        vectors_per_team = [len(vectors) / count for vectors, count in zip(assignments, team_counts)]
        widest = int(np.argmax(vectors_per_team))
        if len(assignments[widest]) < MIN_VECTORS_AFTER_SPLIT * (team_counts[widest] + 1):
            break
        team_counts[widest] += 1
    return [[vectors[team::count] for team in range(count)] for vectors, count in zip(assignments, team_counts)]


def without_spare_lanes(assignment: np.ndarray) -> np.ndarray:
    """Return the assignment with the first replica of each vector repeated in that vector's spare lanes."""
    return np.where(assignment < 0, assignment[:, :1], assignment)
