"""A linear fit in which unknown corrections are given Gaussian priors, and integrated out.

The sizes within reach are seldom large enough for a single correction to scaling, and too few to fit several. So, as in
Bayesian constrained fits, the data y are modelled as

    y = X a + c + e.

X is the design matrix, and a are the free parameters. e is the statistical noise, with the errors σ. c are the
corrections, which are Gaussian with the mean 0 and a prior covariance P. Integrating them out leaves generalized least
squares with the covariance C = P + diag(σ²):

    A = Xᵀ C⁻¹ X,    a = A⁻¹ Xᵀ C⁻¹ y,    χ² = (y - X a)ᵀ C⁻¹ (y - X a).

The form and the strength of the corrections are unknown too. So the fit is made under many priors, and each is weighted
by its marginal likelihood, exp(-χ²/2) / √(det C det A). The error then includes all that the sizes cannot rule out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from gpu_nmmv.criticality.estimate import Estimate


@dataclass(frozen=True)
class PriorFit:
    """The result for the last parameter of the linear model, averaged over the priors."""

    value: float
    error: float  # the total error, with the corrections and the spread between the priors
    statistical: float  # the part of the error that comes from the errors of the data
    chi2: float
    degrees_of_freedom: int
    data_weights: np.ndarray  # the value is the scalar product of these with the data

    @property
    def data_count(self) -> int:
        return len(self.data_weights)

    @property
    def estimate(self) -> Estimate:
        """Return the value with its error split into a statistical and a systematic part."""
        return Estimate(self.value, self.statistical, math.sqrt(max(self.error**2 - self.statistical**2, 0)))


def fit_with_priors(design: np.ndarray, values: np.ndarray, errors: np.ndarray, priors: np.ndarray) -> PriorFit:
    """Fit the data under each prior, and return the weighted average of the last parameter.

    `design` has the shape (data, parameters), and `priors` the shape (priors, data, data).
    """
    unit = errors.min()  # in this unit, the matrices have entries of a moderate size
    covariances = (priors + np.diag(errors**2)) / unit**2
    inverses = np.linalg.inv(covariances)
    precisions = design.T @ inverses @ design
    solvers = np.linalg.solve(precisions, design.T @ inverses)  # each turns the data into the parameters
    residuals = (values - (solvers @ values) @ design.T) / unit
    chi2 = np.einsum("ps,pst,pt->p", residuals, inverses, residuals)  # p numbers the priors, and s and t the data
    log_det_c = np.linalg.slogdet(covariances).logabsdet
    log_det_a = np.linalg.slogdet(precisions).logabsdet
    prior_weights = softmax(-(chi2 + log_det_c + log_det_a) / 2)

    last_solvers = solvers[:, -1]
    results = last_solvers @ values
    variances = np.linalg.inv(precisions)[:, -1, -1] * unit**2
    mean = prior_weights @ results
    data_weights = prior_weights @ last_solvers
    return PriorFit(
        value=float(mean),
        error=math.sqrt(prior_weights @ (variances + (results - mean) ** 2)),
        statistical=float(np.linalg.norm(data_weights * errors)),
        chi2=float(prior_weights @ chi2),
        degrees_of_freedom=len(values) - design.shape[1],
        data_weights=data_weights,
    )
