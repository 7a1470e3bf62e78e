"""The flip rule cut to 16 bits, which settles nearly every decision of a team.

Each vector gets a card: rows of 32 items that hold its lanes' bounds, and its cheapest way to bound nu.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Batch, aligned_zeros
from gpu_nmmv.engine.cpu import curve
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Bounds
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.fixed_point import HALF, ONE, quantize, settles_at

SHORT_TABLE, TABLE, PRODUCT, CURVE, GATHER = range(5)
"""Ways to bound nu. In registers: a table of 32 or 64 ages; a product of two tables, for age // 32 and age % 32,
which is what an exponential is; straight pieces. Or else from memory."""

ROW = 32
WITH_MAJORITY, AGAINST_MAJORITY, MARGIN, PAIR_ID, OLDEST, LAST_AGE, VALUES = (ROW * row for row in range(7))
RISES, LANE_DATA, CARD = VALUES + 2 * ROW, VALUES + 4 * ROW, VALUES + 11 * ROW
"""Places on a card. The kernel keeps each lane's record age at OLDEST. LANE_DATA are a curve's numbers, or where a
gather's tables start. A card is an odd number of cache lines, so that cards spread over the cache."""

IDLE, ACTIVE = WITH_MAJORITY, AGAINST_MAJORITY
"""The bounds at nu = 0 and 1, where a kernel reads the rule's tables. A threshold can then also lie below its bound, by
as much as the margin."""

TIE = HALF >> 15

SLACK = 5
"""More than is lost by cutting two probabilities, a gap and their products to 16 bits, and by a draw that is 1 high."""

CYCLES = dict(zip(range(5), (1, 1.5, 4, 10, 70) if v.AVX512 else (3, 7, 9, 18, 50)))
CYCLES_PER_GAP = 0.05
"""Roughly, for a vector: each method, and the draws that fall into a gap of 2^-16 and are decided exactly."""


@inline
def activation(method: int, card: Any, nu: np.ndarray, age: Any) -> Any:
    """The bound of nu for a vector's ages."""
    if v.PERMUTES and method == SHORT_TABLE:
        return v.permute(card, VALUES, v.minimum(age, 31), 32)
    if v.PERMUTES and method == TABLE:
        return v.permute(card, VALUES, v.minimum(age, 63), 64)
    if v.PERMUTES and method == PRODUCT:
        far, near = v.permute(card, VALUES, v.minimum(age >> 5, 31), 32), v.permute(card, RISES, age & 31, 32)
        return (v.multiply_high(far, near) + v.load(card, LANE_DATA, age)) ^ v.load(card, LANE_DATA + ROW, age)
    index = v.minimum(age, v.load(card, LAST_AGE, age))
    if v.PERMUTES and method == CURVE:
        return curve.evaluate(index, v.onward(card, LANE_DATA), v.onward(card, VALUES))
    return gathered(nu, v.onward(card, LANE_DATA), index)


@inline
def gathered(tables: np.ndarray, starts: Any, index: Any) -> Any:
    """Each lane's entry of its own table, from memory. `starts` are in 32 bits, and `split`."""
    pairs = v.recut(index, 32)
    even = v.gather(tables, (pairs & 0xFFFF) + v.recut(v.load(starts, 0, index), 32))
    odd = v.gather(tables, (pairs >> 16) + v.recut(v.load(starts, v.lanes(index), index), 32))
    return v.weave(v.recut(even, 16), v.recut(odd << 16, 16))


def bound(probabilities: np.ndarray) -> np.ndarray:
    return np.minimum(probabilities >> 15, 2**16 - 1).astype(np.uint16)


def split(values: np.ndarray) -> np.ndarray:
    """Along the last axis, the even lanes and then the odd ones."""
    return np.concatenate([values[..., ::2], values[..., 1::2]], axis=-1)


class NoiseBounds:
    """What the CPU's kernels need to know of each replica's noise. Each array has an entry for each replica."""

    def __init__(self, batch: Batch) -> None:
        if batch.shortcut:
            self.quantized = quantize(batch.noise)
            self.highest_idle = np.zeros_like(self.quantized)
            self.highest_active = np.maximum(self.quantized, ONE - self.quantized)
            self._rows = {WITH_MAJORITY: bound(self.quantized), AGAINST_MAJORITY: bound(ONE - self.quantized)}
            self._slack = SLACK
        else:
            self.quantized = np.zeros(len(batch.ids), np.uint32)  # these kernels read the rule's tables instead
            self.highest_idle, self.highest_active = batch.chances.highest()
            self._rows = {IDLE: bound(self.highest_idle)}
            self._slack = SLACK + 2
        self._highest_bound = bound(np.maximum(self.highest_idle, self.highest_active))

    def write(self, cards: np.ndarray, members: np.ndarray, gaps: np.ndarray, misfits: np.ndarray | int) -> None:
        """Fill the rows of a team's cards that depend on the noise. The other arrays have the shape (vectors, lanes).

        `gaps` say how far nu can exceed its bound, and `misfits` how far a mixture can lie from the rule's tables.
        """
        margins = (self._highest_bound[members] * gaps >> 16) + self._slack + misfits
        by_vector, lanes = cards.reshape(-1, CARD), members.shape[1]
        by_vector[:, MARGIN : MARGIN + lanes] = np.minimum(margins, 2**16 - 1)
        for place, values in self._rows.items():
            by_vector[:, place : place + lanes] = values[members]


@dataclass(frozen=True)
class _Method:
    """For lanes of some values of β. nu exceeds its bound by at most that β's `gap`."""

    number: int
    gap: dict[float, int]
    tables: list[np.ndarray] = field(default_factory=list)
    fitted: curve.Curve | None = None
    floor_and_sign: tuple[int, int] = (0, 0)

    @property
    def cycles(self) -> float:
        return CYCLES[self.number] + CYCLES_PER_GAP * sum(self.gap.values()) / len(self.gap)


class Bounder:
    """Makes the bounds of a batch's teams, once for all realizations.

    It fills the rows of a card that depend on β. `NoiseBounds` fills those that depend on the noise.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._nu = np.append(bound(batch.nu), np.uint16(0))  # a gather reads two entries
        self._tables = {}
        for beta, replica in zip(*np.unique(batch.beta, return_index=True)):
            table = self._nu[batch.table_start[replica] :][: batch.table_last[replica] + 1]
            self._tables[float(beta)] = table[: settles_at(table) + 1]
        self._methods: dict[frozenset[float], _Method] = {}
        self._cards: dict[bytes, np.ndarray] = {}

    def methods(self, members: np.ndarray) -> np.ndarray:
        """Of each vector, for replicas of the shape (vectors, lanes)."""
        return np.array([self._method(frozenset(betas)).number for betas in self._batch.beta[members].tolist()])

    def gaps(self, members: np.ndarray) -> np.ndarray:
        """Return by how much nu can exceed its bound in each lane, for replicas of the shape (vectors, lanes)."""
        vectors = self._batch.beta[members].tolist()
        gaps_by_beta = [self._method(frozenset(betas)).gap for betas in vectors]
        return np.array([[gaps[beta] for beta in betas] for gaps, betas in zip(gaps_by_beta, vectors)])

    def bounds(self, members: np.ndarray) -> Bounds:
        """For vectors that are sorted by their methods."""
        batch, cards = self._batch, aligned_zeros(len(members) * CARD, np.uint16)
        identity = b"".join(values[members].tobytes() for values in (batch.ids, batch.beta))
        if identity not in self._cards:
            self._cards[identity] = np.zeros((len(members), CARD), np.uint16)
            for card, lanes in zip(self._cards[identity], members):
                self._write(card, lanes)
        cards[:] = self._cards[identity].ravel()
        return Bounds(cards, tuple(np.bincount(self.methods(members), minlength=len(CYCLES)).tolist()), self._nu)

    def _write(self, card: np.ndarray, members: np.ndarray) -> None:
        batch = self._batch
        betas = batch.beta[members].tolist()
        method = self._method(frozenset(betas))
        rows: dict[int, Any] = {
            PAIR_ID: batch.ids[members].astype(np.uint16),
            LAST_AGE: [len(self._tables[beta]) - 1 for beta in betas],
        }
        rows |= dict(zip((VALUES, RISES), map(v.for_permute, method.tables)))
        if method.fitted:
            columns = [[by[beta] for beta in betas] for by in (method.fitted.scale, method.fitted.origin)]
            shifts = np.repeat(np.array([method.fitted.shift, 16 - method.fitted.shift], np.uint32), len(betas) // 2)
            rows[LAST_AGE] = [method.fitted.last_age[beta] for beta in betas]
            rows[LANE_DATA] = np.append(split(np.array(columns, np.float32)).view(np.uint16), shifts.view(np.uint16))
        elif method.number == PRODUCT:
            rows[LANE_DATA] = np.repeat(method.floor_and_sign, ROW)
        elif method.number == GATHER:
            rows[LANE_DATA] = split(batch.table_start[members]).view(np.uint16)
        for place, values in rows.items():
            card[place : place + len(values)] = values

    def _method(self, betas: frozenset[float]) -> _Method:
        if betas not in self._methods:
            tables = {beta: self._tables[beta] for beta in sorted(betas)}
            methods = [_Method(GATHER, dict.fromkeys(betas, 0))]
            if v.PERMUTES:
                methods += [_in_table(tables, SHORT_TABLE, 32), _in_table(tables, TABLE, 64)]
            if v.PERMUTES and len(tables) == 1:
                methods += _as_product(*next(iter(tables.items())))
            if v.PERMUTES and min(method.cycles for method in methods) > CYCLES[CURVE]:
                fitted = curve.fit(self._batch.activation, tables)
                methods += (
                    [_Method(CURVE, fitted.gap, tables=np.split(fitted.pieces, 2), fitted=fitted)] if fitted else []
                )
            self._methods[betas] = min(methods, key=lambda method: method.cycles)
        return self._methods[betas]


def _in_table(tables: dict[float, np.ndarray], number: int, entries: int) -> _Method:
    """One table under all, whose last entry stands for every later age."""
    whole = [np.pad(table, (0, max(entries - len(table), 0)), "edge") for table in tables.values()]
    lows, highs = (
        np.array([[*table[: entries - 1], end(table[entries - 1 :])] for table in whole]) for end in (np.min, np.max)
    )
    gaps = (highs - lows.min(axis=0)).max(axis=1).tolist()
    return _Method(number, dict(zip(tables, gaps)), [np.resize(lows.min(axis=0), 64)])


def _as_product(beta: float, table: np.ndarray) -> list[_Method]:
    """nu's distance from its last value as a product. For a rising nu, all of that is done on its complement."""
    sign = 0xFFFF * int(table[0] < table[-1])
    falling = np.pad(table ^ sign, (0, max(32 * 33 - len(table), 32)), "edge").astype(np.int64)
    above, ages = np.maximum(falling - falling[-1], 0), np.arange(len(falling))
    far, near = above[: 32 * 32 : 32], np.minimum(above[:32] * 2**16 // max(above[0], 1), 2**16 - 1)
    product = far[np.minimum(ages >> 5, 31)] * near[ages & 31] >> 16
    rest = falling - product
    floor = int(rest.max() if sign else rest.min())
    if floor < 0 or floor + product.max() > 0xFFFF:
        return []
    tables = [np.resize(values, 64).astype(np.uint16) for values in (far, near)]
    return [_Method(PRODUCT, {beta: int(np.ptp(rest))}, tables, floor_and_sign=(floor, sign))]
