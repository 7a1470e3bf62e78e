"""Spins, ages and activations as each kernel wants them, and back."""

import numpy as np

from gpu_nmmv.backends.base import Batch, State, pack, unpack
from gpu_nmmv.backends.cuda.layout import REPLICA, WARP, YOUNG
from gpu_nmmv.model.integers import quantize


def replica_table(batch: Batch) -> np.ndarray:
    """Realizations are numbered in the order of their keys' first appearance."""
    table, places = np.zeros(len(batch.ids), REPLICA), dict[int, int]()
    table["id"], table["noise"] = batch.ids, quantize(batch.noise) if batch.shortcut else batch.chances.starts
    table["table_start"], table["table_last"] = batch.table_start, batch.table_last
    for group in batch.groups:
        table["realization"][group.replicas] = places.setdefault(group.key, len(places))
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
        for group, (own_spins, own_ages) in self._members:
            spins[group.replicas, : -(-nodes // 8)] = pack(unpack(own_spins, group.count).T)
            ages[group.replicas] = own_ages.T
        return [spins.view(np.uint32), ages]

    def restore(self, spins: np.ndarray, ages: np.ndarray) -> None:
        for group, (own_spins, own_ages) in self._members:
            own_spins[:] = pack(unpack(spins.view(np.uint8)[group.replicas], self._batch.nodes).T)
            own_ages[:] = ages[group.replicas].T


class ByTeam:
    """For the group kernel: for each team of up to WARP replicas and each node, a word of spins and a line of ages."""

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
        """Teams, replicas, and nu followed by YOUNG entries for each set of β, shared out among them."""
        replicas, nu, teams = replica_table(self._batch), self._batch.nu, []
        young: dict[bytes, tuple[int, np.ndarray]] = {}
        for first, _, ages in self._teams:
            of_team = replicas[first : first + ages.shape[1]]
            starts, which = np.unique(of_team["table_start"], return_inverse=True)
            each = YOUNG // len(starts)
            of_team["young_start"], of_team["young_count"] = which * each, each
            if starts.tobytes() not in young:
                entries = nu.take(starts[:, None] + np.arange(each), mode="clip")
                young[starts.tobytes()] = len(nu) + YOUNG * len(young), np.resize(entries, YOUNG)
            teams.append((first, len(of_team), of_team["realization"][0], young[starts.tobytes()][0]))
        joined = np.concatenate([nu, *(entries for _, entries in young.values())])
        return [np.array(teams, np.uint32), replicas.view(np.uint64), joined]

    def agents(self) -> list[np.ndarray]:
        """And how many spins of each replica are up."""
        shape = len(self._teams), self._batch.nodes
        spins, ages, ups = np.zeros((*shape, WARP // 8), np.uint8), np.zeros((*shape, WARP), np.uint16), []
        for place, (_, own_spins, own_ages) in enumerate(self._teams):
            spins[place, :, : own_spins.shape[1]], ages[place, :, : own_ages.shape[1]] = own_spins, own_ages
            ups.append(unpack(own_spins, own_ages.shape[1]).sum(axis=0, dtype=np.uint32))
        return [spins.view(np.uint32), ages, np.concatenate(ups)]

    def restore(self, spins: np.ndarray, ages: np.ndarray) -> None:
        for place, (_, own_spins, own_ages) in enumerate(self._teams):
            own_spins[:] = spins[place].view(np.uint8)[:, : own_spins.shape[1]]
            own_ages[:] = ages[place, :, : own_ages.shape[1]]
