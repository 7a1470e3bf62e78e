"""Estimate the activation nu(age) in 16 bits for a whole vector of replicas, in the cheapest way.

The 16 or 32 replicas of a vector, its *lanes*, have different ages, and may have different β. Reading each lane's nu
from its table in memory costs more than all the rest of a step. So we look for a description of nu that fits the
processor's registers. There are five methods:

SHORT_TABLE  One table of 32 ages for all lanes. Its last entry serves all older agents.
TABLE        The same with 64 ages.
PRODUCT      A constant plus coarse[age // 32] × fine[age % 32], which is the form of an exponential. It needs one β.
CURVE        A piecewise linear function (`activation_curve.py`).
GATHER       Each lane's entry is read from memory after all. This serves every activation and every processor.

No estimate exceeds the *bound* of nu, which is its top 16 bits. The most by which it falls short, the *gap*, is
measured at every age. The gap widens the margin within which draws are decided exactly (`bounds.py`). So a poor
estimate costs time, and never changes a result.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.cpu import activation_curve, simd
from gpu_nmmv.engine.cpu.arguments import TeamBounds
from gpu_nmmv.engine.cpu.bounds import (
    CYCLES_PER_MARGIN,
    FIRST_TABLE,
    LAST_AGE,
    MAX_BOUND,
    METHOD_DATA,
    PAIR_ID,
    PARAMETERS_LENGTH,
    ROW,
    SECOND_TABLE,
    to_bounds,
)
from gpu_nmmv.engine.cpu.simd_lookup import arrange_table, even_lanes_first, gather_16_bits, look_up
from gpu_nmmv.engine.cpu.simd_type import HAS_AVX512, HAS_REGISTER_LOOKUP, inline
from gpu_nmmv.engine.state import aligned_zeros
from gpu_nmmv.model.fixed_point import settles_at

SHORT_TABLE, TABLE, PRODUCT, CURVE, GATHER = range(5)
"""The numbers of the methods."""

METHOD_CYCLES = (
    {SHORT_TABLE: 1, TABLE: 1.5, PRODUCT: 4, CURVE: 10, GATHER: 70}
    if HAS_AVX512
    else {SHORT_TABLE: 3, TABLE: 7, PRODUCT: 9, CURVE: 18, GATHER: 50}
)
"""The rough cost of each method, in processor cycles for one vector."""


@inline
def estimate_activation(method: int, parameters: Any, nu_bounds: np.ndarray, age: Any) -> Any:
    """Return the estimate of nu for a vector of ages. `parameters` points to that vector's lane parameters."""
    if HAS_REGISTER_LOOKUP and method == SHORT_TABLE:
        return look_up(parameters, FIRST_TABLE, simd.minimum(age, 31), 32)
    if HAS_REGISTER_LOOKUP and method == TABLE:
        return look_up(parameters, FIRST_TABLE, simd.minimum(age, 63), 64)
    if HAS_REGISTER_LOOKUP and method == PRODUCT:
        coarse = look_up(parameters, FIRST_TABLE, simd.minimum(age >> 5, 31), 32)
        fine = look_up(parameters, SECOND_TABLE, age & 31, 32)
        falling = simd.multiply_high(coarse, fine) + simd.load(parameters, METHOD_DATA, age)
        return falling ^ simd.load(parameters, METHOD_DATA + ROW, age)  # the XOR complements it if nu rises
    capped_age = simd.minimum(age, simd.load(parameters, LAST_AGE, age))
    if HAS_REGISTER_LOOKUP and method == CURVE:
        lane_data = simd.pointer(parameters, METHOD_DATA)
        return activation_curve.evaluate(capped_age, lane_data, simd.pointer(parameters, FIRST_TABLE))
    return gather_16_bits(nu_bounds, simd.pointer(parameters, METHOD_DATA), capped_age)


@dataclass(frozen=True)
class _Estimator:
    """One method, fitted to the values of β in a vector."""

    method: int
    gaps: dict[float, int]  # for each β, the most by which the bound of nu exceeds the estimate
    tables: tuple[np.ndarray, ...] = ()  # up to two tables of 64 entries, for FIRST_TABLE and SECOND_TABLE
    curve: activation_curve.ActivationCurve | None = None  # for CURVE
    constant: int = 0  # for PRODUCT: what is added to the product
    complement: int = 0  # for PRODUCT: all 16 bits set if nu rises with the age, and otherwise none

    @property
    def cycles(self) -> float:
        """Return the rough cost of a vector's step, including the exact decisions that the gaps cause."""
        return METHOD_CYCLES[self.method] + CYCLES_PER_MARGIN * sum(self.gaps.values()) / len(self.gaps)


class ActivationBounds:
    """The estimates of nu for all teams of a batch. Each is fitted once, and shared between the realizations.

    The argument `replicas` of the methods has the shape (vectors, lanes), and holds the number of each lane's replica.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._nu_bounds = np.append(to_bounds(batch.nu), np.uint16(0))  # a gather reads one entry too many
        self._table_by_beta = {}
        for beta, replica in zip(*np.unique(batch.beta, return_index=True)):
            table = batch.table_of(replica, self._nu_bounds)
            self._table_by_beta[float(beta)] = table[: settles_at(table) + 1]
        self._estimators: dict[frozenset[float], _Estimator] = {}
        self._team_parameters: dict[bytes, np.ndarray] = {}

    def methods(self, replicas: np.ndarray) -> np.ndarray:
        """Return the method that each vector uses."""
        return np.array([self._estimator_for(betas).method for betas in self._batch.beta[replicas].tolist()])

    def gaps(self, replicas: np.ndarray) -> np.ndarray:
        """Return the gap of each lane."""
        lane_gaps = []
        for betas in self._batch.beta[replicas].tolist():
            gap_by_beta = self._estimator_for(betas).gaps
            lane_gaps.append([gap_by_beta[beta] for beta in betas])
        return np.array(lane_gaps)

    def team_bounds(self, replicas: np.ndarray) -> TeamBounds:
        """Return the bounds of a team whose vectors are sorted by method. `NoiseBounds` fills the remaining rows."""
        cache_key = self._batch.ids[replicas].tobytes() + self._batch.beta[replicas].tobytes()
        if cache_key not in self._team_parameters:
            self._team_parameters[cache_key] = np.concatenate([self._lane_parameters(vector) for vector in replicas])
        parameters = aligned_zeros(len(replicas) * PARAMETERS_LENGTH, np.uint16)
        parameters[:] = self._team_parameters[cache_key]
        method_counts = np.bincount(self.methods(replicas), minlength=len(METHOD_CYCLES))
        return TeamBounds(parameters, tuple(method_counts.tolist()), self._nu_bounds)

    def _lane_parameters(self, vector: np.ndarray) -> np.ndarray:
        """Return the lane parameters for the replicas of one vector, without the rows that depend on the noise."""
        batch = self._batch
        betas = batch.beta[vector].tolist()
        estimator = self._estimator_for(betas)
        rows: dict[int, Any] = {
            PAIR_ID: batch.ids[vector].astype(np.uint16),
            LAST_AGE: [len(self._table_by_beta[beta]) - 1 for beta in betas],
        }
        for row_start, table in zip((FIRST_TABLE, SECOND_TABLE), estimator.tables):
            rows[row_start] = arrange_table(table)
        if estimator.curve:
            rows[LAST_AGE] = [estimator.curve.last_age[beta] for beta in betas]
            rows[METHOD_DATA] = estimator.curve.lane_data(betas)
        elif estimator.method == PRODUCT:
            rows[METHOD_DATA] = np.repeat([estimator.constant, estimator.complement], ROW)
        elif estimator.method == GATHER:
            rows[METHOD_DATA] = even_lanes_first(batch.table_start[vector]).view(np.uint16)

        parameters = np.zeros(PARAMETERS_LENGTH, np.uint16)
        for row_start, values in rows.items():
            parameters[row_start : row_start + len(values)] = values
        return parameters

    def _estimator_for(self, betas: list[float]) -> _Estimator:
        """Return the cheapest estimator for a vector whose lanes have these values of β."""
        distinct_betas = frozenset(betas)
        if distinct_betas not in self._estimators:
            tables = {beta: self._table_by_beta[beta] for beta in sorted(distinct_betas)}
            self._estimators[distinct_betas] = min(self._candidates(tables), key=lambda estimator: estimator.cycles)
        return self._estimators[distinct_betas]

    def _candidates(self, tables: dict[float, np.ndarray]) -> list[_Estimator]:
        """Fit each method that applies to these tables of bounds, which are given by β."""
        candidates = [_Estimator(GATHER, gaps=dict.fromkeys(tables, 0))]
        if not HAS_REGISTER_LOOKUP:
            return candidates
        candidates += [_fit_table(tables, SHORT_TABLE, entries=32), _fit_table(tables, TABLE, entries=64)]
        if len(tables) == 1:
            [(beta, table)] = tables.items()
            if product := _fit_product(beta, table):
                candidates.append(product)
        curve_could_win = min(candidate.cycles for candidate in candidates) > METHOD_CYCLES[CURVE]
        if curve_could_win and (curve := activation_curve.fit(self._batch.activation, tables)):
            candidates.append(_Estimator(CURVE, curve.gaps, (curve.knot_values, curve.doubled_rises), curve))
        return candidates


def _fit_table(tables: dict[float, np.ndarray], method: int, entries: int) -> _Estimator:
    """Fit the highest table of this length that lies below all given ones. Its last entry serves all later ages."""
    last = entries - 1
    padded = [np.pad(table, (0, max(entries - len(table), 0)), "edge") for table in tables.values()]
    lows = np.array([np.append(table[:last], table[last:].min()) for table in padded])
    highs = np.array([np.append(table[:last], table[last:].max()) for table in padded])
    estimate = lows.min(axis=0)
    gaps = (highs - estimate).max(axis=1).tolist()
    return _Estimator(method, dict(zip(tables, gaps)), tables=(np.resize(estimate, 64),))


def _fit_product(beta: float, table: np.ndarray) -> _Estimator | None:
    """Fit a product of two tables to nu's distance from its final value. Return None if 16 bits cannot hold the fit.

    If nu rises with the age, its complement is fitted, which falls.
    """
    is_rising = table[0] < table[-1]
    complement = MAX_BOUND if is_rising else 0
    # The padding covers all 32 × 32 products, and each entry of `fine` at the table's final value.
    falling = np.pad(table ^ complement, (0, max(32 * 33 - len(table), 32)), "edge").astype(np.int64)
    distance = np.maximum(falling - falling[-1], 0)
    coarse = distance[: 32 * 32 : 32]
    fine = np.minimum(distance[:32] * 2**16 // max(distance[0], 1), MAX_BOUND)

    ages = np.arange(len(falling))
    product = (coarse[np.minimum(ages // 32, 31)] * fine[ages % 32]) >> 16
    residuals = falling - product
    # The estimate must not exceed nu. So the fit of a complement must not fall below that complement.
    constant = int(residuals.max() if is_rising else residuals.min())
    if constant < 0 or constant + product.max() > MAX_BOUND:
        return None
    factors = tuple(np.resize(factor, 64).astype(np.uint16) for factor in (coarse, fine))
    return _Estimator(PRODUCT, {beta: int(np.ptp(residuals))}, factors, constant=constant, complement=complement)
