"""One fit of the equation of state: a polynomial of one order, fitted to the equations of several series.

The equation of state f(y²) is the noise at which the degree-weighted magnetization y is stationary, in an infinite
system. A series is the runs of one size N, at several values of the noise f on the same graphs.

The polynomial F(y², f, 1/N) is defined in `polynomial.py`, and the equations L = Σ_j c_j M_j in `equations.py`. They
are linear in the coefficients, so this is generalized least squares, without any prior. The covariance of the equations
is measured from their scatter around a preliminary fit (`covariance.py`).

A result has two errors. The statistical one follows from that covariance. The systematic one stands for the terms
beyond the fit's order, and is judged from what the fit's own highest terms do to the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.averaging import LEAST_P_VALUE, p_value_of
from gpu_nmmv.criticality.equation_of_state.covariance import EquationErrors, measured_errors, rough_errors
from gpu_nmmv.criticality.equation_of_state.equations import (
    EQUATIONS,
    HIGHEST_POWER,
    LEFT_SIDE,
    BalanceSeries,
    moment_index,
)
from gpu_nmmv.criticality.equation_of_state.polynomial import (
    SIZE_POWER,
    Y_POWER,
    StatePolynomial,
    ValueAndGradient,
    noise_and_size_factors,
    solve_least_squares,
    term_orders,
    terms_up_to,
)
from gpu_nmmv.criticality.estimate import EVIDENCE_SIGMAS, Estimate

SHAPE_TRUNCATION_SHARE = 1 / 2
"""The omitted terms in y² and f are taken to move a result by this share of what the highest fitted ones do."""

SIZE_TRUNCATION_SHARE = 1
"""The omitted terms in 1/N are taken to move a result by this share of what the highest fitted ones do. They converge
slowly if a graph has a second slow mode, as it does with weakly tied blocks."""

PRELIMINARY_ORDER = HIGHEST_POWER - 2
"""The preliminary fit has this low order. It only serves to measure the scatter of the equations."""

EQUATIONS_PER_TERM = 1.5
"""With fewer equations for each term, a fit would have too few degrees of freedom for its χ² to test it."""

GRID_POINTS = 61
"""The equation of state is evaluated at this many values of y². The nearest of them then misses the maximum by at most
a 120th of their range, which matters little because the curve is level there."""


class CurveGrid(NamedTuple):
    """The values of y² at which the equation of state is evaluated."""

    y_squared: np.ndarray
    rough_noise: np.ndarray  # about the noise at which the largest size had each y²


@dataclass(frozen=True, eq=False)
class PolynomialFit:
    """A polynomial of one order, with the data that it was fitted to. The lists have one entry for each series."""

    series: list[BalanceSeries]
    equation_errors: list[EquationErrors]
    whitened_rows: list[np.ndarray]  # the equations, transformed to be independent and to have the error 1
    polynomial: StatePolynomial

    @property
    def sizes(self) -> list[int]:
        return sorted({series.size for series in self.series})

    @property
    def order(self) -> int:
        return int(self.polynomial.terms.max())

    @property
    def chi2(self) -> float:
        return self.polynomial.chi2

    @property
    def data_count(self) -> int:
        return sum(len(rows) for rows in self.whitened_rows)

    @property
    def degrees_of_freedom(self) -> int:
        return self.data_count - len(self.polynomial.terms)

    def estimate(self, read: Callable[[StatePolynomial], ValueAndGradient]) -> Estimate:
        """Return the quantity that `read` takes from a polynomial, with its errors.

        The statistical error includes the scatter between graphs, and the systematic one covers the omitted terms.
        """
        value, gradient = read(self.polynomial)
        without_shape_terms, without_size_terms = self._without_highest_terms
        truncation_error = math.hypot(
            SHAPE_TRUNCATION_SHARE * (read(without_shape_terms).value - value),
            SIZE_TRUNCATION_SHARE * (read(without_size_terms).value - value),
        )
        return Estimate(value, float(self.polynomial.error_of(gradient)), truncation_error)

    @cached_property
    def _without_highest_terms(self) -> tuple[StatePolynomial, StatePolynomial]:
        """Return the fit without its highest terms in y² and f alone, and the fit without its highest terms in 1/N."""
        terms = self.polynomial.terms
        rows = np.vstack(self.whitened_rows)
        orders = term_orders(terms)
        is_highest = orders == orders.max()
        depends_on_size = terms[:, SIZE_POWER] > 0

        def fit_without(omitted: np.ndarray) -> StatePolynomial:
            return solve_least_squares(_with_terms(rows, ~omitted), terms[~omitted], self.polynomial.reference_noise)

        return fit_without(is_highest & ~depends_on_size), fit_without(is_highest & depends_on_size)

    def f_c_for(self, all_equations: list[np.ndarray]) -> float:
        """Return the f_c that this fit would give if its series had other mean equations, with the same errors."""
        terms, reference_noise = self.polynomial.terms, self.polynomial.reference_noise
        rows = []
        for series, equations, errors in zip(self.series, all_equations, self.equation_errors):
            without_offset = replace(errors, degree_offset=0 * errors.degree_offset)
            rows.append(_whitened_rows(series, equations, without_offset, terms, reference_noise))
        return solve_least_squares(np.vstack(rows), terms, reference_noise).f_c().value

    @cached_property
    def grid(self) -> CurveGrid:
        """Return evenly spaced values of y², from 0 to the highest that the largest size reached."""
        largest_size_series = [series for series in self.series if series.size == self.sizes[-1]]
        y_squared, noise = np.hstack([[series.y_squared, series.noise] for series in largest_size_series])
        ascending = np.argsort(y_squared)
        grid = np.linspace(0, y_squared.max(), GRID_POINTS)
        return CurveGrid(grid, np.interp(grid, y_squared[ascending], noise[ascending]))

    @property
    def curve_to_draw(self) -> tuple[np.ndarray, np.ndarray]:
        """Return y² and f(y²) on the grid, for drawing. f is NaN where it is less certain than its whole range."""
        noise, gradients = self.polynomial.stationary_noise(*self.grid)
        is_known = EVIDENCE_SIGMAS * self.polynomial.error_of(gradients) < np.ptp(self.grid.rough_noise)
        return self.grid.y_squared, np.where(is_known, noise, np.nan)

    def index_of_maximum(self, polynomial: StatePolynomial) -> int:
        """Return the index on the grid at which a polynomial's equation of state has its maximum.

        Where there are no runs, a polynomial can do anything. So we climb to the nearest maximum from the point whose
        lower bound is highest.
        """
        noise, gradients = polynomial.stationary_noise(*self.grid)
        lower_bounds = noise - EVIDENCE_SIGMAS * polynomial.error_of(gradients)
        top = int(np.argmax(np.nan_to_num(lower_bounds, nan=-np.inf)))
        for step in (-1, 1):
            while 0 <= top + step < len(noise) and noise[top + step] > noise[top]:
                top += step
        return top

    def upper_spinodal(self, polynomial: StatePolynomial) -> ValueAndGradient:
        """Return the highest noise at which order is stationary. It is NaN if f(y²) still rises where the runs end."""
        noise, gradients = polynomial.stationary_noise(*self.grid)
        top = self.index_of_maximum(polynomial)
        still_rises = top == len(noise) - 1
        return ValueAndGradient(math.nan if still_rises else float(noise[top]), gradients[top])


def fit_polynomials(
    all_series: list[BalanceSeries], reference_noise: float, orders: tuple[int, ...]
) -> list[PolynomialFit]:
    """Return a fit of each of the ascending `orders` for which the series have enough equations."""
    equation_count = EQUATIONS * sum(len(series.noise) for series in all_series)
    orders = tuple(order for order in orders if equation_count >= EQUATIONS_PER_TERM * len(terms_up_to(order)))
    if not orders:
        return []
    terms = terms_up_to(PRELIMINARY_ORDER)
    rows = [
        _whitened_rows(series, series.mean_equations, rough_errors(series), terms, reference_noise)
        for series in all_series
    ]
    fits = _fit_with_measured_errors(all_series, solve_least_squares(np.vstack(rows), terms, reference_noise), orders)

    highest_fit = fits[-1]
    if p_value_of(highest_fit) > 1 - LEAST_P_VALUE:
        # This χ² is too good to be true: the measured errors were mostly the misfit of the preliminary polynomial.
        fits = _fit_with_measured_errors(all_series, highest_fit.polynomial, orders)
    return fits


def _fit_with_measured_errors(
    all_series: list[BalanceSeries], preliminary: StatePolynomial, orders: tuple[int, ...]
) -> list[PolynomialFit]:
    """Return a fit of each order, with errors that are measured from the scatter around a preliminary polynomial."""
    all_errors = measured_errors(all_series, [preliminary.residual_factors(series) for series in all_series])
    all_terms = terms_up_to(orders[-1])
    all_rows = [
        _whitened_rows(series, series.mean_equations, errors, all_terms, preliminary.reference_noise)
        for series, errors in zip(all_series, all_errors)
    ]
    fits = []
    for order in orders:
        kept = term_orders(all_terms) <= order
        kept_rows = [_with_terms(rows, kept) for rows in all_rows]
        polynomial = solve_least_squares(np.vstack(kept_rows), all_terms[kept], preliminary.reference_noise)
        fits.append(PolynomialFit(all_series, all_errors, kept_rows, polynomial))
    return fits


def _whitened_rows(
    series: BalanceSeries, equations: np.ndarray, errors: EquationErrors, terms: np.ndarray, reference_noise: float
) -> np.ndarray:
    """Turn a series' mean `equations` into rows that are independent and have the error 1.

    Each row has a column for each term, and then its left side.
    """
    moments = equations[..., moment_index(terms[:, Y_POWER])]
    design = moments * noise_and_size_factors(series, terms, reference_noise)[:, None]
    left_side = equations[..., LEFT_SIDE].ravel() - errors.degree_offset
    rows = np.column_stack([design.reshape(-1, len(terms)), left_side])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(errors.covariance), rows))


def _with_terms(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the rows with only the columns of the terms that `kept` marks, and their left side."""
    return rows[:, np.append(kept, True)]
