"""Numbers, lists and ranges, as users write them."""

import numpy as np

from gpu_nmmv.errors import checked_integer
from gpu_nmmv.model.values import parse_counts, parse_values


def test_a_long_seed_keeps_all_its_digits():
    assert checked_integer("seed", str(2**64 + 1)) == 2**64 + 1


def test_a_value_in_a_range_equals_the_typed_one():
    assert parse_values("f", "0.30:0.48:19")[3] == 0.33


def test_a_logarithmic_range_has_equal_ratios():
    assert parse_values("beta", "0.01:10:4:log") == (0.01, 0.1, 1, 10)


def test_text_gives_distinct_values_in_ascending_order():
    assert parse_values("f", "0.2, 0.1,0.2") == (0.1, 0.2)


def test_an_array_gives_its_values():
    assert parse_values("f", np.array([0.1, 0.2])) == (0.1, 0.2)


def test_a_list_of_counts_may_contain_a_range():
    assert parse_counts("size", "1e3,100:400:3:log") == (100, 200, 400, 1000)
