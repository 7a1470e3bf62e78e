"""The flip rule cut to 16 bits, which settles nearly every decision of the group kernel."""

from typing import Any

import numpy as np

from gpu_nmmv.backends.base import Batch, aligned_zeros
from gpu_nmmv.backends.cpu import curve
from gpu_nmmv.backends.cpu.vector import PERMUTES, for_permute
from gpu_nmmv.model.rule import ONE, settles_at

GATHER, PERMUTE, CURVE = range(3)
"""How a group finds its activations: in memory, in one short table held in registers, or by `curve`."""


def _top(probabilities: np.ndarray) -> np.ndarray:
    return np.minimum(probabilities >> 15, 2**16 - 1).astype(np.uint16)


def _aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(len(values), values.dtype.type)
    copy[:] = values
    return copy


def _woven(values: np.ndarray) -> np.ndarray:
    """The even lanes, then the odd ones: the order in which 16-bit lanes widen to 32 bits for free."""
    return _aligned(np.concatenate([values[::2], values[1::2]]))


class RoughRule:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._nu = np.append(_top(batch.nu), np.uint16(0))  # a gather reads two entries
        self._tables = {}
        for beta, replica in zip(*np.unique(batch.beta, return_index=True)):
            table = self._nu[batch.table_start[replica] :][: batch.table_last[replica] + 1]
            self._tables[float(beta)] = table[: settles_at(table) + 1]
        self._curves: dict[frozenset[float], curve.Curve | None] = {}

    def for_lanes(self, members: np.ndarray) -> tuple[Any, ...]:
        """The kernel's `rough` argument for the replicas in `members`."""
        batch = self._batch
        betas, noise = batch.beta[members].tolist(), batch.noise[members]
        gaps, scales, shift, pieces = (
            np.zeros(len(betas), np.uint16),
            np.zeros(0, np.float32),
            0,
            np.zeros(0, np.uint16),
        )
        method, table = GATHER, self._tables[betas[0]]
        if PERMUTES and len(table) <= curve.PIECES and (len(set(betas)) == 1 or batch.activation.constant):
            method, pieces = PERMUTE, np.resize(table, curve.PIECES)
        elif fitted := self._curve(frozenset(betas)):
            method = CURVE
            gaps[:] = [fitted.gap[beta] for beta in betas]
            columns = [_woven(np.array([by[beta] for beta in betas])) for by in (fitted.scale, fitted.origin)]
            scales, shift, pieces = np.concatenate(columns, dtype=np.float32), fitted.shift, fitted.pieces
        return (
            _woven(batch.ids[members]),
            _aligned(_top(np.concatenate([noise, ONE - noise]))),
            _aligned(np.array([len(self._tables[beta]) - 1 for beta in betas], np.uint16)),
            _aligned(gaps),
            method,
            self._nu,
            _woven(batch.table_start[members]),
            _aligned(scales.view(np.uint32)),
            shift,
            _aligned(for_permute(pieces)),
        )

    def _curve(self, betas: frozenset[float]) -> curve.Curve | None:
        if PERMUTES and betas not in self._curves:
            self._curves[betas] = curve.fit(self._batch.activation, {beta: self._tables[beta] for beta in betas})
        return self._curves.get(betas)
