"""Spins, ages and activations as each kernel wants them, and back."""

import numpy as np

from gpu_nmmv.backends.base import Batch, State, pack, unpack
from gpu_nmmv.backends.cuda.layout import PARTS, REPLICA, TOO_OLD, WARP, YOUNG
from gpu_nmmv.model.integers import quantize

AGE_PLACES = np.arange(WARP) % PARTS * (WARP // PARTS) + np.arange(WARP) // PARTS
"""Of each replica of a team, in a line of ages."""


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
        table["zealot_sum"][group.replicas] = group.graph.zealot_sum
    return table


class ByReplica:
    """For the block kernel: spins, 32 nodes to a word, and ages, each with a row for every replica."""

    def __init__(self, batch: Batch, state: State) -> None:
        self._batch, self._members = batch, list(zip(batch.groups, state.views(batch)))

    @staticmethod
    def blocks(batch: Batch) -> int:
        return len(batch.ids)

    def tables(self) -> list[np.ndarray]:
        return [replica_table(self._batch).view(np.uint64), self._batch.nu]

    def agents(self) -> list[np.ndarray]:
        count, nodes = len(self._batch.ids), self._batch.nodes
        spins, ages = np.zeros((count, 4 * (nodes // 32 + 1)), np.uint8), np.empty((count, nodes), np.uint16)
        for group, (its_spins, its_ages) in self._members:
            spins[group.replicas, : -(-nodes // 8)] = pack(unpack(its_spins, group.count).T)
            ages[group.replicas] = its_ages.T
        return [spins.view(np.uint32), ages]

    def restore(self, spins: np.ndarray, ages: np.ndarray) -> None:
        for group, (its_spins, its_ages) in self._members:
            its_spins[:] = pack(unpack(spins.view(np.uint8)[group.replicas], self._batch.nodes).T)
            its_ages[:] = ages[group.replicas].T


class ByTeam:
    """For each team of up to WARP replicas and each node, a word of spins and a line of ages."""

    def __init__(self, batch: Batch, state: State) -> None:
        self._batch = batch
        self._teams = [
            (group.replicas.start + first, spins[:, first // 8 :][:, : WARP // 8], ages[:, first:][:, :WARP])
            for group, (spins, ages) in zip(batch.groups, state.views(batch))
            for first in range(0, group.count, WARP)
        ]

    @staticmethod
    def blocks(batch: Batch) -> int:
        return sum(-(-group.count // WARP) for group in batch.groups)

    def tables(self) -> list[np.ndarray]:
        """Teams, replicas, and nu followed by YOUNG entries for each set of β."""
        replicas, nu, teams = replica_table(self._batch), self._batch.nu, []
        young: dict[bytes, tuple[int, np.ndarray, np.ndarray]] = {}
        for first, _, ages in self._teams:
            of_team = replicas[first : first + ages.shape[1]]
            starts, firsts, which = np.unique(of_team["table_start"], return_index=True, return_inverse=True)
            if starts.tobytes() not in young:
                tables = [nu[start:][: last + 1] for start, last in zip(starts, of_team["table_last"][firsts])]
                young[starts.tobytes()] = len(nu) + YOUNG * len(young), *_young_entries(tables)
            place, _, edges = young[starts.tobytes()]
            of_team["young_start"], of_team["young_last"] = edges[which], edges[which + 1] - 1
            teams.append((first, len(of_team), of_team["realization"][0], place))
        joined = np.concatenate([nu, *(entries for _, entries, _ in young.values())])
        return [np.array(teams, np.uint32), replicas.view(np.uint64), joined]

    def agents(self) -> list[np.ndarray]:
        """The spins end in the ghost's."""
        teams, nodes = len(self._teams), self._batch.nodes
        spins, ages = np.zeros((teams, nodes + 1, WARP // 8), np.uint8), np.zeros((teams, nodes, WARP), np.uint16)
        for team, (_, its_spins, its_ages) in enumerate(self._teams):
            spins[team, :nodes, : its_spins.shape[1]] = its_spins
            ages[team][:, AGE_PLACES[: its_ages.shape[1]]] = its_ages
        return [spins.view(np.uint32), ages]

    def restore(self, spins: np.ndarray, ages: np.ndarray) -> None:
        for team, (_, its_spins, its_ages) in enumerate(self._teams):
            count = its_ages.shape[1]
            its_spins[:] = spins[team, :-1].view(np.uint8)[:, : its_spins.shape[1]] & pack(
                np.ones((1, count), np.uint8)
            )
            its_ages[:] = ages[team].take(AGE_PLACES[:count], axis=1)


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
