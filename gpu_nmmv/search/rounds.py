"""Running the hunts of all β together, round by round.

A round's plan follows from the results of earlier rounds alone, and the manifest holds the hunts as
they stood after the last whole round. So an interrupted search ends as an unbroken one does.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_nmmv.analysis.boundary import final_points
from gpu_nmmv.backends.base import GROUP
from gpu_nmmv.errors import InputError
from gpu_nmmv.execute.control import Control
from gpu_nmmv.execute.executors import Executor, open_executor
from gpu_nmmv.execute.scanning import complete, warn_if_capped
from gpu_nmmv.log import log
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.search.hunt import REACHED, Hunt
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.manifest import Manifest, refuse_differences, write_manifest
from gpu_nmmv.store.opening import opened
from gpu_nmmv.store.samples import read_samples

OUT_OF_TIME = "budget spent"


def plan(hunts: list[Hunt], size: int, first_realization: int) -> list[Block]:
    """A block for each run length, on new realizations, with repeats in the lanes that would be idle."""
    alike: dict[int, list[Hunt]] = {}
    for hunt in hunts:
        alike.setdefault(hunt.sweeps[size], []).append(hunt)
    blocks = []
    for sweeps, members in sorted(alike.items()):
        points = tuple((hunt.beta, noise) for hunt in members for noise in hunt.noise)
        realizations = range(first_realization, first_realization + max(hunt.realizations for hunt in members))
        repeats = range(max(1, GROUP // len(points)))
        blocks.append(Block(size, points, realizations, repeats, make_clock(sweeps // 4, sweeps)))
    return blocks


def with_search(
    manifest: Manifest, out: Path, sizes: tuple[int, ...], betas: tuple[float, ...], tolerance: float
) -> Manifest:
    """The manifest with a new search, or with its own set to another tolerance."""
    if manifest.grids:
        raise InputError(f"{out} holds a scan, which a phase diagram cannot join: choose another --out")
    asked: dict[str, Any] = {"size": list(sizes), "beta": list(betas)}
    stored = manifest.search
    if stored is None:
        hunts = [Hunt.start(manifest.system, sizes, beta) for beta in betas]
        stored = asked | {
            "tolerance": tolerance,
            "blocks_done": 0,
            "hunts": [hunt.to_json() for hunt in hunts],
        }
    refuse_differences(out, stored, asked)
    if tolerance < stored["tolerance"]:
        reopened = {"outcome": "", "rounds": 0}
        states = [hunt | reopened if hunt["outcome"] == REACHED else hunt for hunt in stored["hunts"]]
        stored = stored | {"tolerance": tolerance, "hunts": states}
    elif tolerance > stored["tolerance"]:
        stored = stored | {"tolerance": tolerance, "eased": True}
    return replace(manifest, search=stored)


def run_search(out: Path, planned: Callable[[], Manifest], control: Control) -> Folder:
    """Carry the search on until it ends or time is up."""
    with open_executor(control) as executor, opened(out, planned, executor.describe()) as folder:
        _search(folder, executor)
        warn_if_capped(folder)
        return folder


def _search(folder: Folder, executor: Executor) -> None:
    manifest, stored = folder.manifest, folder.manifest.search
    assert stored is not None
    hunts = [Hunt.from_json(hunt) for hunt in stored["hunts"]]
    if stored.pop("eased", False) and stored["blocks_done"]:  # the open round was planned for a smaller tolerance
        del manifest.blocks[stored["blocks_done"] :]
        points = final_points(read_samples(folder))
        for hunt in hunts:
            if not hunt.outcome:
                hunt.ease(points, stored["tolerance"])
        stored["hunts"] = [hunt.to_json() for hunt in hunts]
        write_manifest(folder.path, manifest)
    while True:
        active = [hunt for hunt in hunts if not hunt.outcome]
        if active and stored["blocks_done"] == len(manifest.blocks):
            first = max((block.realizations.stop for block in manifest.blocks), default=0)
            manifest.blocks += [block for size in stored["size"] for block in plan(active, size, first)]
            write_manifest(folder.path, manifest)
        if blocks := manifest.blocks[stored["blocks_done"] :]:
            log.info(
                "%d of %d beta open: %d replicas of up to %d sweeps.",
                len(active),
                len(hunts),
                sum(block.replicas for block in blocks),
                max(block.clock.sweeps for block in blocks),
            )
        if not complete(folder, manifest.blocks, executor, keep_state=False) or not blocks:
            return
        points = final_points(read_samples(folder, manifest.blocks))
        for hunt in active:
            if any(hunt.beta == beta for block in blocks for beta, _ in block.points):
                hunt.update(points, stored["tolerance"])
        stored |= {"blocks_done": len(manifest.blocks), "hunts": [hunt.to_json() for hunt in hunts]}
        write_manifest(folder.path, manifest)


def outcomes(manifest: Manifest) -> dict[float, str]:
    """How the search stands for each β."""
    return {hunt["beta"]: hunt["outcome"] or OUT_OF_TIME for hunt in (manifest.search or {})["hunts"]}
