"""Opening a folder to start, extend or resume its run, and taking an extension back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import hardware, versions
from gpu_nmmv.plan.blocks import Block, lengthened
from gpu_nmmv.plan.grids import Grid, named_groups
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.belongings import write_belongings
from gpu_nmmv.store.files import read_arrays
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.locking import check_ours, writing
from gpu_nmmv.store.manifest import Manifest, holds_run, read_manifest, refuse_differences, write_manifest
from gpu_nmmv.store.parts import STATE, TABLE, list_parts
from gpu_nmmv.store.progress import finished, pending


def stored_or_new(out: Path, system: System) -> Manifest:
    """The manifest of the run in `out`, which must be of this system, or an empty one."""
    check_ours(out)
    if holds_run(out):
        stored = read_manifest(out, system)
        return replace(stored, system=stored.joined(system, out))
    seal = system.seal(sorted(system.activation.tables))
    if any(part.sound() and part.seal() != seal for kind in (TABLE, STATE) for part in list_parts(out, kind)):
        raise InputError(
            f"{out} has lost its manifests, and its results do not prove to be of this system: choose another --out"
        )
    return Manifest(system)


def with_grids(manifest: Manifest, out: Path, grids: list[Grid], clock: Clock, own_bins: bool) -> Manifest:
    """A scan's manifest with more replicas or sweeps. Without `own_bins`, bins follow from the stored ones."""
    if manifest.search is not None:
        raise InputError(f"{out} holds a phase diagram's search, which a scan cannot join: choose another --out")
    shorter, choices = manifest.shorter, manifest.choices | ({"own_bins": True} if own_bins else {})
    if manifest.blocks:
        stored = manifest.blocks[0].clock
        asked = clock if own_bins else replace(clock, bin_sweeps=stored.bin_sweeps)
        if any(asked in (earlier, replace(earlier, bin_sweeps=stored.bin_sweeps)) for earlier in shorter):
            asked = stored
        advice = "Match it, take unfinished work back with `nmmv withdraw`, or choose another --out"
        refuse_differences(out, vars(stored), vars(replace(asked, sweeps=min(asked.sweeps, stored.sweeps))), advice)
        clock = asked if choices.get("own_bins") else lengthened(stored, asked.sweeps)
        shorter = shorter if clock == stored else [*shorter, stored]
    blocks, kept = [block.timed(clock) for block in manifest.blocks], list(manifest.grids)
    for grid in grids:
        if grid not in kept:
            blocks += grid.new_blocks(blocks, clock)
            kept.append(grid)
    return replace(manifest, blocks=blocks, grids=kept, shorter=shorter, choices=choices)


def named_grids(out: Path, manifest: Manifest, grids: list[Grid], sweeps: int) -> list[Grid]:
    """A command's own grids and, since more sweeps apply to the whole run, those that were finished with fewer."""
    named = list(grids)
    if earlier := [clock for clock in manifest.shorter if clock.sweeps < sweeps]:
        folder = Folder(out, manifest, (TABLE,))
        for clock in earlier:
            blocks = [block.timed(clock) for block in manifest.blocks]
            named += [grid for grid in manifest.grids if grid not in named and not any(pending(folder, blocks, [grid]))]
    return named


@contextmanager
def opened(out: Path, plan: Callable[[], Manifest], worker: str) -> Iterator[Folder]:
    """Lock the folder, and only then settle and store its manifest."""
    with writing(out):
        manifest = plan()
        when = datetime.now(UTC).isoformat(timespec="seconds")
        manifest.history.append({"time": when, "backend": worker, "versions": versions(), "hardware": hardware()})
        write_belongings(out, manifest.system)
        write_manifest(out, manifest)
        folder = Folder(out, manifest)
        folder.set_faulty_aside()
        yield folder


def tidy(folder: Folder) -> None:
    """Forget the grids and lengths that finished work covers: there is no going back to them any more."""
    manifest = folder.manifest
    if len(manifest.grids) < 2 and not manifest.shorter:
        return
    done = [grid for grid in manifest.grids if not any(pending(folder, manifest.blocks, [grid]))]
    if len(done) == len(manifest.grids):
        manifest.shorter = []
    manifest.grids = [grid for grid in manifest.grids if not any(o != grid and o.covers(grid) for o in done)]
    write_manifest(folder.path, manifest)
    for block in manifest.blocks:
        folder.remove_outdated(block, range(block.groups))


def withdraw_unfinished(folder: Folder) -> None:
    """Keep of each grid its finished realizations, at the greatest length at which that loses none of them."""
    manifest = folder.manifest
    if not manifest.blocks:
        return
    clocks, everything = [manifest.blocks[0].clock, *manifest.shorter[::-1]], manifest.blocks

    found = {}
    for clock in clocks:
        manifest.blocks = [block.timed(clock) for block in everything]
        found[clock] = [part for grid in manifest.grids if (part := _finished_part(folder, grid)).realizations]

    def loses_nothing(clock: Clock) -> bool:
        earlier = [grid for other in clocks if other.end < clock.end for grid in found[other]]
        return all(any(grid.covers(old) for grid in found[clock]) for old in earlier)

    clock = next(filter(loses_nothing, clocks))
    manifest.blocks = [block.timed(clock) for block in everything]
    spent = [
        part
        for block, longest in zip(manifest.blocks, everything)
        for done in [finished(folder, block)]
        for part in folder.parts(longest, STATE) + folder.parts(longest, TABLE)
        if not done[part.span].any()
        or (part.sweep > clock.end and (part.kind, part.sweep) != (TABLE, longest.clock.end))
    ]
    manifest.grids, manifest.shorter = list(dict.fromkeys(found[clock])), []
    manifest.blocks = [block for block in manifest.blocks if _has_use(folder, block)]
    states = [part for block in manifest.blocks for part in folder.parts(block, STATE) if part not in spent]
    joined = max([clock.bin_sweeps, *(int(read_arrays(p.path, ["bin_sweeps"]).get("bin_sweeps", 0)) for p in states)])
    manifest.blocks = [block.timed(replace(clock, bin_sweeps=joined)) for block in manifest.blocks]
    write_manifest(folder.path, manifest)
    for file in spent:
        folder.remove(file)
    tidy(folder)


def _has_use(folder: Folder, block: Block) -> bool:
    return bool(folder.reach(block, TABLE).max() >= block.clock.end or named_groups(block, folder.manifest.grids).any())


def _finished_part(folder: Folder, grid: Grid) -> Grid:
    """The grid up to its first realization that lacks anything."""
    firsts = [job.block.realizations_of(job.groups).start for job in pending(folder, folder.manifest.blocks, [grid])]
    return replace(grid, realizations=min([grid.realizations, *firsts]))
