"""The polynomial that describes the equation of state, and what can be read from it.

F is the noise at which the degree-weighted magnetization y would be in balance (`equations.py`). It is smooth in y², in
the noise f at which the run was made, and in the inverse size 1/N. So it is written as

    F = Σ c_ijk (y²)^i (f - f_0)^j (1/N)^k,

where f_0 is a reference noise near the transition. Near f_c, y² and f - f_c are both of the order of N^(-1/2). So the
*order* of a term is i + j + 2k, and a polynomial has all terms up to some order.

An infinite system is stationary where F = f and 1/N = 0. Solving that for f gives the *equation of state* f(y²). Its
value at y = 0 is the noise below which disorder is unstable, and its slope there tells the kind of the transition.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.equation_of_state.equations import HIGHEST_POWER, BalanceSeries, moment_index

Y_POWER, NOISE_POWER, SIZE_POWER = range(3)
"""An array of terms has a row (i, j, k) for each term. These are its columns."""

SLOPE_STEP = 1e-5
"""The first slope is a difference quotient over this step in y². It is far below the y² of any run, and far above
rounding."""


class ValueAndGradient(NamedTuple):
    """A quantity that is read from the polynomial, with its gradient in the coefficients, which gives its error."""

    value: float
    gradient: np.ndarray


def term_orders(terms: np.ndarray) -> np.ndarray:
    """Return the order i + j + 2k of each term."""
    return np.asarray(terms.sum(axis=1) + terms[:, SIZE_POWER])


@cache
def terms_up_to(order: int) -> np.ndarray:
    """Return the powers (i, j, k) of all terms up to an order, with a row for each term."""
    candidates = np.array(list(np.ndindex(order + 1, order + 1, order + 1)))
    return np.asarray(candidates[term_orders(candidates) <= order])


def noise_and_size_factors(series: BalanceSeries, terms: np.ndarray, reference_noise: float) -> np.ndarray:
    """Return (f - f_0)^j (1/N)^k, with a row for each noise of the series and a column for each term."""
    distance = series.noise[:, None] - reference_noise
    return np.asarray(distance ** terms[:, NOISE_POWER] * (1 / series.size) ** terms[:, SIZE_POWER])


@dataclass(frozen=True, eq=False)
class StatePolynomial:
    """The polynomial F, with its fitted coefficients."""

    terms: np.ndarray  # the powers (i, j, k) of each term
    reference_noise: float  # f_0
    coefficients: np.ndarray
    covariance_root: np.ndarray  # a matrix R for which R Rᵀ is the covariance of the coefficients
    chi2: float

    def error_of(self, gradients: np.ndarray) -> np.ndarray:
        """Return the statistical errors of quantities that have these gradients in the coefficients."""
        return np.asarray(np.linalg.norm(gradients @ self.covariance_root, axis=-1))

    def residual_factors(self, series: BalanceSeries) -> np.ndarray:
        """Return for each noise the factors that turn an equation's items [L, M_0, M_1, ...] into its residual."""
        has_y_power = self.terms[:, Y_POWER, None] == np.arange(HIGHEST_POWER + 1)
        term_factors = noise_and_size_factors(series, self.terms, self.reference_noise) * self.coefficients
        moment_factors = term_factors @ has_y_power  # this adds up the terms that have the same power of y²
        return np.column_stack([np.ones(len(series.noise)), -moment_factors])

    def restoring_slope(self, series: BalanceSeries) -> np.ndarray:
        """Return 1 - ∂F/∂f for each noise. F - f divided by this is the distance to the noise at which F = f."""
        i, j, k = self.terms.T
        distance = series.noise[:, None] - self.reference_noise
        derivatives = j * distance ** np.maximum(j - 1, 0) * (1 / series.size) ** k
        moments_of_first_equation = series.mean_equations[:, 0, moment_index(i)]
        return np.asarray(1 - (derivatives * moments_of_first_equation) @ self.coefficients)

    def stationary_noise(self, y_squared: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the equation of state f(y²), and its gradients in the coefficients; NaN where F = f has no solution.

        More noise always weakens the order, so a root is physical only if F - f falls with f there. Away from the data
        a polynomial can have several such roots, and the one that is nearest to `guess` is taken.
        """
        i, j, k = self.terms.T
        y_factors = y_squared[:, None] ** i * (k == 0)

        # For each y², F - f is a polynomial in the distance f - f_0. Here f is written as f_0 + 1 × that distance.
        has_noise_power = j[:, None] == np.arange(max(j.max(), 1) + 1)
        imbalance = y_factors * self.coefficients @ has_noise_power
        imbalance[:, 0] -= self.reference_noise
        imbalance[:, 1] -= 1
        distance = _nearest_falling_root(imbalance, guess - self.reference_noise)[:, None]

        # By implicit differentiation, ∂f/∂c = (∂F/∂c) / (1 - ∂F/∂f).
        derivative_in_f = y_factors * j * distance ** np.maximum(j - 1, 0) @ self.coefficients[:, None]
        return self.reference_noise + distance.ravel(), y_factors * distance**j / (1 - derivative_in_f)

    @cached_property
    def _near_zero_magnetization(self) -> tuple[ValueAndGradient, ValueAndGradient]:
        """Return the equation of state at y² = 0, and one small step further."""
        noise, gradients = self.stationary_noise(np.array([0, SLOPE_STEP]), guess=np.full(2, self.reference_noise))
        at_zero, at_step = (ValueAndGradient(float(value), gradient) for value, gradient in zip(noise, gradients))
        return at_zero, at_step

    def f_c(self) -> ValueAndGradient:
        """Return the noise below which disorder is unstable: f_c, or the lower end of a jump."""
        at_zero, _ = self._near_zero_magnetization
        return at_zero

    def first_slope(self) -> ValueAndGradient:
        """Return df/dy² at y = 0, which is negative if the transition is continuous."""
        at_zero, at_step = self._near_zero_magnetization
        return ValueAndGradient(
            (at_step.value - at_zero.value) / SLOPE_STEP, (at_step.gradient - at_zero.gradient) / SLOPE_STEP
        )


def solve_least_squares(rows: np.ndarray, terms: np.ndarray, reference_noise: float) -> StatePolynomial:
    """Return the least-squares polynomial for equations that are independent and have the error 1.

    Each row is an equation. It has a column for each term, and then its left side.
    """
    design, left_side = rows[:, :-1], rows[:, -1]
    scale = np.linalg.norm(design, axis=0)
    u, singular_values, v_transposed = np.linalg.svd(design / scale, full_matrices=False)
    covariance_root = v_transposed.T / singular_values / scale[:, None]
    projected = u.T @ left_side
    chi2 = float(((left_side - u @ projected) ** 2).sum())
    return StatePolynomial(terms, reference_noise, covariance_root @ projected, covariance_root, chi2)


def _nearest_falling_root(polynomials: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Return for each polynomial the real root with a negative slope that is nearest to its guess, or NaN.

    Each row holds the coefficients of one polynomial, from the constant up. Its roots are the eigenvalues of its
    companion matrix, and those of all rows are found in one call.
    """
    count, coefficient_count = polynomials.shape
    degree = coefficient_count - 1
    companions = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    companions[:, :, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    roots = np.linalg.eigvals(companions)

    derivatives = polynomials[:, None, 1:] * np.arange(1, degree + 1)
    slopes = (derivatives * roots.real[..., None] ** np.arange(degree)).sum(axis=-1)
    distances = np.where((roots.imag == 0) & (slopes < 0), np.abs(roots.real - guess[:, None]), np.inf)
    nearest = roots.real[np.arange(count), distances.argmin(axis=1)]
    return np.where(np.isfinite(distances).any(axis=1), nearest, np.nan)
