"""Gathering shards, or any runs of one system, into one folder."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.files import write_whole
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest, refuse_differences
from gpu_nmmv.runs.store.opening import opened, stored_or_new
from gpu_nmmv.runs.store.parts import STATE, TABLE


class Merger:
    """Copies the parts of some runs, which stay as they are. Making one checks everything, and writes nothing."""

    def __init__(self, paths: list[Path], out: Path) -> None:
        if not paths:
            raise InputError("give the run folders to merge")
        self._sources, self._out = [Folder.open(path, (TABLE, STATE)) for path in paths], out
        check = Folder(out, self.plan(warn=True), (TABLE,))
        for source in self._sources:
            for graphs in source.stored_graphs():
                check.check_graphs(*graphs)

    def plan(self, warn: bool = False) -> Manifest:
        merged = stored_or_new(self._out, self._sources[0].manifest.system)
        for source in self._sources:
            merged = _joined(merged, source, warn)
        return merged

    def carry_out(self) -> Folder:
        with opened(self._out, self.plan, "merge") as folder:
            for source in self._sources:
                for block in source.manifest.blocks:
                    for part in source.parts(block, STATE) + source.parts(block, TABLE):
                        target = self._out / part.kind / part.path.name
                        if not target.exists():
                            with part.path.open("rb") as file:
                                write_whole(target, partial(shutil.copyfileobj, file))
                        folder.add(replace(part, path=target))
            return folder


def _doubts(ours: System, theirs: System) -> list[str]:
    """What is to be said of a run that can join others, but may not be quite like them."""
    found = []
    unproven = "{} the runs before it, so nothing shows that its {} is the same"
    if ours.activation.tables and not ours.activation.tables.keys() & theirs.activation.tables.keys():
        found.append(unproven.format("shares no beta with", "activation"))
    one, other = ours.network, theirs.network
    if (
        isinstance(one, CustomFamily)
        and isinstance(other, CustomFamily)
        and not one.probes.keys() & other.probes.keys()
    ):
        found.append(unproven.format("shares no size with", "network function"))
    here, there = ours.rule.custom, theirs.rule.custom
    if here and there and not (here.covers(there) or there.covers(here)):
        found.append(unproven.format("has other degrees or values of the noise than", "rule"))
    every, theirs_every = ours.observing.interval, theirs.observing.interval
    if every != theirs_every and any(ours.observing.observable(name).stationary for name in ours.observing.names):
        found.append(
            f"has observed every {theirs_every} sweeps. Its means are kept, and further work observes every {every}"
        )
    return found


def _joined(merged: Manifest, source: Folder, warn: bool) -> Manifest:
    other = source.manifest
    if merged.search or other.search:
        raise InputError("a phase diagram's search cannot be merged: only scans can")
    doubts = _doubts(merged.system, other.system)
    joined = other.joined(merged.system, source.path)
    if warn:
        merged.system.observing.warn_if_rewritten(other.system.observing)
        for doubt in doubts:
            log.warning("%s %s.", source.path, doubt)
    if merged.blocks and other.blocks:
        there, here = (vars(each.blocks[0].clock.without_balance) for each in (other, merged))
        refuse_differences(source.path, there, here)
    blocks = {block.name: block for block in merged.blocks + other.blocks}
    grids = merged.grids + [grid for grid in other.grids if grid not in merged.grids]
    history = merged.history + [entry for entry in other.history if entry not in merged.history]
    observing = merged.system.observing.joined(other.system.observing)
    system = replace(merged.system, activation=joined.activation, observing=observing)
    shorter = sorted({*merged.shorter, *other.shorter}, key=lambda clock: clock.end)
    choices = {name: value for name, value in (other.choices | merged.choices).items() if name != "shard"}
    known = merged.unsealed | other.unsealed, merged.ends | other.ends
    return Manifest(system, list(blocks.values()), grids, None, history, shorter, choices, *known)
