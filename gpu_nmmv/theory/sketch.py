"""f_c(β) by the master equation, quickly, and only as well as a figure can show it."""

import numpy as np

from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory.predict import Model

DEGREES_EACH = 4
"""Of each parity: ties make even and odd degrees two curves, each of them smooth."""

SECONDS_PER_DEGREE, SECONDS_PER_CELL = 0.04, 1.5e-6
"""Of one f_c at 2 GHz. A cell is an age and two numbers of agreeing neighbours."""

LIFE, LONGEST_LIFE = 100, 10**5
"""The sum of nu over the ages that an agent can reach, and how far it is looked for."""


def thinned(degrees: Degrees) -> Degrees:
    """A few degrees, weighted so as to give nearly the same mean of anything smooth in k."""
    parts = [_quadrature(degrees.k[parity], degrees.p[parity]) for parity in (degrees.k % 2 == 0, degrees.k % 2 == 1)]
    return Degrees.of(*map(np.concatenate, zip(*parts)))


def _quadrature(k: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in √k, with its nodes moved to the nearest degrees."""
    if len(k) <= DEGREES_EACH:
        return k, p
    powers = np.vander(np.sqrt(k / np.average(k, weights=p)) - 1, DEGREES_EACH, increasing=True)
    basis = np.linalg.qr(np.sqrt(p)[:, None] * powers)[0]
    nodes = np.linalg.eigvalsh(basis.T @ (powers[:, 1:2] * basis))
    kept = np.unique(np.abs(powers[:, 1:2] - nodes).argmin(axis=0))
    weights = np.linalg.solve(powers[kept, : len(kept)].T, p @ powers[:, : len(kept)])
    return (k[kept], weights) if weights.min() > 0 else (k, p)


def _kept(model: Model) -> Degrees:
    """Other rules need not be smooth in the degree."""
    return thinned(model.degrees) if model.rule.usual else model.general.degrees


def seconds(model: Model) -> float:
    """About how long `critical` takes. It is counted and not timed, so that a figure is alike everywhere."""
    k, nu = _kept(model).k, model.activation.at_age(np.arange(LONGEST_LIFE), model.beta)
    ages = np.sum((np.cumsum(nu) < LIFE) & (np.abs(nu - nu[-1]) > 1e-14))
    return float(len(k) * SECONDS_PER_DEGREE + ages * np.sum((k + 1.0) ** 2) * SECONDS_PER_CELL)


def critical(model: Model) -> float:
    """Within about 0.0006 of the full equation. NaN where there is no transition."""
    from gpu_nmmv.theory.ame import MasterEquation

    return MasterEquation(_kept(model), model.rule, model.activation, model.beta).critical()
