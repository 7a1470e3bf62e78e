"""When ages can reach their cap, and the refusal of a scan whose trajectories the cap is sure to change."""

import math
from itertools import product

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.fixed_point import changes_past_cap, quantize
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.system import System

SIGMAS = 8
"""An agent's attempts in t sweeps have the mean t and the variance t. One agent in 10¹⁵ exceeds the mean by this many
standard deviations."""

STEPS = 1000
"""The ages from the cap to the end of a run are sampled in this many steps."""


def last_exact_sweep(system: System) -> int:
    """Return the sweep up to which no age can have passed the cap."""
    return sweeps_below_cap(int(system.given.ages.max()) if system.given else 0)


def sweeps_below_cap(age: int) -> int:
    """Return for how many sweeps an agent of this age is sure not to pass the cap."""
    room = max(AGE_CAP - age, 0)
    return max(int(room - SIGMAS * (math.sqrt(room) + 1)), 0)


def check_age_cap(system: System, uncapped: Activation, grid: Grid, end: int) -> None:
    """Refuse a grid of `end` sweeps if the cap is expected to change a flip in each replica of one of its points.

    `uncapped` is the system's activation or, if that is a user's table, one that goes on past the cap. Where such a
    table seems to have settled and changes later, no flag could show it, so that is always refused.
    """
    ages, step = np.linspace(AGE_CAP, end, STEPS, retstep=True)
    for beta in grid.beta:
        later = uncapped.at_age(ages, beta)
        if not np.ptp(quantize(later)):
            continue
        nu = uncapped.at_age(np.arange(AGE_CAP + 1), beta)
        changed = (
            _changed_flips(system, size, noise, nu, np.abs(later - nu[-1]), float(step))
            for size, noise in product({grid.size[0], grid.size[-1]}, grid.noise)
        )
        if not changes_past_cap(system.activation, beta) or any(flips >= 1 for flips in changed):
            raise InputError(
                f"too long: ages stop growing at {AGE_CAP:,}, and at beta = {beta:g} agents would get older than that"
                f" while nu still changes. Keep --burn-in and --sweeps to {last_exact_sweep(system):,} in all, or use"
                " an activation that has settled by that age"
            )


def _changed_flips(system: System, size: int, noise: float, nu: np.ndarray, misses: np.ndarray, step: float) -> float:
    """Return a low estimate of how many flips of one replica the cap changes.

    `nu` is the activation up to the cap. `misses` is by how much the true one differs from its last value, at ages past
    the cap that are `step` apart. Only ordinary agents that have never flipped are counted. They survive with the
    rule's greatest chance of a flip, and feel the cap through the least part of a chance that depends on nu.
    """
    idle, active = system.typical_chances(size, noise)
    flip_chance = nu * active.max() + (1 - nu) * idle.max()
    survivors = system.society.class_sizes(size)[0] * np.prod(1 - flip_chance)
    survival = (1 - flip_chance[-1]) ** (step * np.arange(len(misses)))
    return float(survivors * step * (misses @ survival) * np.abs(active - idle).min())
