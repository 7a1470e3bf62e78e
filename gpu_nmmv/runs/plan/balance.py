"""Which blocks of a scan also sum the balance of flips, from which the equation of state gives f_c."""

import math
from dataclasses import replace

from gpu_nmmv.engine.base import LARGE_GRAPH_NODES, LARGE_GRAPH_REPLICAS
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.runs.plan.blocks import BINS, Block
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.plan.transients import is_in_time

SWEEPS_APART, SWEEPS_APART_WITH_TABLES = 20, 160
"""The balance is measured once in this many sweeps. A measurement costs about a sweep under the majority rule, and
about twelve where the kernels read the rule from tables. So either way they add under a tenth to a scan."""

SEGMENTS = 4
"""A run is summed in this many segments. They are few, so that each is long against the autocorrelation time."""


def sweeps_apart(system: System) -> int:
    return SWEEPS_APART if system.shortcut else SWEEPS_APART_WITH_TABLES


def with_balance(system: System, block: Block) -> Block:
    """Return a scan's new block, set to sum the balance if that could serve to find f_c. No trajectory changes."""
    if not _may_be_fitted(system, block):
        return block
    clock = block.clock
    few_bins = clock.bin_sweeps > math.ceil(clock.sweeps / BINS)  # its user has chosen them, or they were joined
    segment_bins = max((clock.bins if few_bins else BINS) // SEGMENTS, 1)
    return replace(block, clock=replace(clock, look_sweeps=sweeps_apart(system), segment_bins=segment_bins))


def _may_be_fitted(system: System, block: Block) -> bool:
    """A family of unknown class counts too, since its user may declare it to be mean field after the scan."""
    network, noise = system.network, [noise for _, noise in block.points]
    if isinstance(network, FixedNetwork) or network.dimension or network.is_local:
        return False
    if block.size >= LARGE_GRAPH_NODES and block.width <= LARGE_GRAPH_REPLICAS:
        return False  # the fastest kernel for these cannot sum the balance
    if is_in_time(system, block.clock.burn_in, noise, block.size):
        return False
    return any(0 < value < system.rule.axis.upper_end for value in noise)
