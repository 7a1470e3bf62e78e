"""Opening a folder to start, extend or resume its run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import hardware, versions
from gpu_nmmv.runs.plan.balance import with_balance
from gpu_nmmv.runs.plan.blocks import lengthened
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.belongings import write_belongings
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.locking import check_ours, writing
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest, refuse_differences, stored_content, write_manifest
from gpu_nmmv.runs.store.parts import STATE, TABLE, list_parts
from gpu_nmmv.runs.store.progress import pending


def stored_or_new(out: Path, system: System) -> Manifest:
    """The manifest of the run in `out`, which must be of this system, or an empty one."""
    check_ours(out)
    if stored_content(out):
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
        stored = manifest.blocks[0].clock.without_balance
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
            blocks += [with_balance(manifest.system, block) for block in grid.new_blocks(blocks, clock)]
            kept.append(grid)
    return replace(
        manifest, blocks=blocks, grids=kept, shorter=shorter, ends=manifest.ends | {clock.end}, choices=choices
    )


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
