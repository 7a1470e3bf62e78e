"""Compiled sums over an agent's ages, for the mean-field theory of a general rule.

They are in a module of their own so that Numba is loaded only when they are needed. `residence.py` defines the survival
probability S_a, the mean residence time F and the spans of ages.
"""

import math

import numpy as np

from gpu_nmmv.compiled import compiled

_NARROW_SPAN = 8
"""A span of up to this many ages is summed term by term, which is cheaper than a logarithm and an exponential."""

_SPANS_PER_CHECK = 16
"""The number of spans between two checks of whether a sum has converged."""


@compiled()
def mean_residence_times(
    idle: np.ndarray, psi: np.ndarray, spans: np.ndarray, tolerance: float
) -> tuple[np.ndarray, int]:
    """Return F for each flip probability idle[i] + nu(age) psi[i], and the number of spans that were summed in all.

    The method is that of `Residence.mean_time`. `spans` has a row for each span, with the fields of `Spans`.
    """
    times = np.zeros(len(idle))
    terms_summed = 0
    for i in range(len(idle)):
        survival = 1.0
        total = 0.0
        for span in range(len(spans)):
            width, nu, tilt, lowest_nu, highest_nu = spans[span]
            if span % _SPANS_PER_CHECK == 0:
                # The rest of the sum lies between these two values. Which is larger depends on the sign of Ψ.
                rest_at_lowest = survival / max(idle[i] + psi[i] * lowest_nu, 1e-300)
                rest_at_highest = survival / max(idle[i] + psi[i] * highest_nu, 1e-300)
                if abs(rest_at_lowest - rest_at_highest) <= tolerance * total:
                    total += min(rest_at_lowest, rest_at_highest)
                    break
            flip_probability = min(max(idle[i] + psi[i] * nu, 1e-300), 1.0)
            time_in_span = 1.0  # the geometric series 1 + (1 - flip_probability) + ..., with `width` terms
            if width <= _NARROW_SPAN:
                for _ in range(int(width) - 1):
                    time_in_span = 1 + (1 - flip_probability) * time_in_span
            elif flip_probability < 1:
                time_in_span = -math.expm1(width * math.log1p(-flip_probability)) / flip_probability
            slope_correction = 1.0
            if tilt:  # the correction is of first order, so it is limited; 1.0001 in place of 1 avoids a division by 0
                slope_correction += min(max(psi[i] * tilt / (1.0001 - flip_probability), -0.5), 0.5)
            total += survival * time_in_span * slope_correction
            survival *= max(1 - time_in_span * flip_probability, 0)
            terms_summed += 1
        times[i] = total
    return times, terms_summed


@compiled()
def linear_response(flip_probabilities: np.ndarray, changes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the complex amplitude of m at each frequency ω, for a periodic perturbation of the disordered state.

    At age a, the flip probability is w_a = flip_probabilities[a]. The perturbation lowers it by h_a e^(iωt) for an up
    spin, and raises it as much for a down spin, where h_a = changes[a]. Let d_a / F be the amplitude of the excess of
    up over down spins at age a. To first order, the rate equations give

        (1 + iω) d_{a+1} = (1 - w_a) d_a + h_a S_a,
        (1 + iω) d_0     = -Σ_a (w_a d_a - h_a S_a),

    and m = Σ_a d_a / F. The first line makes each d_a a linear function, slope × d_0 + offset. The second fixes d_0.
    """
    amplitudes = np.zeros(len(frequencies), np.complex128)
    for i in range(len(frequencies)):
        delay = 1 / (1 + 1j * frequencies[i])
        survival = 1.0
        residence_time = 0.0
        # These three pairs describe d_a, Σ_a d_a and Σ_a (w_a d_a - h_a S_a) as linear functions of d_0.
        slope, offset = 1 + 0j, 0j
        excess_slope, excess_offset = 0j, 0j
        flips_slope, flips_offset = 0j, 0j
        for age in range(len(flip_probabilities)):
            w = flip_probabilities[age]
            forcing = changes[age] * survival
            residence_time += survival
            excess_slope += slope
            excess_offset += offset
            flips_slope += w * slope
            flips_offset = flips_offset + w * offset - forcing
            slope = delay * (1 - w) * slope
            offset = delay * ((1 - w) * offset + forcing)
            survival *= 1 - w
        amplitudes[i] = (excess_offset - excess_slope * flips_offset / (1 / delay + flips_slope)) / residence_time
    return amplitudes
