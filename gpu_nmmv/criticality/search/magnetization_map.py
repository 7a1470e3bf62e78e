"""Plan the map of a phase diagram: |m| at each β of the search, on a grid of the noise that the user gave.

Most points lie far from the transition and settle quickly. So all points first get short runs, and those whose runs
prove too short are run again for longer. What a point gets depends on its own results alone. A map that was interrupted
or extended therefore equals one that was made in one go. The search for f_c never reads the map.
"""

from collections import defaultdict
from dataclasses import replace

from gpu_nmmv.criticality.search.planning.sizes import first_size, size_of_at_least
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS, Block, make_clock
from gpu_nmmv.runs.plan.system import Point
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import MagnetizationMap, Manifest
from gpu_nmmv.runs.store.progress import finished_groups
from gpu_nmmv.runs.store.reading.samples import Samples, read_samples
from gpu_nmmv.stats.points import estimate_points
from gpu_nmmv.stats.quality import TAUS_PER_RUN

MIN_MAP_NODES = 1000
"""The map takes the first of the search's sizes that has at least this many nodes: 1,024 for most random networks."""

RUN_LENGTHS = (2**10, 2**13, 2**14, 2**16)
"""The measured sweeps that a point can get, each after a quarter as many of burn-in.

They are few, so that many points share a block. A point for which even the last is too short keeps its flag.
"""

MAX_MAP_POINTS = 2**17
"""A map with more points than this is refused."""


def with_map(manifest: Manifest, noise_values: tuple[float, ...]) -> Manifest:
    """Return the manifest with these values of the noise added to its map."""
    stored_map = manifest.map or MagnetizationMap((), done=True)
    if set(noise_values) <= set(stored_map.noise):
        return manifest
    return replace(manifest, map=MagnetizationMap(tuple(sorted({*stored_map.noise, *noise_values})), stored_map.blocks))


def map_samples(folder: RunFolder) -> Samples | None:
    """Read the finished blocks of a map, with the longest runs of each point. Return None if there are none."""
    stored_map = folder.manifest.map
    blocks = [block for block in stored_map.blocks if finished_groups(folder, block).all()] if stored_map else []
    return read_samples(folder, blocks) if blocks else None


def first_map_blocks(manifest: Manifest) -> list[Block]:
    """Return a block of short runs for the points of the map that have none yet, or no block if all have some."""
    assert manifest.map
    assert manifest.search
    blocks = manifest.map.blocks
    planned_points = {point for block in blocks for point in block.points}
    all_points = [(beta, noise) for beta in manifest.search["beta"] for noise in manifest.map.noise]
    new_points = [point for point in all_points if point not in planned_points]
    if not new_points:
        return []
    size = blocks[0].size if blocks else _map_size(manifest.system.network, manifest.search["size"])
    return [_map_block(size, new_points, RUN_LENGTHS[0])]


def longer_map_blocks(folder: RunFolder) -> list[Block]:
    """Return the next block for points whose runs were too short, or no block if there are no such points.

    All earlier blocks of the map must be finished. The shortest of the lengths that are needed goes first, since some
    of its points will go on to join the longer runs.
    """
    samples = map_samples(folder)
    assert samples
    table = estimate_points(samples).table
    # Without noise, nothing can end a state in which no agent flips, so longer runs would not help there.
    too_short = table[(table["flag"] != "ok") & (table["noise"] > 0) & (table["sweeps"] < RUN_LENGTHS[-1])]
    if too_short.empty:
        return []
    points_by_length: dict[int, list[Point]] = defaultdict(list)
    for beta, noise, sweeps, tau in too_short[["beta", "noise", "sweeps", "tau"]].fillna(0).to_numpy().tolist():
        points_by_length[_next_length(sweeps, tau)].append((beta, noise))
    shortest = min(points_by_length)
    return [_map_block(int(table["size"].iloc[0]), points_by_length[shortest], shortest)]


def _map_size(network: Network, given_sizes: list[int]) -> int:
    """Return the number of nodes for a map: the largest of the user's sizes, if there are any."""
    return given_sizes[-1] if given_sizes else size_of_at_least(network, MIN_MAP_NODES, first_size(network))


def _next_length(present_sweeps: float, tau: float) -> int:
    """Return the first longer run length that suffices for the autocorrelation time tau, or else the longest."""
    sufficient = (length for length in RUN_LENGTHS if length > present_sweeps and length >= TAUS_PER_RUN * tau)
    return next(sufficient, RUN_LENGTHS[-1])


def _map_block(size: int, points: list[Point], sweeps: int) -> Block:
    """Return a block for some points. All blocks use the same graphs, so that the map is smooth across points."""
    return Block(size, tuple(points), range(ENOUGH_REALIZATIONS), range(1), make_clock(sweeps // 4, sweeps))
