"""Open a folder for writing, in order to start, extend or resume its run.

A command first plans the manifest that the folder would have. That writes nothing, so bad requests are refused early.
It then takes the folder's lock and plans again, because another process may have written in between.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import hardware, versions
from gpu_nmmv.runs.plan.balance_measurements import with_balance_measurements
from gpu_nmmv.runs.plan.blocks import lengthened_clock
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.differences import refuse_differences
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest, stored_content, write_manifest
from gpu_nmmv.runs.store.parts import STATE, TABLE, list_parts
from gpu_nmmv.runs.store.progress import pending_jobs
from gpu_nmmv.runs.store.stored_inputs import write_inputs
from gpu_nmmv.runs.store.writing.locking import check_may_write, locked_for_writing

USER_CHOSE_BINS = "own_bins"
"""The key under which a manifest remembers that the user has given the length of the time bins."""


def stored_or_new_manifest(out: Path, system: System) -> Manifest:
    """Return the manifest of the run in `out`, which must be of this system, or an empty manifest if there is none.

    A folder that has parts but no manifest is taken up again only if those parts carry this system's hash.
    """
    check_may_write(out)
    if stored_content(out):
        manifest = read_manifest(out, system)
        return replace(manifest, system=manifest.system_joined_with(system, out))
    system_hash = system.system_hash(sorted(system.activation.tables))
    parts = (part for kind in (TABLE, STATE) for part in list_parts(out, kind))
    if any(part.is_intact() and part.read_system_hash() != system_hash for part in parts):
        raise InputError(
            f"{out} has lost its manifests, and its results do not prove to be of this system: choose another --out"
        )
    return Manifest(system)


def with_grids(manifest: Manifest, out: Path, grids: list[Grid], clock: Clock, has_given_bins: bool) -> Manifest:
    """Return a scan's manifest with the replicas of these grids added, and with the sweeps of this clock.

    `has_given_bins` says whether the user has chosen the clock's time bins. If not, they follow from the stored ones.
    `out` names the folder in messages.
    """
    if manifest.search is not None:
        raise InputError(f"{out} holds a phase diagram's search, which a scan cannot join: choose another --out")
    options = manifest.remembered_options | ({USER_CHOSE_BINS: True} if has_given_bins else {})
    earlier_clocks = manifest.earlier_clocks
    if manifest.blocks:
        stored_clock = manifest.blocks[0].clock.without_balance
        if not has_given_bins:
            clock = replace(clock, bin_sweeps=stored_clock.bin_sweeps)
        clock = _compatible_clock(clock, stored_clock, earlier_clocks, out)
        if not options.get(USER_CHOSE_BINS):
            clock = lengthened_clock(stored_clock, clock.sweeps)
        if clock != stored_clock:
            earlier_clocks = [*earlier_clocks, stored_clock]

    blocks = [block.with_clock(clock) for block in manifest.blocks]
    all_grids = list(manifest.grids)
    for grid in grids:
        if grid not in all_grids:
            blocks += [with_balance_measurements(manifest.system, block) for block in grid.new_blocks(blocks, clock)]
            all_grids.append(grid)
    end_sweeps = manifest.end_sweeps | {clock.end}
    return replace(
        manifest,
        blocks=blocks,
        grids=all_grids,
        earlier_clocks=earlier_clocks,
        end_sweeps=end_sweeps,
        remembered_options=options,
    )


def _compatible_clock(asked: Clock, stored: Clock, earlier_clocks: list[Clock], out: Path) -> Clock:
    """Return the clock that is asked for, and refuse it unless it is the stored one with at least as many sweeps.

    A command may also repeat an earlier length while a longer one is unfinished. The stored clock then stays.
    """
    with_present_bins = [replace(earlier, bin_sweeps=stored.bin_sweeps) for earlier in earlier_clocks]
    if asked in earlier_clocks or asked in with_present_bins:
        return stored
    without_extra_sweeps = replace(asked, sweeps=min(asked.sweeps, stored.sweeps))
    advice = "Match it, take unfinished work back with `nmmv withdraw`, or choose another --out"
    refuse_differences(out, stored.to_json(), without_extra_sweeps.to_json(), advice)
    return asked


@contextmanager
def open_for_writing(out: Path, plan_manifest: Callable[[], Manifest], backend: str) -> Iterator[RunFolder]:
    """Lock the folder, then plan its manifest and store it, and yield the folder while the lock is held.

    `backend` says in the run's history what did the work.
    """
    with locked_for_writing(out):
        manifest = plan_manifest()
        now = datetime.now(UTC).isoformat(timespec="seconds")
        manifest.history.append({"time": now, "backend": backend, "versions": versions(), "hardware": hardware()})
        write_inputs(out, manifest.system)  # before the manifest, which refers to them
        write_manifest(out, manifest)
        folder = RunFolder(out, manifest)
        folder.rename_faulty_parts()
        yield folder


def forget_covered_requests(folder: RunFolder) -> None:
    """Forget the grids and earlier lengths that finished work covers, and delete the parts that were kept for them.

    They were remembered only so that `withdraw` could go back to them.
    """
    manifest = folder.manifest
    if len(manifest.grids) < 2 and not manifest.earlier_clocks:
        return
    finished_grids = [grid for grid in manifest.grids if not any(pending_jobs(folder, manifest.blocks, [grid]))]
    if len(finished_grids) == len(manifest.grids):
        manifest.earlier_clocks = []

    def is_covered(grid: Grid) -> bool:
        return any(finished != grid and finished.covers(grid) for finished in finished_grids)

    manifest.grids = [grid for grid in manifest.grids if not is_covered(grid)]
    write_manifest(folder.path, manifest)
    for block in manifest.blocks:
        folder.remove_outdated(block, range(block.group_count))
