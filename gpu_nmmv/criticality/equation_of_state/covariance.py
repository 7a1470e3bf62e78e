"""The covariance of the equations that a series gives for the equation of state (`equations.py`).

A series is the runs of one size, at several values of the noise, with several repeats on each of several graphs. Its
equations are linear in F(y²), the noise at which the magnetization y would be in balance. Their residuals scatter in
two ways.

- Within a graph, the repeats differ. That gives the covariance W, in which different values of the noise are
  independent.
- Between graphs, the function F itself differs. A graph's deviation is described by three *amplitudes*: a shift, a tilt
  and a bend of F, which are the coefficients of 1, y² and y⁴. They move the equations by S a, where the columns of S
  are the moments M_0, M_1 and M_2. The covariance of the amplitudes a is B / N, for graphs of N nodes.

So the mean over G graphs has the covariance

    C = (W + S B Sᵀ / N) / G.

Most of a graph's amplitudes follow from its degrees, whose means over the whole family are known. That part is found by
linear regression, and is subtracted from the equations instead of being counted in B.

A few graphs and repeats estimate W and B poorly, so each estimate is shrunk towards the mean of similar ones.
"""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.criticality.equation_of_state.equations import DENOMINATOR, EQUATIONS, BalanceSeries, moment_index

AMPLITUDES = 3
"""A graph's F differs from its family's by a polynomial with this many terms. A few graphs cannot measure more."""

SHRINKAGE = 16
"""A covariance is mixed with the mean of similar ones, as if those added this many degrees of freedom."""


@dataclass(frozen=True, eq=False)
class EquationErrors:
    """The errors of a series' mean equations. The equations of all noise values are numbered along one axis."""

    covariance: np.ndarray
    degree_offset: np.ndarray  # how far the degrees of these particular graphs have moved each equation


def rough_errors(series: BalanceSeries) -> EquationErrors:
    """Return the errors up to a common factor, as they can be guessed before any fit."""
    factor = _white_noise_factor(series)
    covariance = _block_diagonal(factor @ factor.mT) / (series.graph_count * series.repeat_count)
    return EquationErrors(covariance, np.zeros(len(covariance)))


def measured_errors(all_series: list[BalanceSeries], residual_factors: list[np.ndarray]) -> list[EquationErrors]:
    """Return the errors of each series, from how its repeats and graphs scatter around a preliminary fit.

    The `residual_factors` of a series turn the items of its equations into their residuals under that fit.

    Only series with the same start are pooled. Runs in the disordered phase say nothing of how graphs differ deep in
    the ordered phase, and would only add their noise.
    """
    errors: dict[int, EquationErrors] = {}
    for start in {series.start for series in all_series}:
        indices = [index for index, series in enumerate(all_series) if series.start == start]
        deviations = [_measure_graph_deviations(all_series[index], residual_factors[index]) for index in indices]
        errors.update(zip(indices, _pool_errors(deviations)))
    return [errors[index] for index in range(len(all_series))]


def _block_diagonal(blocks: np.ndarray) -> np.ndarray:
    """Return the matrix that has one block for each noise on its diagonal."""
    return np.asarray(np.einsum("pq,pde->pdqe", np.eye(len(blocks)), blocks).reshape(EQUATIONS * len(blocks), -1))


def _white_noise_factor(series: BalanceSeries) -> np.ndarray:
    """Return for each noise the Cholesky factor of the covariance that white noise in the drift gives to one run.

    The two equations weight that noise by y and by y³. The second therefore has the error of the first, and a further
    part that grows with the spread of y². The shape is (noise, equations, equations).
    """
    drift_times_y = series.drift_averages[..., 0].mean(axis=(0, 2))
    y_squared_of_first, y_squared_of_second = series.mean_equations[:, :, moment_index(1)].T
    # Up to a common scale, the factor is [[1, 0], [1, s]], where s is the relative spread of y².
    factor = np.ones((len(series.noise), EQUATIONS, EQUATIONS))
    factor[:, 0, 1] = 0
    factor[:, 1, 1] = np.sqrt(np.maximum(y_squared_of_second / y_squared_of_first - 1, 1e-12))
    sweeps = series.clock.sweeps * (1 if series.relative_lengths is None else series.relative_lengths)
    return np.asarray(factor / np.sqrt(drift_times_y * series.size * sweeps)[:, None, None])


def _covariance_within_graphs(series: BalanceSeries, residual_factors: np.ndarray) -> np.ndarray:
    """Return W, the covariance that the scatter between repeats gives to one graph's equations."""
    # These arrays have the shape (graphs, noise, repeats, equations).
    denominators = series.undivided_equations[..., DENOMINATOR]
    residuals = (series.undivided_equations @ residual_factors[:, None, :, None]).squeeze(axis=-1)
    residuals -= denominators * residuals.sum(axis=2, keepdims=True) / denominators.sum(axis=2, keepdims=True)

    # In units of the white-noise guess, all values of the noise scatter about alike, so they can be mixed.
    factor = _white_noise_factor(series)
    whitened = residuals / denominators.mean(axis=2, keepdims=True) @ np.linalg.inv(factor).mT
    squares = (whitened.mT @ whitened).sum(axis=0)
    freedom = series.graph_count * (series.repeat_count - 1)
    shrunk = (squares + SHRINKAGE * squares.mean(axis=0) / freedom) / (freedom + SHRINKAGE)
    return _block_diagonal(factor @ shrunk @ factor.mT / series.repeat_count)


@dataclass(frozen=True, eq=False)
class _GraphDeviations:
    """How the graphs of one series differ from their mean. Deviations are multiplied by √N, to suit all sizes."""

    series: BalanceSeries
    within: np.ndarray  # W
    shapes: np.ndarray  # S, of the shape (equations, amplitudes)
    amplitudes: np.ndarray  # (graphs, amplitudes)
    amplitude_noise: np.ndarray  # the covariance that W alone gives to the amplitudes
    degrees: np.ndarray  # (graphs, 3): the deviations of the means over each graph's degrees


def _measure_graph_deviations(series: BalanceSeries, residual_factors: np.ndarray) -> _GraphDeviations:
    """Fit the amplitudes to each graph's residuals, by generalized least squares."""
    within = _covariance_within_graphs(series, residual_factors)
    shapes = series.mean_equations[..., moment_index(0) : moment_index(AMPLITUDES)].reshape(-1, AMPLITUDES)
    weighted_shapes = np.linalg.solve(within, shapes)
    amplitude_noise = np.linalg.inv(shapes.T @ weighted_shapes)
    # The indices are g for the graph, p for the noise, e for the equation and i for the item.
    residuals = np.einsum("gpei,pi->gpe", series.graph_equations, residual_factors).reshape(series.graph_count, -1)
    amplitudes = residuals @ weighted_shapes @ amplitude_noise
    return _GraphDeviations(
        series,
        within,
        shapes,
        amplitudes=_centred(amplitudes) * np.sqrt(series.size),
        amplitude_noise=amplitude_noise * series.size,
        degrees=_centred(series.degree_deviations) * np.sqrt(series.size),
    )


def _pool_errors(all_deviations: list[_GraphDeviations]) -> list[EquationErrors]:
    """Return the errors of several series, which share one regression on the degrees and one mean of B."""
    freedom = sum(deviations.series.graph_count - 1 for deviations in all_deviations)
    slopes, fitted_slopes = _regress_on_degrees(all_deviations)
    # The fitted slopes hide some of the scatter, and they add an error of their own.
    inflation = freedom / max(freedom - fitted_slopes, 1) * (1 + fitted_slopes / freedom)

    # For each series, this is the sum of squares of its amplitudes that neither the degrees nor W explain.
    excess_squares = []
    for deviations in all_deviations:
        unexplained = deviations.amplitudes - deviations.degrees @ slopes
        expected_from_noise = (deviations.series.graph_count - 1) * deviations.amplitude_noise
        excess_squares.append(inflation * unexplained.T @ unexplained - expected_from_noise)
    pooled = sum(excess_squares) / freedom

    errors = []
    for deviations, squares in zip(all_deviations, excess_squares):
        series = deviations.series
        between = (squares + SHRINKAGE * pooled) / (series.graph_count - 1 + SHRINKAGE)
        degree_offset = deviations.shapes @ (series.degree_deviations.mean(axis=0) @ slopes)
        errors.append(EquationErrors(_covariance_of_mean(deviations, between), degree_offset))
    return errors


def _regress_on_degrees(all_deviations: list[_GraphDeviations]) -> tuple[np.ndarray, int]:
    """Return the matrix that predicts a graph's amplitudes from its degrees, and the rank of that regression."""
    degrees = np.vstack([deviations.degrees for deviations in all_deviations])
    amplitudes = np.vstack([deviations.amplitudes for deviations in all_deviations])
    scale = np.linalg.norm(degrees, axis=0) + 1e-300
    slopes, _, rank, _ = np.linalg.lstsq(degrees / scale, amplitudes, rcond=1e-6)
    return slopes / scale[:, None], int(rank)


def _covariance_of_mean(deviations: _GraphDeviations, between: np.ndarray) -> np.ndarray:
    """Return C, for the estimate `between` of B.

    That estimate is a difference, and so can have negative variances. They are set to 0, in the basis in which the
    noise of the amplitudes is the unit matrix.
    """
    series = deviations.series
    root = np.linalg.cholesky(deviations.amplitude_noise)
    variances, directions = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, between).T))
    modes = deviations.shapes @ root @ directions * np.sqrt(np.maximum(variances, 0) / series.size)
    floor = series.error_floor**2 * np.eye(len(deviations.within))
    return np.asarray((deviations.within + modes @ modes.T) / series.graph_count + floor)


def _centred(rows: np.ndarray) -> np.ndarray:
    """Return the rows less their mean. The first row is subtracted first, so that equal rows give exactly 0."""
    shifted = rows - rows[0]
    return np.asarray(shifted - shifted.mean(axis=0))
