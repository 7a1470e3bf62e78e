"""Taking back what a scan was asked for and has not finished."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.log import log
from gpu_nmmv.runs.plan.blocks import make_clock
from gpu_nmmv.runs.plan.grids import Grid, named_groups
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import write_manifest
from gpu_nmmv.runs.store.opening import tidy
from gpu_nmmv.runs.store.parts import STATE, TABLE
from gpu_nmmv.runs.store.progress import lagging, pending


def withdraw_unfinished(folder: Folder) -> None:
    """Go back to the greatest length that every finished replica has, and want only what is finished at that."""
    manifest = folder.manifest
    if not manifest.blocks:
        return
    clock = _go_back(folder)
    grids = list(dict.fromkeys(part for grid in manifest.grids for part in _finished_parts(folder, grid)))

    states = [part for block in manifest.blocks for part in folder.held(block, STATE)]
    final = {part: part.bin_sweeps() or 1 for part in states if part.sweep in manifest.ends}
    bins = max([clock.bin_sweeps, *(length for part, length in final.items() if part.sweep <= clock.end)])
    for block in manifest.blocks:  # a state in longer bins than the run's could not go on
        spent = [part for part in folder.held(block, STATE) if part not in final or bins % final[part]]
        folder.discard(block, folder.held(block, TABLE) + spent)

    blocks = [block for block in manifest.blocks if folder.held(block, TABLE) or named_groups(block, grids).any()]
    manifest.blocks = [block.timed(replace(clock, bin_sweeps=bins)) for block in blocks]
    manifest.grids, manifest.shorter = grids, []
    manifest.ends &= {part.sweep for block in blocks for part in folder.held(block, TABLE)}
    manifest.ends |= {block.clock.end for block in blocks}
    write_manifest(folder.path, manifest)
    tidy(folder)
    reached = np.unique(np.concatenate([[clock.end], *(folder.reach(block, TABLE) for block in manifest.blocks)]))
    if others := [f"{end - clock.burn_in}" for end in reached.tolist() if end not in (0, clock.end)]:
        log.info(
            "The run has %d sweeps, and keeps replicas that were finished with %s.", clock.sweeps, ", ".join(others)
        )


def _go_back(folder: Folder) -> Clock:
    manifest = folder.manifest
    clocks = [*manifest.shorter, manifest.blocks[0].clock.without_balance]
    manifest.ends |= _unrecorded_end(folder, clocks[0])
    for end in sorted((end for end in manifest.ends if end <= clocks[-1].end), reverse=True):
        longer = next(clock for clock in clocks if clock.end >= end)
        clock = replace(longer, sweeps=end - longer.burn_in)
        manifest.blocks = [block.timed(clock) for block in manifest.blocks]
        if not any(len(lagging(folder, block)) for block in manifest.blocks):
            break
    return clock


def _unrecorded_end(folder: Folder, first: Clock) -> set[int]:
    """Format 1 forgot earlier lengths, but kept their time bins. Its first grid has at least the earliest length."""
    manifest = folder.manifest
    if not manifest.unsealed or first == make_clock(first.burn_in, first.sweeps):
        return set()
    reached = [folder.reach(block, TABLE)[named_groups(block, manifest.grids[:1])] for block in manifest.blocks]
    old = {part.sweep for block in manifest.blocks for part in folder.held(block, TABLE) if folder.is_unsealed(part)}
    return set(sorted(old & set(np.concatenate(reached).tolist()))[:1])


def _finished_parts(folder: Folder, grid: Grid) -> list[Grid]:
    """All of it if the folder's shard is done; else each size up to its first realization that lacks anything."""
    blocks, shard = folder.manifest.blocks, tuple(folder.manifest.choices.get("shard", (0, 1)))
    if not any(pending(folder, blocks, [grid], shard)):
        return [grid]
    whole = dict.fromkeys(grid.size, grid.realizations)
    for job in pending(folder, blocks, [grid]):
        whole[job.block.size] = min(whole[job.block.size], job.block.realizations_of(job.groups).start)
    alike = groupby(grid.size, whole.__getitem__)
    return [replace(grid, size=tuple(sizes), realizations=count) for count, sizes in alike if count]
