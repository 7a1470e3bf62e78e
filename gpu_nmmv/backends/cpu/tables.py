"""Laying a rule's tables out for the teams of a batch. `tabled.py` reads them."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.backends.base import Batch, aligned_zeros
from gpu_nmmv.backends.cpu import complete, mixture
from gpu_nmmv.backends.cpu import vector as v
from gpu_nmmv.backends.cpu.arguments import GATHERED, Dense, Mixed, Table
from gpu_nmmv.backends.cpu.bounds import CYCLES, GATHER, ROW, bound
from gpu_nmmv.backends.cpu.mixture import PLACES, Mixture
from gpu_nmmv.networks.graph import Graph

MOST_MIXED_KINDS = 2**10
"""With more, their shapes would take longer to fit and to fetch than a gather does."""


@dataclass(frozen=True)
class _Mixtures:
    """Those of a team's vectors, as its kernel reads them."""

    mixed: Mixed
    miss: np.ndarray  # (vectors, lanes)


class Tabler:
    """Teams with the same values of the noise share their mixtures."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._chances = batch, batch.chances
        chances = batch.chances
        self._fitted: dict[bytes, Mixture] = {}
        self._of_teams: dict[bytes, _Mixtures] = {}

        # A kind's part of a shape holds one row, or a row for down spins and then one for up spins.
        longest = PLACES // 2 if chances.up else PLACES
        usable = v.PERMUTES and not batch.complete and len(chances.rows) <= MOST_MIXED_KINDS
        self._mixed_kinds = np.flatnonzero((chances.degrees < longest) & usable)
        is_up, opposed = np.divmod(np.arange(PLACES), longest)
        opposed = np.minimum(opposed, chances.degrees[self._mixed_kinds, None])
        places = chances.rows[self._mixed_kinds, None] + opposed + is_up * chances.up
        self._sides = 2 if chances.idle_mask else 1
        places = places[:, None] + chances.idle * np.arange(self._sides)[:, None]
        self._places, self._spread = np.unique(places.ravel(), return_inverse=True)

        self._starts = np.unique(chances.starts)
        self._in_stretches = batch.complete and len(chances.rows) == 1
        tables = self._starts.tolist() if self._in_stretches else []
        envelopes = [complete.envelope(chances, start, batch.nodes) for start in tables]
        self._envelopes = np.concatenate([np.zeros(0, np.uint32), *envelopes])

    def table(self, graph: Graph, members: np.ndarray) -> Table:
        """For replicas of the shape (vectors, lanes)."""
        batch, chances, lanes = self._batch, self._chances, members.ravel()
        return Table(
            kinds=chances.kinds[graph],
            rows=chances.rows,
            entries=chances.entries,
            starts=chances.starts[lanes],
            up=chances.up,
            idle=chances.idle,
            idle_mask=chances.idle_mask,
            stays=batch.stays,
            points=batch.points[lanes],
            complete=batch.complete,
            mixed=self._mixtures(members).mixed,
            dense=self._dense(members),
        )

    def miss(self, members: np.ndarray) -> np.ndarray:
        """For each lane, how far the bound that its kernel finds may lie from that of its table."""
        return self._mixtures(members).miss

    def _dense(self, members: np.ndarray) -> Dense:
        which = np.searchsorted(self._starts, self._chances.starts[members.ravel()])
        return Dense(
            stretch_bits=complete.stretch_bits(self._batch.nodes) if self._in_stretches else 0,
            ups=np.zeros(members.size, np.uint32),
            envelopes=self._envelopes,
            starts=(which * (len(self._envelopes) // len(self._starts))).astype(np.uint32),
            near=aligned_zeros(len(members) * complete.NEAR, np.uint16),
        )

    def _mixtures(self, members: np.ndarray) -> _Mixtures:
        starts = self._chances.starts[members]
        if starts.tobytes() not in self._of_teams:
            mixtures = [self._fit(of_vector) for of_vector in starts] if len(self._places) else []
            worthwhile = bool(mixtures) and np.mean([each.cycles for each in mixtures]) < CYCLES[GATHER]
            self._of_teams[starts.tobytes()] = self._laid_out(mixtures if worthwhile else [], members.shape)
        return self._of_teams[starts.tobytes()]

    def _fit(self, starts: np.ndarray) -> Mixture:
        if starts.tobytes() not in self._fitted:
            self._fitted[starts.tobytes()] = mixture.fit(bound(self._chances.entries[starts[:, None] + self._places]))
        return self._fitted[starts.tobytes()]

    def _laid_out(self, mixtures: list[Mixture], shape: tuple[int, ...]) -> _Mixtures:
        """Every vector gets as many terms as any needs. Without mixtures, all bounds are gathered."""
        (vectors, lanes), kinds = shape, self._mixed_kinds if mixtures else self._mixed_kinds[:0]
        terms = max((len(each.weights) for each in mixtures), default=0)
        weights = aligned_zeros(vectors * (1 + terms) * ROW, np.uint16).reshape(vectors, 1 + terms, ROW)
        side = vectors * terms * PLACES
        shapes = aligned_zeros(len(kinds) * self._sides * side, np.uint16)
        shapes = shapes.reshape(len(kinds) * self._sides, vectors, terms, PLACES)
        miss = np.zeros(shape, np.int64)
        for vector, each in enumerate(mixtures):
            weights[vector, : 1 + len(each.weights), :lanes] = np.vstack([each.base, each.weights])
            for term, values in enumerate(each.shapes.view(np.uint16)):
                shapes[:, vector, term] = v.for_permute(values[self._spread].reshape(-1, PLACES))
            miss[vector] = each.miss
        starts = np.full(len(self._chances.rows), GATHERED, np.uint32)
        starts[kinds] = np.arange(len(kinds)) * self._sides * side
        return _Mixtures(Mixed(terms, weights.ravel(), shapes.ravel(), starts, side), miss)
