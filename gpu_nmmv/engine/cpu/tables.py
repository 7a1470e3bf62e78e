"""Laying a rule's tables out for the teams of a batch. `tabled.py` reads them."""

import numpy as np

from gpu_nmmv.engine.base import Batch, aligned_zeros
from gpu_nmmv.engine.cpu import complete, voting
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Dense, Table, Votes
from gpu_nmmv.engine.cpu.mixing import Mixer, Mixtures
from gpu_nmmv.engine.cpu.mixture import LONGEST_ROW, PLACES
from gpu_nmmv.networks.graphs.graph import Graph

MOST_MIXED_KINDS, MOST_MIXED_PLACES = 2**10, 2**17
"""With more, their shapes would take longer to fit and to fetch than a gather does."""

WORTH_PIECES = 0.1
"""The share of the sites with long rows from which those are tried in straight pieces."""


_UNUSED_DENSE = Dense(0, np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0, np.uint16))
"""What a kernel gets in place of the arrays that it reads only on a complete graph."""


def _mixers(batch: Batch, by_ballots: bool) -> list[Mixer]:
    """The ways that may be fastest: with no kind mixed, with the short rows, and with the long ones too."""
    chances = batch.chances
    counts = np.sum([np.bincount(kinds, minlength=len(chances.rows)) for kinds in chances.kinds.values()], axis=0)
    shares, choices = counts / np.sum(counts), [np.zeros(len(chances.rows), bool)]
    if v.PERMUTES and not (batch.complete or by_ballots) and len(chances.rows) <= MOST_MIXED_KINDS:
        choices.append(short := chances.degrees < (PLACES // 2 if chances.up else PLACES))
        long = ~short & (chances.degrees < LONGEST_ROW) & (not (chances.up or chances.overlapping))
        if shares[long].sum() > WORTH_PIECES and chances.degrees[long].sum() <= MOST_MIXED_PLACES:
            choices.append(short | long)
    return [Mixer(chances, np.flatnonzero(mixed), shares[mixed].sum()) for mixed in choices]


class Tabler:
    """Teams with the same values of the noise share their mixtures or ballots."""

    def __init__(self, batch: Batch, earlier: "Tabler | None" = None) -> None:
        """`earlier` served the same batch at another noise. Its mixers are used again if the tables have its shape."""
        chances = batch.chances
        self._batch, self._chances, self.by_ballots = batch, chances, voting.serves(batch)
        self._shape: tuple[int, ...] = chances.up, chances.idle, chances.idle_mask, self.by_ballots
        if earlier and earlier._shape == self._shape:
            self._mixers: list[Mixer] = [mixer.for_tables(chances) for mixer in earlier._mixers]
        else:
            self._mixers = _mixers(batch, self.by_ballots)
        self._of_teams: dict[bytes, Mixtures] = {}
        self._ballots: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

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
            dense=self._dense(members) if batch.complete else _UNUSED_DENSE,
        )

    def votes(self, table: Table) -> Votes:
        """For a team with this table, if the batch goes `by_ballots`."""
        if table.starts.tobytes() not in self._ballots:
            self._ballots[table.starts.tobytes()] = voting.make_ballots(self._batch, table.starts)
        return Votes(table, *self._ballots[table.starts.tobytes()])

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

    def _mixtures(self, members: np.ndarray) -> Mixtures:
        starts = self._chances.starts[members]
        if starts.tobytes() not in self._of_teams:
            self._of_teams[starts.tobytes()] = min(self._mixers, key=lambda each: each.cycles(starts)).laid_out(starts)
        return self._of_teams[starts.tobytes()]
