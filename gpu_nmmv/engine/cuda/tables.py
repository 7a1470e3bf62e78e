"""The tables of replicas, teams and activations that the kernels read."""

import numpy as np

from gpu_nmmv.engine.base import Batch
from gpu_nmmv.engine.cuda.layout import REPLICA, TOO_OLD, WARP, YOUNG
from gpu_nmmv.model.fixed_point import quantize


def blocks_of(batch: Batch, by_team: bool) -> np.ndarray:
    """Return each group's number of blocks in a launch: one for each team, or else one for each replica."""
    counts = np.array([group.count for group in batch.groups])
    return -(-counts // WARP) if by_team else counts


def replica_table(batch: Batch) -> np.ndarray:
    """Realizations are numbered in the order of their keys' first appearance."""
    table, places = np.zeros(len(batch.ids), REPLICA), dict[int, int]()
    table["id"], table["point"] = batch.ids, batch.points
    table["table_start"], table["table_last"] = batch.table_start, batch.table_last
    if batch.shortcut:
        table["noise"] = quantize(batch.noise)
    else:
        chances = batch.chances
        table["noise"], table["idle"] = chances.starts, chances.entries[chances.starts + chances.idle]
    for group in batch.groups:
        table["realization"][group.replicas] = places.setdefault(group.key, len(places))
        table["zealot_sum"][group.replicas] = group.graph.zealot_spin_sum
    return table


def kernel_tables(batch: Batch, by_team: bool) -> list[np.ndarray]:
    """Return any teams, the replicas, and nu. With teams, nu is followed by YOUNG entries for each set of β."""
    replicas, nu, teams = replica_table(batch), batch.nu, []
    if not by_team:
        return [replicas.view(np.uint64), nu]
    young: dict[bytes, tuple[int, np.ndarray, np.ndarray]] = {}
    for group in batch.groups:
        for first in range(group.replicas.start, group.replicas.stop, WARP):
            of_team = replicas[first : min(first + WARP, group.replicas.stop)]
            starts, firsts, which = np.unique(of_team["table_start"], return_index=True, return_inverse=True)
            if starts.tobytes() not in young:
                tables = [nu[start:][: last + 1] for start, last in zip(starts, of_team["table_last"][firsts])]
                young[starts.tobytes()] = len(nu) + YOUNG * len(young), *_young_entries(tables)
            place, _, edges = young[starts.tobytes()]
            of_team["young_start"], of_team["young_last"] = edges[which], edges[which + 1] - 1
            teams.append((first, len(of_team), of_team["realization"][0], place))
    joined = np.concatenate([nu, *(entries for _, entries, _ in young.values())])
    return [np.array(teams, np.uint32), replicas.view(np.uint64), joined]


def _young_entries(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """YOUNG entries from the beginnings of some tables, and the edges between them. Long ones share what is left."""
    lengths, left = np.zeros(len(tables), int), YOUNG
    for done, which in enumerate(np.argsort([len(table) for table in tables], kind="stable")):
        lengths[which] = min(len(tables[which]), left // (len(tables) - done))
        left -= lengths[which]
    edges, entries = np.append(0, np.cumsum(lengths)), np.zeros(YOUNG, np.uint32)
    for table, start, end in zip(tables, edges, edges[1:]):
        entries[start:end] = table[: end - start]
        if end - start < len(table):
            entries[end - 1] = TOO_OLD
    return entries, edges
