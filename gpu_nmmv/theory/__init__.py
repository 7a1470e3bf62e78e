"""Mean field and beyond. Nothing here knows of simulation."""

from gpu_nmmv.theory.tables import ages, by_degree, critical, magnetization, optimum, relaxation

__all__ = ["ages", "by_degree", "critical", "magnetization", "optimum", "relaxation"]
