"""What both CPU kernels note down after a sweep."""

import numpy as np

from gpu_nmmv.engine.cpu.arguments import Log, Scratch
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.balance import MOMENT_COUNT


@inline
def record(log: Log, scratch: Scratch, sweep: int, first_sweep: int, last_sweep: int) -> None:
    """Add each lane's sum of spins to its trace and to the moments of the sweep's time bin.

    From a call's first sweep to its last, the open bin's sums lie side by side, where they add up as vectors.
    """
    replicas, totals, moments = log.replicas, scratch.totals, scratch.moments
    if log.trace.shape[1]:
        column = sweep % log.trace.shape[1]
        for lane in range(len(replicas)):
            if replicas[lane] >= 0:
                log.trace[replicas[lane], column] = totals[lane] - log.zealot_sum
    if sweep < log.burn_in:
        return
    time_bin, within = divmod(sweep - log.burn_in, log.bin_sweeps)
    if within == 0 or sweep == first_sweep:
        for lane in range(len(replicas)):
            for power in range(3):
                moments[power, lane] = log.sums[replicas[lane], time_bin, power] if within else 0
    for lane in range(len(replicas)):
        size = abs(np.float64(totals[lane] - log.zealot_sum))
        square = size * size
        moments[0, lane] += size
        moments[1, lane] += square
        moments[2, lane] += square * square
    if within == log.bin_sweeps - 1 or sweep == last_sweep:
        for lane in range(len(replicas)):
            for power in range(3 * (replicas[lane] >= 0)):
                log.sums[replicas[lane], time_bin, power] = moments[power, lane]


@inline
def look_is_due(log: Log, sweep: int) -> bool:
    return log.look_sweeps > 0 and sweep >= log.burn_in and (sweep - log.burn_in + 1) % log.look_sweeps == 0


@inline
def record_look(log: Log, scratch: Scratch, sweep: int) -> None:
    """Add `model.balance.terms` of each lane's order and pull to the sums of the sweep's segment."""
    first = (sweep - log.burn_in) // log.segment_sweeps * MOMENT_COUNT
    for lane in range(len(log.replicas)):
        replica = log.replicas[lane]
        if replica >= 0:
            order = np.float64(scratch.looked[0, lane])
            square, product = order * order, np.float64(scratch.looked[1, lane]) * order
            log.balance[replica, first] += square
            log.balance[replica, first + 1] += square * square
            for place in range(first + 2, first + MOMENT_COUNT):
                log.balance[replica, place] += product
                product *= square
