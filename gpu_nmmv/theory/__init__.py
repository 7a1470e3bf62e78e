"""Predictions without simulation: heterogeneous mean field, quenched mean field and the approximate master equation.

The six functions in `__all__` are public. Each takes a `Model` or a network, and returns a DataFrame.
"""

from gpu_nmmv.theory.tables import ages, by_degree, critical, magnetization, optimum, relaxation

__all__ = ["ages", "by_degree", "critical", "magnetization", "optimum", "relaxation"]
