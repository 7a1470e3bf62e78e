"""What heterogeneous mean field says of the stationary observables."""

import numpy as np

from gpu_nmmv.theory.model import Model

KNOWN = ("flip_rate", "age_distribution", "residence_times", "m_by_degree", "age_by_degree")


def stationary(name: str, model: Model, noise: float, ends: np.ndarray) -> np.ndarray:
    """For each class, of which `ends` has the first and the last whole number."""
    low, high = ends.T
    if name.endswith("by_degree"):
        found = model.by_degree(np.array([noise]), np.rint(np.sqrt(low * high)), name != "m_by_degree")[0]
        is_down = name == "m_by_degree" and model.magnetization(np.array([noise]))[0][0] < 0
        return np.asarray(-found if is_down else found)  # it is observed along the sign of m
    ages = model.age_distribution(np.array([noise]), int(high.max()) + 2)[0]
    if name == "flip_rate":
        return np.full(len(ends), ages[0])
    each = ages if name == "age_distribution" else np.r_[0, -np.diff(ages) / ages[0]]
    return np.array([each[first : last + 1].mean() for first, last in zip(low, high)])
