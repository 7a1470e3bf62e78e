"""What both CPU kernels note down after a sweep."""

from typing import Any

import numpy as np

from gpu_nmmv.backends.cpu.vector import inline


@inline
def record(log: Any, sweep: int, totals: np.ndarray) -> None:
    """Add each replica's sum of spins to its trace and to the moments of the sweep's time bin."""
    burn_in, bin_sweeps, sums, trace = log
    if trace.shape[1]:
        for replica in range(len(sums)):
            trace[replica, sweep] = totals[replica]
    if sweep >= burn_in:
        time_bin = (sweep - burn_in) // bin_sweeps
        for replica in range(len(sums)):
            size = abs(float(totals[replica]))
            square = size * size
            sums[replica, time_bin, 0] += size
            sums[replica, time_bin, 1] += square
            sums[replica, time_bin, 2] += square * square
