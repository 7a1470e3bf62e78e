"""The weighted average over alternative fits."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from gpu_nmmv.criticality.averaging import average_fits, fits_for_each_smallest_size
from gpu_nmmv.criticality.estimate import Estimate


class MadeUpFit(NamedTuple):
    chi2: float
    degrees_of_freedom: int
    data_count: int
    estimate: Estimate


SHARP = MadeUpFit(10, 10, 14, Estimate(1, 0.01, 0))
WIDE_WITH_SAME_SCORE = MadeUpFit(8, 9, 14, Estimate(2, 0.3, 0))
OF_ALL_DATA = MadeUpFit(6, 5, 6, Estimate(1, 0.1, 0))
FAILED = MadeUpFit(400, 100, 104, Estimate(1, 0.1, 0))


def averaged(*fits):
    return average_fits(fits).average_of(lambda fit: fit.estimate)


def test_a_small_error_earns_no_weight():
    assert averaged(SHARP, WIDE_WITH_SAME_SCORE).value == pytest.approx(1.5)


def test_the_error_includes_the_spread_between_fits():
    assert averaged(SHARP, WIDE_WITH_SAME_SCORE).error == pytest.approx(math.sqrt(0.25 + (0.01**2 + 0.3**2) / 2))


def test_a_fit_to_fewer_data_does_not_count_with_a_worse_score():
    assert averaged(OF_ALL_DATA, MadeUpFit(4.5, 4, 5, Estimate(2, 0.1, 0))).value == 1


def test_a_fit_to_fewer_data_counts_with_a_better_score():
    assert 1.5 < averaged(OF_ALL_DATA, MadeUpFit(2, 4, 5, Estimate(2, 0.1, 0))).value < 2


def test_a_failed_fit_does_not_count_beside_one_that_passes():
    passed = MadeUpFit(3, 3, 7, Estimate(2, 0.5, 0))
    assert averaged(FAILED, passed).value == 2
    assert not average_fits([FAILED, passed]).has_failed


def test_a_failed_fit_that_stands_alone_has_the_error_of_its_scatter():
    assert average_fits([FAILED]).has_failed
    assert averaged(FAILED).error == pytest.approx(0.2)


def fit_constant(values, first):
    kept = values[first:]
    estimate = Estimate(kept.mean(), len(kept) ** -0.5, 0)
    return [MadeUpFit(kept.var() * len(kept), len(kept) - 1, len(kept), estimate)]


def test_the_error_covers_the_truth_although_the_small_sizes_are_off():
    """The first two of eight values are four errors too high. Their plain mean would be off by almost three errors."""
    rng = np.random.default_rng(1)
    trials = 400
    misses_in_errors = []
    for _ in range(trials):
        values = rng.normal(size=8) + np.r_[4, 4, np.zeros(6)]
        mean = averaged(*fits_for_each_smallest_size(range(8), 3, partial(fit_constant, values)))
        misses_in_errors.append(mean.value / mean.error)
    assert np.mean(np.abs(misses_in_errors) < 2) > 0.954 - 3 * math.sqrt(0.954 * 0.046 / trials)
