"""What follows from the sequence of sites alone, with no need to simulate."""

import numpy as np

from gpu_nmmv.compiled import compiled
from gpu_nmmv.engine.cpu.draws import CHUNK, draw_sites


def count_attempts(counts: np.ndarray, key: int, first: int, stop: int) -> None:
    """Add how often each site is drawn in the sweeps from `first` up to `stop`."""
    _count(counts, np.zeros(CHUNK + 64, np.uint32), np.uint64(key), first, stop)


@compiled()
def _count(counts: np.ndarray, sites: np.ndarray, key: np.uint64, first: int, stop: int) -> None:
    for sweep in range(first, stop):
        for start in range(0, len(counts), CHUNK):
            steps = min(CHUNK, len(counts) - start)
            draw_sites(sites, key, sweep, start, steps, len(counts))
            for step in range(steps):
                counts[sites[step]] += 1


def last_flips(ages: np.ndarray, key: int, sweeps: int) -> np.ndarray:
    """For each column of ages after so many sweeps, the steps up to its last flip; 0 without one."""
    found = np.zeros(ages.shape[1], np.int64)
    _go_back(found, np.ascontiguousarray(ages), np.zeros(CHUNK + 64, np.uint32), np.uint64(key), sweeps)
    return found


@compiled()
def _go_back(found: np.ndarray, ages: np.ndarray, sites: np.ndarray, key: np.uint64, sweeps: int) -> None:
    """An agent flipped at a step if its age is the number of its later attempts."""
    nodes, left = ages.shape
    later, lacking = np.zeros(nodes, np.int64), np.arange(left)
    for sweep in range(sweeps - 1, -1, -1):
        for start in range((nodes - 1) // CHUNK * CHUNK, -1, -CHUNK):
            steps = min(CHUNK, nodes - start)
            draw_sites(sites, key, sweep, start, steps, nodes)
            for step in range(steps - 1, -1, -1):
                site = sites[step]
                for place in range(left - 1, -1, -1):
                    if ages[site, lacking[place]] == later[site]:
                        found[lacking[place]], left = sweep * nodes + start + step + 1, left - 1
                        lacking[place] = lacking[left]
                if not left:
                    return
                later[site] += 1


@compiled()
def add_still(sums: np.ndarray, sizes: np.ndarray, first: int, stop: int, bin_sweeps: int) -> None:
    """Add the moments of an unchanging |M| over these measured sweeps, rounded sweep by sweep as ever."""
    for replica in range(len(sizes)):
        size, its_sums = sizes[replica], sums[replica]
        square = size * size
        for time_bin in range(first // bin_sweeps, -(-stop // bin_sweeps)):
            sweeps = min(stop, (time_bin + 1) * bin_sweeps) - max(first, time_bin * bin_sweeps)
            if sweeps == bin_sweeps and (time_bin - 1) * bin_sweeps >= first:
                its_sums[time_bin] = its_sums[time_bin - 1]
                continue
            for _ in range(sweeps):
                its_sums[time_bin, 0] += size
                its_sums[time_bin, 1] += square
                its_sums[time_bin, 2] += square * square
