"""One fit of the equation of state, and what can be read from it.

The noise F that holds an order y in balance (`series.py`) is smooth in y², in the noise f of the run, and in 1/N. It
is fitted as a polynomial in all three, with no prior. Near f_c, y² and f - f_c are of the order of N^(-1/2), so a
term's order counts its power of 1/N twice. The **curve** is where F = f at infinite size: the noise against y².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from gpu_nmmv.criticality.averaging import SIGMAS, WORST_FIT, Estimate, chance_of
from gpu_nmmv.criticality.scatter import Scatter, rough, scatter
from gpu_nmmv.criticality.series import EQUATIONS, HIGHEST_POWER, Series

LEFT_OVER = (1 / 2, 1)
"""The terms beyond a fit's order are taken to move a result by these shares of what its own highest terms do: those in
y² and f, and those in 1/N. The latter converge slowly if a graph has a second slow mode, such as weakly tied blocks."""

EQUATIONS_PER_TERM = 1.5
"""With fewer, a fit would have too little freedom for its χ² to test it."""

CURVE_POINTS = 61
"""Along the curve. Its highest point then lies within a 120th of the range of y², where the curve is level."""

_SMALL_STEP = 1e-5
"""In y², for the first slope. It is far below the order of any run, and far above rounding."""

Reading = tuple[float, np.ndarray]
"""A quantity of a surface, and its gradient in the coefficients."""


@cache
def terms_up_to(order: int) -> np.ndarray:
    """Each term's powers of y², of f less a reference, and of 1/N."""
    return np.array([powers for powers in np.ndindex((order + 1,) * 3) if sum(powers) + powers[2] <= order])


@dataclass(frozen=True, eq=False)
class Surface:
    """F, fitted. `root` is a square root of the coefficients' covariance."""

    terms: np.ndarray
    reference: float
    coefficients: np.ndarray
    root: np.ndarray
    chi2: float

    def misses(self, series: Series) -> np.ndarray:
        """For each noise, the factors that turn an equation's items into its residual."""
        by_power = self.terms[:, :1] == np.arange(HIGHEST_POWER + 1)
        right = _factors(series, self.terms, self.reference) * self.coefficients @ by_power
        return np.column_stack([np.ones(len(right)), -right])

    def gain(self, series: Series) -> np.ndarray:
        """For each noise, by how much F - f falls with f. Over this, F - f is the way to the noise in balance."""
        power, degree, inverse = self.terms.T
        rates = (
            degree
            * (series.noise[:, None] - self.reference) ** np.maximum(degree - 1, 0)
            * (1 / series.size) ** inverse
        )
        return np.asarray(1 - (rates * series.means[:, 0, 1 + power]) @ self.coefficients)

    def noise_at(self, squares: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve at each y², and its gradient in the coefficients; NaN where F = f has no solution.

        More noise always weakens the order, so only roots at which F - f falls with f can be real. Away from the data
        a polynomial has others even of those, and the one that is nearest to `near` is taken.
        """
        power, degree, inverse = self.terms.T
        base = squares[:, None] ** power * (inverse == 0)
        in_noise = base * self.coefficients @ (degree[:, None] == np.arange(max(degree.max(), 1) + 1))
        in_noise[:, :2] -= self.reference, 1
        shift = _falling_root(in_noise, near - self.reference)[:, None]
        gain = 1 - base * degree * shift ** np.maximum(degree - 1, 0) @ self.coefficients[:, None]
        return self.reference + shift[:, 0], base * shift**degree / gain

    @cached_property
    def _beginning(self) -> tuple[np.ndarray, np.ndarray]:
        return self.noise_at(np.array([0, _SMALL_STEP]), np.full(2, self.reference))

    def critical(self) -> Reading:
        """The noise below which disorder is unstable: f_c, or the lower end of a jump."""
        noise, gradients = self._beginning
        return float(noise[0]), gradients[0]

    def first_slope(self) -> Reading:
        """Of the noise against y², at y = 0. It is negative if the transition is continuous."""
        noise, gradients = self._beginning
        return float(noise[1] - noise[0]) / _SMALL_STEP, (gradients[1] - gradients[0]) / _SMALL_STEP

    def error_of(self, gradients: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.norm(gradients @ self.root, axis=-1))


def _falling_root(polynomials: np.ndarray, near: np.ndarray) -> np.ndarray:
    """For each row of coefficients, from the constant up. The roots are the eigenvalues of its companion matrix."""
    count, degree = len(polynomials), polynomials.shape[1] - 1
    companions = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    companions[:, :, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    roots = np.linalg.eigvals(companions)
    slopes = (polynomials[:, None, 1:] * np.arange(1, degree + 1) * roots.real[..., None] ** np.arange(degree)).sum(-1)
    distance = np.where((roots.imag == 0) & (slopes < 0), np.abs(roots.real - near[:, None]), np.inf)
    return np.where(np.isfinite(distance).any(axis=1), roots.real[np.arange(count), distance.argmin(axis=1)], np.nan)


def _factors(series: Series, terms: np.ndarray, reference: float) -> np.ndarray:
    return np.asarray((series.noise[:, None] - reference) ** terms[:, 1] * (1 / series.size) ** terms[:, 2])


def whitened(series: Series, means: np.ndarray, errors: Scatter, terms: np.ndarray, reference: float) -> np.ndarray:
    """From `means` like the series', independent equations of unit error: a column a term, and then the left side."""
    design = means[..., 1 + terms[:, 0]] * _factors(series, terms, reference)[:, None]
    rows = np.column_stack([design.reshape(-1, len(terms)), means[..., 0].ravel() - errors.explained])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(errors.covariance), rows))


def solve(rows: np.ndarray, terms: np.ndarray, reference: float) -> Surface:
    scale = np.linalg.norm(rows[:, :-1], axis=0)
    left, singular, right = np.linalg.svd(rows[:, :-1] / scale, full_matrices=False)
    root, projected = right.T / singular / scale[:, None], left.T @ rows[:, -1]
    return Surface(terms, reference, root @ projected, root, float(((rows[:, -1] - left @ projected) ** 2).sum()))


@dataclass(frozen=True, eq=False)
class StateFit:
    """A polynomial of one order, fitted to some series."""

    series: list[Series]
    scatters: list[Scatter]
    rows: list[np.ndarray]  # of each series, `whitened`
    surface: Surface

    @property
    def sizes(self) -> list[int]:
        return sorted({each.size for each in self.series})

    @property
    def order(self) -> int:
        return int(self.surface.terms.max())

    @property
    def chi2(self) -> float:
        return self.surface.chi2

    @property
    def data(self) -> int:
        return sum(map(len, self.rows))

    @property
    def freedom(self) -> int:
        return self.data - len(self.surface.terms)

    @cached_property
    def _plainer(self) -> list[Surface]:
        """Without its highest terms in y² and f, and without those in 1/N."""
        terms, rows = self.surface.terms, np.vstack(self.rows)
        orders, sized = terms.sum(axis=1) + terms[:, 2], terms[:, 2] > 0
        kept = [~((orders == orders.max()) & some) for some in (~sized, sized)]
        return [solve(rows[:, np.append(some, True)], terms[some], self.surface.reference) for some in kept]

    def estimate(self, read: Callable[[Surface], Reading]) -> Estimate:
        """The statistical error holds the scatter between graphs, and the systematic one the terms that are cut off."""
        value, gradient = read(self.surface)
        cut_off = [share * (read(plainer)[0] - value) for share, plainer in zip(LEFT_OVER, self._plainer)]
        return Estimate(value, float(self.surface.error_of(gradient)), math.hypot(*cut_off))

    def tried_on(self, means: list[np.ndarray]) -> float:
        """The f_c that this fit would give if its series had these `means`, with the same errors."""
        terms, reference = self.surface.terms, self.surface.reference
        plain = [replace(each, explained=0 * each.explained) for each in self.scatters]
        rows = [whitened(*each, terms, reference) for each in zip(self.series, means, plain)]
        return solve(np.vstack(rows), terms, reference).critical()[0]

    @cached_property
    def path(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of y² from 0 to the highest that the largest size reached, and about the noise that held them."""
        largest = [each for each in self.series if each.size == self.sizes[-1]]
        squares, noise = np.hstack([[each.squares, each.noise] for each in largest])
        along, order = np.linspace(0, squares.max(), CURVE_POINTS), np.argsort(squares)
        return along, np.interp(along, squares[order], noise[order])

    @property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise along the `path`, but NaN where the runs leave it less sure than its whole range."""
        (squares, near), (noise, gradients) = self.path, self.surface.noise_at(*self.path)
        return squares, np.where(SIGMAS * self.surface.error_of(gradients) < np.ptp(near), noise, np.nan)

    def summit_on(self, surface: Surface) -> int:
        """The place of a curve's highest point along the `path`.

        Where there are no runs a polynomial can do anything, so the climb begins at the point that is most surely high.
        """
        noise, gradients = surface.noise_at(*self.path)
        top = int(np.argmax(np.nan_to_num(noise - SIGMAS * surface.error_of(gradients), nan=-np.inf)))
        for step in (-1, 1):
            while 0 <= top + step < len(noise) and noise[top + step] > noise[top]:
                top += step
        return top

    def summit(self, surface: Surface) -> Reading:
        """The upper end of a jump. It is NaN if the curve still rises where the runs end."""
        (noise, gradients), top = surface.noise_at(*self.path), self.summit_on(surface)
        return float(noise[top]) if top < len(noise) - 1 else math.nan, gradients[top]


def fits_of(series: list[Series], reference: float, orders: tuple[int, ...]) -> list[StateFit]:
    """One for each of the ascending `orders` that the data can test."""
    equations = EQUATIONS * sum(len(each.noise) for each in series)
    orders = tuple(order for order in orders if equations >= EQUATIONS_PER_TERM * len(terms_up_to(order)))
    if not orders:
        return []
    # How far each replica lies off a first, rough fit gives the errors.
    lean = terms_up_to(HIGHEST_POWER - 2)
    rows = [whitened(each, each.means, rough(each), lean, reference) for each in series]
    fits = _with_errors_from(solve(np.vstack(rows), lean, reference), series, orders)
    if chance_of(fits[-1]) > 1 - WORST_FIT:  # too good to be true: those errors were mostly the rough fit's own misfit
        fits = _with_errors_from(fits[-1].surface, series, orders)
    return fits


def _with_errors_from(guide: Surface, series: list[Series], orders: tuple[int, ...]) -> list[StateFit]:
    scatters, every, fits = scatter(series, [guide.misses(each) for each in series]), terms_up_to(orders[-1]), []
    rows = [whitened(each, each.means, errors, every, guide.reference) for each, errors in zip(series, scatters)]
    for order in orders:
        kept = every.sum(axis=1) + every[:, 2] <= order
        of_order = [each[:, np.append(kept, True)] for each in rows]
        fits.append(StateFit(series, scatters, of_order, solve(np.vstack(of_order), every[kept], guide.reference)))
    return fits
