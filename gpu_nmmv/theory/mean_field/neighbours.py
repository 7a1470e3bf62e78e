"""Average a rule's flip probabilities over random neighbours, as mean-field theory does.

If neighbours are independent and have the mean spin y, the number u of up neighbours among k is binomial:

    B(u) = C(k, u) x^u (1 - x)^(k - u),    x = (1 + y) / 2.

A down spin then has u opposed neighbours, and an up spin has k - u.
"""

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from gpu_nmmv.model.rule import DOWN, UP, first_entries
from gpu_nmmv.theory.optional import count_work

KEPT_DEVIATIONS = 8
"""A distribution is cut off this many standard deviations from its mean, where a Gaussian is 10⁻¹⁴ of its peak."""

EXTRA_VALUES = 16
"""This many further values are kept on each side, for a narrow distribution whose tails are not Gaussian."""


class BinomialNeighbours:
    """The distributions B(u) for every pair of a mean spin in `y` and a degree in `k`.

    They have different lengths, so they lie end to end in flat arrays, with one term for each value of u. They do not
    depend on the rule or the noise, and so are computed once for many averages.
    """

    def __init__(self, k: np.ndarray, y: np.ndarray) -> None:
        self._shape = (len(y), len(k))

        # These arrays have one value for each distribution.
        degrees = np.tile(k, len(y))
        up_probabilities = np.repeat((1 + y) / 2, len(k))
        mean_u = degrees * up_probabilities
        half_width = KEPT_DEVIATIONS * np.sqrt(mean_u * (1 - up_probabilities)) + EXTRA_VALUES
        lowest_u = np.clip(np.rint(mean_u - half_width), 0, degrees).astype(np.int64)
        highest_u = np.clip(np.rint(mean_u + half_width), 0, degrees).astype(np.int64)
        lengths = highest_u - lowest_u + 1
        self._first_terms = np.cumsum(lengths) - lengths

        # These have one value for each term.
        degree = np.repeat(degrees, lengths)
        x = np.repeat(up_probabilities, lengths)
        u = np.arange(lengths.sum()) + np.repeat(lowest_u - self._first_terms, lengths)
        count_work(6 * len(u))
        log_binomial_coefficient = gammaln(degree + 1) - gammaln(u + 1) - gammaln(degree - u + 1)
        self._probabilities = np.exp(log_binomial_coefficient + xlogy(u, x) + xlog1py(degree - u, -x))
        self._probabilities /= np.repeat(np.add.reduceat(self._probabilities, self._first_terms), lengths)

        # Each term reads one entry of the rule's table for a down spin, and another for an up spin.
        first_entry = np.repeat(np.tile(first_entries(k), len(y)), lengths)
        self._table_entries = np.array([first_entry + u, first_entry + degree - u])

    def average(self, table: np.ndarray) -> np.ndarray:
        """Average a table from `Rule.flip_probabilities`. The result has the axes (idle or active, spin, y, degree)."""
        count_work(2 * len(self._probabilities))
        terms = table[:, [[DOWN], [UP]], self._table_entries] * self._probabilities
        return np.asarray(np.add.reduceat(terms, self._first_terms, axis=-1).reshape(2, 2, *self._shape))
