"""Sums over the ages of an agent whose chance of a flip is idle + nu(age) × social, compiled."""

import math

import numpy as np

from gpu_nmmv.compiled import compiled

_FEW = 8


@compiled()
def mean_times(idle: np.ndarray, social: np.ndarray, spans: np.ndarray, tolerance: float) -> tuple[np.ndarray, int]:
    """As `Residence.mean_time`, with its `spans`: width, nu, tilt, and the least and most nu from there on.

    It also returns the number of terms that it has summed.
    """
    totals, terms = np.zeros(len(idle)), 0
    for place in range(len(idle)):
        free, vote, alive, total = idle[place], social[place], 1.0, 0.0
        for span in range(len(spans)):
            width, nu, tilt, least, most = spans[span]
            if not span & 15:
                one, other = alive / max(free + vote * least, 1e-300), alive / max(free + vote * most, 1e-300)
                if abs(one - other) <= tolerance * total:
                    total += min(one, other)
                    break
            leave, within = min(max(free + vote * nu, 1e-300), 1.0), 1.0
            if width <= _FEW:
                for _ in range(int(width) - 1):
                    within = 1 + (1 - leave) * within
            elif leave < 1:
                within = -math.expm1(width * math.log1p(-leave)) / leave
            total += alive * within * (1 + min(max(vote * tilt / (1.0001 - leave), -0.5), 0.5) if tilt else 1)
            alive *= max(1 - within * leave, 0)
            terms += 1
        totals[place] = total
    return totals, terms


@compiled()
def response(chances: np.ndarray, pushes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """In disorder, m when y = e^(iωt) lowers each age's chance by `pushes` for +1, and raises it for -1.

    The rate equations give each age's excess of +1 from the last one's, and that of age 0 from all flips.
    """
    found = np.zeros(len(frequencies), np.complex128)
    for place in range(len(frequencies)):
        keep = 1 / (1 + 1j * frequencies[place])
        alive, time, carried, driven = (
            1.0,
            0.0,
            1 + 0j,
            0j,
        )  # the excess is `carried` times that of age 0, plus `driven`
        whole, whole_driven, flips, flips_driven = 0j, 0j, 0j, 0j
        for age in range(len(chances)):
            chance, push = chances[age], pushes[age] * alive
            time, whole, whole_driven = time + alive, whole + carried, whole_driven + driven
            flips, flips_driven = flips + chance * carried, flips_driven + chance * driven - push
            carried, driven, alive = (
                keep * (1 - chance) * carried,
                keep * ((1 - chance) * driven + push),
                alive * (1 - chance),
            )
        found[place] = (whole_driven - whole * flips_driven / (1 / keep + flips)) / time
    return found
