"""The finite-size bias that the simulated sizes cannot reveal, estimated from mean-field theory.

Theory knows its own f_c at infinite size. So we apply the very fit that was made to the simulation to theory's results
for the same sizes. If the fit then misses theory's f_c, it is taken to miss the simulation's by as much, and that is
added to the error. A fit can miss in two ways:

- **The finite graphs differ from the infinite one.** They have other degrees, as when hubs are rare or still grow. Or
  they are too small to link their hubs at random, or to hold the shares of the agents' classes in whole numbers.
- **The equation of state bends unseen.** Hubs saturate at a magnetization that is too weak for these sizes to resolve,
  and the slope of the noise against y² changes there. y is the degree-weighted magnetization.

The first bias is never taken for less than the distance of the largest size from the limit. A fit may make up for that
distance in theory, but only because its powers of N happen to be those of the degrees.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from gpu_nmmv.criticality.equation_of_state.equations import HIGHEST_POWER, LEFT_SIDE, BalanceSeries, moment_index
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit
from gpu_nmmv.criticality.finite_size.pseudocritical import PseudoCriticalPoint
from gpu_nmmv.criticality.mean_field.prediction import MeanFieldPrediction, PredictedCurve

QUANTILES = (np.arange(16) + 0.5) / 16
"""A run's distribution of y² is sampled at these quantiles. They are many more than the six moments that a fit uses."""

HUB_PLACEMENT_FACTOR = 3 / 2
"""Mean field knows no graph, so it misses the part of the bend that comes from where the hubs lie. That part is taken
to be this factor, times var(k) / ⟨k⟩², times the fitted shift at the largest size. It was set on the system `sf-sparse`
of the validation."""

CHORD_START, CHORD_END = 1, 3
"""The runs of a size probe the slope of the equation of state between these multiples of their m² at the transition.
For comparison, ⟨m⁴⟩ / ⟨m²⟩ is 2.2 times that m²."""


class FiniteSizeBias(NamedTuple):
    """The size of the two biases, in units of the noise."""

    from_graphs: float = 0  # the finite graphs differ from the infinite one
    from_bend: float = 0  # the equation of state bends unseen

    @property
    def error(self) -> float:
        return math.hypot(self.from_graphs, self.from_bend)


class _Chord(NamedTuple):
    """The straight line that a size sees in place of theory's equation of state."""

    slope: float = math.nan
    f_c_miss: float = math.nan  # by how much the line misses theory's f_c at y = 0


def bias_of_equation_of_state(fit: PolynomialFit, prediction: MeanFieldPrediction) -> FiniteSizeBias:
    """Return the bias of the f_c that a fit of the equation of state gives."""
    from_graphs = math.hypot(_miss_from_degrees(fit, prediction), _miss_from_links_and_agents(fit, prediction))
    from_bend = max(_miss_from_bend(fit, prediction), _miss_from_hub_placement(fit, prediction))
    return FiniteSizeBias(from_graphs, from_bend)


def bias_of_extrapolation(
    points: list[PseudoCriticalPoint], weights: np.ndarray, prediction: MeanFieldPrediction, is_mean_field: bool
) -> FiniteSizeBias:
    """Return the bias of an f_c that is the sum of pseudo-critical points with these `weights`."""
    sizes = [point.size for point in points]
    from_degrees = 0.0
    if prediction.degrees_change_with_size:
        extrapolated = weights @ [prediction.critical_noise(size) for size in sizes]
        from_degrees = max(
            _magnitude(extrapolated - prediction.limiting_noise), prediction.distance_to_limit(sizes[-1])
        )
    from_links_and_agents = weights @ [prediction.shift_apart_from_degrees(size) for size in sizes]
    from_bend = 0.0
    if is_mean_field and _has_hubs(prediction):
        from_bend = _magnitude(weights @ [_chord_of_size(point, prediction).f_c_miss for point in points])
    return FiniteSizeBias(math.hypot(from_degrees, from_links_and_agents), from_bend)


def bias_of_width_exponent(
    points: list[PseudoCriticalPoint], weights: np.ndarray, prediction: MeanFieldPrediction, is_mean_field: bool
) -> float:
    """Return the bias of an exponent 1/(dν) that is the sum of the sizes' log(1 / width) with these `weights`.

    The width goes as √(s / N), where s is the slope of the equation of state. That is a pure power of N only if s does
    not change with size, as it does while hubs grow or come into play.
    """
    if not (_has_hubs(prediction) and (is_mean_field or prediction.degrees_change_with_size)):
        return 0
    slopes = np.array([_chord_of_size(point, prediction).slope for point in points])
    return _magnitude(weights @ np.log(-slopes) / 2) if (slopes < 0).all() else 0


def _magnitude(miss: float) -> float:
    """Return the absolute value of a miss, or 0 if it is NaN: without an f_c, theory says nothing of the sizes."""
    return abs(miss) if math.isfinite(miss) else 0


def _has_hubs(prediction: MeanFieldPrediction) -> bool:
    """Return whether theory applies and the degrees vary.

    With one degree, the equation of state has no scale of its own, and a fit's highest terms show all that it omits.
    """
    return prediction.applies_to_network and not prediction.network.regular


def _miss_from_degrees(fit: PolynomialFit, prediction: MeanFieldPrediction) -> float:
    """Return what the fit misses because the degrees change with size."""
    if not prediction.degrees_change_with_size:
        return 0.0
    shifts = [prediction.critical_noise(series.size) - prediction.limiting_noise for series in fit.series]
    return max(_magnitude(_miss_from_shifts(fit, shifts)), prediction.distance_to_limit(fit.sizes[-1]))


def _miss_from_links_and_agents(fit: PolynomialFit, prediction: MeanFieldPrediction) -> float:
    """Return what the fit misses because small graphs link their hubs too rarely, or round their agents' shares."""
    shifts = [prediction.shift_apart_from_degrees(series.size) for series in fit.series]
    if not any(shifts):
        return 0.0
    miss = _miss_from_shifts(fit, shifts)
    return _magnitude(max(shifts, key=abs)) if math.isnan(miss) else miss


def _miss_from_shifts(fit: PolynomialFit, shifts: list[float]) -> float:
    """Return what the fit misses if each series is stationary at its own shift above f_c, whatever its y."""
    all_equations = []
    for series, shift in zip(fit.series, shifts):
        equations = series.mean_equations.copy()
        equations[..., LEFT_SIDE] = shift
        all_equations.append(equations)
    return _miss_on(fit, all_equations)


def _miss_from_bend(fit: PolynomialFit, prediction: MeanFieldPrediction) -> float:
    """Return what the fit misses of theory's equation of state, if the runs have the y² that they had in fact."""
    largest_size = fit.sizes[-1]
    curve = prediction.equation_of_state(largest_size) if _has_hubs(prediction) else None
    if curve is None:
        return 0.0
    f_c = prediction.critical_noise(largest_size)
    miss = _miss_on(fit, [_predicted_equations(series, curve, f_c) for series in fit.series])
    if not math.isnan(miss):
        return miss
    # The fit finds no f_c on theory's curve, so a straight line at the weakest magnetization stands in for it.
    weakest = min(float(series.y_squared.min()) for series in fit.series)
    return _magnitude(_chord(curve, abs(_within_curve(curve, weakest)), f_c).f_c_miss)


def _predicted_equations(series: BalanceSeries, curve: PredictedCurve, f_c: float) -> np.ndarray:
    """Return the equations that a series would have on theory's curve, with the noise counted from f_c."""
    samples = _gamma_sample(series.mean_equations[..., moment_index(1)], series.mean_equations[..., moment_index(2)])
    y_squared = np.minimum(samples, curve.largest_y_squared)
    moments = (y_squared[..., None] ** np.arange(HIGHEST_POWER + 1)).mean(axis=-2)
    left_sides = curve.noise_at(y_squared).mean(axis=-1, keepdims=True) - f_c
    return np.concatenate([left_sides, moments], axis=-1)


def _miss_on(fit: PolynomialFit, all_equations: list[np.ndarray]) -> float:
    """Return by how much the fit misses f_c on made-up equations, whose noise is counted from their true f_c.

    The result is 0 if theory could not supply the equations, and NaN if the fit finds no f_c for them.
    """
    if not np.isfinite(np.concatenate(all_equations)).all():
        return 0
    true_f_c = fit.polynomial.reference_noise  # we are free to place it, and this is where the polynomial holds best
    for equations in all_equations:
        equations[..., LEFT_SIDE] += true_f_c
    return abs(fit.f_c_for(all_equations) - true_f_c)


def _miss_from_hub_placement(fit: PolynomialFit, prediction: MeanFieldPrediction) -> float:
    """Return the bias that is assumed for the part of the bend that mean field cannot see."""
    largest_size = fit.sizes[-1]
    degrees = prediction.network.degrees(largest_size)
    relative_variance = float(degrees.k**2 @ degrees.p / degrees.mean**2 - 1)
    is_inverse_size_term = (fit.polynomial.terms == (0, 0, 1)).all(axis=1)  # the powers of y², f - f_0 and 1/N
    fitted_shift = fit.polynomial.coefficients[is_inverse_size_term].item() / largest_size
    return abs(HUB_PLACEMENT_FACTOR * relative_variance * fitted_shift)


def _gamma_sample(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """Return quantiles of a gamma distribution with about these two moments, along a new last axis.

    In the disordered phase, y² has exactly such a distribution.
    """
    mean = np.abs(mean)
    shape = 1 / np.clip(mean_square / mean**2 - 1, 1e-6, 10)
    return np.asarray(gammaincinv(shape[..., None], QUANTILES) * (mean / shape)[..., None])


def _chord_of_size(point: PseudoCriticalPoint, prediction: MeanFieldPrediction) -> _Chord:
    """Return the line through theory's equation of state that a size probes at its pseudo-critical point."""
    curve = prediction.equation_of_state(point.size)
    if curve is None:
        return _Chord()
    m_squared = float(point.interpolate(point.curve["m2"], point.resampled_noise).value[0])
    return _chord(curve, _within_curve(curve, m_squared), prediction.critical_noise(point.size))


def _within_curve(curve: PredictedCurve, y_squared: float) -> float:
    """Return y², lowered if need be so that its chord ends where theory's curve is still known."""
    return min(y_squared, curve.largest_y_squared / CHORD_END)


def _chord(curve: PredictedCurve, y_squared: float, f_c: float) -> _Chord:
    """Return the line through theory's equation of state that runs of this y² probe."""
    chord_ends = y_squared * np.array([CHORD_START, CHORD_END])
    slope, intercept = np.polyfit(chord_ends, curve.noise_at(chord_ends), 1)
    return _Chord(slope, intercept - f_c)
