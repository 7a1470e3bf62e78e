"""Compute what follows from a realization's sequence of sites alone, without simulating any flips.

An *attempt* is a step at which an agent is drawn. The sites come from the realization's key (`model/stream.py`), and do
not depend on the spins. So they can be drawn again at any time, to count attempts or to date an agent's last flip.
"""

import numpy as np

from gpu_nmmv.compiled import compiled
from gpu_nmmv.engine.cpu.draws import CHUNK_STEPS, draw_sites, new_site_buffer


def count_attempts(counts: np.ndarray, key: int, first_sweep: int, stop_sweep: int) -> None:
    """Add to `counts` how often each site is drawn in the sweeps of `range(first_sweep, stop_sweep)`."""
    _count_attempts(counts, new_site_buffer(), np.uint64(key), first_sweep, stop_sweep)


@compiled()
def _count_attempts(counts: np.ndarray, sites: np.ndarray, key: np.uint64, first_sweep: int, stop_sweep: int) -> None:
    nodes = len(counts)
    for sweep in range(first_sweep, stop_sweep):
        for first_step in range(0, nodes, CHUNK_STEPS):
            steps = min(CHUNK_STEPS, nodes - first_step)
            draw_sites(sites, key, sweep, first_step, steps, nodes)
            for step in range(steps):
                counts[sites[step]] += 1


def last_flips(ages: np.ndarray, key: int, sweeps: int) -> np.ndarray:
    """Return for each replica the number of steps up to and including its last flip, or 0 if it had none.

    `ages` are the ages after `sweeps` sweeps, in the shape (nodes, replicas).
    """
    _, replicas = ages.shape
    flip_steps = np.zeros(replicas, np.int64)
    _search_backwards(flip_steps, np.ascontiguousarray(ages), new_site_buffer(), np.uint64(key), sweeps)
    return flip_steps


@compiled()
def _search_backwards(flip_steps: np.ndarray, ages: np.ndarray, sites: np.ndarray, key: np.uint64, sweeps: int) -> None:
    """Go through the steps from the last to the first, until every replica's last flip is found.

    An agent flipped at a step if its final age equals the number of its attempts after that step.
    """
    nodes, open_count = ages.shape
    later_attempts = np.zeros(nodes, np.int64)
    open_replicas = np.arange(open_count)  # its first `open_count` entries are the replicas that are still searched
    last_chunk = (nodes - 1) // CHUNK_STEPS * CHUNK_STEPS
    for sweep in range(sweeps - 1, -1, -1):
        for first_step in range(last_chunk, -1, -CHUNK_STEPS):
            steps = min(CHUNK_STEPS, nodes - first_step)
            draw_sites(sites, key, sweep, first_step, steps, nodes)
            for step in range(steps - 1, -1, -1):
                site = sites[step]
                for position in range(open_count - 1, -1, -1):
                    replica = open_replicas[position]
                    if ages[site, replica] == later_attempts[site]:
                        flip_steps[replica] = sweep * nodes + first_step + step + 1
                        open_count -= 1
                        open_replicas[position] = open_replicas[open_count]
                if not open_count:
                    return
                later_attempts[site] += 1
