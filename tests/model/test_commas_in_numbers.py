"""A comma in a flag separates values, but a user may mean it to begin decimals or to group thousands."""

import pytest

from gpu_nmmv import InputError
from gpu_nmmv.model.values import parse_values


@pytest.mark.parametrize(
    ("text", "advice"), [("0,05", "write 0.05"), ("10,000", "write 10000"), ("0,1:0,4:5", "write 0.1:0.4:5")]
)
def test_a_comma_inside_a_number_is_refused(text, advice):
    with pytest.raises(InputError, match=advice):
        parse_values("beta", text)


def test_a_clear_list_is_read_without_a_warning(caplog):
    assert parse_values("beta", "0,0.05,1.0,0.5") == (0, 0.05, 0.5, 1)
    assert parse_values("size", "50,100,200") == (50, 100, 200)
    assert not caplog.text


def test_a_list_that_may_be_one_number_gets_a_warning(caplog):
    parse_values("size", "1,250,500")
    assert "write 1250500" in caplog.text


def test_a_scan_takes_the_list_with_a_single_warning(nmmv):
    notices = nmmv("scan --network rr:k=4 --size 12,500 --beta 1 --noise 0.1 --sweeps 9 --burn-in 0 --out run").stderr
    assert notices.count("For one number, write 12500") == 1
    assert "Grid: size 12, 500; beta 1; noise 0.1;" in notices
