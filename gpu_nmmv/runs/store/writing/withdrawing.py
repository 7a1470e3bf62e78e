"""Take back the work that a scan was asked for and has not finished, such as a mistyped extension.

Finished replicas are never lost. The run goes back to the greatest length that all of them have, and its grids are cut
to what is finished at that length.

A *grid* is the sizes, β, noise values, realizations and repeats that one scan has asked for. A *group* is up to 64
replicas that are simulated together, and a *part* is a file with the measurements or the state of some groups.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.log import log
from gpu_nmmv.runs.plan.grids import Grid, requested_groups
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import write_manifest
from gpu_nmmv.runs.store.migrations import state_bin_sweeps
from gpu_nmmv.runs.store.parts import STATE, TABLE, Part
from gpu_nmmv.runs.store.progress import lagging_groups, pending_jobs
from gpu_nmmv.runs.store.writing.opening import forget_covered_requests


def withdraw_unfinished(folder: RunFolder) -> None:
    """Delete the files of unfinished work, and remove that work from the manifest. The caller holds the lock."""
    manifest = folder.manifest
    if not manifest.blocks:
        return
    clock = _shorten_to_finished_length(folder)
    finished_grids = [subgrid for grid in manifest.grids for subgrid in _finished_subgrids(folder, grid)]
    grids = list(dict.fromkeys(finished_grids))  # without duplicates
    bin_sweeps = _discard_unfinished_parts(folder, clock)

    blocks = [
        block for block in manifest.blocks if folder.all_parts(block, TABLE) or requested_groups(block, grids).any()
    ]
    manifest.blocks = [block.with_clock(replace(clock, bin_sweeps=bin_sweeps)) for block in blocks]
    manifest.grids = grids
    manifest.earlier_clocks = []
    # Of all lengths that the run has had, remember those that still have a table, and the present one.
    manifest.end_sweeps &= {table.sweep for table in _parts_of_all_blocks(folder, TABLE)}
    manifest.end_sweeps |= {block.clock.end for block in blocks}
    write_manifest(folder.path, manifest)
    forget_covered_requests(folder)
    _log_other_lengths(folder, clock)


def _parts_of_all_blocks(folder: RunFolder, kind: str) -> list[Part]:
    return [part for block in folder.manifest.blocks for part in folder.all_parts(block, kind)]


def _shorten_to_finished_length(folder: RunFolder) -> Clock:
    """Set all blocks to the greatest length that every finished replica has, and return the clock of that length."""
    manifest = folder.manifest
    present_clock = manifest.blocks[0].clock.without_balance
    clocks = [*manifest.earlier_clocks, present_clock]
    # A run from the first folder format may hold results of a length that its manifest does not list.
    manifest.end_sweeps |= manifest.inherited_parts.unrecorded_end_sweeps(
        clocks[0], _parts_of_all_blocks(folder, TABLE), _sweeps_done_in_first_grid(folder)
    )
    candidate_ends = [end for end in manifest.end_sweeps if end <= present_clock.end]
    for end in sorted(candidate_ends, reverse=True):
        # The first clock that was at least this long has the time bins that go with this length.
        enclosing_clock = next(candidate for candidate in clocks if candidate.end >= end)
        clock = replace(enclosing_clock, sweeps=end - enclosing_clock.burn_in)
        manifest.blocks = [block.with_clock(clock) for block in manifest.blocks]
        if not any(len(lagging_groups(folder, block)) for block in manifest.blocks):
            break
    return clock


def _sweeps_done_in_first_grid(folder: RunFolder) -> set[int]:
    """Return the distinct numbers of sweeps that the groups of the run's first grid have in their tables."""
    manifest = folder.manifest
    by_block = [
        folder.sweeps_done(block, TABLE)[requested_groups(block, manifest.grids[:1])] for block in manifest.blocks
    ]
    return set(np.unique(np.concatenate(by_block)).tolist())


def _finished_subgrids(folder: RunFolder, grid: Grid) -> list[Grid]:
    """Return grids that hold what is finished of a grid: at each size, the realizations before the first unfinished.

    A shard that has finished its own share keeps the whole grid, so that it can still be merged.
    """
    blocks = folder.manifest.blocks
    whole_scan = (0, 1)  # shard 0 of 1
    shard = tuple(folder.manifest.remembered_options.get("shard", whole_scan))
    if not any(pending_jobs(folder, blocks, [grid], shard)):
        return [grid]
    finished_realizations = dict.fromkeys(grid.size, grid.realizations)
    for job in pending_jobs(folder, blocks, [grid]):
        size = job.block.size
        finished_realizations[size] = min(finished_realizations[size], job.realizations.start)
    sizes_by_count = groupby(grid.size, lambda size: finished_realizations[size])
    return [replace(grid, size=tuple(sizes), realizations=count) for count, sizes in sizes_by_count if count]


def _discard_unfinished_parts(folder: RunFolder, clock: Clock) -> int:
    """Delete all parts but the results and the usable final states, and return the length that time bins must have.

    A stored state can be continued only with time bins whose length is a multiple of the length of its own bins. So
    the run takes the longest bins of any final state up to the clock's length. A state is deleted if the length of its
    bins does not divide that of the run's.
    """
    manifest = folder.manifest
    final_states = [state for state in _parts_of_all_blocks(folder, STATE) if state.sweep in manifest.end_sweeps]
    bin_sweeps_by_state = {state: state_bin_sweeps(state) for state in final_states}
    stored_bin_sweeps = [bin_sweeps_by_state[state] for state in final_states if state.sweep <= clock.end]
    bin_sweeps = max([clock.bin_sweeps, *stored_bin_sweeps])
    usable_states = {state for state in final_states if bin_sweeps % bin_sweeps_by_state[state] == 0}
    for block in manifest.blocks:
        unusable_states = [state for state in folder.all_parts(block, STATE) if state not in usable_states]
        # All tables can be passed, since `discard` keeps those that hold the results of finished replicas.
        folder.discard(block, folder.all_parts(block, TABLE) + unusable_states)
    return bin_sweeps


def _log_other_lengths(folder: RunFolder, clock: Clock) -> None:
    """Tell the user if the run keeps replicas that were finished with another number of sweeps than its own."""
    sweeps_by_block = [folder.sweeps_done(block, TABLE) for block in folder.manifest.blocks]
    end_sweeps = np.unique(np.concatenate([[clock.end], *sweeps_by_block])).tolist()
    if other_lengths := [str(end - clock.burn_in) for end in end_sweeps if end not in (0, clock.end)]:
        log.info(
            "The run has %d sweeps, and keeps replicas that were finished with %s.",
            clock.sweeps,
            ", ".join(other_lengths),
        )
