"""Running the hunts of all β together, round by round.

A round's plan follows from the results of earlier rounds alone, and the manifest holds the hunts as
they stood when the open round was planned. So an interrupted search ends as an unbroken one does.

A hunt is a `Ladder`, which chooses its sizes; a `Hunt`, for given sizes; or a `Summit`, for one given graph.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_nmmv.analysis.boundary import final_points
from gpu_nmmv.analysis.points import Points
from gpu_nmmv.backends.base import GROUP
from gpu_nmmv.errors import InputError
from gpu_nmmv.execute.control import Control
from gpu_nmmv.execute.executors import Executor, open_executor
from gpu_nmmv.execute.scanning import complete, warn_if_capped
from gpu_nmmv.log import log
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.plan.system import System
from gpu_nmmv.search import packing
from gpu_nmmv.search.brackets import REACHED
from gpu_nmmv.search.hunt import Hunt
from gpu_nmmv.search.ladder import Ladder
from gpu_nmmv.search.summit import Summit
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.manifest import Manifest, refuse_differences, write_manifest
from gpu_nmmv.store.opening import opened
from gpu_nmmv.store.samples import read_samples

OUT_OF_TIME = "budget spent"


def _plan_size(hunts: list[Hunt], size: int, first_realization: int) -> list[Block]:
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


def _plan(hunts: list[Any], manifest: Manifest, sizes: list[int]) -> list[Block]:
    first, network = max((block.realizations.stop for block in manifest.blocks), default=0), manifest.system.network
    if isinstance(hunts[0], Hunt):
        return [block for size in sizes for block in _plan_size(hunts, size, first)]
    return packing.plan(hunts, first, network.regular or not network.random)


def _kind(system: System, sizes: Sequence[int]) -> Any:
    return Summit if isinstance(system.network, Fixed) else Hunt if sizes else Ladder


def with_search(
    manifest: Manifest, out: Path, sizes: tuple[int, ...], betas: tuple[float, ...], tolerance: float
) -> Manifest:
    """The manifest with a new search, or with its own set to another tolerance."""
    if manifest.grids or (manifest.blocks and manifest.search is None):
        raise InputError(f"{out} holds a scan, which a phase diagram cannot join: choose another --out")
    asked: dict[str, Any] = {"size": list(sizes), "beta": list(betas)}
    stored, kind = manifest.search, _kind(manifest.system, sizes)
    if stored is None:
        hunts = [kind.start(manifest.system, beta, sizes).to_json() for beta in betas]
        stored = asked | {"tolerance": tolerance, "blocks_done": 0, "hunts": hunts}
    refuse_differences(out, stored, asked)
    if kind is Hunt and tolerance < stored["tolerance"]:
        reopened = {"outcome": "", "rounds": 0}
        states = [hunt | reopened if hunt["outcome"] == REACHED else hunt for hunt in stored["hunts"]]
        stored = stored | {"tolerance": tolerance, "hunts": states}
    elif tolerance != stored["tolerance"]:
        stored = stored | {"tolerance": tolerance, "retarget": True}
    return replace(manifest, search=stored)


def run_search(out: Path, planned: Callable[[], Manifest], control: Control) -> Folder:
    """Carry the search on until it ends or time is up."""
    with open_executor(control) as executor, opened(out, planned, executor.describe()) as folder:
        _search(folder, executor)
        warn_if_capped(folder)
        return folder


def _points(folder: Folder, hunts: list[Any]) -> Points:
    betas = {hunt.beta for hunt in hunts}
    samples = read_samples(folder, [block for block in folder.manifest.blocks if betas.intersection(block.betas)])
    return final_points(samples.where(samples.replicas["beta"].isin(betas).to_numpy()))


def _search(folder: Folder, executor: Executor) -> None:
    manifest, stored = folder.manifest, folder.manifest.search
    assert stored is not None
    hunts = [_kind(manifest.system, stored["size"]).from_json(hunt) for hunt in stored["hunts"]]

    def save(planned: Sequence[Block] = ()) -> None:
        stored.update(blocks_done=len(manifest.blocks), hunts=[hunt.to_json() for hunt in hunts])
        manifest.blocks += planned
        write_manifest(folder.path, manifest)

    if stored.pop("retarget", False) and stored["blocks_done"]:
        del manifest.blocks[stored["blocks_done"] :]  # the open round was planned for another tolerance
        points = _points(folder, hunts)
        for hunt in hunts:
            hunt.retarget(manifest.system, points, stored["tolerance"])
        save()
    while True:
        active = [hunt for hunt in hunts if not hunt.outcome]
        if active and stored["blocks_done"] == len(manifest.blocks):
            save(_plan(active, manifest, stored["size"]))
        if blocks := manifest.blocks[stored["blocks_done"] :]:
            log.info(
                "%d of %d beta open: %d replicas of up to %d nodes and %d sweeps.",
                len(active), len(hunts), sum(block.replicas for block in blocks),
                max(block.size for block in blocks), max(block.clock.sweeps for block in blocks),
            )  # fmt: skip
        if not complete(folder, manifest.blocks, executor, keep_state=False) or not blocks:
            return
        ran = [hunt for hunt in active if any(hunt.beta in block.betas for block in blocks)]
        points = _points(folder, ran or hunts)
        for hunt in ran:
            hunt.update(manifest.system, points, stored["tolerance"])
        save()


def outcomes(manifest: Manifest) -> dict[float, str]:
    """How the search stands for each β."""
    return {hunt["beta"]: hunt["outcome"] or OUT_OF_TIME for hunt in (manifest.search or {})["hunts"]}
