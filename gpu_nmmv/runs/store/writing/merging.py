"""Gather the shards of a scan, or any scans of one system, into one folder.

Nothing is recomputed. The manifests are combined, and the files with the data are copied.
"""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.differences import refuse_differences
from gpu_nmmv.runs.store.files import write_atomically
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.runs.store.parts import STATE, TABLE, Part
from gpu_nmmv.runs.store.writing.opening import open_for_writing, stored_or_new_manifest


class Merger:
    """A merge of the runs in `paths` into the folder `out`, which may hold a run already.

    Making the object checks that the runs can be merged, and writes nothing. The source runs are never changed.
    """

    def __init__(self, paths: list[Path], out: Path) -> None:
        if not paths:
            raise InputError("give the run folders to merge")
        self._sources = [RunFolder.open(path, (TABLE, STATE)) for path in paths]
        self._out = out
        target = RunFolder(out, self.plan(warn=True), (TABLE,))
        for source in self._sources:
            for size, realizations, fingerprints in source.stored_fingerprints():
                target.check_graphs(size, realizations, fingerprints)

    def plan(self, warn: bool = False) -> Manifest:
        """Return the manifest of the merged run. With `warn`, log any reason to doubt that the runs are alike."""
        merged = stored_or_new_manifest(self._out, self._sources[0].manifest.system)
        for source in self._sources:
            merged = _merged_manifest(merged, source, warn)
        return merged

    def carry_out(self) -> RunFolder:
        """Write the merged manifest, copy the parts, and return the merged folder."""
        with open_for_writing(self._out, self.plan, "merge") as folder:
            for source in self._sources:
                for block in source.manifest.blocks:
                    # States come before tables, as when a checkpoint is saved.
                    for part in source.parts(block, STATE) + source.parts(block, TABLE):
                        folder.add(self._copy(part))
            return folder

    def _copy(self, part: Part) -> Part:
        """Copy a part unless it is there already, and return the copy. A file's name identifies its content."""
        target = self._out / part.kind / part.path.name
        if not target.exists():
            with part.path.open("rb") as file:
                write_atomically(target, partial(shutil.copyfileobj, file))
        return replace(part, path=target)


def _merged_manifest(merged: Manifest, source: RunFolder, warn: bool) -> Manifest:
    """Return the manifest `merged` with one more run added. Refuse a run of another system or another length."""
    added = source.manifest
    if merged.search or added.search:
        raise InputError("a phase diagram's search cannot be merged: only scans can")
    # The caveats are found first, since joining lets one system take over the other's values of custom functions.
    caveats = _caveats(merged.system, added.system)
    joined_system = added.system_joined_with(merged.system, source.path)
    if warn:
        merged.system.observing.warn_if_rewritten(added.system.observing)
        for caveat in caveats:
            log.warning("%s %s.", source.path, caveat)
    if merged.blocks and added.blocks:
        refuse_differences(source.path, _lengths(added), _lengths(merged))

    observing = merged.system.observing.joined_with(added.system.observing)
    blocks_by_name = {block.name: block for block in merged.blocks + added.blocks}
    return Manifest(
        system=replace(merged.system, activation=joined_system.activation, observing=observing),
        blocks=list(blocks_by_name.values()),
        grids=merged.grids + [grid for grid in added.grids if grid not in merged.grids],
        history=merged.history + [entry for entry in added.history if entry not in merged.history],
        earlier_clocks=sorted({*merged.earlier_clocks, *added.earlier_clocks}, key=lambda clock: clock.end),
        remembered_options={
            name: value
            for name, value in (added.remembered_options | merged.remembered_options).items()
            if name != "shard"
        },
        inherited_parts=merged.inherited_parts.joined(added.inherited_parts),
        end_sweeps=merged.end_sweeps | added.end_sweeps,
    )


def _lengths(manifest: Manifest) -> dict[str, int]:
    """Return the burn-in, the sweeps and the length of the time bins, which all blocks of a scan share."""
    return manifest.blocks[0].clock.without_balance.to_json()


def _caveats(merged: System, added: System) -> list[str]:
    """Return the ways in which an added run may differ from the runs before it, although it can be merged with them.

    A stored run knows a custom function only by its values at the arguments that it has used. So two runs without
    common arguments cannot prove that they had the same function.
    """
    caveats = []
    unproven = "{} the runs before it, so nothing shows that its {} is the same"
    if merged.activation.tables and not merged.activation.tables.keys() & added.activation.tables.keys():
        caveats.append(unproven.format("shares no beta with", "activation"))
    if (
        isinstance(merged.network, CustomFamily)
        and isinstance(added.network, CustomFamily)
        and not merged.network.probes.keys() & added.network.probes.keys()
    ):
        caveats.append(unproven.format("shares no size with", "network function"))
    merged_rule, added_rule = merged.rule.custom, added.rule.custom
    if merged_rule and added_rule and not (merged_rule.covers(added_rule) or added_rule.covers(merged_rule)):
        caveats.append(unproven.format("has other degrees or values of the noise than", "rule"))
    if merged.observing.interval != added.observing.interval and merged.observing.has_stationary:
        caveats.append(
            f"has observed every {added.observing.interval} sweeps. Its means are kept, and further work observes"
            f" every {merged.observing.interval}"
        )
    return caveats
