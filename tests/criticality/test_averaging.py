"""The one average over fits."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from gpu_nmmv.criticality.averaging import Estimate, average, from_each_size


class Fit(NamedTuple):
    chi2: float
    freedom: int
    data: int
    estimate: Estimate


def found(*fits):
    return average(fits).of(lambda fit: fit.estimate)


def test_the_error_holds_the_spread_between_fits_and_sharpness_earns_nothing():
    sharp, wide = Fit(10, 10, 14, Estimate(1, 0.01, 0)), Fit(8, 9, 14, Estimate(2, 0.3, 0))
    both = found(sharp, wide)
    assert both.value == pytest.approx(1.5)
    assert both.error == pytest.approx(math.sqrt(0.25 + (0.01**2 + 0.3**2) / 2))


def test_data_are_left_out_only_for_a_better_score():
    whole = Fit(6, 5, 6, Estimate(1, 0.1, 0))
    assert found(whole, Fit(4.5, 4, 5, Estimate(2, 0.1, 0))).value == 1
    assert 1.5 < found(whole, Fit(2, 4, 5, Estimate(2, 0.1, 0))).value < 2


def test_a_failed_fit_counts_only_if_all_fail_and_then_has_the_error_of_its_scatter():
    failed, passed = Fit(400, 100, 104, Estimate(1, 0.1, 0)), Fit(3, 3, 7, Estimate(2, 0.5, 0))
    assert (found(failed, passed).value, average([failed, passed]).failed) == (2, False)
    assert (found(failed).error, average([failed]).failed) == (pytest.approx(0.2), True)


def test_small_sizes_that_are_off_leave_the_average_covered():
    """The first two of eight values are four errors too high. Their plain mean would be off by almost three errors."""
    rng, pulls, seeds = np.random.default_rng(1), [], 400
    for _ in range(seeds):
        values = rng.normal(size=8) + np.r_[4, 4, np.zeros(6)]

        def fits_from(first, values=values):
            kept = values[first:]
            return [Fit(kept.var() * len(kept), len(kept) - 1, len(kept), Estimate(kept.mean(), len(kept) ** -0.5, 0))]

        mean = found(*from_each_size(range(8), 3, fits_from))
        pulls.append(mean.value / mean.error)
    assert np.mean(np.abs(pulls) < 2) > 0.954 - 3 * math.sqrt(0.954 * 0.046 / seeds)
