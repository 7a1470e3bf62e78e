"""Fitting mixtures (`mixture.py`) to the rows of some kinds, and laying them out for a team's kernel."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from gpu_nmmv.engine.base import aligned_zeros
from gpu_nmmv.engine.chances import Chances
from gpu_nmmv.engine.cpu import mixture
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import GATHERED, Mixed
from gpu_nmmv.engine.cpu.bounds import CYCLES, GATHER, ROW, bound
from gpu_nmmv.engine.cpu.mixture import PIECE_DIGITS, PLACES, Mixture


@dataclass(frozen=True)
class Mixtures:
    """Those of a team's vectors."""

    mixed: Mixed
    miss: np.ndarray  # (vectors, lanes)


class Mixer:
    """For the `kinds` that are to be mixed, which a `share` of all sites have. The others' bounds are gathered."""

    def __init__(self, chances: Chances, kinds: np.ndarray, share: float) -> None:
        self._chances, self._kinds, self._share = chances, kinds, share
        self._fitted: dict[bytes, Mixture] = {}
        self._sides = np.array([0, chances.idle] if chances.idle_mask else [0])
        degrees = np.repeat(chances.degrees[kinds], len(self._sides))[:, None]
        rows = (chances.rows[kinds, None] + self._sides).reshape(-1, 1)

        # A short row's part of a shape is that row, or one for down spins and then one for up spins.
        is_up, opposed = np.divmod(np.arange(PLACES), PLACES // 2 if chances.up else PLACES)
        places = rows + np.minimum(opposed, degrees) + is_up * chances.up
        self._long = np.flatnonzero(degrees >= PLACES)
        lengths = 2 ** (np.frexp(degrees[self._long])[1] - PIECE_DIGITS)
        firsts = np.minimum(lengths * np.arange(ROW), degrees[self._long])
        lasts = np.minimum(firsts + lengths - 1, degrees[self._long])
        whole = [np.arange(rows[each, 0], rows[each, 0] + degrees[each, 0] + 1) for each in self._long]
        self._places = np.unique(np.concatenate([places.ravel(), *whole]))

        # All others are places among those.
        self._spread = np.searchsorted(self._places, places)
        self._firsts, self._lasts = (np.searchsorted(self._places, rows[self._long] + each) for each in (firsts, lasts))

    def for_tables(self, chances: Chances) -> "Mixer":
        """Return a mixer of the same kinds, for tables that have the same shape and other entries."""
        mixer = copy(self)
        mixer._chances, mixer._fitted = chances, {}
        return mixer

    def _slopes(self, shape: np.ndarray) -> np.ndarray:
        """Rounded towards 0, so that no piece leaves the range of 16 bits."""
        rises = shape[self._lasts].astype(np.int64) - shape[self._firsts]
        return np.asarray(np.fix(rises / np.maximum(self._lasts - self._firsts, 1)).astype(np.int64))

    def _straighten(self, shape: np.ndarray) -> np.ndarray:
        firsts, which = np.unique(self._firsts, return_index=True)
        counts = (self._lasts - self._firsts + 1).ravel()[which]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        firsts, slopes = np.repeat(firsts, counts), np.repeat(self._slopes(shape).ravel()[which], counts)
        straight = shape.copy()
        straight[firsts + within] = shape[firsts] + slopes * within
        return straight

    def _fit(self, starts: np.ndarray) -> Mixture:
        if starts.tobytes() not in self._fitted:
            bounds = bound(self._chances.entries[starts[:, None] + self._places])
            self._fitted[starts.tobytes()] = mixture.fit(bounds, self._straighten)
        return self._fitted[starts.tobytes()]

    def cycles(self, starts: np.ndarray) -> float:
        """Roughly, for a vector and a site. `starts` are those of the lanes' tables, of the shape (vectors, lanes)."""
        mixing = np.mean([self._fit(of_vector).cycles for of_vector in starts]) if len(self._kinds) else 0
        return float(self._share * mixing + (1 - self._share) * CYCLES[GATHER])

    def laid_out(self, starts: np.ndarray) -> Mixtures:
        """Every vector gets as many terms as any needs."""
        (vectors, lanes), kinds = starts.shape, self._kinds
        mixtures = [self._fit(of_vector) for of_vector in starts] if len(kinds) else []
        terms = max((len(each.weights) for each in mixtures), default=0)
        weights = aligned_zeros(vectors * (1 + terms) * ROW, np.uint16).reshape(vectors, 1 + terms, ROW)
        side = vectors * terms * PLACES
        shapes = aligned_zeros(len(self._spread) * side, np.uint16).reshape(len(self._spread), vectors, terms, PLACES)
        miss = np.zeros(starts.shape, np.int64)
        for vector, each in enumerate(mixtures):
            weights[vector, : 1 + len(each.weights), :lanes] = np.vstack([each.base, each.weights])
            for term, shape in enumerate(each.shapes):
                values, slopes = shape.view(np.uint16), self._slopes(shape).astype(np.uint16)
                shapes[:, vector, term] = v.for_permute(values[self._spread])
                shapes[self._long, vector, term] = v.for_two_permutes(values[self._firsts], slopes)
            miss[vector] = each.miss
        firsts = np.full(len(self._chances.rows), GATHERED, np.uint32)
        firsts[kinds] = np.arange(len(kinds)) * len(self._sides) * side
        return Mixtures(Mixed(terms, weights.ravel(), shapes.ravel(), firsts, side), miss)
