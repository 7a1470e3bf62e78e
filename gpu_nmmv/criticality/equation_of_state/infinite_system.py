"""The equation of state of the infinite system, for transitions of the mean-field class.

The equation of state f(y²) is the noise at which the degree-weighted magnetization y is stationary. It answers every
question about the transition:

- Below f(0), disorder is unstable.
- If f(y²) falls from there, the transition is continuous, and f_c = f(0).
- If it rises, the transition is a jump. Both phases then last from the *lower spinodal* f(0) up to the *upper
  spinodal*, which is the maximum of f(y²).

Each quantity is an average (`averaging.py`) over fits of several polynomial orders, with and without the smallest sizes
(`polynomial_fit.py`). One polynomial does not always follow the whole curve, so this module also chooses, for each
quantity, the runs that are fitted. A run lies *deep* in the ordered phase if its y² is large, and a
*series* is the runs of one size on the same graphs (`equations.py`). The order of a *fit* is that of its polynomial.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.averaging import FitAverage, average_fits, fits_for_each_smallest_size
from gpu_nmmv.criticality.equation_of_state.covariance import AMPLITUDES
from gpu_nmmv.criticality.equation_of_state.equations import HIGHEST_POWER, BalanceSeries
from gpu_nmmv.criticality.equation_of_state.polynomial import StatePolynomial
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit, fit_polynomials
from gpu_nmmv.criticality.estimate import EVIDENCE_SIGMAS, Estimate
from gpu_nmmv.criticality.hysteresis import ORDERED_M

POLYNOMIAL_ORDERS = tuple(range(2, HIGHEST_POWER + 1))
"""Below the order 2, a polynomial has no term in 1/N. The measurements keep no sums for orders above the last
of these."""

LOWEST_ORDER_FOR_WHOLE = 4
"""A noise is read from the whole curve only by fits of this order or more. It is wanted to many digits, so the fit
keeps terms that the data do not yet call for. Of the slope df/dy² at y = 0 only the sign is wanted, so fits of any
order serve for that slope."""

LOWEST_ORDER_FOR_PART = 3
"""A part of the curve has fewer points and bends less, so a noise is read from it by fits of this order or more."""

FEWEST_STATE_SIZES = 3
"""It takes three sizes to fit a shift with terms in 1/N and in 1/N²."""

DEPTH_EXPONENT = 1 / 4
"""When the smallest sizes are left out, the fitted depth falls as N to minus this power, so that all omitted terms
fade."""

PART_DEPTHS = (1 / 2, 1 / 4)
"""If no polynomial follows the whole curve, it is cut at these shares of the largest y². A shorter part would have too
few points."""

FADING_EXPONENT = 1 / 6
"""At a continuous transition y² falls with size as N^(-1/2), and at a tricritical point as N^(-1/3). In an ordered
phase it does not fall. Half of the weaker exponent separates the two cases."""

TRICRITICAL_EXPONENT = 1 / 3
"""Runs count as lying at the transition if their y² falls at least as fast as it does at a tricritical point."""

STEADY_VARIANCE = 0.1
"""A run keeps its order if the variance of its y², divided by the square of the mean, is below this."""

BIAS_AS_SHARE_OF_NOISE, BIAS_AS_SHARE_OF_WIDTH = 0.005, 0.1
"""With strong aging, runs that lose their order were seen to move the upper spinodal by up to these shares of its value
and of the jump's width. Where such runs are fitted, the smaller of the two is part of the error."""

PointFilter = Callable[[BalanceSeries], np.ndarray]
"""A function that marks the values of a series' noise that are to be fitted."""


class _SpinodalFit(NamedTuple):
    """An estimate of the upper spinodal, with the fits that give it."""

    fits: FitAverage[PolynomialFit]
    noise: Estimate


class _MagnetizationAtSize(NamedTuple):
    size: int
    y_squared: float


def fit_equation_of_state(all_series: list[BalanceSeries]) -> "EquationOfState | None":
    """Return the equation of state, or None until enough sizes have runs that have settled."""
    usable = [
        series.select(series.has_positive_drift)
        for series in all_series
        if series.has_settled and series.has_positive_drift.any()
    ]
    # A run from disorder that has ordered lies far below the jump, where no polynomial would follow it.
    deepest = max((series.y_squared.max() for series in usable if series.start == "ordered"), default=np.inf)
    usable = [series.select(series.y_squared <= deepest) if series.start == "random" else series for series in usable]
    equation_of_state = EquationOfState([series for series in usable if len(series.noise)])
    return equation_of_state if equation_of_state.can_be_fitted else None


def fitted_depth_share(smallest_fitted: int, smallest_run: int) -> float:
    """Return the share of the runs' depth that is fitted, if the fit begins at a larger size than the runs do."""
    return float((smallest_run / smallest_fitted) ** DEPTH_EXPONENT)


def is_hidden_by_omitted_terms(slope: Estimate) -> bool:
    """Return whether the omitted terms hide the sign of a slope, so that more of the same runs would not show it."""
    return not slope.significant_sign and slope.systematic > slope.statistical


@dataclass(frozen=True, eq=False)
class EquationOfState:
    """The fits to the settled runs at one β, and the quantities that they give. All are computed when first needed."""

    series: list[BalanceSeries]
    smallest_size: int = 0  # every fit leaves out the sizes below this

    @cached_property
    def sizes(self) -> list[int]:
        """Return all sizes that were run, including those that the fits leave out."""
        return sorted({series.size for series in self.series})

    @property
    def can_be_fitted(self) -> bool:
        """Return whether there are enough points for a fit that gives a noise."""
        return bool(_with_order_from(LOWEST_ORDER_FOR_WHOLE, self._whole_fits))

    def without_smallest_size(self) -> "EquationOfState | None":
        """Return the result without the best fit's smallest size, or None if that would leave too few sizes."""
        smaller = replace(self, smallest_size=self.f_c_fits.best.sizes[0] + 1)
        return smaller if smaller.can_be_fitted else None

    # The quantities

    @cached_property
    def f_c(self) -> Estimate:
        """Return f(0), which is f_c if the transition is continuous."""
        return _average_f_c(self.f_c_fits)

    @cached_property
    def first_slope(self) -> Estimate:
        """Return df/dy² at y = 0."""
        return _average_first_slope(self.slope_fits)

    @cached_property
    def lower_spinodal(self) -> Estimate:
        """Return f(0) as the lower end of a jump, from the runs in disorder if there are enough of them."""
        return _average_f_c(self.lower_spinodal_fits)

    @property
    def upper_spinodal(self) -> Estimate:
        """Return the maximum of f(y²), which is the upper end of a jump."""
        return self._upper_spinodal_fit.noise

    def rises(self, sigmas: float) -> bool:
        """Return whether f(y²) lies above f(0) anywhere, by this many errors."""
        if self.first_slope.value > sigmas * self.first_slope.error and not self.slope_fits.has_failed:
            return True
        if self.upper_spinodal_fits.has_failed or self.lower_spinodal_fits.has_failed:
            return self._order_outlasts_disorder()
        width = self.upper_spinodal.value - self.lower_spinodal.value
        return width > sigmas * math.hypot(self.upper_spinodal.error, self.lower_spinodal.error)

    def falls(self, sigmas: float) -> bool:
        """Return whether f(y²) falls from f(0) by this many errors, and is not seen to climb above f(0) later."""
        starts_falling = self.first_slope.value < -sigmas * self.first_slope.error and not self.slope_fits.has_failed
        return starts_falling and not self.rises(EVIDENCE_SIGMAS)

    @property
    def reaches_transition(self) -> bool:
        """Return whether some fitted runs lie at the transition: at its noise, or where their order fades with size.

        Otherwise f(0) is extrapolated from afar, and the order may have a tail that no run has seen.
        """
        fit = self.f_c_fits.best
        if max(series.noise.max() for series in fit.series) >= self.f_c.value:
            return True
        smallest, largest = fit.sizes[0], fit.sizes[-1]
        highest_shared_noise = min(_highest_noise(fit.series, smallest), _highest_noise(fit.series, largest))
        return _fades_with_size(
            _interpolate_magnetization(fit.series, smallest, highest_shared_noise),
            _interpolate_magnetization(fit.series, largest, highest_shared_noise),
            TRICRITICAL_EXPONENT,
        )

    @property
    def phase_overlap(self) -> float:
        """Return how far the smallest fitted graphs are from telling the phases of a jump apart, from 0 to 1.

        It is the smallest y² that they reach, as a share of the y² at the upper spinodal, and so falls as 1/N.
        """
        if not self._phase_boundary > 0:
            return 1
        smallest_size = self.upper_spinodal_fits.best.sizes[0]
        weakest = min(float(series.y_squared.min()) for series in self.series if series.size == smallest_size)
        return min(weakest / (2 * self._phase_boundary), 1)

    def _order_outlasts_disorder(self) -> bool:
        """Return whether runs above f(0) hold an order that does not fade with size. This needs no fit of a jump."""
        clearly_above = self.f_c.value + EVIDENCE_SIGMAS * self.f_c.error
        deepest_by_size: dict[int, float] = {}
        for series in self.series:
            y_squared = series.y_squared[series.noise > clearly_above]
            if y_squared.size:
                deepest_by_size[series.size] = max(deepest_by_size.get(series.size, 0), float(y_squared.max()))
        if len(deepest_by_size) < 2:
            return False
        smallest, *_, largest = (_MagnetizationAtSize(*entry) for entry in sorted(deepest_by_size.items()))
        return largest.y_squared > ORDERED_M**2 and not _fades_with_size(smallest, largest, FADING_EXPONENT)

    # The fits that each quantity is read from

    @cached_property
    def f_c_fits(self) -> FitAverage[PolynomialFit]:
        """Return the fits that give f(0): those of the whole curve, and if they fail also those of small y² alone."""
        return self._whole_fits_or(lambda: [fit for part in self._shallow_part_fits for fit in part])

    @cached_property
    def deep_order_fits(self) -> FitAverage[PolynomialFit]:
        """Return the fits that reach the largest y²: those of the whole curve, and if they fail also of large y²."""
        return self._whole_fits_or(self._deep_part_fits)

    @cached_property
    def slope_fits(self) -> FitAverage[PolynomialFit]:
        """Return the fits that give the first slope, from ever smaller y² while the omitted terms hide its sign."""
        fits = average_fits(self._whole_fits) or self.f_c_fits
        for part in range(len(PART_DEPTHS)):
            if not (fits.has_failed or is_hidden_by_omitted_terms(_average_first_slope(fits))):
                break
            shallower_fits = average_fits(self._shallow_part_fits[part])
            if shallower_fits and not shallower_fits.has_failed:
                fits = shallower_fits
        return fits

    @cached_property
    def lower_spinodal_fits(self) -> FitAverage[PolynomialFit]:
        """Return the fits that give the lower end of a jump, which take only the runs in disorder if they can.

        No run stays between the phases, so a fit across that gap would only bring in the other phase's misfit.
        """
        disorder_fits = self._fits_of_one_phase(-np.inf, self._phase_boundary)
        if disorder_fits and math.isfinite(_average_f_c(disorder_fits).value):
            return disorder_fits
        return self.f_c_fits

    @property
    def upper_spinodal_fits(self) -> FitAverage[PolynomialFit]:
        """Return the fits that give the upper end of a jump, which take only the runs in order if they can."""
        return self._upper_spinodal_fit.fits

    @cached_property
    def _upper_spinodal_fit(self) -> _SpinodalFit:
        """Return the upper end of a jump, allowing for the bias of runs that lose their order.

        While a run with aging loses its order, its ages lag behind in a way that no polynomial follows, and that moves
        the end up. So the end is fitted to the runs that keep their order. Small graphs do so only far below the end.
        All runs are then fitted if that is the more precise, even with an error that allows for the bias.
        """
        fits, spinodal = self._upper_spinodal_from_all_runs()
        if not (self._has_both_starts and self.series[0].has_aging):
            return _SpinodalFit(fits, spinodal)
        width = np.nan_to_num(spinodal.value - self.lower_spinodal.value, nan=np.inf)
        spinodal = spinodal.widened(min(BIAS_AS_SHARE_OF_NOISE * spinodal.value, BIAS_AS_SHARE_OF_WIDTH * width))

        steady_fits = average_fits(_with_order_from(LOWEST_ORDER_FOR_WHOLE, self._fit_points(_keeps_its_order)))
        if steady_fits and not steady_fits.has_failed:
            steady_spinodal = _average_upper_spinodal(steady_fits)
            if steady_spinodal.error < spinodal.error:
                return _SpinodalFit(steady_fits, steady_spinodal)
        return _SpinodalFit(fits, spinodal)

    def _upper_spinodal_from_all_runs(self) -> _SpinodalFit:
        """Return the upper end from the runs in the ordered phase, steady or not, or else from the whole curve."""
        ordered_phase_fits = self._fits_of_one_phase(self._phase_boundary, np.inf)
        if ordered_phase_fits:
            spinodal = _average_upper_spinodal(ordered_phase_fits)
            if math.isfinite(spinodal.value):
                return _SpinodalFit(ordered_phase_fits, spinodal)
        return _SpinodalFit(self.deep_order_fits, _average_upper_spinodal(self.deep_order_fits))

    @cached_property
    def _phase_boundary(self) -> float:
        """Return the y² that separates the runs of a jump's two phases, or NaN unless runs began in both.

        It lies half way to the y² of the upper spinodal.
        """
        if not self._has_both_starts:
            return math.nan
        fit = self.deep_order_fits.best
        return float(fit.grid.y_squared[fit.index_of_maximum(fit.polynomial)]) / 2

    def _fits_of_one_phase(self, lowest: float, highest: float) -> FitAverage[PolynomialFit] | None:
        """Return the fits to a range of y², or None unless the phases are separated and the fits describe that one."""
        if not self._phase_boundary > 0:
            return None
        fits = average_fits(_with_order_from(LOWEST_ORDER_FOR_PART, self._fit_range(lowest, highest)))
        return fits if fits and not fits.has_failed else None

    def _whole_fits_or(self, make_part_fits: Callable[[], list[PolynomialFit]]) -> FitAverage[PolynomialFit]:
        """Return the fits to the whole curve. If they all fail, fits to parts of it are made and compete with them."""
        whole_fits = _with_order_from(LOWEST_ORDER_FOR_WHOLE, self._whole_fits)
        fits = average_fits(whole_fits)
        if fits and fits.has_failed:
            fits = average_fits([*whole_fits, *_with_order_from(LOWEST_ORDER_FOR_PART, make_part_fits())])
        assert fits  # an `EquationOfState` is only ever handed out if it can be fitted
        return fits

    # Making the fits

    @cached_property
    def _whole_fits(self) -> list[PolynomialFit]:
        return fits_for_each_smallest_size(self._fitted_sizes, FEWEST_STATE_SIZES, self._fit_whole_curve_from)

    @cached_property
    def _shallow_part_fits(self) -> list[list[PolynomialFit]]:
        """Return the fits to the runs of small y², in one list for each depth at which the curve is cut."""
        return [self._fit_range(-np.inf, share * self._largest_y_squared) for share in PART_DEPTHS]

    def _deep_part_fits(self) -> list[PolynomialFit]:
        return [fit for share in PART_DEPTHS for fit in self._fit_range(share * self._largest_y_squared, np.inf)]

    def _fit_whole_curve_from(self, smallest_size: int) -> list[PolynomialFit]:
        """Fit the sizes from `smallest_size` on. The larger that is, the more of the deepest runs are left out."""
        if self._has_both_starts:  # near a jump, the noise does not say how deep the order is
            return self._fit_from(smallest_size, keep=lambda series: series.noise > 0)
        z_of = self.series[0].axis.z
        highest_z = z_of(min(series.noise.max() for series in self.series))
        lowest_z = z_of(min(series.noise.min() for series in self.series))
        omitted_share = 1 - fitted_depth_share(smallest_size, self.sizes[0])
        lowest_fitted_z = lowest_z + (highest_z - lowest_z) * omitted_share
        return self._fit_from(smallest_size, keep=lambda series: z_of(series.noise) >= lowest_fitted_z)

    def _fit_range(self, lowest: float, highest: float) -> list[PolynomialFit]:
        """Fit the runs whose y² lies in a range."""
        return self._fit_points(lambda series: (lowest <= series.y_squared) & (series.y_squared <= highest))

    def _fit_points(self, keep: PointFilter) -> list[PolynomialFit]:
        """Fit the points that `keep` marks, with and without the smallest sizes."""
        return fits_for_each_smallest_size(self._fitted_sizes, FEWEST_STATE_SIZES, partial(self._fit_from, keep=keep))

    def _fit_from(self, smallest_size: int, keep: PointFilter) -> list[PolynomialFit]:
        """Fit a polynomial of each order to the points that `keep` marks, at the sizes from `smallest_size` on."""
        selected = [series.select(keep(series)) for series in self.series if series.size >= smallest_size]
        # A series needs more points than the amplitudes that describe how its graphs differ.
        selected = [series for series in selected if len(series.noise) > AMPLITUDES]
        if len({series.size for series in selected}) < FEWEST_STATE_SIZES:
            return []
        return fit_polynomials(selected, self._reference_noise, POLYNOMIAL_ORDERS)

    @property
    def _fitted_sizes(self) -> list[int]:
        return [size for size in self.sizes if size >= self.smallest_size]

    @cached_property
    def _largest_y_squared(self) -> float:
        return max(float(series.y_squared.max()) for series in self.series)

    @property
    def _has_both_starts(self) -> bool:
        """Return whether runs were begun in the two phases of a jump."""
        return any(series.start for series in self.series)

    @cached_property
    def _reference_noise(self) -> float:
        """Return a noise near f(0), about which the polynomials are expanded."""
        from_disorder = [series for series in self.series if series.start == "random"]
        if from_disorder:
            return float(from_disorder[-1].noise.min())
        return float(min(series.noise.max() for series in self.series))


def _keeps_its_order(series: BalanceSeries) -> np.ndarray:
    """Mark the values of the noise at which runs from an ordered start stay steadily ordered."""
    return np.asarray((series.relative_variance < STEADY_VARIANCE) & (series.start == "ordered"))


def _highest_noise(all_series: list[BalanceSeries], size: int) -> float:
    return float(max(series.noise.max() for series in all_series if series.size == size))


def _interpolate_magnetization(all_series: list[BalanceSeries], size: int, at_noise: float) -> _MagnetizationAtSize:
    """Return the y² of one size at a noise between its points."""
    noise, y_squared = np.hstack([[series.noise, series.y_squared] for series in all_series if series.size == size])
    ascending = noise.argsort()
    return _MagnetizationAtSize(size, float(np.interp(at_noise, noise[ascending], y_squared[ascending])))


def _fades_with_size(smaller: _MagnetizationAtSize, larger: _MagnetizationAtSize, exponent: float) -> bool:
    """Return whether y² falls faster than N to the power -`exponent`."""
    return bool(larger.y_squared < smaller.y_squared * (smaller.size / larger.size) ** exponent)


def _with_order_from(lowest_order: int, fits: list[PolynomialFit]) -> list[PolynomialFit]:
    return [fit for fit in fits if fit.order >= lowest_order]


def _average_f_c(fits: FitAverage[PolynomialFit]) -> Estimate:
    return fits.average_of(lambda fit: fit.estimate(StatePolynomial.f_c))


def _average_first_slope(fits: FitAverage[PolynomialFit]) -> Estimate:
    return fits.average_of(lambda fit: fit.estimate(StatePolynomial.first_slope))


def _average_upper_spinodal(fits: FitAverage[PolynomialFit]) -> Estimate:
    return fits.average_of(lambda fit: fit.estimate(fit.upper_spinodal))
