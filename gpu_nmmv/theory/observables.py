"""What heterogeneous mean field says of the stationary observables."""

import numpy as np

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory import hmf
from gpu_nmmv.theory.residence import NoStationaryState, Residence

KNOWN = ("flip_rate", "age_distribution", "residence_times", "m_by_degree", "age_by_degree")


def stationary(
    name: str, degrees: Degrees, activation: Activation, beta: float, noise: float, ends: np.ndarray
) -> np.ndarray:
    """For each class, of which `ends` has the first and the last whole number; NaN without a stationary state."""
    try:
        field = hmf.MeanField(degrees, Residence(activation, beta), np.array([noise]))
    except NoStationaryState:
        return np.full(len(ends), np.nan)
    y, (low, high) = field.solve().y, ends.T
    if name.endswith("by_degree"):
        k = np.rint(np.sqrt(low * high))
        return np.asarray(field.by_degree(k, y) if name == "m_by_degree" else field.mean_ages(k, y))[0]
    ages = field.age_distribution(y, int(high.max()) + 2)[0]
    if name == "flip_rate":
        return np.full(len(ends), ages[0])
    each = ages if name == "age_distribution" else np.r_[0, -np.diff(ages) / ages[0]]
    return np.array([each[first : last + 1].mean() for first, last in zip(low, high)])
