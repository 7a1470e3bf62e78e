"""The map of a phase diagram: |m| at each β of the search, on a given grid of the noise.

Most points lie far from the transition and settle quickly. So all points first get short runs, and those that prove too
short are run again for longer. What a point gets depends on its own results alone, so a map that was interrupted or
extended equals one that was made in one go.
"""

from collections import defaultdict
from dataclasses import replace

from gpu_nmmv.criticality.search.sizes import first_size, next_size
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS, Block, make_clock
from gpu_nmmv.runs.plan.system import Point
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest, PlaneMap
from gpu_nmmv.runs.store.progress import finished
from gpu_nmmv.runs.store.samples import Samples, read_samples
from gpu_nmmv.stats.points import estimate
from gpu_nmmv.stats.quality import TIMES_PER_RUN

USUAL_NODES = 1000
"""The map takes the first of the search's sizes that has at least this many: 1,024 for most random networks."""

LENGTHS = (2**10, 2**13, 2**14, 2**16)
"""The measured sweeps that a point can get, each after a quarter as many of burn-in. They are few, so that many points
share a run. A point for which even the last is too short keeps its flag."""

MOST_POINTS = 2**17


def with_map(manifest: Manifest, noise: tuple[float, ...]) -> Manifest:
    """Return the manifest with these values of the noise added to its map."""
    stored = manifest.map or PlaneMap((), done=True)
    if set(noise) <= set(stored.noise):
        return manifest
    return replace(manifest, map=PlaneMap(tuple(sorted({*stored.noise, *noise})), stored.blocks))


def map_size(network: Network, given: list[int]) -> int:
    if given:
        return given[-1]
    size = first_size(network)
    while size < USUAL_NODES:
        size = next_size(network, size)
    return size


def map_samples(folder: Folder) -> Samples | None:
    """Read the finished blocks of a map, with the longest runs of each point. Return None if there are none."""
    plane = folder.manifest.map
    blocks = [block for block in plane.blocks if finished(folder, block).all()] if plane else []
    return read_samples(folder, blocks) if blocks else None


def first_runs(manifest: Manifest) -> list[Block]:
    """Return the block for the points of the map that have none yet, if there are any."""
    plane, search = manifest.map, manifest.search
    assert plane
    assert search
    planned = {point for block in plane.blocks for point in block.points}
    points = [(beta, noise) for beta in search["beta"] for noise in plane.noise if (beta, noise) not in planned]
    if not points:
        return []
    size = plane.blocks[0].size if plane.blocks else map_size(manifest.system.network, search["size"])
    return [_block(size, points, LENGTHS[0])]


def longer_runs(folder: Folder) -> list[Block]:
    """Return the next block for points whose runs were too short, once all of the map's blocks are finished.

    The shortest of the wanted lengths goes first, since some of its points will go on to join the longer ones.
    """
    samples = map_samples(folder)
    assert samples
    table = estimate(samples).table
    # Without noise, nothing can end a state in which no agent flips.
    flagged = table[(table["flag"] != "ok") & (table["noise"] > 0) & (table["sweeps"] < LENGTHS[-1])]
    by_length: dict[int, list[Point]] = defaultdict(list)
    for beta, noise, sweeps, tau in flagged[["beta", "noise", "sweeps", "tau"]].fillna(0).to_numpy().tolist():
        enough = (length for length in LENGTHS if length > sweeps and length >= TIMES_PER_RUN * tau)
        by_length[next(enough, LENGTHS[-1])].append((beta, noise))
    return [_block(int(table["size"].iloc[0]), by_length[min(by_length)], min(by_length))] if by_length else []


def _block(size: int, points: list[Point], sweeps: int) -> Block:
    """All points share their graphs, so that the differences between graphs leave the map smooth."""
    return Block(size, tuple(points), range(ENOUGH_REALIZATIONS), range(1), make_clock(sweeps // 4, sweeps))
