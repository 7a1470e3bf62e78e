"""How often each site is drawn."""

import numpy as np

from gpu_nmmv.backends.cpu.draws import CHUNK, draw_sites
from gpu_nmmv.compiled import compiled


def count_attempts(counts: np.ndarray, key: int, first: int, stop: int) -> None:
    """Add those of the sweeps from `first` up to `stop`."""
    _count(counts, np.zeros(CHUNK + 64, np.uint32), np.uint64(key), first, stop)


@compiled()
def _count(counts: np.ndarray, sites: np.ndarray, key: np.uint64, first: int, stop: int) -> None:
    for sweep in range(first, stop):
        for start in range(0, len(counts), CHUNK):
            steps = min(CHUNK, len(counts) - start)
            draw_sites(sites, key, sweep, start, steps, len(counts))
            for step in range(steps):
                counts[sites[step]] += 1
